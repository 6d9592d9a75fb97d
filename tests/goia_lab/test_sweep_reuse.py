"""A saved point is reused only when nothing that decides it has changed."""

import shutil
import textwrap
from pathlib import Path

import numpy as np
import pytest

import goia_lab
from goia_env import Models, TraceTraffic
from goia_lab._sweep import fingerprint as _fingerprint
from goia_lab._sweep import plan as _plan
from goia_lab._sweep.fingerprint import fingerprint
from goia_lab._sweep.job import Job
from goia_lab._sweep.sweep import Sweep

BASE = {"policies": "goia", "over": {"num_ues": [10, 20]}, "episodes": 3, "frames_per_episode": 4}

MODELS_FILE = """
import dataclasses
import numpy as np
from goia_env import Models

SCALE = np.array([2.0])

def helper(value, power=1):
    return np.sqrt(value) ** power

@dataclasses.dataclass
class Reward:
    offset: float

    def __call__(self, world):
        return SCALE * helper(world.last.delivered_voi) + self.offset - 0.25

def make_traffic(size):
    return lambda world: (world.uniform("v", world.values.shape[1]), world.values * 0 + size)

models = Models(reward=Reward(1.5), traffic=make_traffic(300))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Sweeps into one folder, and returns the CSV and the number of points computed."""
    jobs, compute = [], Job.compute
    monkeypatch.setattr(Job, "compute", lambda job: jobs.append(job) or compute(job))
    monkeypatch.setattr(Sweep, "_write", lambda *_: None)  # the plots would take most of the time

    def run(**changes):
        jobs.clear()
        results = goia_lab.sweep(**{"out": tmp_path, "workers": 1} | BASE | changes)
        return results.to_csv(), len(jobs)

    return run


def models_from(source):
    names = {"__name__": __name__}
    exec(textwrap.dedent(source), names)
    return names["models"]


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
    monkeypatch.setattr(_fingerprint, "__file__", tmp_path / "goia_lab/_sweep/_fingerprint.py")
    digests = {_fingerprint._code_digest()}
    for file in ("goia_env/phy/_rate.py", "baselines/_paper.py", "goia_lab/_statistics.py"):
        (tmp_path / file).write_text("# changed")
        digests.add(_fingerprint._code_digest())
    assert len(digests) == 4
    monkeypatch.setattr(_plan, "CODE_DIGEST", _fingerprint._code_digest())
    assert run()[1] == 2


def test_a_damaged_or_newer_point_is_computed_again(run, tmp_path):
    text, _ = run()
    cut, newer = (tmp_path / "points").iterdir()
    cut.write_text(cut.read_text()[:100])
    newer.write_text(newer.read_text().replace('"format_version": 1', '"format_version": 2'))
    assert run() == (text, 2)


def test_unchanged_models_resume(run):
    text, _ = run(models=models_from(MODELS_FILE))
    assert run(models=models_from("# a new comment\n" + MODELS_FILE)) == (text, 0)


def test_a_fingerprint_is_the_same_in_another_process(python):
    code = "from goia_lab._sweep.fingerprint import fingerprint\nprint(fingerprint(models))"
    assert python(MODELS_FILE + code).strip() == fingerprint(models_from(MODELS_FILE))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[2.0]", "[3.0]"),
        ("power=1", "power=2"),
        ("np.sqrt", "np.cbrt"),
        ("0.25", "0.26"),
        ("+ self.offset", "- self.offset"),
        ("Reward(1.5)", "Reward(2.5)"),
        ("make_traffic(300)", "make_traffic(301)"),
    ],
)
def test_any_edit_to_a_model_changes_its_fingerprint(old, new):
    sources = MODELS_FILE, MODELS_FILE.replace(old, new)
    before, after = (fingerprint(models_from(source)) for source in sources)
    assert None not in (before, after)
    assert before != after


def test_a_trace_is_known_by_its_numbers():
    values = np.full((2000, 10), 0.5)
    first, same = (fingerprint(TraceTraffic(values, 100)) for _ in range(2))
    values[1000, 5] = 0.6
    assert first == same != fingerprint(TraceTraffic(values, 100))


@pytest.mark.parametrize(
    "source",
    [
        "models = lambda world: float(open('level').read())",
        "import numpy as np; models = lambda world: np.loadtxt('level')",
        "from numpy import load; models = lambda world: load('level')",
        "import numpy as np; models = lambda world: np.random.rand()",
        "from numpy.random import rand; models = lambda world: rand()",
        "import numpy as np; draws = np.random.default_rng(); models = lambda _: draws.normal()",
        "import os; models = lambda world: os.environ['LEVEL']",
        "from pathlib import Path; file = Path('level'); models = lambda _: file.read_text()",
        "def models(world):\n import helper\n return helper.LEVEL",
        "class Table(dict): pass\nmodels = Table(level=1)",
    ],
)
def test_what_reaches_beyond_itself_has_no_fingerprint(source):
    assert fingerprint(models_from(source)) is None


def test_a_model_that_reads_a_file_is_never_reused(run, tmp_path, capsys):
    file = tmp_path / "level"
    models = Models(reward=lambda world: np.full(len(world), float(file.read_text())))
    file.write_text("1")
    before, _ = run(models=models, progress=True)
    assert "not saved for a resume" in capsys.readouterr().err
    file.write_text("2")
    assert run(models=models)[0] != before
