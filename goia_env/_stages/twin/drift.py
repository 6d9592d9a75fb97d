"""`voi_model="drift"`: the twin's error about each UE is a random walk, which a delivery ends."""

import math

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_bits, draw_pairs, draw_uniform
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import exp
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import Feature, Observer
from goia_env._frame.plan import Plan
from goia_env._scenario.fields import Scenario
from goia_env._stages.filters import beliefs

_STEP_SIZE = Feature("step_size", "its σ, on a log scale from the least to the greatest")


def features(scenario: Scenario, observer: Observer) -> tuple[Feature, ...]:
    """Return the per-UE observation features of `voi_model="drift"`, if `objective="twin"`."""
    if scenario.objective != "twin":
        return ()
    return (_STEP_SIZE,) if observer is Observer.UE else beliefs.FEATURES


def declare(plan: Plan) -> None:
    """Add `voi_model="drift"`: the twin's error about a UE is a random walk until delivery."""
    ues = plan.scenario.num_ues
    plan.array("twin_errors", "the twin's error about each UE", ues, start=0)
    plan.array("error_steps", "σ, the standard deviation of its step", ues)
    plan.start.append(_draw_error_steps)
    plan.begin.append(_let_errors_drift)
    plan.play += [_count_unobserved_errors, _correct_the_twin]
    if plan.splits_reward:
        plan.array("ue_errors", "each UE's part of the twin's error", ues)
        plan.play.append(_split_the_error)
    if _STEP_SIZE in plan.features:
        plan.start.append(_show_step_sizes)
    if beliefs.FEATURES[0] in plan.features:
        beliefs.declare(plan)


@inline
def value_of_error(error: float) -> float:
    """Return the value V = 1 - exp(-e² / 2) of correcting an error e."""
    return -math.expm1(-(error**2) / 2)


@kernel
def _draw_error_steps(
    worlds: Ints,
    seed: Ints,
    episode: Ints,
    drift_step_min: float,
    drift_step_max: float,
    error_steps: Out[Floats],
) -> None:
    """Draw σ, the deviation of each UE's error step, log-uniformly as an episode starts."""
    spread = drift_step_max / drift_step_min
    for world in worlds:
        own = draw_bits(draws.frame_key(seed[world], episode[world], 0), draws.DRIFT_SCALE)
        for ue in range(error_steps.shape[1]):
            error_steps[world, ue] = drift_step_min * spread ** draw_uniform(own, ue)


@kernel
def _show_step_sizes(
    worlds: Ints,
    error_steps: Floats,
    drift_step_min: float,
    drift_step_max: float,
    feature_step_size: Out[Floats],
) -> None:
    """Write each UE's error step σ into the observation, on a log scale from 0 to 1."""
    spread = math.log(drift_step_max / drift_step_min)
    per_log_step = 1 / spread if spread else 0.0
    for world in worlds:
        for ue in range(error_steps.shape[1]):
            scaled = math.log(error_steps[world, ue] / drift_step_min) * per_log_step
            feature_step_size[world, ue] = min(max(scaled, 0.0), 1.0)


@kernel
def _let_errors_drift(
    worlds: Ints,
    key: Ints,
    loads: Floats,
    load_level: Ints,
    error_steps: Floats,
    pairs: NormalPairs,
    twin_errors: InOut[Floats],
    values: Out[Floats],
) -> None:
    """Add a Gaussian step to the twin's error e about each UE, and set V = 1 - exp(-e² / 2).

    V is 0 for a UE that has no data in this frame.
    """
    for world in worlds:
        errors, load = twin_errors[world], loads[load_level[world]]
        draw_pairs(pairs, draw_bits(key[world], draws.DRIFT_STEP), len(errors))
        own = draw_bits(key[world], draws.VALUE)
        for ue in range(len(errors)):
            errors[ue] += error_steps[world, ue] * pairs.first[ue]
            values[world, ue] = value_of_error(errors[ue]) if draw_uniform(own, ue) < load else 0.0


@kernel
def _count_unobserved_errors(
    worlds: Ints, loads: Floats, load_level: Ints, twin_errors: Floats, twin_voi: InOut[Floats]
) -> None:
    """Recompute `twin_voi` as the mean V of all UEs' errors, including UEs that have no data."""
    for world in worlds:
        if loads[load_level[world]] != 1:
            total = 0.0
            for ue in range(twin_errors.shape[1]):
                total += value_of_error(twin_errors[world, ue])
            twin_voi[world] = total / twin_errors.shape[1]


@kernel
def _correct_the_twin(
    worlds: Ints,
    candidates: Ints,
    heard: Ints,
    arrived: Bools,
    twin_voi: Floats,
    voi: Floats,
    twin_errors: InOut[Floats],
    twin_error: Out[Floats],
    twin_reward: Out[Floats],
) -> None:
    """Zero the twin's error for each UE that delivered, and score the twin by the mean V left."""
    for world in worlds:
        for request in range(candidates[world]):
            if arrived[world, request]:
                twin_errors[world, heard[world, request]] = 0.0
        twin_error[world] = max(twin_voi[world] - voi[world] / twin_errors.shape[1], 0.0)
        twin_reward[world] = -twin_error[world]


@kernel
def _split_the_error(worlds: Ints, twin_errors: Floats, ue_errors: Out[Floats]) -> None:
    """Set each UE's part of the twin's error to (1 - exp(-e² / 2)) / U, for its error e."""
    ues = ue_errors.shape[1]
    for world in worlds:
        for ue in range(ues):
            ue_errors[world, ue] = (1 - exp(-(twin_errors[world, ue] ** 2) / 2)) * (1 / ues)
