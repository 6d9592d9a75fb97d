import numpy as np
import onnxruntime
import pytest
import torch
from stable_baselines3 import PPO

import agents
from agents._algorithms import MODEL_CLASSES
from agents._settings import _PAIRINGS
from goia_env import GoiaError, GoiaVectorEnv

_FURTHER = [
    ("ppo", "GoiaAdmission-v0", {"policy": "local"}),
    ("ppo", "GoiaUeThreshold-v0", {"log_scale": True}),
    ("ppo", "GoiaThreshold-v0", {"log_scale": True}),
]
# An export takes over a second, so the plain suite has one for each kind of action.
_QUICK = [
    ("dqn", "GoiaThresholdDiscrete-v0", {}),
    ("ppo", "GoiaUeThreshold-v0", {}),
    ("ppo", "GoiaSchedule-v0", {}),
]
CASES = [
    pytest.param(*case, marks=() if case in _QUICK else pytest.mark.integration)
    for case in [*((*pairing, {}) for pairing in _PAIRINGS), *_FURTHER]
]


def observations_of(agent, **fields):
    env = GoiaVectorEnv(33, agent.scenario, env_id=agent.env_id, **fields)
    env.reset(seed=0)
    env.action_space.seed(0)
    return np.concatenate([env.step(env.action_space.sample())[0] for _ in range(5)])


def played(file, observations):
    session = onnxruntime.InferenceSession(file, providers=["CPUExecutionProvider"])
    return session.run(None, {session.get_inputs()[0].name: observations})[0]


@pytest.mark.parametrize(("algo", "env_id", "settings"), CASES)
def test_onnx_runtime_gives_the_agents_actions(train_small, tmp_path, algo, env_id, settings):
    agent = train_small(tmp_path, algo, env_id=env_id, settings={"learning_rate": 0.03} | settings)
    file, seen = agents.export(agent, tmp_path / "agent.onnx"), observations_of(agent)
    for batch in (seen, seen[:1]):
        np.testing.assert_allclose(
            played(file, batch), agent.predict(batch)[0], atol=1e-5, strict=True
        )
    assert b"site-packages" not in file.read_bytes()
    model = MODEL_CLASSES[algo].load(agents.export(tmp_path, tmp_path / "agent.zip"))
    np.testing.assert_array_equal(
        model.predict(seen, deterministic=True)[0], agent.predict(seen)[0]
    )


class Deterministic(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observations):
        return self.policy(observations, deterministic=True)


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dynamo", [True, False])
@pytest.mark.parametrize(("algo", "env_id", "settings"), CASES)
def test_model_zip_goes_through_pytorchs_own_exporter(
    train_small, tmp_path, algo, env_id, settings, dynamo
):
    agent = train_small(tmp_path, algo, env_id=env_id, settings=settings)
    policy, seen = MODEL_CLASSES[algo].load(tmp_path / "model.zip").policy, observations_of(agent)
    file = tmp_path / "own.onnx"
    torch.onnx.export(Deterministic(policy), (torch.as_tensor(seen),), file, dynamo=dynamo)
    np.testing.assert_allclose(played(file, seen), agent.predict(seen)[0], atol=1e-5)


def test_a_pretrained_agent_exports_for_another_number_of_ues(goia, tmp_path):
    agent, before = agents.load_agent("pretrained:twin"), torch.random.get_rng_state()
    seen = observations_of(agent, num_ues=7)
    for name in ("new/agent.onnx", "agent.zip"):
        done = goia("export", "pretrained:twin", "--out", tmp_path / name, "--num-ues", 7)
        assert (done.returncode, done.stderr) == (0, "")
    assert torch.equal(torch.random.get_rng_state(), before)
    expected = agent.predict(seen)[0]
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(played(tmp_path / "new/agent.onnx", seen), expected, strict=True)
    env = agents.GoiaVecEnv(2, "twin", env_id=agent.env_id, num_ues=7)
    model = PPO.load(tmp_path / "agent.zip", env)  # which checks the spaces
    np.testing.assert_array_equal(model.predict(seen, deterministic=True)[0], expected)


def test_an_export_that_cannot_work_gets_advice(train_small, tmp_path, monkeypatch):
    agent = train_small(tmp_path)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    for path, message in (
        ("agent.pt", "like agent.onnx"),
        ("checkpoint.zip", "belongs to the run"),
        ("agent.onnx", "pip install onnx"),
    ):
        with pytest.raises(GoiaError, match=message):
            agents.export(agent, tmp_path / path)
    assert not list(tmp_path.glob("agent.*"))
