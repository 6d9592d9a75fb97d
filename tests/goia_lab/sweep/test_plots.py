"""Every metric and every scenario field, in each kind of output."""

import csv
import dataclasses
import io
import json
from pathlib import Path

import numpy as np
import pytest

from goia_env import GoiaError, Models
from goia_env._internal import FIELDS, METRICS
from goia_lab import Sweep, evaluate, sweep

SMALL = {"episodes": 3, "frames_per_episode": 6}
FIELD = {"voi_model": "field", "objective": "twin"}
CLUSTERS = FIELD | {"placement": "clustered"}
DRIVING = {"frame_period_s": 1, "max_speed_kmh": 30}
# For each field that came after format 1: its values, and what it needs.
NEW_FIELDS = {
    "delivery": ("assumed,verified", {"tx_power_dbm": -20}),
    "gain_estimator": ("energy,guarded", {}),
    "objective": ("voi,twin", {"voi_model": "drift"}),
    "capture_db": ("0:30:30", {"push": "capture"}),
    "replicas": ("[1],[0,0.5,0.5]", {"push": "irsa"}),
    "area_depth_m": ("none,50", {}),
    "path_loss": ("free_space,inf_los", {}),
    "shadowing_db": ("0,8", {}),
    "shadowing_distance_m": ("1,50", {"shadowing_db": 8}),
    "site_seed": ("0:1:1", {"shadowing_db": 8}),
    "rician_k_db": ("none,-3", {}),
    "rate_model": ("bound,nr", {}),
    "site": ("none,hall", {"localization": "none"}),
    "placement": ("uniform,clustered", FIELD),
    "clustered_share": ("0.2,1", CLUSTERS),
    "num_clusters": ("1,4", CLUSTERS),
    "cluster_spread_m": ("1,30", CLUSTERS),
    "field_memory": ("0.5,0.98", FIELD),
    "puff_rate": ("0,5", FIELD),
    "field_scale_m": ("5,60", FIELD),
    "puff_size": ("0.1,3", FIELD),
    "reading_noise": ("0.1,2", FIELD),
    "ue_classes": ([None, {"a": {"count": 9, "peb_target_m": None}, "b": {"count": 9}}], {}),
    "polled_res": ("0,25", {}),
    "polling": ("oldest,gain", FIELD | {"polled_res": 10}),
    "frame_period_s": ("none,1", {"max_speed_kmh": 30}),
    "mobility": ("brownian,random_direction", DRIVING),
    "mean_leg_s": ("0.5,50", DRIVING | {"mobility": "random_direction"}),
    "odometry_noise_m": ("0.1,2", {"scenario": "fleet"}),
    "size_model": ("geometric,fixed", {}),
    "value_range": ("[0,1],[0.5,1]", {}),
    "arrival_probability": ("0.2,1", {}),
    "storm_probability": ("0.1,1", {"arrival_probability": 0.1, "storm_share": 0.5}),
    "storm_share": ("0.1,0.9", {"arrival_probability": 0.1, "storm_probability": 0.5}),
    "deadline_frames": ("1,4", {"arrival_probability": 0.3}),
    "queue_size": ("1,4", {"arrival_probability": 0.5, "deadline_frames": 4}),
    "error_tolerance": ("0.01,0.5", {"scenario": "twin"}),
    "direct_grants": ("false,true", {"size_model": "fixed", "arrival_probability": 0.1}),
    "spare_res": ("idle,shared", {"scenario": "fleet"}),
    "push_threshold": ("0.2,0.9", {}),
}


def test_no_new_field_is_left_out():
    assert list(FIELDS)[list(FIELDS).index("delivery") :] == list(NEW_FIELDS)


