import csv
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import DQN, PPO

import goia_lab
from baselines import GOIA, POIA
from goia_env import GoiaError, base_seed, load_scenario
from goia_lab import evaluate, sweep

SAMPLES = Path(__file__).with_name("evaluation_samples")


def test_baselines_give_the_reference_and_the_published_values(goia):
    done = goia("evaluate", "goia", "goca", "poia", "viba", "--json", "--episodes", 2000)
    results = json.loads(done.stdout)["results"]
    assert [result["policy"] for result in results] == ["goia", "goca", "poia", "viba"]
    assert [each["voi"] for each in results] == pytest.approx(
        [5.898, 7.449, 6.704, 4.201], rel=0.01
    )
    plotted = [results[place][key] for place in (1, 3) for key in ("voi", "pull_access_rate")]
    assert plotted == pytest.approx([7.41996, 0.79389, 4.23244, 0.46720], rel=0.02)


@pytest.mark.parametrize(
    ("policy", "fields", "reference"),
    [
        ("goia:theta=0.52", {"scheduler": "greedy"}, 6.044),
        ("goia:theta=0.52", {"scheduler": "exact"}, 6.159),
        ("goia:theta=0.52", {"localization": "wideband", "delivery": "assumed"}, 7.6),
        ("density", {}, 6.73),
        ("loc_threshold", {}, 6.44),
        ("adaptive", {"scenario": "bursty"}, 6.35),
    ],
)
def test_other_reference_values(policy, fields, reference):
    assert evaluate(policy, **fields)[0].voi == pytest.approx(reference, rel=0.01)


def test_audit_gives_the_reference_miss_rates():
    (result,) = evaluate("goia", audit=True)
    assert (result.peb_miss_rate, result.rate_miss_rate) == pytest.approx((0.027, 0.030), abs=0.002)


def test_metrics_are_those_of_a_plain_loop_over_the_evaluation_worlds():
    policy, rows = GOIA(0.95), []
    env = policy.make_env(frames_per_episode=20)
    for episode in range(12):
        observation, _ = env.reset(seed=base_seed("evaluation", 4) + episode)
        rows.append([env.step(policy.predict(observation)[0])[4] for _ in range(20)])
    voi, scheduled, successes, attempts = (
        np.array([[info[key] for info in row] for row in rows])
        for key in ("voi", "scheduled", "successes", "attempts")
    )
    assert np.any(successes == 0)
    first, result = evaluate([POIA(), policy], episodes=12, seed=4, frames_per_episode=20)
    assert result.episode_voi == pytest.approx(voi.mean(axis=1))
    assert result.voi_ci95 == pytest.approx(
        stats.ttest_1samp(voi.mean(axis=1), 0).confidence_interval()
    )
    paired = stats.ttest_rel(result.episode_voi, first.episode_voi).confidence_interval()
    assert result.voi_difference_ci95 == pytest.approx(paired)
    assert result.voi_difference == pytest.approx(result.voi - first.voi)
    heard = successes > 0
    assert result.pull_access_rate == pytest.approx((scheduled[heard] / successes[heard]).mean())
    assert result.push_success_rate == pytest.approx(successes.sum() / attempts.sum())


def test_a_ratios_interval_matches_the_spread_across_seeds():
    results = [
        evaluate("goia", episodes=40, seed=seed, frames_per_episode=10)[0] for seed in range(150)
    ]
    for name in ("pull_access_rate", "push_success_rate"):
        widths = [np.ptp(getattr(result, f"{name}_ci95")) for result in results]
        spread = np.std([getattr(result, name) for result in results], ddof=1)
        assert np.mean(widths) == pytest.approx(2 * stats.t.ppf(0.975, 39) * spread, rel=0.15)


def test_batch_size_and_threads_change_no_digit(monkeypatch):
    def digits(threads):
        policies = ["goia", "random", "adaptive", "density"]
        return evaluate(policies, "bursty", 40, threads=threads, frames_per_episode=10).to_json()

    whole = digits(2)
    monkeypatch.setattr("goia_env._envs.rollout._MAX_BATCH", 7)
    assert digits(1) == whole


def test_undefined_metrics_are_null(goia):
    done = goia("evaluate", "goia:theta=1", "--episodes", 1, "--json")
    (result,) = json.loads(done.stdout)["results"]
    assert result["voi"] == 0
    assert result["voi_ci95"] is result["pull_access_rate"] is result["push_success_rate"] is None


