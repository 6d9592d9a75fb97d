import csv
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from agents._progress import steps_done
from agents._recipe import make_recipe, read_recipe
from agents._trainer import untrained_agent
from baselines import GOIA
from goia_env import ENV_IDS, load_scenario, observation_layout
from goia_lab import evaluate
from goia_lab._training.report import _verdict
from goia_lab._training.rivals import BEST_CONSTANT, DENSITY, FILL, INDEX, POLL

SMALL = shlex.split(
    "--steps 160 --set num_ues=6 frames_per_episode=20 --hyper n_envs=8 n_steps=10 net_arch=[8]"
)
SCHEMES = [POLL, "goca:theta=best", "poia:theta=best", "viba"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch, rough_search):
    monkeypatch.chdir(tmp_path)


def read(path):
    return json.loads(Path(path).read_text())


def same_weights(first, second):
    with np.load(f"{first}/weights.npz") as one, np.load(f"{second}/weights.npz") as other:
        return all(np.array_equal(one[key], other[key]) for key in one)


@pytest.mark.renders
def test_a_run_ends_with_the_table_that_evaluate_gives(goia):
    done = goia("train", "--scenario", "bursty", *SMALL, "--episodes", 10)
    folder = "runs/bursty-threshold-ppo-1"
    assert done.returncode == 0, done.stderr
    assert {file.name for file in Path(folder).iterdir()} - {".lock"} == {
        *("run.json", "weights.npz", "model.zip", "checkpoint.zip", "log.csv"),
        *("tensorboard", "learning_curve.png", "learning_curve.pdf", "evaluation.json"),
    }
    names = [BEST_CONSTANT, "adaptive:offered=best", "bayes:offered=best,growth=best", *SCHEMES]
    untrained = untrained_agent(read_recipe(Path(folder)), None)
    policies = {"agent": folder, **dict(zip(names, names, strict=True)), "untrained": untrained}
    expected = evaluate(policies, episodes=10)
    assert str(expected) in done.stdout
    assert "GOCA solves an easier problem" in done.stdout
    assert Path(folder, "evaluation.json").read_text() == expected.to_json()
    for label, rival in (("untrained policy", "untrained"), ("best constant", BEST_CONSTANT)):
        gains = expected["agent"].episode_voi - expected[rival].episode_voi
        shown = f"{gains.mean():+.4f} +/- {stats.t.ppf(0.975, 9) * stats.sem(gains):.4f}"
        assert f"Against the {label}, VoI per frame: {shown}" in done.stdout


def test_on_the_twin_everything_leads_with_its_error(goia, monkeypatch):
    monkeypatch.setattr("agents._trainer._MIN_CHECKPOINT_STEPS", 80)
    twin = ["--set", "voi_model=drift", "objective=twin", "--env", "GoiaAdmission-v0"]
    done = goia("train", *SMALL, *twin, "--out", "a", "--episodes", 5)
    errors = {each["policy"]: each["twin_error"] for each in read("a/evaluation.json")["results"]}
    gap = errors["agent"] - errors["untrained"]
    assert INDEX in errors
    verdict = re.search(
        r"Against the untrained policy, twin's error: (\S+) .*, (.*)\.", done.stdout
    )
    assert float(verdict[1]) == pytest.approx(gap, abs=5e-5)  # the table's four digits
    assert (gap < 0, verdict[2]) == (True, "better")
    _, *trained = csv.DictReader(Path("a/log.csv").read_text().splitlines())
    assert min(trained, key=lambda row: float(row["checkpoint_twin_error"]))["is_best"] == "1"


def test_a_verdict_counts_the_spread_between_seeds():
    def result(rewards):
        return SimpleNamespace(episode_values={"reward": rewards}, reward=rewards.mean())

    luck, recipe = np.random.default_rng(0).normal(6, 1, 500), make_recipe(load_scenario())
    for gains, verdict in (
        ([0.007, 0.003, -0.001], "no clear difference"),
        ([0.031, 0.03, 0.029], "better"),
    ):
        text = _verdict([result(luck + gain) for gain in gains], result(luck), "it", recipe)
        assert f"+/- {stats.t.ppf(0.975, 2) * stats.sem(gains):.3f}" in text
        assert text.endswith(f", {verdict}.")


