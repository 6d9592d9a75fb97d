"""The entries that `objective="twin"` adds to each UE's row: its σ, or the network's estimates.

The network knows only the values of the pushes that it hears, when it heard them, and which were
delivered. For each UE it runs a Gaussian filter of the twin's error at several levels of σ, and
weighs the levels by how well they explain what it heard. Silence counts too: the UE's value was
probably below the lowest heard from it, or, if it was never heard, from anybody.
"""

import math

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import exp, larger
from goia_env._stages.layout import FIRST_ROW
from goia_env._stages.plan import Plan

_LEVELS = 6
_HEARD_SHARE = 0.7  # the filter's guess at the share of pushes that get through
_LARGEST_ERROR = 8.5  # beyond it, V rounds to 1
_WEIGHT, _MEAN, _VARIANCE = range(3)


def declare(plan: Plan) -> None:
    scenario, features = plan.scenario, plan.layout.ue_features
    spread = math.log(scenario.drift_step_max / scenario.drift_step_min)
    if "step_size" in features:
        plan.constant(per_log_step=1 / spread if spread else 0.0)
        plan.start.append(_show_step_sizes)
    if "step_estimate" in features:
        levels = (np.arange(_LEVELS) + 0.5) / _LEVELS * (spread > 0)
        plan.constant(
            levels=levels,
            level_variances=(scenario.drift_step_min * np.exp(spread * levels)) ** 2,
            heard_share=_HEARD_SHARE * float(np.mean(scenario.load_levels)),
        )
        plan.array("beliefs", 3, _LEVELS, scenario.num_ues, start=0)
        plan.array("lowest_errors", scenario.num_ues, start=_LARGEST_ERROR)
        plan.scratch("bars", scenario.num_ues)
        plan.scratch("row_beliefs", 3, scenario.num_ues)
        plan.start.append(_believe_anything)
        plan.close += [_learn_from_silence, _learn_from_pushes]
        plan.begin.append(_show_estimates)


@kernel
def _show_step_sizes(
    worlds: Ints,
    error_steps: Floats,
    drift_step_min: float,
    per_log_step: float,
    row_width: int,
    observation: Floats,
) -> None:
    for world in worlds:
        for ue in range(error_steps.shape[1]):
            scaled = math.log(error_steps[world, ue] / drift_step_min) * per_log_step
            observation[world, FIRST_ROW + (ue + 1) * row_width - 1] = min(max(scaled, 0.0), 1.0)


@kernel
def _believe_anything(worlds: Ints, beliefs: Floats) -> None:
    for world in worlds:
        for level in range(_LEVELS):
            for ue in range(beliefs.shape[3]):
                beliefs[world, _WEIGHT, level, ue] = 1.0


@inline
def _normal(z: float) -> tuple[float, float]:
    """The density and, within 2e-5, the distribution (Abramowitz and Stegun, 26.2.16)."""
    density, t = exp(-z * z / 2) * (1 / math.sqrt(2 * math.pi)), 1 / (1 + 0.33267 * abs(z))
    tail = density * t * (0.4361836 + t * (-0.1201676 + t * 0.937298))
    return density, 1 - tail if z > 0 else tail


@kernel
def _learn_from_silence(
    worlds: Ints,
    successes: Ints,
    heard: Ints,
    lowest_errors: Floats,
    heard_share: float,
    bars: Floats,
    beliefs: Floats,
) -> None:
    """Either the error is within ±bar, or a push was lost. The moments of that mixture are kept."""
    for world in worlds:
        lowest, anybody = lowest_errors[world], _LARGEST_ERROR
        for error in lowest:
            anybody = min(anybody, error)
        for ue in range(len(bars)):
            bars[ue] = lowest[ue] if lowest[ue] < _LARGEST_ERROR else anybody
        for request in range(successes[world]):
            bars[heard[world, request]] = 1e100  # which says nothing
        for level in range(_LEVELS):
            weights, means = beliefs[world, _WEIGHT, level], beliefs[world, _MEAN, level]
            variances = beliefs[world, _VARIANCE, level]
            for ue in range(len(bars)):
                deviation = math.sqrt(variances[ue])
                low, high = (-bars[ue] - means[ue]) / deviation, (bars[ue] - means[ue]) / deviation
                (at_low, below_low), (at_high, below_high) = _normal(low), _normal(high)
                chance = 1 - heard_share * (1 - below_high + below_low)
                shift = heard_share / chance * (at_low - at_high)
                squares = 1 + heard_share / chance * (low * at_low - high * at_high)
                weights[ue] *= chance
                means[ue] += deviation * shift
                variances[ue] *= larger(squares - shift * shift, 0.01)


@kernel
def _learn_from_pushes(
    worlds: Ints,
    successes: Ints,
    heard: Ints,
    values: Floats,
    arrived: Bools,
    lowest_errors: Floats,
    beliefs: Floats,
) -> None:
    """A value gives the error's size, but not its sign."""
    for world in worlds:
        weights, means = beliefs[world, _WEIGHT], beliefs[world, _MEAN]
        variances = beliefs[world, _VARIANCE]
        for request in range(successes[world]):
            ue = heard[world, request]
            error = min(
                math.sqrt(-2 * math.log1p(-min(values[world, ue], 1 - 2.0**-53))), _LARGEST_ERROR
            )
            lowest_errors[world, ue] = min(lowest_errors[world, ue], error)
            for level in range(_LEVELS):
                mean, sharpness = means[level, ue], 0.5 / variances[level, ue]
                if error < _LARGEST_ERROR:
                    same, other = (
                        exp(-sharpness * (error - mean) ** 2),
                        exp(-sharpness * (error + mean) ** 2),
                    )
                    weights[level, ue] *= (same + other + 1e-9) * math.sqrt(sharpness)
                means[level, ue] = 0.0 if arrived[world, request] else error
                variances[level, ue] = 0.0


@kernel
def _show_estimates(
    worlds: Ints,
    levels: Floats,
    level_variances: Floats,
    row_width: int,
    row_beliefs: Floats,
    beliefs: Floats,
    observation: Floats,
) -> None:
    """The errors take a step. For e ~ N(m, v), E exp(-e²/2) = exp(-m² / 2(1 + v)) / √(1 + v)."""
    totals, steps, intact = row_beliefs[0], row_beliefs[1], row_beliefs[2]
    for world in worlds:
        for ue in range(len(totals)):
            totals[ue] = steps[ue] = intact[ue] = 0.0
        for level in range(_LEVELS):
            for ue in range(len(totals)):
                totals[ue] += beliefs[world, _WEIGHT, level, ue]
        for level in range(_LEVELS):
            weights, means = beliefs[world, _WEIGHT, level], beliefs[world, _MEAN, level]
            variances, step, place = (
                beliefs[world, _VARIANCE, level],
                level_variances[level],
                levels[level],
            )
            for ue in range(len(totals)):
                weights[ue] = larger(weights[ue] / totals[ue], 1e-12)  # so that a level can recover
                variances[ue] += step
            for ue in range(len(totals)):
                share = 1 / (1 + variances[ue])
                steps[ue] += weights[ue] * place
                intact[ue] += weights[ue] * exp(-share / 2 * means[ue] ** 2) * math.sqrt(share)
        for ue in range(len(totals)):
            last = FIRST_ROW + (ue + 1) * row_width - 1
            observation[world, last - 1] = steps[ue]
            observation[world, last] = max(1 - intact[ue], 0.0)
