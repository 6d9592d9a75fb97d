import csv
import io
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from baselines import Density, make_baseline
from goia_env import TASK_IDS, GoiaError, GoiaVectorEnv, Models, load_scenario
from goia_lab import TRAINING_PROTOCOLS, PerUe, Seeds, benchmark, evaluate, sweep
from goia_lab._benchmark.tasks import SETTINGS
from goia_lab._benchmark.total import total_with_interval
from goia_lab._report.statistics import score_with_interval

BURSTY, TWIN = "GoiaBursty-v0", "GoiaTwin-v0"
PULL = "GoiaPull-v0"
ROOT = Path(__file__).parents[2]
REFERENCES = {task: [*own[""].ends().values()] for task, own in SETTINGS.items()}


class Everybody:
    """Lets all of 50 UEs push, and names no id."""

    def predict(self, observation, **_):
        return np.ones((len(observation), 50)), None


class Always:
    def predict(self, observation, **_):
        return np.ones(len(observation)), None


def test_the_constant_scores_0_and_the_rule_1_whichever_way_the_metric_runs():
    scores = benchmark({task: REFERENCES[task] for task in (BURSTY, TWIN)}, 20)
    assert [row["task"] for row in scores] == [BURSTY, BURSTY, TWIN, TWIN]
    for row, expected in zip(scores, [0, 1, 0, 1], strict=True):
        assert row["score"] == row["score_ci95_low"] == row["score_ci95_high"] == expected
    assert scores[0]["rule"] > scores[0]["constant"]
    assert scores[2]["rule"] < scores[2]["constant"]
    assert "-0.000" not in str(scores)


def test_a_score_follows_from_what_evaluate_measures():
    group = Seeds(["density", "goia:theta=0.1"])
    scores = benchmark({f"goia_env:{TWIN}": [group, Everybody(), PerUe(Always())]}, 20, seed=3)
    results = evaluate([*REFERENCES[TWIN], group, "goia:theta=0"], "twin", 20, seed=3)
    zero, one, mixed, everybody = (each.twin_error for each in results)
    expected = [(each - zero) / (one - zero) for each in (mixed, everybody, everybody)]
    assert [row["score"] for row in scores] == pytest.approx(expected)
    assert [row["seeds"] for row in scores] == [2, 1, 1]
    assert scores[0]["score_ci95_high"] - scores[0]["score"] > 2  # its two seeds lie far apart
    assert scores.evaluations[TWIN]["rule"].voi == results[1].voi


@pytest.mark.parametrize(("seeds", "episodes"), [(1, 30), (1, 300), (5, 100)])
@pytest.mark.parametrize("score", [0.3, 1.5])
def test_the_interval_covers_the_true_score(seeds, episodes, score):
    draws, covered = np.random.default_rng(0), []
    for _ in range(400):
        traffic = 5 + draws.exponential(3, episodes)  # which pairing must remove
        noise = draws.normal(0, 0.5, (2 + seeds, episodes))
        of_seeds = draws.normal(0, 0.1 * (seeds > 1), (seeds, 1))
        zero, one = traffic + noise[0], traffic - 1 + noise[1]
        low, high = score_with_interval(traffic - score + of_seeds + noise[2:], zero, one)[1]
        covered.append(low < score < high)
    assert 0.925 < np.mean(covered) < 0.985


@pytest.mark.parametrize("task", TASK_IDS)
def test_three_variants_keep_the_spaces(task):
    def spaces(**fields):
        env_id = make_baseline(REFERENCES[task][1]).env_id
        env = GoiaVectorEnv(1, load_scenario(task, **fields), env_id=env_id)
        return env.single_observation_space, env.single_action_space

    variants = TRAINING_PROTOCOLS[task].variants
    assert len({load_scenario(task, **each) for each in [{}, *variants.values()]}) == 4
    assert all(spaces(**fields) == spaces() for fields in variants.values())


