import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
from agents._recipe import read_recipe, write_recipe
from agents._trainer import untrained_agent
from goia_env import GoiaError, GoiaVectorEnv
from goia_lab import evaluate

# Written by version 0.1.0. Never regenerate it: it stands for the runs that users have kept.
SAMPLE = Path(__file__).parent / "run_v1"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "run")


def read_json(run):
    return json.loads((run / "run.json").read_text())


def edit_recipe(run, **changes):
    (run / "run.json").write_text(json.dumps(read_json(run) | changes))


def edit_weights(run, **changes):
    with np.load(run / "weights.npz") as stored:
        arrays = dict(stored) | changes
    np.savez(run / "weights.npz", **arrays)


def cut(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


def test_the_first_format_still_loads_and_resumes(run):
    observation = np.linspace(0, 1, 36, dtype=np.float32)
    for policy in (agents.load_agent(run), PPO.load(run / "model.zip")):
        actions, _ = policy.predict(observation, deterministic=True)
        assert actions == pytest.approx([-0.067354, -0.073717, -0.083280], abs=1e-5)
    earlier = (run / "log.csv").read_text().splitlines()
    agents.resume(run, steps=240, progress=False)
    later = (run / "log.csv").read_text().splitlines()
    assert (later[:2], len(later)) == (earlier[:2], len(earlier) + 1)


@pytest.mark.parametrize(
    ("fields", "models", "delivery"),
    [
        ({}, {}, None),
        ({"push": "capture"}, {}, "assumed"),
        ({"delivery": "verified"}, {}, "verified"),
        ({}, {"demand": "margin"}, "assumed"),
    ],
)
def test_a_run_of_the_first_format_keeps_its_accounting(run, fields, models, delivery):
    edit_recipe(run, models=models, scenario=read_json(run)["scenario"] | fields)
    assert agents.load_agent(run).scenario.delivery == delivery
    write_recipe(run, read_recipe(run))
    assert read_json(run)["format_version"] == 2
    assert agents.load_agent(run).scenario.delivery == delivery


def test_an_unset_delivery_stays_unset_in_a_new_run(train_small, tmp_path):
    assert train_small(tmp_path, push="capture").scenario.delivery is None


@pytest.mark.parametrize(
    ("name", "rival", "margin"),
    [
        ("paper", "goia:theta=0.544", -0.004),
        ("bursty", "goia:theta=0.78", 0.55),
        ("drift", "goia:theta=0.208", -0.02),
        ("admission", "goia:theta=0.544", 0.55),
        ("isac", "goia:theta=0.5", 0.6),
        ("field", "cover", 0.0007),
        ("field-central", "log_linear", 0.0002),
    ],
)
def test_pretrained_agents_earn_what_an_untrained_network_does_not(name, rival, margin):
    trained = agents.load_agent(f"pretrained:{name}")
    policies = [rival, trained, untrained_agent(trained._recipe, None)]
    episodes = 200 if name == "paper" else 40  # there the untrained network is only 0.01 behind
    rule, agent, untrained = (each.reward for each in evaluate(policies, episodes=episodes))
    assert agent > rule + margin > untrained


@pytest.mark.parametrize(
    ("name", "rule", "share", "reach"),
    [
        ("twin", "index", 0.01, "local"),
        ("alarms", "barring", 0.01, "local"),
        ("factory", "bayes:offered=0.62,growth=-0.08", 0.01, None),
        ("pull", "whittle", 0.02, None),
    ],
)
def test_a_pretrained_agent_is_within_a_share_of_the_rule(name, rule, share, reach):
    trained = agents.load_agent(f"pretrained:{name}")
    policies = [rule, trained, untrained_agent(trained._recipe, None)]
    rival, agent, untrained = (each.reward for each in evaluate(policies, episodes=60))
    assert agent > rival - share * abs(rival) > untrained
    assert trained.reach == reach


def test_evaluating_unpickles_nothing(run, monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("unpickled")

    expected = evaluate(run, episodes=2)[0].voi  # this also loads Numba's cache, which is pickled
    for name in ("model.zip", "checkpoint.zip"):
        (run / name).unlink()
    for module, name in ((pickle, "load"), (pickle, "loads"), (torch, "load")):
        monkeypatch.setattr(module, name, refuse)
    assert evaluate(run, episodes=2)[0].voi == expected


def test_an_agent_pickles_and_leaves_the_callers_generator_alone():
    before = torch.random.get_rng_state()
    agent = agents.load_agent("pretrained:bursty")
    assert torch.equal(torch.random.get_rng_state(), before)
    twin, observations = pickle.loads(pickle.dumps(agent)), np.eye(24)
    assert (twin.name, twin.env_id, twin.scenario) == (agent.name, agent.env_id, agent.scenario)
    np.testing.assert_array_equal(twin.predict(observations)[0], agent.predict(observations)[0])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "There is no run in"),
        (lambda run: (run / "run.json").unlink(), "a folder that holds a run.json"),
        (lambda run: cut(run / "run.json"), "run.json is cut off"),
        (lambda run: (run / "run.json").write_text("[1]"), "not written by goia train"),
        (lambda run: edit_recipe(run, format_version=3), "format version 3.*Upgrade"),
        (lambda run: edit_recipe(run, scenario={"num_ues": -1}), "damaged: num_ues"),
        (lambda run: edit_recipe(run, settings=3), "damaged"),
        (lambda run: edit_recipe(run, settings={"net_arch": [5]}), "does not fit the network"),
        (lambda run: (run / "weights.npz").unlink(), "no weights.npz.*--resume"),
        (lambda run: cut(run / "weights.npz"), "weights.npz is cut off"),
        (
            lambda run: edit_weights(run, log_std=np.array([print])),
            "weights.npz is cut off or damaged",
        ),
        (lambda run: edit_weights(run, log_std=np.float32([np.nan])), "finite"),
        (lambda run: edit_weights(run, format_version=2), "format version 2"),
    ],
)
def test_a_damaged_run_names_the_cause(run, damage, message):
    (run / "checkpoint.zip").unlink()  # it holds copies
    damage(run)
    with pytest.raises(GoiaError, match=message):
        agents.load_agent(run)


