import csv
import io
import json
import signal
import zipfile
from collections import UserList
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from agents._algorithms import MODEL_CLASSES
from agents._progress import LATEST, REPLAY_BUFFER
from agents._recipe import make_recipe
from agents._settings import _PAIRINGS
from goia_env import GoiaError, GoiaVectorEnv, Models, base_seed, load_scenario, observation_layout
from goia_env._engine.simulator import Simulator
from goia_env._envs.rollout import play_episodes
from goia_lab import evaluate


def log_of(folder):
    with (folder / "log.csv").open() as file:
        return list(csv.DictReader(file))


def logged_steps(folder):
    return [int(row["steps"]) for row in log_of(folder)]


def same_weights(first, second):
    return all(np.array_equal(each, second._weights[key]) for key, each in first._weights.items())


def some_observations(agent):
    env = GoiaVectorEnv(16, agent.scenario, env_id=agent.env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env.step(env.action_space.sample())[0]


def latest_model(folder, algo):
    """The checkpoint's model, as Stable-Baselines3 itself loads it."""
    with zipfile.ZipFile(folder / "checkpoint.zip") as archive:
        model = MODEL_CLASSES[algo].load(io.BytesIO(archive.read(LATEST)))
        if algo in ("sac", "dqn"):
            model.load_replay_buffer(io.BytesIO(archive.read(REPLAY_BUFFER)))
    return model


def updates_made(model):
    optimizer = model.actor.optimizer if hasattr(model, "actor") else model.policy.optimizer
    return int(next(iter(optimizer.state.values()))["step"])


@pytest.mark.parametrize(("algo", "env_id"), _PAIRINGS)
def test_every_pairing_trains_saves_loads_and_resumes(train_small, tmp_path, algo, env_id):
    agent = train_small(tmp_path, algo, env_id=env_id)
    observations = some_observations(agent)
    actions, _ = agent.predict(observations)
    plain = MODEL_CLASSES[algo].load(tmp_path / "model.zip")
    np.testing.assert_allclose(plain.predict(observations, deterministic=True)[0], actions, 0, 1e-6)
    assert plain.action_space.contains(agent.predict(observations[0])[0])

    before = latest_model(tmp_path, algo)
    agents.resume(tmp_path, steps=320, progress=False)
    after = latest_model(tmp_path, algo)
    assert (before.num_timesteps, after.num_timesteps) == (160, 320)
    assert updates_made(after) >= 2 * updates_made(before) > 0
    assert logged_steps(tmp_path) == [0, 160, 320]
    if algo in ("sac", "dqn"):
        assert after.replay_buffer.pos == 40
        np.testing.assert_array_equal(
            after.replay_buffer.observations[:20], before.replay_buffer.observations[:20]
        )


def test_ppo_learns_a_high_threshold_for_400_ues(tmp_path):
    settings = {"n_envs": 64, "n_steps": 10, "n_epochs": 4, "batch_size": 320, "net_arch": [16]}
    agent = agents.train(num_ues=400, steps=64_000, out=tmp_path, settings=settings, progress=False)
    assert float(log_of(tmp_path)[0]["checkpoint_voi"]) < 3
    assert evaluate(agent, episodes=50)[0].voi > 7.3


def test_the_same_seed_gives_the_same_run(train_small, tmp_path):
    first, again, other = (
        train_small(tmp_path / name, seed=seed) for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert same_weights(first, again)
    assert not same_weights(first, other)


def test_runs_in_two_threads_give_the_weights_of_one_alone(train_small, tmp_path):
    alone = train_small(tmp_path / "alone")
    with ThreadPoolExecutor(2) as threads:
        runs = [threads.submit(train_small, tmp_path / name) for name in "ab"]
        while not all(run.done() for run in runs):
            agents.load_agent(tmp_path / "alone")  # as the objective of another trial would
    assert all(same_weights(alone, run.result()) for run in runs)


@pytest.mark.parametrize("sizes", [np.array([8, 4]), range(8, 0, -4), UserList([8, 4]), "[8,4]"])
def test_any_sequence_gives_the_layers(sizes):
    assert make_recipe(load_scenario(), settings={"net_arch": sizes}).settings["net_arch"] == (8, 4)


def test_no_two_purposes_or_legs_of_a_run_share_a_world(train_small, tmp_path, monkeypatch):
    seen, reset = [], Simulator.reset

    def spy(simulator, worlds, seeds=None):
        reset(simulator, worlds, seeds)
        seen.append(frozenset(simulator.state.seed.tolist()))

    def batches_of(action):
        seen.clear()
        action()
        return set(seen)

    monkeypatch.setattr(Simulator, "reset", spy)
    start = batches_of(lambda: train_small(tmp_path))
    resumed = batches_of(lambda: agents.resume(tmp_path, steps=320, progress=False))
    judged = batches_of(lambda: evaluate([tmp_path, "goia:theta=best"], episodes=50))
    (checkpoint,) = start & resumed
    assert min(checkpoint) == base_seed("checkpoint", 0)
    first_leg, second_leg = (set().union(*(leg - {checkpoint})) for leg in (start, resumed))
    assert (min(first_leg), len(second_leg)) == (base_seed("training", 0), 2)  # of 4 copies each
    tuning_and_evaluation = set().union(*judged)
    assert {base_seed("tuning", 0), base_seed("evaluation", 0)} <= tuning_and_evaluation
    trained_on = [set(range(min(first_leg), min(first_leg) + 2)), second_leg]
    groups = [*trained_on, checkpoint, tuning_and_evaluation]
    assert sum(map(len, groups)) == len(set().union(*groups))
    assert first_leg.isdisjoint(checkpoint | tuning_and_evaluation)


def test_the_folder_evaluates_as_its_best_checkpoint(train_small, tmp_path, monkeypatch):
    monkeypatch.setattr("agents._trainer._MIN_CHECKPOINT_STEPS", 80)
    update = MODEL_CLASSES["ppo"].train

    def end_in_silence(model):
        update(model)
        if model.num_timesteps == 640:
            model.policy.action_net.bias.data.fill_(9)  # θ = 1

    monkeypatch.setattr(MODEL_CLASSES["ppo"], "train", end_in_silence)
    agent = train_small(tmp_path, steps=640)
    trained = log_of(tmp_path)[1:]
    best = max(trained, key=lambda row: float(row["checkpoint_reward"]))
    assert [row for row in trained if row["is_best"] == "1"] == [best] != trained[-1:]
    totals = play_episodes(agent, agent.scenario, agent.env_id, base_seed("checkpoint", 0), 20)
    assert totals["reward"].mean == pytest.approx(float(best["checkpoint_reward"]))
    assert MODEL_CLASSES["ppo"].load(tmp_path / "model.zip").num_timesteps == int(best["steps"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_the_run_carries_on(train_small, tmp_path, monkeypatch, number):
    usual, update = signal.getsignal(number), MODEL_CLASSES["ppo"].train

    def interrupted_update(model):
        if model.num_timesteps == 160:
            signal.raise_signal(number)
        update(model)

    monkeypatch.setattr(MODEL_CLASSES["ppo"], "train", interrupted_update)
    with pytest.raises(KeyboardInterrupt):
        train_small(tmp_path, steps=400)
    assert signal.getsignal(number) == usual
    assert logged_steps(tmp_path) == [0, 160]
    agents.resume(tmp_path, progress=False)
    assert logged_steps(tmp_path) == [0, 160, 400]


def test_a_run_that_dies_while_saving_resumes_from_the_checkpoint_before(
    train_small, tmp_path, monkeypatch
):
    first = train_small(tmp_path)
    write = zipfile.ZipFile.writestr

    def die_midway(archive, name, *arguments):
        if name == "weights.npz":
            raise SystemExit
        write(archive, name, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(zipfile.ZipFile, "writestr", die_midway)
        with pytest.raises(SystemExit):
            agents.resume(tmp_path, steps=320, progress=False)
    assert same_weights(agents.load_agent(tmp_path), first)
    (tmp_path / ".partial-0.zip").write_bytes(b"what kill -9 leaves")
    agents.resume(tmp_path, steps=400, progress=False)
    assert logged_steps(tmp_path) == [0, 160, 400]
    assert not list(tmp_path.glob(".partial-*"))
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert [event.step for event in events.Scalars("checkpoint/voi")] == [0, 160, 400]


def test_a_checkpoint_restores_the_files_that_follow_from_it(train_small, tmp_path):
    agent = train_small(tmp_path)
    for name in ("weights.npz", "model.zip", "log.csv"):
        (tmp_path / name).unlink()
    assert same_weights(agents.resume(tmp_path, progress=False), agent)
    assert logged_steps(tmp_path) == [0, 160]


def test_the_shared_policy_treats_ues_alike(train_small, tmp_path):
    agent = train_small(tmp_path, env_id="GoiaUeThreshold-v0", settings={"learning_rate": 0.05})
    observations, order = some_observations(agent), [3, 0, 5, 1, 2, 4]
    layout = observation_layout(agent.env_id)
    shuffled = observations.copy()
    layout.ues(shuffled)[:] = layout.ues(observations)[:, order]
    actions = agent.predict(observations)[0]
    assert np.ptp(actions, axis=1).max() > 1e-3
    np.testing.assert_allclose(agent.predict(shuffled)[0], actions[:, order], atol=1e-5)


def with_x(arrange):
    """An observation model that arranges the network's part, the rows, and each UE's x."""

    def observe(world, builtin):
        rows = builtin[:, 24:].reshape(len(world), world.scenario.num_ues, -1)
        parts = arrange(builtin[:, :24], rows, world.positions_m[..., :1])
        return np.hstack([part.reshape(len(world), -1) for part in parts])

    return Models(observation=observe)


@pytest.mark.parametrize(
    ("arrange", "policy"),
    [
        (lambda network, rows, x: (network, np.dstack([rows, x])), "shared"),
        (lambda network, rows, x: (network, np.dstack([x, 2 * rows[..., 1:] - 1])), "shared"),
        (lambda network, rows, x: (network, rows, x), "mlp"),
        (lambda network, rows, x: (network, x, rows), "mlp"),
        (lambda network, rows, x: (network, np.dstack([rows, x]).swapaxes(1, 2)), "mlp"),
        (lambda network, rows, x: (network, np.dstack([rows, x])[:, ::-1]), "mlp"),
        (lambda network, rows, x: (network[:, 1:], np.dstack([x, rows]), x[:, 0]), "mlp"),
        (lambda network, rows, x: (np.dstack([rows, x]), network), "mlp"),
    ],
)
@pytest.mark.parametrize("env_id", ["GoiaAdmission-v0", "GoiaUeThreshold-v0"])
def test_only_true_rows_get_the_shared_network(env_id, arrange, policy):
    keywords = {"env_id": env_id, "models": with_x(arrange)}
    assert make_recipe(load_scenario(num_ues=6), **keywords).settings["policy"] == policy
    if policy == "mlp":
        with pytest.raises(GoiaError, match="widens each UE's row"):
            make_recipe(load_scenario(num_ues=6), settings={"policy": "shared"}, **keywords)


def test_the_shared_network_learns_from_a_feature_that_a_user_adds(tmp_path):
    def east_pushes(world):
        return (world.last.attempted * np.sign(world.last.positions_m[..., 0])).sum(axis=1)

    widened = with_x(lambda network, rows, x: (network, np.dstack([rows, x])))
    models = Models(observation=widened.observation, reward=east_pushes)
    keywords = {"env_id": "GoiaAdmission-v0", "num_ues": 10, "settings": {"n_envs": 16}}
    agent = agents.train(models=models, steps=12_000, out=tmp_path, progress=False, **keywords)
    # Half of the ten UEs are in the east. A policy blind to x earns 0.
    assert evaluate(agent, episodes=100, models=models)[0].reward > 4


def test_users_models_are_trained_on_and_must_be_given_again(train_small, tmp_path):
    def two_entries(world, builtin):
        return builtin[:, :2]

    models = Models(reward=lambda world: np.full(len(world), -3.0), observation=two_entries)
    agent = train_small(tmp_path, env_id="GoiaAdmission-v0", models=models)
    last = log_of(tmp_path)[-1]
    assert (float(last["training_reward"]), float(last["checkpoint_reward"])) == (-3, -3)
    assert evaluate(agent, episodes=2, models=models)[0].reward == -3
    with pytest.raises(GoiaError, match=r"trained with your own models.*two_entries"):
        evaluate(agent, episodes=2)
    with pytest.raises(GoiaError, match=r"observation model .*two_entries, not built-in"):
        evaluate(agent, episodes=2, models=Models(reward=models.reward))
    with pytest.raises(GoiaError, match="started with the models"):
        agents.resume(tmp_path, steps=320)
    agents.resume(tmp_path, steps=320, models=models, progress=False)
    assert logged_steps(tmp_path)[-1] == 320


def test_edited_models_cannot_resume_and_other_ones_are_noted(train_small, tmp_path):
    def scaled(factor):
        return Models(reward=lambda world: factor() * world.last.delivered_voi)

    agent = train_small(tmp_path, models=scaled(lambda: 1))
    with pytest.raises(GoiaError, match="models have changed"):
        agents.resume(tmp_path, steps=320, models=scaled(lambda: 0.5))
    assert json.loads((tmp_path / "run.json").read_text())["steps"] == 160
    agents.resume(tmp_path, models=scaled(np.random.default_rng(0).random), progress=False)
    assert evaluate(agent, episodes=1, models=scaled(lambda: 1))[0].note == ""
    other = Models(mobility=lambda world: world.positions_m)
    assert "other models: reward=" in evaluate(agent, episodes=1, models=other)[0].note


def test_an_unfinished_run_is_noted(train_small, tmp_path):
    train_small(tmp_path)
    recipe = tmp_path / "run.json"
    recipe.write_text(json.dumps(json.loads(recipe.read_text()) | {"steps": 1600}))
    words = str(evaluate(tmp_path, episodes=1)).split()
    assert "is unfinished, at step 160 of 1,600." in " ".join(words)


def test_divergence_is_reported_and_never_saved(train_small, tmp_path, monkeypatch):
    def ruin(model):
        with torch.no_grad():
            model.policy.action_net.weight.fill_(torch.nan)

    monkeypatch.setattr(MODEL_CLASSES["ppo"], "train", ruin)
    with pytest.raises(GoiaError, match="diverged at step 80"):
        train_small(tmp_path)
    assert logged_steps(tmp_path) == [0]


@pytest.mark.renders
def test_a_name_with_dollars_is_drawn_as_text(train_small, tmp_path):
    folder = tmp_path / r"=$\nonsense{$"
    agent = train_small(folder)
    assert (folder / "learning_curve.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(evaluate(agent, episodes=2).to_json())["results"][0]["policy"] == str(folder)
