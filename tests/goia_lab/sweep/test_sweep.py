"""A sweep's points, its grid, its files and its refusals."""

import csv
import io
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from baselines import GOIA
from goia_env import GoiaError, ModelError, Models, TraceTraffic
from goia_env._internal import METRICS
from goia_lab import Sweep, evaluate, sweep
from goia_lab._sweep import local

SAMPLES = Path(__file__).parent / "samples"
SMALL = {"episodes": 4, "frames_per_episode": 5}


@pytest.fixture
def computed(monkeypatch):
    """The jobs that this process computes."""
    jobs, compute = [], local.compute
    monkeypatch.setattr(local, "compute", lambda job: jobs.append(job) or compute(job))
    return jobs


def read_csv(text):
    return list(csv.DictReader(io.StringIO(text)))


def assert_same_metrics(swept, evaluation):
    (expected,) = read_csv(evaluation.to_csv())
    shared = (swept.keys() & expected.keys()) - {"policy"}
    shared = {name for name in shared if "difference" not in name}
    assert shared >= {*METRICS, "voi_ci95_low", "parameters", "protocol"}
    assert {name: swept[name] for name in shared} == {name: expected[name] for name in shared}


@pytest.mark.parametrize("audit", [False, True])
def test_each_point_equals_evaluate_in_every_digit(audit):
    over = {"theta": [0.3, 0.6], "peb_target_m": [0.5, 2]}
    results = sweep(["goia", "goca", "viba", "density"], over, seed=3, audit=audit, **SMALL)
    rows = read_csv(results.to_csv())
    assert len(rows) == 16
    for row in rows:
        name = row["policy"]
        policy = f"{name}:theta={row['theta']}" if name.startswith("go") else name
        alone = evaluate(policy, seed=3, audit=audit, peb_target_m=row["peb_target_m"], **SMALL)
        assert_same_metrics(row, alone)


@pytest.mark.parametrize(("scenario", "lead"), [("paper", "voi"), ("twin", "twin_error")])
def test_a_difference_is_that_of_evaluate_at_the_same_setting(tmp_path, computed, scenario, lead):
    policies, name = ["goia:theta=0.1", "poia:theta=0.2"], f"{lead}_difference"
    arguments = {"over": {"num_ues": [20, 60]}, "scenario": scenario, "workers": 1} | SMALL
    sweep(policies[::-1], out=tmp_path, **arguments)
    results = sweep(policies, out=tmp_path, **arguments)
    assert len(computed) == 4  # saved points can be paired anew
    for row in results["poia"]:
        _, alone = evaluate(policies, scenario, num_ues=row["num_ues"], **SMALL)
        assert row[name] == getattr(alone, name) != 0
        assert (row[f"{name}_ci95_low"], row[f"{name}_ci95_high"]) == getattr(alone, f"{name}_ci95")
    assert f"{row[name]:+.3f}"[:-1] in str(results)
    assert "Differences are from goia:theta=0.1, paired" in str(Sweep.load(tmp_path)["poia"])
    assert results.figure(name).axes[0].get_ylabel().endswith("vs GOIA, θ = 0.1")


def test_best_is_searched_for_at_each_point():
    results = sweep("goia:theta=best", {"num_ues": [10, 60]}, episodes=4)
    few, many = read_csv(results.to_csv())
    assert few["parameters"] != many["parameters"]
    assert_same_metrics(few, evaluate("goia:theta=best", episodes=4, num_ues=10))


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_trained_agent_with_any_workers_and_after_its_weights_change(tmp_path, computed, workers):
    from agents import train

    run, out = tmp_path / "run", tmp_path / "out"
    train(steps=1, out=run, progress=False, frames_per_episode=5)
    arguments = str(run), {"num_ues": [30, 60]}
    text = sweep(*arguments, episodes=20, workers=workers, out=out).to_csv()
    computed.clear()
    assert_same_metrics(read_csv(text)[1], evaluate(run, episodes=20, num_ues=60))
    assert sweep(*arguments, episodes=20, workers=1, out=out).to_csv() == text
    assert not computed
    assert sweep(*arguments, episodes=20, workers=1).to_csv() == text

    with np.load(run / "weights.npz") as saved:
        weights = dict(saved)
    weights["action_net.bias"] += 0.5
    np.savez(run / "weights.npz", **weights)
    assert sweep(*arguments, episodes=20, workers=1, out=out).to_csv() != text


def test_identical_points_are_computed_once(computed):
    sweep(["goca", "viba"], {"theta": "0:1:0.5", "peb_target_m": [1, 2]}, workers=1, **SMALL)
    assert [job.tested.label for job in computed] == 6 * ["goca"] + 2 * ["viba"]