@pytest.mark.parametrize("field", NEW_FIELDS)
def test_a_new_field_can_be_swept_saved_and_drawn(field, tmp_path, monkeypatch):
    values, fields = NEW_FIELDS[field]
    policy = "max_age" if field == "push_threshold" else "goia:theta=0.2"
    metric = "aoii_frames" if field == "error_tolerance" else "reward"
    with monkeypatch.context() as patch:
        patch.setattr("goia_lab._sweep.plot.on_page", lambda *_: Blank())
        results = sweep(policy, {field: values}, out=tmp_path, workers=1, **SMALL | fields)
    (panel,) = Sweep.load(tmp_path).figure(metric).axes
    first, second = panel.lines[0].get_ydata()
    alone = evaluate(policy, **SMALL | fields | {field: results.axes[field][1]})
    assert first != second == getattr(alone[0], metric)
    assert "_" not in panel.get_xlabel()


class Blank:
    def saved_as(self, _):
        return b""


def test_every_built_in_and_own_metric_reaches_every_output():
    models = Models(metrics={"heard": lambda world: world.last.heard.sum(axis=1)})
    settings = SMALL | {
        "scenario": "twin",
        "audit": True,
        "models": models,
        "frames_per_episode": 60,
    }
    settings |= {"num_ues": 8}
    results = evaluate(["goia:theta=0.01", "goca:theta=0.02"], **settings)
    swept = sweep(["goia", "goca"], {"theta": [0.01, 0.02]}, workers=1, **settings)
    located, unlocated = json.loads(results.to_json())["results"]
    line, _ = csv.DictReader(io.StringIO(results.to_csv()))
    for name in [*METRICS, "heard"]:
        assert located[name] == (float(line[name]) if line[name] else None) == swept[0][name]
    of_queues = ["deadline_miss_rate", "latency_frames", "latency_p99_frames"]
    assert [name for name in METRICS if located[name] is None] == ["twin_distance_m", *of_queues]
    low, high = located["heard_ci95"]
    assert low == float(line["heard_ci95_low"]) < located["heard"] < high
    assert (unlocated["position_rmse_m"], unlocated["position_rmse_m_ci95"]) == (None, None)
    labels = [panel.get_ylabel() for panel in swept.figure().axes]
    for title in ("position RMSE (m)", "rms PEB (m)", "age (frames)", "fairness", "heard"):
        assert title in labels
        assert all(title in text for text in (str(results), results.to_latex(), swept.to_latex()))
    assert r"($\mu$J)" in results.to_latex()
    assert " & -- " in results.to_latex("position_rmse_m")
    assert np.isnan(swept.figure("position_rmse_m").axes[0].lines[1].get_ydata()).all()


def test_the_twins_error_leads_under_its_objective():
    results = evaluate(["goia:theta=0.01", "goia:theta=1"], "twin", **SMALL)
    assert str(results).split()[:5] == ["policy", "twin", "error", "vs", "first"]
    assert results[1].twin_error_difference > 0
    swept = sweep("goia", {"theta": [0.1]}, "twin", workers=1, **SMALL)
    figure = swept.figure()
    assert figure.axes[0].get_ylabel() == " ".join(str(swept).split()[2:4]) == "twin error"
    assert all("lower is better" in text for text in (str(results), str(swept)))
    assert "lower twin error is better" in figure.legends[0].get_title().get_text()
    assert "twin error" not in str(evaluate("goia", **SMALL))


def test_an_old_sweep_lacks_the_new_metrics():
    with pytest.raises(GoiaError, match="before that metric existed"):
        Sweep.load(Path(__file__).parent / "samples").figure("energy_uj")


def test_a_plot_says_how_many_curves_it_leaves_out():
    one = sweep("goia", {"theta": [0.5]}, workers=1, **SMALL)
    rows = tuple(one[0] | {"policy": str(number)} for number in range(33))
    legend = dataclasses.replace(one, rows=rows).figure("voi").legends[0]
    assert "3 more curves are not drawn" in legend.texts[-1].get_text()


def test_chosen_columns(goia):
    command = "evaluate", "goia", "--episodes", 2, "--figures", "fairness", "voi"
    assert goia(*command).stdout.split()[:3] == ["policy", "fairness", "VoI"]
    assert r"policy & fairness & VoI per frame \\" in goia(*command, "--latex").stdout
    assert "Drop --figures" in goia(*command, "--csv").stderr