def test_an_agent_that_learned_nothing_is_not_praised(goia):
    done = goia("train", *SMALL, "learning_rate=1e-12", "--episodes", 10)
    assert re.search(r"Against the untrained policy, .*, no clear difference\.", done.stdout)
    assert re.search(r"Against the best constant, .*, worse\.", done.stdout)


def test_users_push_demand_and_metrics_train_and_rules_that_cannot_apply_are_left_out(goia):
    Path("mine.py").write_text(
        "MODELS = {\n"
        "    'push': lambda world, attempts: attempts.attempted,\n"
        "    'demand': lambda world, needs: needs.com_res + 1,\n"
        "    'metrics': {'pushers': lambda world: world.last.attempted.sum(axis=1)},\n"
        "}\n"
    )
    mine = ["--env", "GoiaAdmission-v0", "--models", "mine.py:MODELS"]
    done = goia("train", *SMALL, *mine, "--out", "a", "--episodes", 3)
    assert "poia:theta=best is left out" in done.stdout, done.stderr
    results = {each["policy"]: each for each in read("a/evaluation.json")["results"]}
    assert results[BEST_CONSTANT]["push_success_rate"] == 1
    assert results["agent"]["pushers"] >= 0
    assert results.keys() >= {"goia:theta=best", "untrained"}


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_rivals_play_the_dynamics_that_an_observation_model_sets_up(goia, env_id):
    """The reward doubles once the observation model has run, and it fits only the agent's id."""
    size = observation_layout(env_id).size(6)
    Path("linked.py").write_text(
        "def observation(world, builtin):\n"
        "    world.memory('bonus')[:] = 1\n"
        f"    return builtin.reshape(len(world), {size})[:, :3]\n"
        "def reward(world):\n"
        "    return world.last.delivered_voi * (1 + world.memory('bonus'))\n"
        "MODELS = {'observation': observation, 'reward': reward}\n"
    )
    mine = ["--env", env_id, "--models", "linked.py:MODELS", "--set", "load_levels=[0.5,1]"]
    done = goia("train", *SMALL, *mine, "--out", "a", "--episodes", 3)
    assert "The baselines read the built-in observation" in done.stdout, done.stderr
    results = {each["policy"]: each for each in read("a/evaluation.json")["results"]}
    for result in results.values():
        assert result["reward"] == pytest.approx(2 * result["voi"])
    name = "max_age" if env_id == "GoiaSchedule-v0" else BEST_CONSTANT
    rule = name if name == "max_age" else GOIA(**results[name]["parameters"])
    (plain,) = evaluate(rule, read_recipe(Path("a")).scenario, 3)
    assert results[name]["reward"] == pytest.approx(2 * plain.voi)


@pytest.mark.parametrize(
    ("options", "preset", "env_id"),
    [
        ("", "bursty", "GoiaThreshold-v0"),
        ("--scenario paper", "paper", "GoiaThreshold-v0"),
        ("--set num_ues=50", "paper", "GoiaThreshold-v0"),
        ("--env GoiaAdmission-v0", "paper", "GoiaAdmission-v0"),
        ("--env GoiaTwin-v0", "twin", "GoiaAdmission-v0"),
        ("--scenario GoiaTwin-v0", "twin", "GoiaAdmission-v0"),
    ],
)
def test_only_a_bare_command_trains_on_bursty_and_it_says_so(goia, options, preset, env_id):
    done = goia("train", *options.split(), "--steps", 80, *SMALL[5:], "--episodes", 0, "--out", "a")
    recipe = read_recipe(Path("a"))
    assert (recipe.scenario, recipe.env_id) == (load_scenario(preset), env_id)
    assert ("trains on GoiaBursty-v0" in done.stderr) == (not options)


@pytest.mark.parametrize(
    ("options", "rules"),
    [
        ("--env GoiaFleet-v0", {"turned"}),
        ("--env GoiaFleet-v0 --hyper policy=shared", {"turned", "fill"}),
        ("--env GoiaTwin-v0 --hyper policy=shared", {"fill"}),
        ("--env GoiaField-v0", set()),
    ],
)
def test_the_closing_table_has_rivals_of_the_agents_reach_in_100_columns(goia, options, rules):
    done = goia("train", *SMALL, *options.split(), "--out", "a", "--episodes", 3)
    played = {each["policy"].partition(":")[0] for each in read("a/evaluation.json")["results"]}
    assert played & {"turned", "fill"} == rules
    assert max(map(len, done.stdout.splitlines())) <= 100


