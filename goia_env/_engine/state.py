"""The arrays that the stages share: constants, the worlds' state, and each thread's scratch."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from goia_env._compiled.draws import NormalPairs, normal_pairs
from goia_env._compiled.jit import Bools, Floats, Ints
from goia_env._models.interface import Models, Outcome
from goia_env._scenario.fields import Scenario
from goia_env._stages.layout import HEARD_FEATURES, OWN_FEATURES, ObservationLayout
from goia_env._support.errors import GoiaError
from goia_env.mac._pull import EXACT, METHODS, Knapsack, knapsack_room
from goia_env.phy._geometry import ap_positions, array_axes
from goia_env.phy._localization import NUM_LINK_TERMS, PathGain, link_terms, worst_case_position
from goia_env.phy._radio import Radio, radio_of

MAX_BATCH_BYTES = 8 * 2**30
# Worlds go through the stages in blocks of about this many UEs, which stay in the cache.
_BLOCK_UES = 1024

# The columns of State.counts and State.amounts, and their keys in `info`.
COUNT_KEYS = ("attempts", "successes", "collided_res", "scheduled", "used_res", "comm_limited")
AUDIT_KEYS = ("peb_misses", "rate_misses")
AMOUNT_KEYS = ("voi", "twin_voi")
ATTEMPTS, SUCCESSES, COLLIDED, SCHEDULED, USED_RES, COMM_LIMITED, PEB_MISSES, RATE_MISSES = range(8)
VOI, TWIN_VOI = range(2)

# What the rows of an observation show.
NO_ROWS, OWN_ROWS, HEARD_ROWS = range(3)
_ROW_KINDS = {(): NO_ROWS, OWN_FEATURES: OWN_ROWS, HEARD_FEATURES: HEARD_ROWS}


class Constants(NamedTuple):
    """All that depends on the scenario alone, computed once."""

    radio: Radio
    block_size: int
    frames_per_episode: int
    num_ues: int  # U
    num_push_res: int  # P
    num_pull_res: int  # Q
    half_side_m: float
    max_step_m: float
    size_scale: float  # B = 1 + ⌊size_scale · ln(uniform)⌋
    load_switch_probability: float
    drift_step_min: float
    drift_step_max: float
    scheduler: int
    rows: int
    drift: bool
    oracle: bool
    localize: bool
    wideband: bool
    voi_aware: bool
    load_levels: Floats  # (levels,)
    aps: Floats  # (L, 2)
    axes: Floats  # (L, 2)
    worst_case_terms: Floats  # (L, NUM_LINK_TERMS)


class State(NamedTuple):
    """N worlds. K = min(U, P) bounds a frame's requests. An unused array has an empty axis."""

    seed: Ints  # (N,)
    episode: Ints  # (N,)
    frame: Ints  # (N,) the frame that the next action decides
    finished: Bools  # (N,) whether the episode has ended
    key: Ints  # (N,) that frame's random key
    load_level: Ints  # (N,) index into the load levels
    positions: Floats  # (N, 2, U)
    values: Floats  # (N, U) V
    twin_errors: Floats  # (N, U) with drift
    error_steps: Floats  # (N, U) with drift: the standard deviation of a step
    given_sizes: Floats  # (N, U) B, with a user's traffic
    given_gains: Floats  # (N, U, L) β, with a user's path gain
    thresholds: Floats  # (N, 1) or (N, U): a UE pushes if V is above its threshold
    pushers: Ints  # (N, U + 1) the UEs that pushed, by index
    pushed_res: Ints  # (N, U) their REs
    heard: Ints  # (N, K + 1) the set S, by index; the arrays below follow its order
    heard_res: Ints  # (N, K + 1)
    estimates: Floats  # (N, K, L) β̂
    com_res: Ints  # (N, K) Q_com
    loc_res: Ints  # (N, K) Q_loc
    demands: Ints  # (N, K) Q_u
    granted: Bools  # (N, K)
    counts: Ints  # (N, 8)
    amounts: Floats  # (N, 2)
    ue_history: Ints  # (N, 4, U) with rows in the observation
    observation: NDArray[np.float32]  # (N, D)


