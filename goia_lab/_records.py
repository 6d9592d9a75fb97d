"""What happened in each frame, and to each UE, as rows that `pandas.DataFrame` takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from goia_env import GoiaError, GoiaVectorEnv
from goia_env._internal import ModelsLike, ScenarioLike, whole_number
from goia_lab._policies.contender import common_scenario, make_contender, refuse_environments
from goia_lab._policies.loading import Policies, load_policies
from goia_lab._report.rows import Row

_MAX_ROWS = 1_000_000
_INDEX = ("policy", "episode", "frame", "ue")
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
    **fields: Any,
) -> list[Row]:
    """A row for each policy, episode and frame, with the reward and every entry of `info`.

    The arguments, and so the episodes, are those of `evaluate`.
    """
    return _rows(_of_frames, policies, scenario, episodes, seed, models, audit, fields)


def ue_rows(
    policies: Policies,
    scenario: ScenarioLike | None = None,
    episodes: int = 1,
    seed: int = 0,
    *,
    models: ModelsLike = None,
    **fields: Any,
) -> list[Row]:
    """A row for each policy, episode, frame and UE: where it was, what it had and how it fared.

    The arguments, and so the episodes, are those of `evaluate`.
    """
    return _rows(_of_ues, policies, scenario, episodes, seed, models, False, fields)


def _of_frames(_: GoiaVectorEnv, info: Row) -> Row:
    if clashes := info.keys() & _INDEX:
        raise GoiaError(f"The metric {clashes.pop()!r} has the name of another column. Rename it.")
    return {name: column for name, column in info.items() if not name.startswith("_")}


def _of_ues(env: GoiaVectorEnv, _: Row) -> Row:
    outcome, fixes = env.last_outcome, env.last_fixes_m
    columns = {"x_m": outcome.positions_m[..., 0], "y_m": outcome.positions_m[..., 1]}
    columns |= {name: getattr(outcome, field) for name, field in _UE_COLUMNS.items()}
    return columns | {"fix_x_m": fixes[..., 0], "fix_y_m": fixes[..., 1]}


def _rows(
    columns_of: Callable[[GoiaVectorEnv, Row], Row],
    policies: Policies,
    scenario: ScenarioLike | None,
    episodes: int,
    seed: int,
    models: ModelsLike,
    audit: bool,
    fields: Row,
) -> list[Row]:
    refuse_environments(scenario, fields)
    loaded = load_policies(policies, models)
    common = common_scenario(loaded, scenario, fields)
    per_episode = common.frames_per_episode * (common.num_ues if columns_of is _of_ues else 1)
    count = len(loaded) * whole_number("episodes", episodes, 1) * per_episode
    if count > _MAX_ROWS:
        raise GoiaError(f"That is {count} rows, and the limit is {_MAX_ROWS}. Take fewer episodes.")
    rows: list[Row] = []
    names: Row = {"policy": None}  # a metric may belong to some policies only
    for checked in [make_contender(entry, common) for entry in loaded]:
        own = checked.tuned(seed)
        env = own.make_env(episodes, audit=audit, record=True)
        frames = [columns_of(env, info) for info in own.frames(env, seed)]
        columns: Row = {name: np.stack([each[name] for each in frames], 1) for name in frames[0]}
        places = np.indices(next(iter(columns.values())).shape)
        columns = dict(zip(_INDEX[1:], places, strict=False)) | columns
        for cells in zip(*(column.ravel().tolist() for column in columns.values()), strict=True):
            rows.append({"policy": own.label, **dict(zip(columns, cells, strict=True))})
        names |= dict.fromkeys(columns)
    return [row if len(row) == len(names) else names | row for row in rows]