def test_resuming_needs_the_checkpoint_or_the_best_model(run):
    cut(run / "checkpoint.zip")
    (run / "model.zip").rename(run / "aside")
    with pytest.raises(GoiaError, match=r"checkpoint.zip is cut off.*cannot go on"):
        agents.resume(run, steps=1000)
    assert (run / "run.json").read_bytes() == (SAMPLE / "run.json").read_bytes()
    (run / "aside").rename(run / "model.zip")
    with pytest.warns(UserWarning, match="goes on from model.zip, the best agent, at step 160"):
        agents.resume(run, steps=240, progress=False)
    assert (run / "log.csv").read_text().splitlines()[-1].startswith("240,")


def test_an_edited_recipe_is_not_resumed_in_silence(run):
    agents.resume(run, steps=240, progress=False)
    settings = json.loads((run / "run.json").read_text())["settings"]
    edit_recipe(run, settings=settings | {"learning_rate": 0.5})
    with pytest.raises(GoiaError, match=r"run.json was edited"):
        agents.resume(run, steps=320)


def test_what_torch_and_gymnasium_users_have_in_hand_works_or_gets_advice():
    agent, env = agents.load_agent("pretrained:bursty"), gym.make("GoiaThreshold-v0")
    observation = env.reset(seed=0)[0] + 0.1
    tensor = torch.tensor(observation, dtype=torch.float64, requires_grad=True)
    assert agent.predict(tensor)[0] == agent.predict(observation)[0]
    agent.attach(agents.GoiaVecEnv(2))
    for call, message in (
        (lambda: agent.predict(env.reset()), "pass the first"),
        (lambda: agent.attach(gym.wrappers.NormalizeObservation(env)), "takes raw observations"),
        (lambda: agent.attach(VecNormalize(agents.GoiaVecEnv(2))), "takes raw observations"),
        (lambda: agents.load_agent(agent), "straight to evaluate"),
        (lambda: agents.train(total_timesteps=10), "Give steps"),
        (lambda: agents.train(learning_rate=0.1), "Write settings="),
    ):
        with pytest.raises(GoiaError, match=message):
            call()


def test_a_wrong_source_gets_advice(run):
    for source, message in (
        (run.parent, "holds 1 runs.*such as"),
        (run / "model.zip", "Name a folder that holds a run.json"),
        ("pretrained:burst", "Did you mean 'bursty'"),
        ("pretrained:../..", "Choose from: admission, alarms, bursty, drift, factory, field"),
    ):
        with pytest.raises(GoiaError, match=message):
            agents.load_agent(source)


def test_spaces_that_do_not_fit_name_the_field():
    agent = agents.load_agent("pretrained:admission")
    agent.attach(gym.make("GoiaAdmission-v0", peb_target_m=2))
    agents.load_agent("pretrained:paper").attach(GoiaVectorEnv(2, num_ues=70))
    with pytest.raises(GoiaError, match=r"rows of .*, not .*step_size.*objective"):
        agent.attach(GoiaVectorEnv(2, "twin", env_id=agent.env_id))
    with pytest.raises(GoiaError, match="plays GoiaAdmission-v0, not GoiaThreshold-v0"):
        agent.attach(GoiaVectorEnv(2))
    with pytest.raises(GoiaError, match=r"shape \(274,\)"):
        agent.predict(np.zeros(24))
