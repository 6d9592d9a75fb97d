"""Users' own policies: files, modules, and the objects of Stable-Baselines3 and torch."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from agents import GoiaVecEnv
from goia_env import GoiaError, base_seed
from goia_lab import Sweep, evaluate, frame_rows

SMALL = {"episodes": 3, "frames_per_episode": 4}
FLAGS = "--set", "frames_per_episode=4"
RUN = Path(__file__).parents[2] / "agents/run_v1"
POLICY = """
import numpy as np
from level import THETA

class Fixed:
    def predict(self, observation, **_):
        print("a stray line")
        return np.full((len(observation), 1), 2 * THETA - 1), None

policy = Fixed()
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield
    for name in ("level", "mine"):
        sys.modules.pop(name, None)


def write_policy(folder, theta):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "mine.py").write_text(POLICY)
    Path(folder, "level.py").write_text(f"THETA = {theta}")


def voi_of(done):
    assert done.returncode == 0, done.stderr
    return [result["voi"] for result in json.loads(done.stdout)["results"]]


def test_a_file_a_module_and_a_class_play_like_the_baseline_they_imitate(goia):
    write_policy(".", 0.5)
    names = "mine.py:policy", "mine:policy", "mine.py:Fixed", "goia:theta=0.5"
    (voi,) = set(voi_of(goia("evaluate", *names, "--episodes", 3, "--json", *FLAGS)))
    goia("sweep", names[0], "--over", "num_ues=50", "--episodes", 3, *FLAGS)
    assert Sweep.load("runs/sweep").rows[0]["voi"] == voi
    for name, out in (names[0], "a.gif"), (names[-1], "b.gif"):
        goia("render", f"one={name}", "--frames", 1, "--out", out)
    assert Path("a.gif").read_bytes() == Path("b.gif").read_bytes()


def test_two_files_each_get_their_own_neighbour_of_one_name():
    write_policy("a", 0.25)
    write_policy("b", 0.75)
    own = evaluate(["a/mine.py:policy", "b/mine.py:policy"], **SMALL)
    built_in = evaluate(["goia:theta=0.25", "goia:theta=0.75"], **SMALL)
    assert [each.voi for each in own] == [each.voi for each in built_in]


@pytest.mark.parametrize(
    ("source", "named", "message"),
    [
        ("", "mine.py", "mine.py:NAME"),
        ("policy = 1", "mine.py:polcy", "Did you mean 'policy'"),
        ("def broken(:", "mine.py:p", "line 1: SyntaxError"),
        ("\n1 / 0", "mine.py:p", "mine.py, line 2: ZeroDivisionError"),
        ("raise SystemExit(3)", "mine.py:p", "__main__"),
        ("def p(seen): ...", "mine.py:p", "is not a policy"),
        ("class p:\n def predict(self, seen): ...", "mine.py:p", "must take these arguments"),
        ("class p:\n def predict(self, seen, **_): return seen", "mine.py:p", "must return a pair"),
        ("class p:\n def predict(self, seen, **_): {}['k']", "mine.py:p", "line 2: KeyError"),
        ("class p:\n def predict(self, seen, **_): return seen, 0", "mine.py:p", "py:p: An action"),
        ("from agents import mine", "mine.py:p", "cannot import name 'mine' from 'agents'"),
        ("", "nowhere:p", "No module named 'nowhere'"),
        ("", "cut.zip", "cut.zip is cut off"),
        ("", "weights.pt", "FILE.py:NAME"),
    ],
)
def test_a_fault_in_a_users_file_gets_one_line(goia, source, named, message):
    Path("mine.py").write_text(source)
    for name in ("agents.py", "cut.zip", "weights.pt"):
        Path(name).write_text("mine = 1")
    done = goia("evaluate", named, "--episodes", 2)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


def test_a_name_with_two_meanings(goia):
    Path("adaptive").symlink_to(RUN)
    refusal = goia("evaluate", "adaptive").stderr
    assert "./adaptive for the run, or adaptive: " in refusal
    run, rule = evaluate(["./adaptive", "adaptive:"], **SMALL)
    assert (run.parameters, rule.policy, [*rule.parameters]) == ({}, "adaptive", ["offered"])
    Path("goia").mkdir()  # not a run
    assert evaluate("goia", **SMALL)[0].parameters == {"theta": 0.7}