def test_a_variant_is_scored_against_its_own_references(goia):
    scores = benchmark({TWIN: iter(["density"])}, 10, variants=True)
    assert [row["variant"] for row in scores] == ["", *TRAINING_PROTOCOLS[TWIN].variants]
    own = SETTINGS[TWIN]["fixed_sizes"]
    results = evaluate([own.constant, own.rule, "density"], "twin", 10, size_model="fixed")
    zero, one, density = (each.twin_error for each in results)
    assert scores[1]["score"] == pytest.approx((density - zero) / (one - zero))
    assert scores.scores.tolist() == [[scores[0]["score"]]]
    assert scores.totals["variants"]["score"] == pytest.approx(
        np.mean([row["score"] for row in scores[1:]])
    )
    done = goia("benchmark", f"{TWIN}=density", "--variants", "--episodes", 10)
    assert done.stdout.strip() == str(scores)
    assert done.stdout.split()[:4] == ["task", "variant", "policy", "score"]


def test_a_policy_that_is_not_known_to_be_local_is_central():
    class Mine(Density):
        pass

    claims = Everybody()
    claims.reach = "local"
    central = ["fill", Mine(), claims, Seeds(["index", "fill"])]
    scores = benchmark({TWIN: ["goia", "index", PerUe(Always()), *central], PULL: "whittle"}, 2)
    assert [row["reach"] for row in scores] == ["", "local", "local", *["central"] * 4, ""]
    assert " central " in next(line for line in str(scores).splitlines() if " fill " in line)


def test_the_total_is_the_interquartile_mean_of_the_scores_by_seed():
    thetas = {BURSTY: [0.7, 0.75, 0.8, 0.85], TWIN: [0.03, 0.06, 0.1, 0.2]}
    runs = {task: [f"goia:theta={each}" for each in own] for task, own in thetas.items()}
    scores = benchmark({task: Seeds(own) for task, own in runs.items()}, 20)
    alone = np.reshape([row["score"] for row in benchmark(runs, 20)], (2, 4)).T
    assert scores.scores == pytest.approx(alone)
    total = scores.totals["tasks"]
    assert total["score"] == pytest.approx(np.sort(alone.ravel())[2:6].mean())
    assert total["score_ci95_low"] < total["score"] < total["score_ci95_high"]
    document = json.loads(scores.to_json())
    assert [row["seed_scores"] for row in document["results"]] == scores.scores.T.tolist()
    assert document["totals"] == {"tasks": total}
    assert str(scores).splitlines()[3].split()[:3] == ["total", f"{total['score']:.3f}", "+/-"]
    assert rf"total &  & ${total['score']:.3f} \pm" in scores.to_latex()


def test_one_run_of_each_task_gives_a_total_without_an_interval_in_100_columns():
    labelled = {task: {"pretrained:factory": own[1]} for task, own in REFERENCES.items()}
    scores = benchmark(labelled | {TWIN: {"pretrained:twin": "fill"}}, 12)
    assert scores.totals == {"tasks": {"score": 1, "score_ci95_low": None, "score_ci95_high": None}}
    lines = str(scores).splitlines()
    assert lines[0].endswith("1 at")  # so no column has moved to a second block
    assert lines[8].split() == ["total", "1.000"]
    assert max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("policies", "lack"),
    [
        ({TWIN: ["index", "density"]}, "one policy for each task"),
        ({TWIN: Seeds(["index", "density"]), PULL: "whittle"}, "equally many seeds"),
    ],
)
def test_rows_that_make_no_matrix_have_no_total(policies, lack):
    scores = benchmark(policies, 10)
    assert scores.totals == {}
    assert f"A total needs {lack}" in str(scores)
    with pytest.raises(GoiaError, match=lack):
        scores.scores  # noqa: B018