def test_a_policy_does_not_carry_state_between_points():
    class Wandering:
        def __init__(self):
            self.random = np.random.default_rng(0)

        def predict(self, observation, **_):
            return self.random.uniform(-1, 1, (len(observation), 1)), None

    one, two = (sweep(Wandering(), {"num_ues": "10:40:10"}, workers=n, **SMALL) for n in (1, 2))
    assert one.to_csv() == two.to_csv()


def test_memory_grows_by_a_few_numbers_an_episode():
    def peak_bytes(episodes):
        tracemalloc.start()
        sweep("goia", {"theta": "0:1:0.25"}, episodes=episodes, workers=1, frames_per_episode=2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)
    assert peak_bytes(10 * 1024) - peak_bytes(2 * 1024) < 8 * 1024 * 4 * len(METRICS) * 8


@pytest.mark.parametrize(
    ("name", "written", "values"),
    [
        ("theta", "0:0.3:0.1", (0, 0.1, 0.2, 0.3)),
        (" Theta", "0.5:0.5:1", (0.5,)),
        ("NUM-UES", "20:70:20", (20, 40, 60)),
        ("num_ues", "[30,10]", (30, 10)),
        ("load_levels", "[0.5,1]", ((0.5, 1),)),
        ("num_ues", "30, 10.0", (30, 10)),
        ("num_ues", np.array([5, 6]), (5, 6)),
        ("scheduler", "Greedy,exact", ("greedy", "exact")),
        ("voi_aware", "true,no", (True, False)),
        ("load_levels", "[0.5,1],1", ((0.5, 1), (1,))),
    ],
)
def test_values_as_people_write_them(name, written, values):
    results = sweep("goia", {name: written}, workers=1, **SMALL)
    assert list(results.axes.values()) == [values]
    assert len(results.figure().axes[0].lines[0].get_xdata()) == len(values)


def test_labels_that_differ_only_in_a_swept_option_get_a_number():
    rows = sweep([GOIA(0.1), GOIA(0.2)], {"theta": [0.5]}, workers=1, **SMALL)
    assert [row["policy"] for row in rows] == ["goia", "goia (2)"]


def test_a_label_does_not_claim_a_theta_that_is_swept():
    (row,) = sweep(GOIA(), {"theta": [0.2]}, **SMALL).rows
    assert (row["policy"], row["parameters"]) == ("goia", "theta=0.2")


def test_the_plot_shows_the_rows_in_order_with_a_gap_where_nobody_pushes():
    results = sweep("goia", {"theta": [1, 0.2, 0.5]}, workers=1, **SMALL)
    line = results.figure().axes[1].lines[0]
    rates = [row["pull_access_rate"] for row in results.rows]
    assert rates[0] is None
    np.testing.assert_equal(line.get_xydata(), [[0.2, rates[1]], [0.5, rates[2]], [1, np.nan]])