@pytest.mark.parametrize("own", ["agents.py", "baselines/__init__.py"])
@pytest.mark.slow
def test_a_users_file_that_hides_our_package_is_named(python, own):
    Path(own).parent.mkdir(exist_ok=True)
    Path(own).write_text("raise SystemExit('it was run')")
    code = "import sys, goia_lab._cli as c; sys.stderr = sys.stdout; "
    printed = python(code + "c.main(['evaluate', 'pretrained:paper'])")
    assert f"{own.partition('/')[0]} hides goia-env's package" in printed


@pytest.mark.parametrize(
    ("algorithm", "env_id", "keywords"),
    [
        (PPO, "GoiaThreshold-v0", {"use_sde": True}),
        (A2C, "GoiaAdmission-v0", {}),
        (SAC, "GoiaUeThreshold-v0", {"buffer_size": 9}),
        (TD3, "GoiaThreshold-v0", {"buffer_size": 9}),
        (DQN, "GoiaThresholdDiscrete-v0", {"buffer_size": 9}),
    ],
)
def test_a_zip_and_a_bare_network_play_like_their_model(algorithm, env_id, keywords):
    model = algorithm("MlpPolicy", env_id, seed=0, policy_kwargs={"net_arch": [8]}, **keywords)
    model.save("saved")
    results = evaluate([model, model.policy, "saved.zip"], **SMALL)
    assert len({(each.voi, each.env_id) for each in results}) == 1
    assert results[0].voi > 0


def test_a_runs_zip_plays_on_the_runs_scenario():
    run, zipped = (evaluate(each, episodes=2) for each in (RUN, RUN / "model.zip"))
    assert (run.scenario, run[0].voi) == (zipped.scenario, zipped[0].voi)


def trained(wrap=lambda env: env, wrap_all=lambda envs: envs):
    envs = wrap_all(DummyVecEnv([lambda: wrap(gym.make("GoiaThreshold-v0"))]))
    return A2C("MlpPolicy", envs, seed=0).learn(5)


def changed(function):
    return lambda env: wrappers.TransformObservation(env, function, env.observation_space)


@pytest.mark.parametrize(
    "training",
    [
        {"wrap": wrappers.NormalizeObservation},
        {"wrap": lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1))},
        {"wrap": changed(lambda seen: seen * 100)},
        {"wrap": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1))},
        {"wrap_all": VecNormalize},
        {"wrap_all": lambda envs: VecMonitor(VecNormalize(envs))},
        {"wrap_all": lambda envs: VecFrameStack(envs, 2)},
    ],
)
def test_a_model_trained_on_other_observations_is_refused_live_and_saved(training):
    model = trained(**training)
    model.save("saved")
    for policy in (model, A2C.load("saved"), "saved.zip"):
        with pytest.raises(GoiaError, match=r"object whose predict\(\)"):
            evaluate(policy, **SMALL)


def test_a_change_within_the_bounds_is_noticed_too():
    class Own(gym.Wrapper):
        pass

    halved = trained(changed(lambda seen: seen / 2))
    with pytest.raises(GoiaError, match="TransformObservation"):
        evaluate(halved)
    halved.save("halved")
    with pytest.raises(GoiaError, match="observations that this environment cannot give"):
        evaluate("halved.zip")
    behind_own = trained(Own)
    with pytest.raises(GoiaError, match=r"behind Own.*pass the loaded model\.policy"):
        evaluate(behind_own)
    assert evaluate(behind_own.policy, **SMALL)[0].voi > 0


def test_harmless_wrappers_get_no_note_and_another_scenario_gets_one():
    model = trained(wrappers.NormalizeReward, lambda envs: VecNormalize(envs, norm_obs=False))
    assert evaluate(model, episodes=1)[0].note == ""
    model = A2C("MlpPolicy", GoiaVecEnv(2, "bursty"))
    assert evaluate(model, episodes=1)[0].note == "A2C was trained on bursty."


def test_torch_objects():
    class Network(torch.nn.Linear):
        def predict(self, observation, **_):
            return 0 * self(torch.as_tensor(observation)), None

    size = gym.make("GoiaThreshold-v0").observation_space.shape[0]
    own, built_in = evaluate([Network(size, 1), "goia:theta=0.5"], **SMALL)
    assert own.voi == built_in.voi
    with pytest.raises(GoiaError, match="A torch network or a function can be called from there"):
        evaluate(torch.nn.Linear(size, 1))


def test_vec_normalize_is_noticed_after_loading_with_a_plain_environment():
    trained(wrap_all=VecNormalize).save("lr0.1")  # which gets no ".zip"
    with pytest.raises(GoiaError, match="VecNormalize"):
        evaluate("lr0.1")
    loaded = A2C.load("lr0.1", env=GoiaVecEnv(1))
    with pytest.raises(GoiaError, match="trained behind VecNormalize"):
        evaluate(loaded, episodes=1)