def test_the_closing_table_has_one_accounting(goia):
    goia("train", *SMALL, "--set", "push=capture", "--out", "a", "--episodes", 3)
    assert {each["delivery"] for each in read("a/evaluation.json")["results"]} == {"verified"}


def test_under_a_reward_model_the_verdict_compares_rewards(goia):
    Path("cost.py").write_text("MODELS = {'reward': lambda world: -world.last.attempted.sum(1)}")
    done = goia("train", *SMALL, "--models", "cost.py:MODELS", "--out", "a", "--episodes", 3)
    own = read("a/evaluation.json")["results"][0]["reward"]
    assert f"Against the best constant, reward per frame: {own:+.3f} +/- " in done.stdout


def test_the_recorded_command_repeats_the_run_in_a_new_folder(goia):
    more = ["--set", "ap_positions_m=[[0,9],[50,0],[-9,-70]]", "scheduler=exact", "--seed", 4]
    goia("train", *SMALL, *more, "--episodes", 0)
    first, second = (f"runs/paper-threshold-ppo-{number}" for number in (1, 2))
    goia(*shlex.split(read(f"{first}/run.json")["command"])[1:], "--episodes", 0)
    assert read(f"{first}/run.json") == read(f"{second}/run.json")
    assert same_weights(first, second)


def test_resume_and_never_overwrite(goia):
    goia("train", *SMALL, "--out", "=a", "--episodes", 2)
    for arguments, message in (
        ([*SMALL, "--out", "=a"], "carry on with goia train --resume =a"),
        (["--resume", "=a", "--seed", 0], "Drop --seed"),
        (["--resume", "=a", "--steps", 100], "160 steps already"),
    ):
        assert message in goia("train", *arguments).stderr
    assert Path("=a/evaluation.json").exists()
    assert goia("train", "--out", "=a", "--resume", "--steps", 240, "--episodes", 0).returncode == 0
    assert read("=a/run.json")["steps"] == 240
    assert not Path("=a/evaluation.json").exists()
    assert "\n'=a," in goia("evaluate", "=a", "--episodes", 2, "--csv").stdout


@pytest.mark.renders
def test_seeds_train_side_by_side_with_users_models(goia, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "from goia_env import Models\n"
        "models = Models(observation=lambda world, builtin: builtin[:, [24, 29]])\n"
    )
    common = [*SMALL, "--env", "GoiaAdmission-v0", "--models", f"{file}:models"]
    seeds = ["--seed", 3, "--seeds", 2, "--workers", 1]
    done = goia("train", *common, *seeds, "--out", "both", "--episodes", 5)
    assert "VoI over 2 training seeds" in done.stdout, done.stderr
    results, spread = read("both/evaluation.json")["results"], read("both/spread.json")
    labels = ["agent seed-3", "agent seed-4", BEST_CONSTANT, DENSITY, FILL, *SCHEMES, "untrained"]
    assert [result["policy"] for result in results] == labels
    by_seed = [result["voi"] for result in results[:2]]
    half_width = 12.7062 * abs(by_seed[0] - by_seed[1]) / 2
    assert (spread["seeds"], spread["voi_by_seed"]) == ([3, 4], by_seed)
    assert spread["voi"]["ci95"][1] == pytest.approx(np.mean(by_seed) + half_width, rel=1e-5)
    goia("train", *common, "--seed", 4, "--out", "alone", "--episodes", 0)
    assert same_weights("both/seed-4", "alone")
    assert Path("both/learning_curve.pdf").read_bytes().startswith(b"%PDF")


def test_runs_that_are_not_seeds_of_one_recipe_get_no_spread(goia):
    for folder, more in (("same/seed-0", []), ("mixed/seed-1", ["gamma=0.5", "--seed", 1])):
        goia("train", *SMALL, *more, "--out", folder, "--episodes", 0)
    for folder in ("same/seed-1", "mixed/seed-0"):
        shutil.copytree("same/seed-0", folder)
    assert "has the same seed" in goia("train", "--resume", "same").stderr
    assert "in more than its seed" in goia("train", "--resume", "mixed").stderr
    shutil.rmtree("same/seed-1")
    Path("same/seed-1").mkdir()
    assert "no run in same/seed-1" in goia("train", "--resume", "same").stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no process groups")