def test_labels_stay_text(tmp_path):
    labels = {"=SUM(A1)": "goia", r"_cost $\bad{$": "goca"}
    results = sweep(labels, {"tx_power_dbm": [-3]}, out=tmp_path, workers=1, **SMALL)
    rows = read_csv((tmp_path / "sweep.csv").read_text())
    assert (rows[0]["policy"], rows[0]["tx_power_dbm"]) == ("'=SUM(A1)", "-3.0")
    assert len(results.figure().legends[0].texts) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("goia --over num_ue=1,2", "Did you mean 'num_ues'"),
        ("goia --over thetta=0,1", "Did you mean 'theta'"),
        ("goia --over theta", "NAME=VALUES"),
        ("goia --over theta=", "no values"),
        ("goia --over theta=1:0:0.1", "reversed"),
        ("goia --over theta=0:1:0", "empty"),
        ("goia --over theta=0:1", "START:STOP:STEP"),
        ("goia --over theta=0:nan:1", "finite number"),
        ("goia --over theta=0:1:1e-300", "limit is 20000"),
        ("goia --over theta=0:1:0.001 num_ues=1:1000:1", "1001000 points"),
        ("goia --over theta=0.5,1.5", "At theta=1.5"),
        ("goia --over theta=0.5,0.50", "0.5 twice"),
        ("goia --over theta=0 Theta=1", "theta is given twice"),
        ("goia --over num_ues=1,024", "ambiguous"),
        ("goia --over num_ues=10:20:2.5", "whole number"),
        ("goia --over pull_slots=5:10:1", "At pull_slots=10"),
        ("goia --over num_aps=4,1", "At num_aps=1"),
        ("adaptive --over push=fsa,oracle", "At push=oracle"),
        ("goia --over num_ues=1,2 --set num_ues=3", "both set and swept"),
        ("goia:theta=best --over theta=0,1", "fixes it"),
        ("viba --over theta=0,1", "None of these policies has theta"),
        ("goia --over theta=0,1 --episodes 0", "episodes"),
        ("goia --over theta=0,1 --workers 0", "workers"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(goia, tmp_path, arguments, cause):
    done = goia("sweep", *arguments.split(), "--out", tmp_path / "out")
    assert done.returncode == 2
    assert cause in done.stderr.splitlines()[-1]
    assert not (tmp_path / "out").exists()


def test_an_unwritable_folder_is_reported_before_any_work(tmp_path, computed):
    (tmp_path / "file").touch()
    (tmp_path / "sweep.png").mkdir()
    for out in (tmp_path / "file" / "out", tmp_path):
        with pytest.raises(GoiaError, match="Cannot write"):
            sweep("goia", {"theta": [0.5]}, out=out, workers=1)
    assert not computed


def test_a_model_that_fails_at_one_point_is_reported_before_any_work(computed):
    models = Models(traffic=TraceTraffic(np.full((3, 10), 0.8), 100))
    with pytest.raises(ModelError, match="num_ues is 20"):
        sweep("goia", {"num_ues": [10, 20]}, models=models, workers=1)
    assert not computed


@pytest.mark.renders
def test_the_command_writes_the_formats_of_the_samples(goia, tmp_path):
    command = "sweep goia goca --over theta=0.5,1 --episodes 4 --audit --set frames_per_episode=5"
    done = goia(*command.split(), "--out", tmp_path)
    assert done.returncode == 0
    assert "4/4" in done.stderr
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "sweep.pdf").read_bytes().startswith(b"%PDF")

    written, kept = ((folder / "sweep.csv").read_text() for folder in (tmp_path, SAMPLES))
    assert written.startswith(kept.splitlines()[0])
    for new, old in zip(read_csv(written), read_csv(kept), strict=True):
        for name, cell in old.items():
            if "_rate_ci95" in name and not new[name]:  # four episodes hold too few events
                continue
            assert new[name] == cell or float(new[name]) == pytest.approx(float(cell), rel=1e-9)
    record, sample = (json.loads((each / "sweep.json").read_text()) for each in (tmp_path, SAMPLES))
    assert record.pop("scenario").items() >= sample.pop("scenario").items()
    del record["csv_sha256"], record["policy_models"]
    assert record.pop("notes")[0] == sample.pop("notes")[0]
    assert record == sample | {"goia_env_version": record["goia_env_version"]}


def test_a_swept_or_set_field_that_has_no_effect_is_refused():
    classes = {"robots": {"count": 2, "peb_target_m": 0.3}}
    with pytest.raises(GoiaError, match="every class sets its own"):
        sweep("goia", {"peb_target_m": [1, 2]}, ue_classes=classes, **SMALL)
    with pytest.raises(GoiaError, match="num_ues would have no effect"):
        sweep("goia", {"ue_classes": [classes]}, num_ues=9, **SMALL)


def test_a_field_that_has_an_effect_at_only_some_points_plays(goia, tmp_path):
    options = "--scenario field --set polling=gain frames_per_episode=5 --over polled_res=0,25"
    goia("sweep", "goia", *options.split(), "--episodes", 4, "--workers", 1, "--out", tmp_path)
    unpolled, polled = read_csv((tmp_path / "sweep.csv").read_text())
    assert_same_metrics(unpolled, evaluate("goia", "field", **SMALL))
    assert_same_metrics(polled, evaluate("goia", "field", polling="gain", polled_res=25, **SMALL))


@pytest.mark.parametrize(
    ("policies", "over", "shared"),
    [
        ("goia", {"num_ues": [50, 20]}, "assumed"),
        ("goia", {"tx_power_dbm": [0, -60]}, "verified"),
        (
            ["goia", ("viba", {"demand": lambda _, needs: needs.com_res})],
            {"num_ues": [50]},
            "verified",
        ),
    ],
)
def test_all_rows_share_one_accounting_of_delivery_and_name_it(tmp_path, policies, over, shared):
    results = sweep(policies, over, out=tmp_path, workers=1, **SMALL)
    assert {row["delivery"] for row in read_csv(results.to_csv())} == {shared}
    assert results[0]["voi"] == evaluate("goia", delivery=shared, **SMALL).rows[0]["voi"]
    assert Sweep.load(tmp_path) == results


def test_a_delivery_that_is_set_or_swept_is_kept():
    over, both = {"tx_power_dbm": [0, -60]}, ["assumed", "verified"]
    rows = sweep("goia", over, delivery="assumed", workers=1, **SMALL)
    assert [row["delivery"] for row in rows] == ["assumed"] * 2
    rows = sweep("goia", over | {"delivery": both}, workers=1, **SMALL)
    assert [row["delivery"] for row in rows] == both * 2
    assert rows[0]["voi"] > rows[1]["voi"]