def test_a_share_without_events_claims_no_interval():
    (result,) = evaluate("goia", episodes=3, audit=True, peb_target_m=1000)
    assert (result.peb_miss_rate, result.peb_miss_rate_ci95) == (0, None)


def test_an_sb3_model_plays_the_id_that_fits_its_spaces():
    models = [PPO("MlpPolicy", env_id) for env_id in ("GoiaAdmission-v0", "GoiaUeThreshold-v0")]
    models += [PPO("MlpPolicy", "GoiaThreshold-v0")]
    models += [DQN("MlpPolicy", "GoiaThresholdDiscrete-v0", buffer_size=10)]
    results = evaluate(models, episodes=2)
    assert [each.env_id for each in results] == [each.env.envs[0].spec.id for each in models]
    with pytest.raises(GoiaError, match="num_ues=50, not 60"):
        evaluate(models[0], num_ues=60)


@pytest.mark.parametrize("source", ["mine.py", "my_rewards"])
def test_users_models_reach_the_command_line(goia, tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    monkeypatch.delitem(sys.modules, "my_rewards", raising=False)
    Path("mine.py").write_text("from my_rewards import MODELS")
    Path("my_rewards.py").write_text("MODELS = {'reward': lambda w: 2 * w.last.delivered_voi}")
    done = goia("evaluate", "goia", "--episodes", 3, "--json", "--models", f"{source}:MODELS")
    (result,) = json.loads(done.stdout)["results"]
    assert result["reward"] == pytest.approx(2 * result["voi"])


def test_table_says_who_solves_an_easier_problem(goia):
    table = goia("evaluate", "goia", "goca", "poia", "--episodes", 3, "--audit").stdout
    assert all(part in table for part in ("GOCA solves an easier", "push=oracle", "PEB misses"))


def test_tables_name_the_scenario_and_the_models():
    models = {"reward": lambda world: world.last.delivered_voi}
    table = " ".join(str(evaluate("goia", "bursty", 1, models=models, peb_target_m=2)).split())
    assert "Scenario: bursty with peb_target_m=2.0, reward=own" in table
    table = str(sweep("goca", {"num_ues": [5]}, episodes=1, workers=1, pull_slots=3))
    assert "Scenario: paper with pull_slots=3.\nDelivery is assumed" in table
    assert "GOCA solves an easier" in table


def test_a_footer_names_nested_functions_and_lambdas_readably():
    def make():
        return lambda world: world.last.delivered_voi

    def heard(world):
        return world.last.heard.sum(axis=-1)

    policies = {"a": "goia", "b": ("goia", {"metrics": {"listened": heard}})}
    results = evaluate(policies, episodes=1, models={"reward": make()})
    assert "Scenario: paper with reward=own." in str(results)
    assert "b plays with metrics.listened=heard." in str(results)
    assert "<l" not in str(results) + results.to_latex()


def test_a_weak_signal_earns_only_what_arrives():
    unset, verified, assumed = (
        evaluate("goca", episodes=3, tx_power_dbm=-15, delivery=delivery)[0].voi
        for delivery in (None, "verified", "assumed")
    )
    assert unset == verified < 0.9 * assumed


def test_all_rows_share_one_accounting_and_say_which():
    small = {"episodes": 3, "frames_per_episode": 5}
    stingy = "goia", {"demand": lambda world, needs: np.ones_like(needs.com_res)}
    for policies, fields, delivery in (
        (["goia", "poia"], {}, "assumed"),
        (["goia", stingy], {}, "verified"),
        (["poia"], {"push": "capture"}, "verified"),  # as it would be beside any other policy
    ):
        results = evaluate(policies, **small, **fields)
        alone = evaluate(policies[0], delivery=delivery, **small, **fields)
        assert results[0].voi == alone[0].voi
        frames = goia_lab.frame_rows(policies, **small, **fields)[:15]
        assert np.mean([row["voi"] for row in frames]) == pytest.approx(results[0].voi)
        document = json.loads(results.to_json())
        rows = [*csv.DictReader(io.StringIO(results.to_csv())), *document["results"]]
        assert {each["delivery"] for each in rows} == {delivery}
        assert all(f"Delivery is {delivery}" in text for text in (str(results), results.to_latex()))


def test_all_points_of_a_sweep_share_one_accounting(tmp_path):
    small = {"episodes": 3, "frames_per_episode": 20}
    for powers, delivery in ([0], "assumed"), ([0, -15], "verified"), ([-15], "verified"):
        swept = sweep("goca", {"tx_power_dbm": powers}, out=tmp_path, workers=1, **small)
        assert goia_lab.Sweep.load(tmp_path) == swept
        assert f"Delivery is {delivery}" in str(swept)
        for row, power in zip(swept, powers, strict=True):
            (alone,) = evaluate("goca", tx_power_dbm=power, delivery=delivery, **small)
            assert (row["voi"], row["delivery"]) == (alone.voi, delivery)
    both = sweep("goca", {"delivery": ["assumed", "verified"]}, workers=1, **small)
    assert both[0]["voi"] > both[1]["voi"]


def test_the_position_misses_leave_out_the_ues_that_need_no_position():
    classes = {"robots": {"count": 10}, "meters": {"count": 40, "peb_target_m": "none"}}
    (result,) = evaluate("goia", episodes=5, audit=True, ue_classes=classes)
    assert result.peb_miss_rate == getattr(result, "peb_miss_rate.robots") > 0
    assert getattr(result, "peb_miss_rate.meters") is None


def test_a_field_may_have_an_effect_at_only_some_rows(goia):
    fixed = "--scenario", "field", "--episodes", 2, "--set", "frames_per_episode=3", "polling=gain"
    done = goia("evaluate", "goia:theta=0", *fixed, "--over", "polled_res=0,25", "--json")
    rows = json.loads(done.stdout)["results"]
    for row, fields in zip(rows, [{}, {"polled_res": 25, "polling": "gain"}], strict=True):
        assert (
            row["voi"]
            == evaluate("goia:theta=0", "field", 2, frames_per_episode=3, **fields)[0].voi
        )


def test_a_broken_path_gain_gets_a_clear_error_without_localisation():
    with pytest.raises(GoiaError, match="path_gain model must return real numbers"):
        evaluate("goca", models={"path_gain": lambda positions, scenario: None})


def test_a_label_stays_text_in_csv():
    text = evaluate({'=SUM(A1),"x"': "goia"}, episodes=2).to_csv()
    (row,) = csv.DictReader(io.StringIO(text))
    assert row["policy"] == '\'=SUM(A1),"x"'


def test_output_keeps_everything_that_format_1_had():
    stored = json.loads((SAMPLES / "format-1.json").read_text())
    policies = [result["policy"] for result in stored["results"]]
    again = evaluate(policies, load_scenario(stored["scenario"]), stored["episodes"], audit=True)
    document = json.loads(again.to_json())
    assert document.keys() >= stored.keys()
    for old, new in zip(stored["results"], document["results"], strict=True):
        assert new["note"].startswith(old.pop("note"))
        for key, value in old.items():
            assert new[key] == pytest.approx(value)
    old_header = (SAMPLES / "format-1.csv").read_text().splitlines()[0]
    assert again.to_csv().startswith(old_header)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gocca"], "Did you mean 'goca'"),
        ([], "at least one policy"),
        (["goia", "bursty"], "--scenario bursty"),
        (["--set", "num_ues=3", "goia"], "Name policies before --set"),
        (["goia", "--set", "num_ue=3"], "Did you mean 'num_ues'"),
        (["goia", "--set", "num_ues"], "FIELD=VALUE"),
        (["goia", "--set", "num_ues=3", "NUM_UES=4"], "twice"),
        (["goia", "--set", "num_aps=1"], "singular"),
        (["goia", "--set", "episodes=1"], "Write --episodes 1"),
        (["goia", "--episodes", "0"], "episodes"),
        (["goia", "--seed", "-1"], "seed"),
        (["goia", "--scenario", "nowhere.toml"], "nowhere.toml"),
        (["goia", "--models", "nowhere.py:MODELS"], "nowhere.py"),
    ],
)
def test_bad_input_gets_one_line(goia, arguments, message):
    done = goia("evaluate", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


def test_help_loads_nothing_slow(python):
    at_exit = "atexit.register(lambda: print({'numpy', 'torch'} & set(sys.modules)))"
    printed = python(f"import atexit, sys, goia_lab._cli as c; {at_exit}; c.main(['--help'])")
    assert "evaluate" in printed
    assert printed.splitlines()[-1] == "set()"


def test_a_baselines_options_may_be_longer_than_a_files_name():
    long, short = evaluate(["goia:theta=0.5" + "0" * 300, "goia:theta=0.5"], episodes=2)
    assert long.voi == short.voi
