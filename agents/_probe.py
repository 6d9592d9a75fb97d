"""Learning the shape of a task's observations, and its horizon, by playing random actions."""

import dataclasses
from typing import Any

import numpy as np

from goia_env import (
    GoiaVectorEnv,
    ModelError,
    Models,
    ObservationLayout,
    Scenario,
    TraceTraffic,
    base_seed,
    observation_layout,
)
from goia_env._internal import Floats, simulator_of

# These models are not shown the world, or cannot change what happens in it.
_PASSIVE_MODELS = ("path_gain", "field", "observation", "metrics.")
_PROBE_FRAMES = 20


def random_frames(env: GoiaVectorEnv, frames: int, worlds: int, actions: int) -> list[Floats]:
    """Play random actions, and return the observations and the rewards of all frames.

    `worlds` is the first of the environment's consecutive seeds, and `actions` seeds the actions.
    """
    env.reset(seed=range(worlds, worlds + env.num_envs))
    env.action_space.seed(actions)
    played = [env.step(env.action_space.sample())[:2] for _ in range(frames)]
    return [np.concatenate(each) for each in zip(*played, strict=True)]


def carries_state(scenario: Scenario, env_id: str, models: Models) -> bool:
    """Return whether a user's `models` may carry an action's effect into later frames.

    They may if they use `world.memory`. Otherwise the same worlds are played twice, with actions
    that differ at first and then agree. Their later rewards show whether they forget the start.
    That says nothing of the models where the scenario remembers by itself, as a twin does.
    """
    if isinstance(models.traffic, TraceTraffic):  # it remembers only its place in the trace
        models = dataclasses.replace(models, traffic=None)
    if all(stage.startswith(_PASSIVE_MODELS) for stage in models.names()):
        return False
    frames, rewards = min(scenario.frames_per_episode // 2, _PROBE_FRAMES), []
    env = GoiaVectorEnv(8, scenario, env_id=env_id, models=models)
    for opening in range(2):
        env.reset(seed=base_seed("training", 0))
        for actions in (opening, 2):
            env.action_space.seed(actions)
            earned = [env.step(env.action_space.sample())[1] for _ in range(frames)]
        rewards.append(earned)
    lasting = scenario.has_queues or scenario.has_direct_grants or scenario.objective == "age"
    forgets = scenario.voi_model == "uniform" and not lasting
    remembers = forgets and not np.array_equal(rewards[0], rewards[1])
    return remembers or bool(simulator_of(env)._host.memories)


def layout_for(size: int, num_ues: int) -> ObservationLayout:
    """Return the layout, with unnamed features, of an observation of `size` with `num_ues` rows."""
    return ObservationLayout(("",) * ((size - ObservationLayout().network_size) // num_ues))


def has_rows(scenario: Scenario, env_id: str, models: Models) -> bool:
    """Return whether the observation is the built-in history followed by a row for each UE.

    Raise `ModelError` if a user's observation model declares a `layout` that is invalid or does not
    match its size.
    """
    acts_per_ue = bool(observation_layout(env_id, scenario).ue_features)
    if models.observation is None or not acts_per_ue:
        return acts_per_ue
    model: Any = models.observation
    if not hasattr(model, "layout"):
        return _seems_to_have_rows(scenario, env_id, models)
    layout = model.layout
    if layout is None:
        return False
    if not isinstance(layout, ObservationLayout) or layout != ObservationLayout(layout.ue_features):
        raise ModelError(
            "The observation model's layout must be ObservationLayout(names), with the names of "
            "a row's entries after the built-in network's part, or None if it has no such rows."
        )
    env = GoiaVectorEnv(1, scenario, env_id=env_id, models=models)
    size = simulator_of(env).observation_space.shape[0]
    if size != layout.size(scenario.num_ues):
        raise ModelError(
            f"The observation model returns {size} entries, but its layout has "
            f"{layout.network_size} and then {len(layout.ue_features)} for each of "
            f"{scenario.num_ues} UEs. Name each entry of a row once."
        )
    return bool(layout.ue_features)


def _seems_to_have_rows(scenario: Scenario, env_id: str, models: Models) -> bool:
    """Guess whether a user's observation model returns the built-in history, then a row per UE.

    Under random actions, some column of the rows must correlate perfectly with a built-in feature
    of the same UE, since the observation's size alone proves nothing.
    """
    builtin = observation_layout(env_id, scenario)
    own, plain = (
        random_frames(GoiaVectorEnv(4, scenario, env_id=env_id, models=each), 25, 0, 0)[0]
        for each in (models, dataclasses.replace(models, observation=None))
    )
    layout = layout_for(own[0].size, scenario.num_ues)
    if own.shape[1:] != (layout.size(scenario.num_ues),) or not layout.ue_features:
        return False
    rows = np.concatenate([builtin.ues(plain), layout.ues(own)], axis=2)
    width = len(builtin.ue_features)
    with np.errstate(all="ignore"):  # a constant feature correlates with nothing
        correlations = np.asarray(np.corrcoef(rows.reshape(-1, rows.shape[2]).T))
    alike = np.abs(correlations[:width, width:]) > 1 - 1e-9
    return bool(alike.any()) and np.array_equal(layout.network(own), builtin.network(plain))