@pytest.mark.parametrize(
    ("algorithm", "env_id"), [(SAC, "GoiaThreshold-v0"), (DQN, "GoiaThresholdDiscrete-v0")]
)
def test_a_plain_off_policy_model_is_not_suspected_of_vec_normalize(algorithm, env_id):
    small = {"buffer_size": 9, "policy_kwargs": {"net_arch": [8]}}
    algorithm("MlpPolicy", env_id, **small).learn(5).save("plain")
    loaded = algorithm.load("plain", env=gym.make(env_id))
    loaded.save("again")
    assert loaded._last_original_obs is not None
    assert [each.note for each in evaluate([loaded, "again.zip"], episodes=1)] == ["", ""]
    unchanged = {"observation": lambda _, seen: seen}
    algorithm("MlpPolicy", gym.make(env_id, models=unchanged), **small).learn(5).save("own")
    assert evaluate("own.zip", episodes=1, models=unchanged)[0].note == ""

    scaled = VecNormalize(DummyVecEnv([lambda: gym.make(env_id)]))
    algorithm("MlpPolicy", scaled, seed=0, **small).learn(5).save("scaled")
    with pytest.raises(GoiaError, match="VecNormalize"):
        evaluate("scaled.zip")


def test_another_observation_model_of_the_same_name_gets_a_note():
    own, other = ({"observation": lambda _, seen, k=k: k * seen} for k in (2, 3))
    model = A2C("MlpPolicy", GoiaVecEnv(1, models=own))
    assert evaluate(model, episodes=1, models=own)[0].note == ""
    assert "trained on paper with observation" in evaluate(model, episodes=1, models=other)[0].note


def test_the_arguments_of_evaluate_policy_are_told_what_to_pass():
    with pytest.raises(GoiaError, match="Did you mean 'episodes'"):
        evaluate("goia", n_eval_episodes=3)


@pytest.mark.parametrize(
    ("name", "network", "env_id", "keywords"),
    [
        ("ARS", "LinearPolicy", "GoiaThreshold-v0", {"zero_policy": False}),
        ("ARS", "MlpPolicy", "GoiaThresholdDiscrete-v0", {"zero_policy": False}),
        ("CrossQ", "MlpPolicy", "GoiaThreshold-v0", {"buffer_size": 9}),
        ("QRDQN", "MlpPolicy", "GoiaThresholdDiscrete-v0", {"buffer_size": 9}),
        ("RecurrentPPO", "MlpLstmPolicy", "GoiaThreshold-v0", {}),
        ("TQC", "MlpPolicy", "GoiaThreshold-v0", {"buffer_size": 9, "use_sde": True}),
        ("TRPO", "MlpPolicy", "GoiaUeThreshold-v0", {}),
    ],
)
def test_a_zip_of_sb3_contrib_plays_as_it_would_there(name, network, env_id, keywords):
    algorithm = getattr(pytest.importorskip("sb3_contrib"), name)
    small = {} if network == "LinearPolicy" else {"net_arch": [8]}
    algorithm(network, env_id, seed=0, policy_kwargs=small, **keywords).save("saved")
    model, env = algorithm.load("saved"), gym.make(env_id, frames_per_episode=6)
    observation, state, thetas = env.reset(seed=base_seed("evaluation", 0))[0], None, []
    for _ in range(6):
        action, state = model.predict(observation, state=state, deterministic=True)
        observation, reward, *_ = env.step(action)
        thetas.append((reward, observation[3]))
    rows = frame_rows("saved.zip", frames_per_episode=6)
    np.testing.assert_allclose([(row["reward"], row["theta"]) for row in rows], thetas, atol=1e-6)


def test_a_model_is_not_played_without_its_action_masks():
    pytest.importorskip("sb3_contrib").MaskablePPO("MlpPolicy", "GoiaAdmission-v0").save("saved")
    with pytest.raises(GoiaError, match="trained with action masks"):
        evaluate("saved.zip")


@pytest.mark.parametrize("rows", ["reshape(len(seen), -1, 5)[..., 0]", "reshape(len(seen), 50, 5)"])
def test_a_policy_for_each_ue_that_names_no_id_is_told_to(goia, rows):
    source = f"class p:\n def predict(self, seen, **_): return seen[:, 24:].{rows} > 0.5, None"
    Path("mine.py").write_text(source)
    for command in ("evaluate", "render"):
        assert 'env_id = "GoiaAdmission-v0"' in goia(command, "mine.py:p").stderr
