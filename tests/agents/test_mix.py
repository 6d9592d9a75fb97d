import json
import shlex

import numpy as np
import pytest

import agents
from agents._mix import read_mix
from agents._progress import read_log
from agents._recipe import make_recipe, read_recipe, write_recipe
from agents._training_env import TrainingEnv
from goia_env import GoiaError, base_seed, load_scenario
from goia_env._internal import play_episodes


def test_each_scenario_gets_worlds_of_its_own_and_ends_at_its_own_time():
    mix = read_mix({"num_ues": "[5,200]", "frames_per_episode": [2, 3]})
    env = TrainingEnv(make_recipe(load_scenario(), settings={"n_envs": 16}, over=mix), None, 0)
    assert env.get_attr("num_ues") == [5] * 8 + [200] * 8
    assert np.diff(env.seed(0)).tolist() == [0, 0, 0, 1] * 3 + [0, 0, 0]
    env.reset()
    ends = [env.step(np.zeros((16, 1)))[2][::4].tolist() for _ in range(3)]
    assert ends == [[False] * 4, [True, False] * 2, [False, True] * 2]


@pytest.mark.parametrize(
    ("algo", "env_id"), [("ppo", "GoiaUeThreshold-v0"), ("dqn", "GoiaThresholdDiscrete-v0")]
)
def test_a_mix_trains_is_scored_on_all_its_scenarios_and_resumes(
    train_small, tmp_path, algo, env_id
):
    over = {"pull_slots": "1:2:1", "load_levels": [[1.0], [0.2, 1.0]]}
    settings = {"n_envs": 16} | ({"gamma": 0.5} if algo == "ppo" else {})
    agent = train_small(tmp_path, algo, env_id=env_id, over=over, settings=settings)
    assert [(each.pull_slots, len(each.load_levels)) for each in agent.scenarios] == [
        (1, 1), (1, 2), (2, 1), (2, 2),
    ]  # fmt: skip
    first = base_seed("checkpoint", 0)
    rewards = [
        play_episodes(agent, each, env_id, first, 5)["reward"].mean for each in agent.scenarios
    ]
    assert read_log(tmp_path).best.checkpoint_reward == pytest.approx(np.mean(rewards))
    assert agents.resume(tmp_path, steps=320, progress=False).scenarios == agent.scenarios


@pytest.mark.parametrize(
    "over", [{"site": ["hall", None]}, {"ue_classes": [{"a": {"count": 3}}, None]}], ids=str
)
def test_each_scenario_is_the_base_with_its_own_values(tmp_path, over):
    ((name, values),) = over.items()
    base = load_scenario("isac", rate_model="nr", localization="none")
    recipe = make_recipe(base, settings={"n_envs": 8}, over=read_mix(over))
    write_recipe(tmp_path, recipe)
    assert read_recipe(tmp_path) == recipe
    assert recipe.scenarios == (base.replace(**{name: values[0]}), base)


def test_a_mix_of_an_earlier_release_keeps_the_scenarios_that_it_trained_on(tmp_path):
    mix = read_mix({"ue_classes": [{"a": {"count": 3}}, None]})
    write_recipe(tmp_path, make_recipe(load_scenario(), settings={"n_envs": 8}, over=mix))
    document = json.loads((tmp_path / "run.json").read_text())
    del document["mixed"]
    (tmp_path / "run.json").write_text(json.dumps(document))
    assert [each.num_ues for each in read_recipe(tmp_path).scenarios] == [3, 3]


def test_the_command_takes_a_mix_records_it_and_judges_each_scenario(goia, tmp_path, rough_search):
    words = "--steps 80 --set frames_per_episode=5 --hyper n_envs=8 n_steps=10 --over num_ues=5,9"
    done = goia("train", *words.split(), "--out", tmp_path / "a", "--episodes", 3)
    assert "With num_ues=5, as in the table:\nAgainst the untrained" in done.stdout, done.stderr
    assert "With num_ues=9:\nAgainst the untrained" in done.stdout
    recorded = json.loads((tmp_path / "a/run.json").read_text())
    goia(*shlex.split(recorded["command"])[1:], "--out", tmp_path / "b", "--episodes", 0)
    assert json.loads((tmp_path / "b/run.json").read_text()) == recorded


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"over": {"pull_slots": [1, 2], "num_ues": [5, 6]}, "env_id": "GoiaAdmission-v0"},
            "cannot vary num_ues, which changes the spaces",
        ),
        ({"over": {"objective": "voi,twin"}, "voi_model": "drift"}, "what the reward measures"),
        ({"over": {"num_ues": [5, 6]}, "num_ues": 7}, "both set and swept"),
        ({"over": {"num_ues": "1:100:1"}}, "only 64 worlds"),
        ({"over": {"num_ues": "1:300:1"}}, "over the limit"),
        ({"over": {"num_ues": [5, -1]}}, "num_ues must be"),
        ({"over": {"theta": [0.1]}}, "policy's choice"),
        ({"over": "num_ues=5,6"}, "must be a mapping"),
    ],
)
def test_a_mix_that_cannot_work_is_refused_by_name(tmp_path, keywords, message):
    with pytest.raises(GoiaError, match=message):
        agents.train(out=tmp_path / "run", **keywords)
    assert not list(tmp_path.iterdir())


def test_tied_fields_stay_tied_in_a_stored_run(train_small, tmp_path):
    train_small(tmp_path, over={"push_slots,pull_slots": "1/6,2/5"}, settings={"n_envs": 16})
    agent = agents.resume(tmp_path, steps=320, progress=False)
    assert [(each.push_slots, each.pull_slots) for each in agent.scenarios] == [(1, 6), (2, 5)]
    stored = json.loads((tmp_path / "run.json").read_text())
    assert "--over push_slots,pull_slots=1/6,2/5" in stored["command"]