MEANS = np.array([-3, 0.1, 0.5, 0.7, 0.9, 1, 1])[:, None]
RUNS = {
    "normal": lambda draws, runs: MEANS + draws.normal(0, 0.2, (7, runs)),
    "skewed": lambda draws, runs: MEANS - draws.lognormal(-2, 1, (7, runs)),
    "some collapse": lambda draws, runs: (
        draws.normal(0.9, 0.05, (7, runs)) - 5 * (draws.random((7, runs)) < 0.15)
    ),
    "nearly alike": lambda draws, runs: MEANS + draws.normal(0, 0.001, (7, runs)),
    "one task": lambda draws, runs: draws.normal(0, 1, (1, runs)),
}


@pytest.mark.parametrize("kind", RUNS)
def test_the_totals_interval_covers_nine_in_ten_sets_of_five_runs(kind):
    draws, covered = np.random.default_rng(0), []
    truth = np.sort(RUNS[kind](draws, 100_000).ravel()).reshape(4, -1)[1:3].mean()
    for _ in range(100):
        runs = RUNS[kind](draws, 5)
        means = np.hstack([np.tile([0, 1], (len(runs), 1)), runs])[:, None, :, None]
        low, high = total_with_interval(means + draws.normal(0, 0.02, (*means.shape[:3], 10)))[1]
        covered.append(low < truth < high)
    assert np.mean(covered) >= 0.9


def test_a_scale_that_might_be_zero_gives_no_score():
    assert score_with_interval(np.ones((1, 3)), np.zeros(3), np.array([-1, 1, 6])) == (None, None)
    scores = benchmark({BURSTY: "goia"}, 1)
    assert scores[0]["score"] is None
    assert "needs more episodes" in str(scores)


def test_the_command_prints_each_format(goia):
    arguments = "benchmark", f"{BURSTY}=mine=goia:theta=0.5", "--episodes", 8, f"{BURSTY}=adaptive"
    rows = benchmark({BURSTY: {"mine": "goia:theta=0.5", "adaptive": "adaptive"}}, 8).rows
    document = json.loads(goia(*arguments, "--json").stdout)
    assert (document["format_version"], document["results"]) == (1, rows)
    assert document["references"][BURSTY]["rule"] == REFERENCES[BURSTY][1]
    lines = [*csv.DictReader(io.StringIO(goia(*arguments, "--csv").stdout))]
    assert lines == [{k: str(v) for k, v in row.items()} | {"format_version": "1"} for row in rows]
    assert f"{BURSTY}  mine      {rows[0]['score']:.3f} +/- " in goia(*arguments).stdout
    assert rf"& mine & ${rows[0]['score']:.3f} \pm " in goia(*arguments, "--latex").stdout


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        (f"{BURSTY}=density", f"On {BURSTY}: density plays GoiaAdmission-v0, but the task has"),
        (f"{TWIN}=loc_threshold", "plays GoiaUeThreshold-v0"),
        (f"{TWIN}=pretrained:field", "pretrained:field reads rows of"),
        (f"{PULL}=goia", "a push policy has nothing to decide"),
        (f"{TWIN}=poll", "poll changes the task's polled_res"),
        (f"{BURSTY}=goca", "goca changes the task's localization"),
        ("GoiaTwins-v0=goia", "There is no task 'GoiaTwins-v0'. Did you mean"),
        ("GoiaAdmission-v0=goia", "There is no task"),
        ("goia", "Write ID=POLICY"),
    ],
)
def test_a_policy_for_another_task_gets_one_line(goia, argument, message):
    done = goia("benchmark", argument)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_models_and_seeds_cannot_change_the_task_either():
    cheap = Models(demand=lambda world, needs: needs.com_res)
    with pytest.raises(GoiaError, match="changes the task's demand"):
        benchmark({BURSTY: ("goia", cheap)})
    with pytest.raises(GoiaError, match="poia changes the task's push"):
        benchmark({BURSTY: Seeds(["goia", "poia"])})
    with pytest.raises(GoiaError, match="Give a mapping"):
        benchmark(["goia"])