class Sheet(NamedTuple):
    """The UEs of a whole block in one list, R rows at most, so that loops over it vectorise."""

    worlds: Ints  # (R,)
    ues: Ints  # (R,)
    places: Ints  # (R,) the place in the world's list of requests
    keys: Ints  # (R,)
    x: Floats  # (R,)
    y: Floats  # (R,)
    gains: Floats  # (R,) at one AP, or summed over the APs
    results: Floats  # (R,)
    information: Floats  # (6, R) see goia_env.phy._localization.Information
    com_res: Ints  # (R,)
    loc_res: Ints  # (R,)


class Scratch(NamedTuple):
    """One thread's working room."""

    sheet: Sheet
    pairs: NormalPairs
    knapsack: Knapsack
    occupancy: Ints  # (P,) UEs on each push RE
    gains: Floats  # (L,) β of one UE
    values: Floats  # (K,) as the scheduler sees them
    terms: Floats  # (L, NUM_LINK_TERMS)


def make_constants(
    scenario: Scenario, layout: ObservationLayout, path_gain: PathGain | None
) -> Constants:
    localize = scenario.localization != "none"
    worst_case = worst_case_position(scenario, path_gain) if localize else np.zeros(2)
    end_chance = 1 / scenario.mean_size_bytes
    return Constants(
        radio=radio_of(scenario),
        block_size=_block_size(scenario),
        frames_per_episode=scenario.frames_per_episode,
        num_ues=scenario.num_ues,
        num_push_res=scenario.num_push_res,
        num_pull_res=scenario.num_pull_res,
        half_side_m=scenario.area_side_m / 2,
        max_step_m=scenario.max_step_m,
        size_scale=1 / math.log1p(-end_chance) if end_chance < 1 else 0.0,
        load_switch_probability=scenario.load_switch_probability,
        drift_step_min=scenario.drift_step_min,
        drift_step_max=scenario.drift_step_max,
        scheduler=METHODS[scenario.scheduler],
        rows=_ROW_KINDS[layout.ue_features],
        drift=scenario.voi_model == "drift",
        oracle=scenario.push == "oracle",
        localize=localize,
        wideband=scenario.localization == "wideband",
        voi_aware=scenario.voi_aware,
        load_levels=np.array(scenario.load_levels),
        aps=ap_positions(scenario),
        axes=array_axes(scenario),
        worst_case_terms=link_terms(worst_case, scenario),
    )


Shapes = dict[str, tuple[tuple[int, ...], Any]]


