"""What happened in each frame, and to each UE, as rows that `pandas.DataFrame` takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from goia_env import GoiaError, GoiaVectorEnv, Scenario, base_seed, observation_layout
from goia_env._internal import Frame, ModelsLike, ScenarioLike, play_frames, simulator_of
from goia_lab._evaluate import prepare
from goia_lab._policies.arguments import checked_episodes, refuse_misplaced
from goia_lab._policies.loading import Policies
from goia_lab._policies.tested_policy import PolicyUnderTest
from goia_lab._report.rows import Row

# A function that returns a frame's columns, each (N,) or (N, U), given its loads (N,).
Columns = Callable[[GoiaVectorEnv, Frame, Any], Row]

_MAX_ROWS = 1_000_000
_LABELS, _INDEX = ("policy", "member"), ("episode", "frame", "ue")
_UE_COLUMNS = {
    "value": "values",
    "size_bytes": "sizes_bytes",
    "attempted": "attempted",
    "push_re": "push_res",
    "heard": "heard",
    "com_res": "com_res",
    "loc_res": "loc_res",
    "demand_res": "demand_res",
    "scheduled": "scheduled",
    "delivered": "delivered",
}


def frame_rows(
    policies: Policies,
    scenario: ScenarioLike | None = None,
    episodes: int = 1,
    seed: int = 0,
    *,
    models: ModelsLike = None,
    audit: bool = False,
    threads: int | None = None,
    **fields: Any,
) -> list[Row]:
    """Play the policies, and return what they saw and chose in each frame, and what followed.

    Args:
        policies: the policies, in any form that `evaluate` takes.
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`. By default it is
            the one that the agents were trained on, else "paper".
        episodes: the number of episodes for each policy. They are the first ones of `evaluate`.
        seed: chooses the episodes.
        models: replacements for built-in stages, for every policy.
        audit: also record whether scheduled UEs really miss ε or their rate.
        threads: the most threads to use. No result depends on it.
        **fields: scenario fields to override.

    Returns:
        A dictionary for each policy, episode and frame, which `pandas.DataFrame` takes.

    Raises:
        GoiaError: if an argument is invalid, or there would be more than a million rows.
    """
    refuse_misplaced(frame_rows, fields)
    loaded = prepare(policies, scenario, models, fields)
    return _rows(_frame_columns, loaded, episodes, seed, audit=audit, threads=threads)


def ue_rows(
    policies: Policies,
    scenario: ScenarioLike | None = None,
    episodes: int = 1,
    seed: int = 0,
    *,
    models: ModelsLike = None,
    audit: bool = False,
    threads: int | None = None,
    **fields: Any,
) -> list[Row]:
    """Play the policies, and return each UE's position, data and outcome in each frame.

    Args:
        policies: the policies, in any form that `evaluate` takes.
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`. By default it is
            the one that the agents were trained on, else "paper".
        episodes: the number of episodes for each policy. They are the first ones of `evaluate`.
        seed: chooses the episodes.
        models: replacements for built-in stages, for every policy.
        audit: also record whether scheduled UEs really miss ε or their rate.
        threads: the most threads to use. No result depends on it.
        **fields: scenario fields to override.

    Returns:
        A dictionary for each policy, episode, frame and UE, which `pandas.DataFrame` takes.

    Raises:
        GoiaError: if an argument is invalid, or there would be more than a million rows.
    """
    refuse_misplaced(ue_rows, fields)
    loaded = prepare(policies, scenario, models, fields)
    return _rows(_ue_columns, loaded, episodes, seed, audit=audit, threads=threads)


def _frame_columns(env: GoiaVectorEnv, frame: Frame, loads: Any) -> Row:
    """Return the last frame's metrics, θ, load and observed features, as named (worlds,) arrays."""
    if clashes := frame.info.keys() & {*_LABELS, *_INDEX}:
        raise GoiaError(f"The metric {clashes.pop()!r} has the name of another column. Rename it.")
    counted = {name: column for name, column in frame.info.items() if not name.startswith("_")}
    layout = observation_layout(env.env_id, env.scenario)
    added = {"theta": simulator_of(env).thresholds().mean(axis=1), "load": loads}
    if env.scenario.polled_res:
        added["polled"] = env.last_outcome.polled.sum(axis=1)
    if not layout.ue_features:
        added["action"] = _actions(env, frame)[:, 0]
    if env.models.observation is None:
        added |= _feature_columns(layout.network_features, layout.network(frame.observations)[:, 0])
    return counted | {name: each for name, each in added.items() if name not in counted}


