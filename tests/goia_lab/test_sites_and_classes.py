"""Sites, recordings and classes of UEs, in every command."""

import csv
import dataclasses
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from goia_env import FieldRecording, GoiaError, load_scenario
from goia_env._internal import PRESETS
from goia_env.sites import Site
from goia_lab import Sweep, evaluate, sweep, ue_rows
from goia_lab._sweep import local

SMALL = {"episodes": 3, "frames_per_episode": 5}
ODD = '=a_$b$, "c" 😀'
CLASSES = {
    "robots": {"count": 10, "peb_target_m": 0.3, "mean_size_bytes": 1.024},
    "meters": {"count": 40, "peb_target_m": "none", "tx_power_dbm": 6, "max_speed_kmh": 0},
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def computed(monkeypatch):
    """The jobs of sweeps."""
    jobs, compute = [], local.compute
    monkeypatch.setattr(local, "compute", lambda job: jobs.append(job) or compute(job))
    return jobs


def blurred(factor):
    hall = Site.load("hall")
    return dataclasses.replace(hall, errors_m=factor * hall.errors_m)


def test_a_point_goes_by_its_sites_contents_and_not_by_its_name(computed):
    def miss_rate(site):
        results = sweep("goia", {"theta": [0.5]}, "hall", out="out", workers=1, site=site, **SMALL)
        return results[0]["fix_miss_rate"]

    blurred(3).save("mine.npz")
    before = miss_rate("mine.npz")
    assert (miss_rate(blurred(3)), len(computed)) == (before, 1)
    blurred(9).save("mine.npz")
    assert miss_rate("mine.npz") > before
    assert len(computed) == 2


@pytest.mark.usefixtures("computed")
def test_a_sweep_over_sites_opens_and_travels_without_their_files():
    blurred(5).save("my_v1.0.npz")
    results = sweep("goia", {"site": "hall,my_v1.0.npz"}, "hall", out="out", workers=1, **SMALL)
    packed = pickle.dumps(results)
    Path("my_v1.0.npz").unlink()
    assert Sweep.load("out") == pickle.loads(packed) == results
    assert pd.DataFrame(results.rows).groupby("site").voi.mean()["hall"] == results[0]["voi"]
    ticks = results.figure("fix_miss_rate").axes[0].get_xticklabels()
    assert [each.get_text() for each in ticks] == ["hall", "my_v1.0.npz"]
    assert "Scenario: hall with frames_per_episode=5." in str(results)
    next(Path("out").glob("site-*")).write_bytes(b"")
    with pytest.raises(GoiaError, match="the copy of its site"):
        Sweep.load("out")


def test_an_evaluation_names_its_site():
    results = evaluate("goia", "hall", **SMALL)
    assert json.loads(results.to_json())["site_sha256"] == Site.load("hall").digest


def test_a_recording_is_known_by_its_numbers(computed):
    random = np.random.default_rng(0)
    readings, places = random.normal(size=(20, 6)).cumsum(axis=0), random.uniform(size=(6, 2))
    for change in (0, 0, 1):
        readings[3, 3] += change
        arguments = {"models": {"field": FieldRecording(readings, places)}, "num_ues": 6} | SMALL
        sweep("goia", {"theta": [0.01]}, "field", out="out", workers=1, **arguments)
    assert len(computed) == 2


def test_a_classs_metrics_reach_every_output():
    arguments = {"scenario": "isac", "audit": True, "ue_classes": CLASSES} | SMALL
    results = evaluate(["goia", "goca"], **arguments)
    own, stored = results.rows[0], json.loads(results.to_json())["results"][0]
    line, _ = csv.DictReader(io.StringIO(results.to_csv()))
    assert own["voi.robots"] + own["voi.meters"] == pytest.approx(own["voi"])
    assert own["voi.robots"] == stored["voi.robots"] == float(line["voi.robots"])
    assert own["position_rmse_m.robots"] > 0
    assert own["position_rmse_m.meters"] is results.rows[1]["position_rmse_m.robots"] is None
    assert getattr(results[1], "position_rmse_m.robots") is None
    assert "VoI per frame, meters" in str(results)
    assert "isac with frames_per_episode=5, ue_classes.robots.count=10," in str(results)
    ues = pd.DataFrame(ue_rows("goia", **arguments))
    by_class = (ues.value * ues.delivered).groupby(ues["class"]).sum() / 15
    assert by_class["robots"] == pytest.approx(own["voi.robots"])


def test_a_class_is_set_and_swept_from_the_command_line(goia, computed):
    fixed = (
        "ue_classes.robots.peb_target_m=0.3",
        "ue_classes.Meters.count=20",
        "frames_per_episode=5",
    )
    command = "sweep", "goia", "--set", *fixed, "--episodes", 3, "--workers", 1, "--out", "out"
    for _ in range(2):
        assert goia(*command, "--over", "ue_classes.robots.count=5:15:10").returncode == 0
    assert [job.tested.scenario.num_ues for job in computed] == [25, 35]
    results = Sweep.load("out")
    (panel,) = results.figure("voi.Meters").axes
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("robots: count", "VoI per frame, Meters")
    assert [*panel.lines[0].get_ydata()] == [row["voi.Meters"] for row in results]
    assert "robots.count" not in results._footer([])[0]


def test_classes_in_another_order_are_another_point(computed):
    orders = [CLASSES, dict(reversed(CLASSES.items()))]
    sweep("goia", {"ue_classes": orders}, workers=1, **SMALL)
    assert len(computed) == 2


@pytest.mark.filterwarnings("ignore:.*font")
def test_a_classs_name_stays_text():
    classes, name = {ODD: {"count": 5}, "b": {"count": 5}}, f"voi.{ODD}"
    over = {f"ue_classes.{ODD}.count": [5, 6]}
    results = sweep("goia", over, out="out", workers=1, ue_classes=classes, **SMALL)
    assert Sweep.load("out") == results
    assert r'=a\_\$b\$, "c"' in results.to_latex(name)
    (panel,) = results.figure(name).axes
    assert all(r"=a_\$b\$," in each for each in (panel.get_xlabel(), panel.get_ylabel()))


@pytest.mark.parametrize("preset", ["hall", "field"])
@pytest.mark.slow
def test_a_still_picture_is_drawn_in_lines_and_names_its_policy(goia, preset):
    assert goia(
        "render", "$mine$=goia", "--scenario", preset, "--frames", 2, "--out", "a.svg"
    ).stdout
    assert "$mine$" in Path("a.svg").read_text(encoding="utf-8").replace("\\$", "$")


def test_a_classs_name_is_no_formula_in_csv(goia):
    done = goia("evaluate", "goia", "--csv-per", "ue", "--set", "ue_classes.@a.count=1")
    assert next(csv.DictReader(io.StringIO(done.stdout)))["class"] == "'@a"


@pytest.mark.parametrize("classes", [None, CLASSES | {ODD: {"count": 1}}])
@pytest.mark.parametrize("preset", PRESETS)
def test_a_printed_scenario_reads_back(goia, preset, classes):
    if preset == "alarms":  # its storms need its own classes
        scenario, classes = load_scenario(preset), None
    else:
        scenario = load_scenario(preset, ue_classes=classes)
    Path("given.json").write_text(json.dumps(scenario.to_dict()).replace("1.024", "1.0240"))
    printed = goia("scenario", "--scenario", "given.json").stdout
    Path("printed.toml").write_text(printed, encoding="ascii")
    assert load_scenario("printed.toml") == scenario
    if classes:
        Path("printed.toml").write_text(printed.replace("count = 10", "count = 20"))
        assert load_scenario("printed.toml").num_ues == 61
