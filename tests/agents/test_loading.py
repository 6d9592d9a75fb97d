import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import agents
from goia_env import GoiaError, GoiaVectorEnv
from goia_lab import evaluate

# Written by version 0.1.0. Never regenerate it: it stands for the runs that users have kept.
SAMPLE = Path(__file__).parent / "run_v1"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "run")


def edit_recipe(run, **changes):
    file = run / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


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
    ("name", "rival", "margin"),
    [
        ("paper", "goia:theta=0.52", -0.03),
        ("bursty", "goia:theta=0.78", 0.55),
        ("drift", "goia", 0.0),
        ("admission", "goia:theta=0.52", 0.55),
    ],
)
def test_pretrained_agents_keep_their_lead(name, rival, margin):
    _, agent = evaluate([rival, f"pretrained:{name}"], episodes=200)
    assert agent.voi_difference > margin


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
        (shutil.rmtree, "There is no run folder"),
        (lambda run: (run / "run.json").unlink(), "not a run of goia train"),
        (lambda run: cut(run / "run.json"), "run.json is cut off"),
        (lambda run: (run / "run.json").write_text("[1]"), "not written by goia train"),
        (lambda run: edit_recipe(run, format_version=2), "format version 2.*Upgrade"),
        (lambda run: edit_recipe(run, scenario={"num_ues": -1}), "damaged: num_ues"),
        (lambda run: edit_recipe(run, settings=3), "damaged"),
        (lambda run: edit_recipe(run, settings={"net_arch": [5]}), "does not fit the network"),
        (lambda run: (run / "weights.npz").unlink(), "no weights.npz.*--resume"),
        (lambda run: cut(run / "weights.npz"), "weights.npz is cut off"),
        (lambda run: edit_weights(run, log_std=np.array([print])), "not a file of plain weights"),
        (lambda run: edit_weights(run, log_std=np.float32([np.nan])), "finite"),
        (lambda run: edit_weights(run, format_version=2), "format version 2"),
    ],
)
def test_a_damaged_run_names_the_cause(run, damage, message):
    damage(run)
    with pytest.raises(GoiaError, match=message):
        agents.load_agent(run)


@pytest.mark.parametrize(
    ("damage", "message"), [(cut, "cut off or damaged"), (Path.unlink, "cannot go on")]
)
def test_resuming_needs_a_whole_checkpoint(run, damage, message):
    damage(run / "checkpoint.zip")
    with pytest.raises(GoiaError, match=message):
        agents.resume(run, steps=1000)
    assert (run / "run.json").read_bytes() == (SAMPLE / "run.json").read_bytes()


def test_a_wrong_source_gets_advice(run):
    for source, message in (
        (run.parent, "holds 1 runs.*such as"),
        (run / "model.zip", "Give the run's folder"),
        ("pretrained:burst", "Did you mean 'bursty'"),
        ("pretrained:../..", "Choose from: admission, bursty, drift, paper"),
    ):
        with pytest.raises(GoiaError, match=message):
            agents.load_agent(source)


def test_spaces_that_do_not_fit_name_the_field():
    agent = agents.load_agent("pretrained:admission")
    agent.attach(gym.make("GoiaAdmission-v0", peb_target_m=2))
    agents.load_agent("pretrained:paper").attach(GoiaVectorEnv(2, num_ues=70))
    with pytest.raises(GoiaError, match=r"num_ues=50.*num_ues=70"):
        agent.attach(GoiaVectorEnv(2, env_id=agent.env_id, num_ues=70))
    with pytest.raises(GoiaError, match="plays GoiaAdmission-v0, not GoiaThreshold-v0"):
        agent.attach(GoiaVectorEnv(2))
    with pytest.raises(GoiaError, match=r"shape \(274,\)"):
        agent.predict(np.zeros(24))