def _ue_columns(env: GoiaVectorEnv, frame: Frame, loads: Any) -> Row:
    """Return each UE's position, data, action and outcome in the last frame, each (worlds, UEs)."""
    outcome, fixes = env.last_outcome, env.last_fixes_m
    columns: Row = {"x_m": outcome.positions_m[..., 0], "y_m": outcome.positions_m[..., 1]}
    columns |= {name: getattr(outcome, field) for name, field in _UE_COLUMNS.items()}
    columns |= {"fix_x_m": fixes[..., 0], "fix_y_m": fixes[..., 1]}
    columns |= {"theta": simulator_of(env).thresholds(), "load": loads[:, None]}
    columns["action"] = _actions(env, frame)
    if env.scenario.polled_res:
        columns["polled"] = outcome.polled
    if classes := env.scenario.classes():
        columns["class"] = np.array([each.name for each in classes for _ in each.ues], dtype=object)
    if env.audit:
        columns |= simulator_of(env).misses(slice(None))
    simulator = simulator_of(env)
    columns["latency_frames"] = np.where(outcome.delivered, simulator.latencies(), np.nan)
    columns |= {"aoi_frames": simulator.ages(), "energy_uj": simulator.energies_uj()}
    layout = observation_layout(env.env_id, env.scenario)
    if env.models.observation is None and layout.ue_features:
        columns |= _feature_columns(layout.ue_features, layout.ues(frame.observations))
    return {name: np.broadcast_to(each, outcome.values.shape) for name, each in columns.items()}


def _actions(env: GoiaVectorEnv, frame: Frame) -> Any:
    """Return a frame's actions before any clipping, as (worlds, 1) or (worlds, UEs)."""
    actions = np.array(frame.actions).reshape(env.num_envs, -1)
    return actions.astype(np.int64) if actions.dtype == np.bool_ else actions


def _feature_columns(names: Sequence[str], features: Any) -> Row:
    """Return a column obs_NAME for each feature along the last axis of an observation."""
    return {f"obs_{name}": features[..., place].copy() for place, name in enumerate(names)}


class _LoadRecorder:
    """Wraps a policy, and keeps in `loads` each world's true traffic load when it last acted."""

    def __init__(self, tested: PolicyUnderTest, env: GoiaVectorEnv) -> None:
        self._tested, self._simulator = tested, simulator_of(env)
        self.attach, self.loads = tested.attach, np.full(env.num_envs, np.nan)

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
        if self._simulator.models.traffic is None:
            self.loads = self._simulator.loads()
        return self._tested.predict(*arguments, **keywords)


def _played(columns_of: Columns, one: PolicyUnderTest, env: GoiaVectorEnv, seed: int) -> Row:
    """Play one policy, and return named arrays, (episodes, frames) or (episodes, frames, UEs).

    The indices along each axis come first, then what `columns_of` records in each frame.
    """
    recorder = _LoadRecorder(one, env)
    with one.named_in_errors():
        played = play_frames(recorder, env, base_seed("evaluation", seed))
        frames = [columns_of(env, frame, recorder.loads) for frame in played]
    columns = {name: np.stack([each[name] for each in frames], axis=1) for name in frames[0]}
    numbers = np.indices(next(iter(columns.values())).shape)
    return dict(zip(_INDEX, numbers, strict=False)) | columns


def _rows(
    columns_of: Columns,
    loaded: tuple[Scenario, list[PolicyUnderTest]],
    episodes: int,
    seed: int,
    **options: Any,
) -> list[Row]:
    """Play the `loaded` policies, and return what `columns_of` records as one list of rows.

    `options`, such as `audit`, go to the environment.
    """
    (common, prepared), episodes = loaded, checked_episodes(episodes, seed)
    count = sum(len(each.members) for each in prepared) * episodes * common.frames_per_episode
    if (count := count * (common.num_ues if columns_of is _ue_columns else 1)) > _MAX_ROWS:
        raise GoiaError(f"That is {count} rows, and the limit is {_MAX_ROWS}. Take fewer episodes.")
    rows: list[Row] = []
    names: Row = {}  # a column may belong to some policies only
    for tested in prepared:
        for member in tested.tuned(seed).members:
            labels = {"policy": tested.label}
            if tested.seeds:
                labels["member"] = member.label
            env = member.make_env(episodes, record=True, **options)
            columns = _played(columns_of, member, env, seed)
            for cells in zip(*(each.ravel().tolist() for each in columns.values()), strict=True):
                rows.append(labels | dict(zip(columns, cells, strict=True)))
            names |= dict.fromkeys([*labels, *columns])
    return [row if len(row) == len(names) else names | row for row in rows]