def test_a_tasks_id_serves_as_a_scenario(goia):
    expected = evaluate("goia:theta=0", "twin", 2)[0].twin_error
    assert evaluate(Everybody(), TWIN, 2)[0].twin_error == expected
    assert sweep(Everybody(), {"num_aps": [4]}, TWIN, 2, workers=1)[0]["twin_error"] == expected
    done = goia("evaluate", "goia:theta=0", "--scenario", TWIN, "--episodes", 2, "--json")
    assert json.loads(done.stdout)["results"][0]["twin_error"] == expected


@pytest.mark.parametrize("flag", ["--env", "--scenario"])
def test_a_tasks_id_is_all_that_training_needs(goia, tmp_path, flag):
    small = "--set", "num_ues=4", "frames_per_episode=5", "--hyper", "n_envs=2"
    done = goia("train", flag, TWIN, "--steps", 1, "--episodes", 0, "--out", tmp_path, *small)
    assert done.returncode == 0, done.stderr
    played = evaluate(tmp_path, episodes=1)
    assert played[0].env_id == "GoiaAdmission-v0"
    assert played.scenario == load_scenario("twin", num_ues=4, frames_per_episode=5)


def test_the_page_states_each_tasks_rule_budget_and_variants():
    page = (ROOT / "docs" / "benchmark.md").read_text(encoding="utf-8").splitlines()
    for task, protocol in TRAINING_PROTOCOLS.items():
        row = next(line for line in page if line.startswith(f"| `{task}`"))
        assert f"`{REFERENCES[task][1].partition(':')[0]}`" in row
        assert f"| {protocol.frames:,} |" in row
        assert "likewise" in row or all(f"`{name}`" in row for name in protocol.variants)


@pytest.mark.slow
def test_the_stock_table_keeps_to_the_budget_and_resumes(tmp_path, monkeypatch, capsys):
    main = runpy.run_path(str(ROOT / "benchmarks" / "stock.py"))["main"]
    small = {PULL: TRAINING_PROTOCOLS[PULL]._replace(frames=320)}
    monkeypatch.setitem(main.__globals__, "TRAINING_PROTOCOLS", small)
    monkeypatch.setattr(sys, "argv", ["stock.py", str(tmp_path), "--seeds=1", "--episodes=5"])
    main()
    first = capsys.readouterr()
    assert first.out.splitlines()[2].startswith(f"| `{PULL}` | ")
    (lost,) = tmp_path.glob("*-A2C-priced-0.zip")
    assert main.__globals__["A2C"].load(lost, device="cpu").num_timesteps == 320 * 50
    lost.unlink()
    main()
    again = capsys.readouterr()
    assert (again.out, first.err.count("\n"), again.err.count("\n")) == (first.out, 4, 1)


@pytest.mark.slow
def test_the_tuning_command_gives_a_variants_references():
    references = runpy.run_path(str(ROOT / "benchmarks" / "references.py"))["references"]
    assert references(BURSTY, "fixed_sizes") == SETTINGS[BURSTY]["fixed_sizes"][1:]


@pytest.mark.slow
@pytest.mark.parametrize("task", [each for each in TASK_IDS if each != PULL])
def test_each_constant_is_as_good_as_a_fresh_search_and_far_from_its_rule(task):
    fresh = make_baseline("goia:theta=best").tuned(task, seed=1)
    row = benchmark({task: fresh}, 300)[0]
    assert row["score_ci95_low"] < 0.01
    assert abs(row["score"]) < 0.05
    assert abs(row["rule"] / row["constant"] - 1) > 0.1


@pytest.mark.slow
def test_without_arguments_the_shipped_agents_play(goia):
    rows = json.loads(goia("benchmark", "--episodes", 50, "--json").stdout)["results"]
    assert [row["task"] for row in rows] == list(TASK_IDS)
    assert all(row["policy"].startswith("pretrained:") and row["score"] > 0.8 for row in rows)
