import csv
from pathlib import Path

import pytest

from goia_lab import evaluate
from goia_lab._reproduce import curves as _curves
from goia_lab._reproduce.curves import CurvePoint
from goia_lab._reproduce.published import VALUES, decisive_points, judge, verdict_table

SAMPLES = Path(__file__).parent / "samples"


def read_csv(file):
    with file.open() as stream:
        return list(csv.DictReader(stream))


def test_the_figure_has_the_papers_grid():
    points = _curves.figure_points()
    grids = {
        "theta": [step / 50 for step in range(51)],
        "peb_target_m": [step / 10 for step in range(1, 31)],
        "num_ues": list(range(20, 501, 20)),
    }
    assert set(points) == {
        (policy, axis, value)
        for policy in ("goia", "goca", "poia", "viba")
        for axis, values in grids.items()
        for value in values
    }


@pytest.fixture
def coarse(monkeypatch):
    ranges = {"theta": [0.24, 0.52], "peb_target_m": [1.0, 2.8], "num_ues": [160]}
    monkeypatch.setattr(_curves, "RANGES", ranges)


@pytest.mark.renders
@pytest.mark.usefixtures("coarse")
def test_the_command_writes_the_figure_and_bears_out_the_paper(goia, tmp_path):
    done = goia("reproduce", "--episodes", 200, "--out", tmp_path)
    assert "15 of 15 are within tolerance" in done.stdout
    assert done.stdout.count("quantity") == 1  # in one block
    assert (tmp_path / "paper.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "paper.pdf").read_bytes().startswith(b"%PDF")
    for name in ("paper.csv", "published.csv"):
        written, sample = read_csv(tmp_path / name)[0], read_csv(SAMPLES / name)[0]
        assert list(written)[: len(sample)] == list(sample)
        assert written["format_version"] == sample["format_version"]
    rows = {tuple(row.values())[:3]: row for row in read_csv(tmp_path / "paper.csv")}
    (alone,) = evaluate("poia", episodes=200, peb_target_m=2.8)
    assert float(rows["poia", "peb_target_m", "2.8"]["voi"]) == alone.voi


@pytest.mark.usefixtures("coarse")
def test_a_quick_run_judges_on_more_episodes_than_it_draws(goia, tmp_path, monkeypatch):
    monkeypatch.setattr("goia_lab._cli.reproduce._QUICK_EPISODES", 1)
    monkeypatch.setattr("goia_lab._cli.reproduce._QUICK_VERDICT_EPISODES", 3)
    report = goia("reproduce", "--seed", 1, "--workers", 1, "--out", tmp_path).stdout
    assert "A quick run" in report
    assert {row["episodes"] for row in read_csv(tmp_path / "paper.csv")} == {"1"}
    verdicts = read_csv(tmp_path / "published.csv")
    assert {row["episodes"] for row in verdicts} == {"3"}
    assert float(verdicts[0]["ours"]) == evaluate("goca", episodes=3, seed=1)[0].voi


def curves_as_published():
    voi = {
        CurvePoint("goia", "peb_target_m", 2.8): 7.42,
        **{
            CurvePoint(name, "theta", theta): 6
            for name in ("goia", "goca")
            for theta in (0.52, 0.6)
        },
        **{CurvePoint("poia", "theta", theta): 7 for theta in (0, 0.24, 0.26)},
    }
    curves = {point: {"voi": value} for point, value in voi.items()}
    for value in VALUES:
        curves.setdefault(value.point, {})[value.metric] = value.paper
    return {
        point: row | {f"{name}_ci95_high": None for name in row} | {"episodes": 1}
        for point, row in curves.items()
    }


@pytest.mark.parametrize(
    ("point", "metric", "inside", "outside", "quantity"),
    [
        (("viba", "peb_target_m", 1), "pull_access_rate", 0.459, 0.457, "VIBA: pull access rate"),
        (("goia", "theta", 0.52), "push_success_rate", 0.649, 0.651, "push success rate"),
        (("goia", "peb_target_m", 1), "comm_limited_share", 0.549, 0.551, "at eps=1 m"),
        (("goia", "peb_target_m", 2.8), "voi", 7.35, 7.34, "equals GOCA"),
        (("goca", "theta", 0.6), "voi", 6.06, 6.07, "GOCA: VoI peaks"),
        (("poia", "theta", 0.24), "voi", 6.94, 6.92, "POIA: VoI peaks"),
    ],
)
def test_a_value_just_outside_its_tolerance_is_flagged(point, metric, inside, outside, quantity):
    curves = curves_as_published()
    curves[point][metric] = inside
    assert all(verdict["within"] for verdict in judge(curves))
    curves[point][metric] = outside
    verdicts = judge({point: curves[point] for point in decisive_points(curves)})
    (flagged,) = (line for line in verdict_table(verdicts).splitlines() if " NO " in line)
    assert quantity in flagged


def test_an_unwritable_folder(goia, tmp_path, coarse):
    (tmp_path / "file").touch()
    done = goia("reproduce", "--full", "--out", tmp_path / "file")
    assert done.returncode == 2
    assert "Cannot write" in done.stderr
