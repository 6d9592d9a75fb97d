"""A saved point is reused only when nothing that decides it has changed."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import goia_lab
from baselines import BASELINES, GOIA
from goia_env import Models, TraceTraffic
from goia_lab._sweep import local, points
from goia_lab._sweep.key import code_digest
from goia_lab._sweep.results import Sweep

BASE = {"policies": "goia", "over": {"num_ues": [10, 20]}, "episodes": 3, "frames_per_episode": 4}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Sweeps into one folder, and returns the CSV and the number of points computed."""
    jobs, compute = [], local.compute
    monkeypatch.setattr(local, "compute", lambda job: jobs.append(job) or compute(job))
    monkeypatch.setattr(Sweep, "_files", lambda _: {})  # the plots would take most of the time

    def run(**changes):
        jobs.clear()
        results = goia_lab.sweep(**{"out": tmp_path, "workers": 1} | BASE | changes)
        return results.to_csv(), len(jobs)

    return run


def test_only_new_points_are_computed(run):
    text, _ = run()
    assert run() == (text, 0)
    assert run(policies={"renamed": "goia:theta=0.7"}, over={"num_ues": [20, 30]})[1] == 1


@pytest.mark.parametrize(
    "change",
    [
        {"policies": {"goia": "goia:theta=0.71"}},
        {"policies": {"goia": "poia"}},
        {"episodes": 4},
        {"seed": 1},
        {"audit": True},
        {"scenario": "drift"},
        {"peb_target_m": 0.5},
        {"models": Models(reward=lambda world: world.last.delivered_voi * 2)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_sweep_reuses_nothing(run, change):
    before, _ = run()
    after, computed = run(**change)
    assert computed == 2
    assert before != after == run(out=None, **change)[0]


def test_changed_code_reuses_nothing(run, tmp_path, monkeypatch):
    run()
    root = Path(goia_lab.__file__).parents[1]
    for package in ("goia_env", "baselines", "agents", "goia_lab"):
        ignore = shutil.ignore_patterns("__pycache__", "pretrained")
        shutil.copytree(root / package, tmp_path / package, ignore=ignore)
    digests = {code_digest(tmp_path)}
    with_other_line_ends = tmp_path / "baselines/_paper.py"
    with_other_line_ends.write_bytes(with_other_line_ends.read_bytes().replace(b"\n", b"\r\n"))
    assert digests == {code_digest(tmp_path)} == {code_digest(root)}
    for file in ("goia_env/phy/_rate.py", "baselines/_paper.py", "goia_lab/_report/statistics.py"):
        (tmp_path / file).write_text("# changed")
        digests.add(code_digest(tmp_path))
    assert len(digests) == 4
    monkeypatch.setattr(points, "CODE_DIGEST", code_digest(tmp_path))
    assert run()[1] == 2


def test_a_damaged_or_newer_point_is_computed_again(run, tmp_path):
    text, _ = run()
    cut, newer = (tmp_path / "points").iterdir()
    cut.write_text(cut.read_text()[:100])
    newer.write_text(newer.read_text().replace('"format_version": 2', '"format_version": 3'))
    assert run() == (text, 2)


def test_every_baseline_resumes(run):
    at_home = {"field": ["cover", "log_linear"], "fleet": ["lookahead", "turned"]}
    at_home["pull"] = ["pull"]
    elsewhere = {"genie", "index", "backoff"}.union(*at_home.values())
    at_home["paper"] = [name for name in BASELINES if name not in elsewhere]
    for scenario, policies in at_home.items():
        changes = {"policies": policies, "scenario": scenario}
        text, _ = run(**changes)
        assert run(**changes) == (text, 0)


def test_a_trace_is_known_by_its_numbers(run):
    def with_trace():
        return run(over={"theta": [0.1]}, num_ues=10, models={"traffic": TraceTraffic(values, 100)})

    values = np.full((2000, 10), 0.5)
    assert [with_trace()[1] for _ in range(2)] == [1, 0]
    values[1000, 5] = 0.6
    assert with_trace()[1] == 1


def test_code_of_a_users_own_is_never_reused(run):
    class Subclass(GOIA):
        pass

    class Table(dict):
        def __call__(self, world):
            return world.last.delivered_voi

    patched = GOIA()
    patched._act = lambda seen: np.zeros((len(seen), 1))
    for own in ({"policies": Subclass()}, {"policies": patched}, {"models": {"reward": Table()}}):
        assert [run(**own)[1] for _ in range(2)] == [2, 2]


def test_a_model_that_reads_a_file_is_never_reused(run, tmp_path, capsys):
    file = tmp_path / "level"
    models = Models(reward=lambda world: np.full(len(world), float(file.read_text())))
    file.write_text("1")
    before, _ = run(models=models, progress=True)
    assert "not saved for a resume" in capsys.readouterr().err
    file.write_text("2")
    assert run(models=models)[0] != before