def _block_size(scenario: Scenario) -> int:
    return max(1, _BLOCK_UES // scenario.num_ues)


def _max_requests(scenario: Scenario) -> int:
    return min(scenario.num_ues, scenario.num_push_res)


def _state_shapes(scenario: Scenario, layout: ObservationLayout, models: Models) -> Shapes:
    ues, aps, requests = scenario.num_ues, scenario.num_aps, _max_requests(scenario)
    drifting = ues if scenario.voi_model == "drift" else 0
    return {
        "seed": ((), np.uint64),
        "episode": ((), np.int64),
        "frame": ((), np.int64),
        "finished": ((), np.bool_),
        "key": ((), np.uint64),
        "load_level": ((), np.int64),
        "positions": ((2, ues), np.float64),
        "values": ((ues,), np.float64),
        "twin_errors": ((drifting,), np.float64),
        "error_steps": ((drifting,), np.float64),
        "given_sizes": ((0 if models.traffic is None else ues,), np.float64),
        "given_gains": ((0 if models.path_gain is None else ues, aps), np.float64),
        "thresholds": ((ues if layout.ue_features else 1,), np.float64),
        "pushers": ((ues + 1,), np.uint32),
        "pushed_res": ((ues,), np.uint32),
        "heard": ((requests + 1,), np.uint32),
        "heard_res": ((requests + 1,), np.uint32),
        "estimates": ((requests, aps), np.float64),
        "com_res": ((requests,), np.int32),
        "loc_res": ((requests,), np.int32),
        "demands": ((requests,), np.int32),
        "granted": ((requests,), np.bool_),
        "counts": ((len(COUNT_KEYS + AUDIT_KEYS),), np.int64),
        "amounts": ((len(AMOUNT_KEYS),), np.float64),
        "ue_history": ((4, ues if layout.ue_features else 0), np.int32),
        "observation": ((layout.size(ues),), np.float32),
    }


def _outcome_shapes(scenario: Scenario) -> Shapes:
    ues = scenario.num_ues
    return {
        "positions_m": ((ues, 2), np.float64),
        "values": ((ues,), np.float64),
        "sizes_bytes": ((ues,), np.float64),
        "attempted": ((ues,), np.bool_),
        "push_res": ((ues,), np.int64),
        "heard": ((ues,), np.bool_),
        "gain_estimates": ((ues, scenario.num_aps), np.float64),
        "com_res": ((ues,), np.int64),
        "loc_res": ((ues,), np.int64),
        "scheduled": ((ues,), np.bool_),
        "allocation": ((scenario.num_pull_res,), np.int64),
    }


def bytes_per_world(
    scenario: Scenario, layout: ObservationLayout, models: Models, *, record: bool
) -> int:
    shapes = list(_state_shapes(scenario, layout, models).values())
    shapes += _outcome_shapes(scenario).values() if record else []
    return sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in shapes)


def make_worlds(
    scenario: Scenario, layout: ObservationLayout, models: Models, num_worlds: int, *, record: bool
) -> tuple[State, Outcome]:
    """The state, and the record of the last frame, which has no worlds unless asked for."""
    each = bytes_per_world(scenario, layout, models, record=record)
    if each * num_worlds > MAX_BATCH_BYTES:
        raise GoiaError(
            f"num_envs={num_worlds} with num_ues={scenario.num_ues} needs "
            f"{each * num_worlds / 2**30:.1f} GiB, over the limit of {MAX_BATCH_BYTES >> 30} GiB. "
            f"Use num_envs of at most {MAX_BATCH_BYTES // each}."
        )

    def allocate(shapes: Shapes, rows: int) -> dict[str, Any]:
        return {name: np.zeros((rows, *shape), dtype) for name, (shape, dtype) in shapes.items()}

    return (
        State(**allocate(_state_shapes(scenario, layout, models), num_worlds)),
        Outcome(**allocate(_outcome_shapes(scenario), num_worlds if record else 0)),
    )


def max_threads(scenario: Scenario) -> int:
    """How many threads fit the memory limit; only the exact scheduler's table is ever large."""
    exact = METHODS[scenario.scheduler] == EXACT
    return MAX_BATCH_BYTES // (_max_requests(scenario) * scenario.num_pull_res if exact else 1)


def make_scratch(scenario: Scenario) -> Scratch:
    requests = _max_requests(scenario)
    rows = _block_size(scenario) * scenario.num_ues
    return Scratch(
        sheet=Sheet(
            worlds=np.zeros(rows, np.uint32),
            ues=np.zeros(rows, np.uint32),
            places=np.zeros(rows, np.uint32),
            keys=np.zeros(rows, np.uint64),
            x=np.zeros(rows),
            y=np.zeros(rows),
            gains=np.zeros(rows),
            results=np.zeros(rows),
            information=np.zeros((6, rows)),
            com_res=np.zeros(rows, np.int32),
            loc_res=np.zeros(rows, np.int32),
        ),
        pairs=normal_pairs(rows),
        knapsack=knapsack_room(requests, scenario.num_pull_res, METHODS[scenario.scheduler]),
        occupancy=np.zeros(scenario.num_push_res, np.int32),
        gains=np.zeros(scenario.num_aps),
        values=np.zeros(requests),
        terms=np.zeros((scenario.num_aps, NUM_LINK_TERMS)),
    )
