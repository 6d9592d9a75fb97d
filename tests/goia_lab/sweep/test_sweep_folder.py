"""A sweep's folder under damage, a full disk, a rename and a second writer."""

import csv
import errno
import json
import shutil
from pathlib import Path

import pytest

from goia_env._internal import HeldFolder
from goia_lab import Sweep, sweep
from goia_lab._sweep import local

SAMPLES = Path(__file__).parent / "samples"
COMMAND = "sweep", "goia", "--over", "theta=0.3,0.6", "--episodes", 3, "--workers", 1, "--out"
DAMAGES = {
    "missing": Path.unlink,
    "empty": lambda file: file.write_bytes(b""),
    "cut in half": lambda file: file.write_bytes(file.read_bytes()[: file.stat().st_size // 2]),
}


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.name != ".lock")
    return {file.relative_to(folder): file.read_bytes() for file in files}


@pytest.mark.parametrize("damage", DAMAGES)
def test_each_file_damaged_in_turn(goia, tmp_path, damage):
    out, table = tmp_path / "out", tmp_path / "table.tex"
    goia(*COMMAND, out)
    whole, latex = contents(out), Sweep.load(out).to_latex("voi")
    assert len(whole) == 6
    for name in [*whole, Path(".lock")]:
        (out / ".lock").touch()
        DAMAGES[damage](out / name)
        done = goia("plot", out, "--out", table)
        if name.name in ("sweep.csv", "sweep.json"):
            assert (done.returncode, done.stderr.count("\n")) == (2, 1)
            assert str(out / name) in done.stderr
        else:
            assert (done.returncode, table.read_text()) == (0, latex)
        assert goia(*COMMAND, out).returncode == 0
        shutil.rmtree(out / "earlier", ignore_errors=True)
        assert contents(out) == whole


@pytest.mark.parametrize(
    "edit", [lambda lines: lines[:-1], lambda lines: [lines[0], *lines[:0:-1]]]
)
def test_a_table_that_is_not_its_records_is_refused(goia, tmp_path, edit):
    goia(*COMMAND, tmp_path)
    file = tmp_path / "sweep.csv"
    file.write_text("".join(edit(file.read_text().splitlines(keepends=True))))
    assert f"Cannot read {file}" in goia("plot", tmp_path).stderr


def test_a_folder_reads_back_as_the_sweep_that_wrote_it(tmp_path):
    over = {"load_levels": "[0.5,1],1", "voi_aware": "true,no", "ap_bearings_deg": [None]}
    results = sweep({"=θ\n": "goia", "007": "viba"}, over, episodes=2, out=tmp_path, workers=1)
    assert Sweep.load(tmp_path) == Sweep.load(tmp_path / "sweep.csv") == results


def test_a_stored_label_with_a_raw_line_break_opens(tmp_path):
    for name, old, new in ("csv", "\ngoca,", '\n"a\nb",'), ("json", '"goca"', r'"a\nb"'):
        text = (SAMPLES / f"sweep.{name}").read_text()
        (tmp_path / f"sweep.{name}").write_text(text.replace(old, new))
    assert Sweep.load(tmp_path)["a\nb"][0]["voi"] == Sweep.load(SAMPLES)["goca"][0]["voi"]


def test_a_folder_of_format_1_opens():
    results = Sweep.load(SAMPLES)
    assert results.to_csv() == (SAMPLES / "sweep.csv").read_text()
    assert results["goca"].figure("voi").axes[0].lines[0].get_ydata()[0] == 7.183900628923073


@pytest.mark.parametrize("folder", sorted(SAMPLES.glob("release-*")), ids=lambda each: each.name)
def test_each_releases_sweep_opens_with_its_numbers_and_its_accounting(goia, tmp_path, folder):
    results = Sweep.load(folder)
    stored = [*csv.DictReader((folder / "sweep.csv").read_text().splitlines())]
    assert [*csv.DictReader(results.to_csv().splitlines())] == stored
    assert results.scenario.delivery == "assumed"  # though at 28 GHz, unset now means "verified"
    assert [*results.notes] == json.loads((folder / "sweep.json").read_text())["notes"]
    assert "7.44" in str(results)
    assert goia("plot", folder, "--out", tmp_path / "voi.png").returncode == 0


def test_a_second_sweep_keeps_the_results_of_the_first(goia, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("from baselines import GOIA\nclass Mine(GOIA): pass\n")
    command, played = ("sweep", "mine.py:Mine", "--episodes", 2, "--workers", 1, "--over"), []
    for ues in 10, 20, 20, 30:
        said = goia(*command, f"num_ues={ues}").stderr
        played.append(Sweep.load("runs/sweep"))
    kept = sorted(Path("runs/sweep/earlier").iterdir())
    assert [*map(Sweep.load, kept)] == played[:2]  # the repeat had nothing new to keep
    assert f"kept in {kept[1]}" in said


def test_a_second_sweep_in_one_folder_is_refused(goia, tmp_path):
    with HeldFolder(tmp_path):
        assert "in use" in goia(*COMMAND, tmp_path).stderr
        assert "in use" in goia("reproduce", "--episodes", 1, "--out", tmp_path).stderr
    assert goia(*COMMAND, tmp_path).returncode == 0


def test_a_full_disk_is_named_and_leaves_the_last_whole_outputs(goia, tmp_path, monkeypatch):
    goia(*COMMAND, tmp_path)
    before, write = contents(tmp_path), Path.write_bytes

    def fill_up(file, content):
        if file.suffix == ".csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(file, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    done = goia(*COMMAND, tmp_path, "--seed", 1)
    assert f"{tmp_path / 'sweep.csv'}: No space left" in done.stderr
    assert contents(tmp_path).items() >= before.items()
    assert done.stdout == sweep("goia", {"theta": [0.3, 0.6]}, None, 3, 1, workers=1).to_csv()


@pytest.mark.parametrize("renamed", [True, False])
def test_a_folder_that_is_renamed_or_deleted_meanwhile(goia, tmp_path, monkeypatch, renamed):
    out, compute = tmp_path / "out", local.compute

    def meddle(job):
        if job.tested.policy.theta == 0.6:
            out.rename(tmp_path / "moved") if renamed else shutil.rmtree(out)
        return compute(job)

    monkeypatch.setattr(local, "compute", meddle)
    assert goia(*COMMAND, out).returncode == 0
    assert len(Sweep.load(out)) == 2


def test_a_table_beside_another_sweeps_record_is_refused(goia, tmp_path):
    for name, ues in ("a", 20), ("b", 30):
        goia(*COMMAND, tmp_path / name, "--set", f"num_ues={ues}")
    shutil.copy(tmp_path / "a/sweep.csv", tmp_path / "b")
    assert "that of another sweep" in goia("plot", tmp_path / "b").stderr


def test_a_table_that_is_open_in_a_spreadsheet_on_windows(goia, tmp_path, monkeypatch):
    goia(*COMMAND, tmp_path)
    before, replace = contents(tmp_path), Path.replace

    def refuse(file, target):
        if target.name == "sweep.csv":
            raise PermissionError(errno.EACCES, "Access is denied", str(file))
        return replace(file, target)

    monkeypatch.setattr(Path, "replace", refuse)
    done = goia(*COMMAND, tmp_path, "--seed", 1)
    assert f"{tmp_path / 'sweep.csv'}: Access is denied" in done.stderr
    assert contents(tmp_path).items() >= before.items()
    assert done.stdout.count("\n") == 3


def test_the_finished_points_of_a_users_code_outlast_a_failure(tmp_path):
    def reward(world):
        if world.frame.max() > 1 and world.scenario.num_ues == fatal:
            raise KeyboardInterrupt
        return world.last.delivered_voi

    arguments = "goia", {"num_ues": [10, 20, 30]}, None, 2
    settings, fatal = {"out": tmp_path, "workers": 1, "models": {"reward": reward}}, 30
    with pytest.raises(KeyboardInterrupt):
        sweep(*arguments, **settings)
    left, fatal = (tmp_path / "unfinished.csv").read_text().splitlines(), 20
    with pytest.raises(KeyboardInterrupt):
        sweep(*arguments, **settings)
    fatal = None
    whole = sweep(*arguments, **settings).to_csv().splitlines()
    assert [line[: len(left[at])] for at, line in enumerate(whole[:3])] == left  # less differences
    assert {each.name: each.read_text().splitlines() for each in tmp_path.glob("unfinished*")} == {
        "unfinished.csv": left,
        "unfinished-2.csv": left[:2],
    }