def test_sigterm_to_the_whole_group_saves_every_seed():
    """Each worker pauses in its 25th frame of training, until the signal has been sent."""
    Path("slow.py").write_text(
        "import itertools, multiprocessing, os, pathlib, time\n"
        "frames = itertools.count()\n"
        "def reward(world):\n"
        "    if multiprocessing.parent_process() and len(world) == 8 and next(frames) == 25:\n"
        "        pathlib.Path(f'ready-{os.getpid()}').touch()\n"
        "        while not os.path.exists('sent'):\n"
        "            time.sleep(0.02)\n"
        "    return world.last.delivered_voi\n"
        "MODELS = {'reward': reward}\n"
    )
    command = [sys.executable, "-m", "goia_lab", "train", *SMALL[2:], "--out", "both"]
    command += ["--models", "slow.py:MODELS", "--seeds", "2", "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as job:
        while len(list(Path().glob("ready-*"))) < 2 and job.poll() is None:
            time.sleep(0.05)
        os.killpg(job.pid, signal.SIGTERM)
        Path("sent").touch()
        said = job.stderr.read().decode()
    assert job.returncode == 130
    assert "goia train --resume both --models slow.py:MODELS" in said
    assert "Traceback" not in said
    assert [steps_done(Path("both", run)) for run in ("seed-0", "seed-1")] == [240, 240]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--algo dqn --env GoiaThreshold-v0", "dqn cannot take the action space"),
        ("--algo sac --env GoiaAdmission-v0", "or use ppo or a2c"),
        ("--algo pppo", "Did you mean 'ppo'"),
        ("--env GoiaAdmision-v0", "Did you mean 'GoiaAdmission-v0'"),
        ("--set num_ue=3", "Did you mean 'num_ues'"),
        ("--set num_aps=1", "locate"),
        ("--hyper gama=0.9", "Did you mean 'gamma'"),
        ("--hyper tau=0.1", "has no setting 'tau'"),
        ("--hyper gamma=2", "gamma must be between 0 and 1"),
        ("--hyper gamma", "SETTING=VALUE"),
        ("--hyper gamma=0 Gamma=1", "given twice"),
        ("--hyper policy=shared", "Use policy=mlp"),
        ("--hyper policy=local", "is for GoiaAdmission-v0"),
        ("--over num_ues", "FIELD=VALUES"),
        ("--hyper credit=ue", "needs policy=shared"),
        ("--hyper copies=3", "must divide n_envs"),
        ("--hyper n_envs=1 n_steps=1", "at least 2"),
        ("--hyper n_steps=1e6", "over the limit"),
        ("--steps 0", "--steps must be between"),
        ("--steps 1,000", "ambiguous"),
        ("--seed -1", "seed must be"),
        ("--seed 4294967295 --seeds 2", "seed must be"),
        ("--seeds 0", "--seeds must be"),
        ("--workers 0", "workers must be"),
        ("--episodes -1", "--episodes must be"),
        ("--resume", "Name the one folder"),
        ("--resume nowhere", "no run in nowhere"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(goia, arguments, message):
    done = goia("train", *arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("words", "metric", "rivals"),
    [
        ("--env GoiaPull-v0", "twin's error", {"max_age", "whittle"}),
        ("--env GoiaSchedule-v0", "VoI per frame", {"max_age", "whittle", "goia", "poll"}),
        ("--env GoiaAdmission-v0 --set deadline_frames=3", "VoI per frame", {"barring", "density"}),
        (
            "--env GoiaAdmission-v0 --set voi_model=age objective=age",
            "age of information in frames",
            {"threshold_aloha"},
        ),
    ],
)
def test_the_rivals_and_the_metric_follow_the_task(goia, words, metric, rivals):
    done = goia("train", *SMALL, *words.split(), "--out", "a", "--episodes", 3)
    played = {each["policy"].partition(":")[0] for each in read("a/evaluation.json")["results"]}
    assert rivals <= played
    assert re.search(rf"Against the rule \w+, {metric}: ", done.stdout)
    assert "left out" not in done.stdout
