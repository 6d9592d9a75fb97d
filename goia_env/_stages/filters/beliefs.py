"""The network's estimates of each UE's V and error step σ, under `voi_model="drift"`.

The network knows only the values of the pushes that it hears, when it heard them, and which were
delivered. For each UE it runs a Gaussian filter of the twin's error at several levels of σ, and
weighs the levels by how well they explain what it heard. Silence counts too: the UE's value was
probably below the lowest heard from it, or, if it was never heard, from anybody.
"""

import math

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import exp, larger
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import KnownFeature
from goia_env._frame.plan import Plan

_LEVELS = 6
_HEARD_SHARE = 0.7  # the filter's guess at the share of pushes that get through
_LARGEST_ERROR = 8.5  # beyond it, V rounds to 1
_WEIGHT, _MEAN, _VARIANCE = range(3)

FEATURES = (
    KnownFeature("step_estimate", "the network's estimate of its σ, on a log scale"),
    KnownFeature("voi_estimate", "the network's estimate of its V"),
)


def declare(plan: Plan) -> None:
    """Add the network's filter that estimates each UE's V and error step σ for the observation."""
    scenario, ues = plan.scenario, plan.scenario.num_ues
    spread = math.log(scenario.drift_step_max / scenario.drift_step_min)
    levels = (np.arange(_LEVELS) + 0.5) / _LEVELS if spread else np.zeros(_LEVELS)
    variances = (scenario.drift_step_min * np.exp(spread * levels)) ** 2
    heard_share = _HEARD_SHARE * float(np.mean(scenario.load_levels)) * (scenario.push_slots > 0)
    plan.constant("levels", "the levels of σ, on a log scale from 0 to 1", levels)
    plan.constant("level_variances", "their σ²", variances)
    plan.constant("heard_share", "the chance that a UE above θ is heard", heard_share)
    prior = np.reshape([1.0, 0.0, 0.0], (3, 1, 1))  # all levels are equally likely
    plan.array("beliefs", "each level's weight, mean and variance", 3, _LEVELS, ues, start=prior)
    plan.array("lowest_errors", "the least error heard from each UE", ues, start=_LARGEST_ERROR)
    plan.scratch("bars", "the error that a silent UE probably stayed below", ues)
    plan.scratch("belief_sums", "sums over the levels", 3, ues)
    plan.network_knows("levels", "level_variances", "heard_share", "beliefs", "lowest_errors")
    plan.close += [_learn_from_silence, _learn_from_pushes]
    plan.begin.append(_show_estimates)


@inline
def _normal(z: float) -> tuple[float, float]:
    """Return the standard normal's density and distribution function at z.

    The latter is within 2e-5 (Abramowitz and Stegun, 26.2.16).
    """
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
    beliefs: InOut[Floats],
) -> None:
    """Update the network's belief about the twin's error for each UE that it did not hear.

    Either the error was too small to push, taken as below the least yet heard from that UE (or from
    any UE, if it was never heard), or the push was lost. The belief becomes the Gaussian with that
    mixture's mean and variance.
    """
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
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    arrived: Bools,
    lowest_errors: InOut[Floats],
    beliefs: InOut[Floats],
) -> None:
    """Update the network's belief about the twin's error for each UE, from a V that it was told.

    V gives the error's size, but not its sign. A delivery sets the error to 0.
    """
    for world in worlds:
        weights, means = beliefs[world, _WEIGHT], beliefs[world, _MEAN]
        variances = beliefs[world, _VARIANCE]
        for request in range(candidates[world]):
            ue, has_pushed = heard[world, request], request < successes[world]
            if not (has_pushed or arrived[world, request]):
                continue
            value = min(heard_values[world, request], 1 - 2.0**-53)
            error = min(math.sqrt(-2 * math.log1p(-value)), _LARGEST_ERROR)
            if has_pushed:
                lowest_errors[world, ue] = min(lowest_errors[world, ue], error)
            for level in range(_LEVELS):
                mean, sharpness = means[level, ue], 0.5 / variances[level, ue]
                if error < _LARGEST_ERROR:
                    same = exp(-sharpness * (error - mean) ** 2)
                    other = exp(-sharpness * (error + mean) ** 2)
                    weights[level, ue] *= (same + other + 1e-9) * math.sqrt(sharpness)
                means[level, ue] = 0.0 if arrived[world, request] else error
                variances[level, ue] = 0.0


@kernel
def _show_estimates(
    worlds: Ints,
    levels: Floats,
    level_variances: Floats,
    belief_sums: Floats,
    beliefs: InOut[Floats],
    feature_step_estimate: Out[Floats],
    feature_voi_estimate: Out[Floats],
) -> None:
    """Predict the twin's errors a frame on, and put estimates of V and σ in the observation.

    σ is the deviation of a UE's error step. For an error e ~ N(m, v), the mean of V = 1 -
    exp(-e²/2) is 1 - exp(-m² / 2(1 + v)) / √(1 + v).
    """
    totals, steps, intact = belief_sums[0], belief_sums[1], belief_sums[2]
    for world in worlds:
        for ue in range(len(totals)):
            totals[ue] = steps[ue] = intact[ue] = 0.0
        for level in range(_LEVELS):
            for ue in range(len(totals)):
                totals[ue] += beliefs[world, _WEIGHT, level, ue]
        for level in range(_LEVELS):
            weights, means = beliefs[world, _WEIGHT, level], beliefs[world, _MEAN, level]
            variances = beliefs[world, _VARIANCE, level]
            step = level_variances[level]
            place = levels[level]
            for ue in range(len(totals)):
                weights[ue] = larger(weights[ue] / totals[ue], 1e-12)  # so that a level can recover
                variances[ue] += step
            for ue in range(len(totals)):
                share = 1 / (1 + variances[ue])
                steps[ue] += weights[ue] * place
                intact[ue] += weights[ue] * exp(-share / 2 * means[ue] ** 2) * math.sqrt(share)
        for ue in range(len(totals)):
            feature_step_estimate[world, ue] = steps[ue]
            feature_voi_estimate[world, ue] = max(1 - intact[ue], 0.0)
