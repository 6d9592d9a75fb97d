"""Who pushes: the UEs with V > θ, or those that are admitted.

Each kernel writes every UE into the next place of `pushers`, and moves on only if it pushes. A
branch would be mispredicted half the time.
"""

from collections.abc import Mapping

from goia_env._compiled.jit import Bools, Floats, Ints, kernel, unsigned
from goia_env._compiled.vector_math import mean_of
from goia_env._frame.actions import (
    ADMISSION_MASK,
    ONE_THRESHOLD,
    PULL_WEIGHTS,
    UE_THRESHOLDS,
    Action,
)
from goia_env._frame.kernels import Kernel, Out


@kernel
def _push_above_threshold(
    worlds: Ints,
    values: Floats,
    threshold: Floats,
    attempts: Out[Ints],
    pushers: Out[Ints],
    mean_threshold: Out[Floats],
) -> None:
    """List the UEs with V > θ, which push (eq. 4)."""
    for world in worlds:
        count, theta = 0, threshold[world]
        for ue, value in enumerate(values[world]):
            pushers[world, unsigned(count)] = ue
            count += value > theta
        attempts[world], mean_threshold[world] = count, theta


@kernel
def _push_above_own_thresholds(
    worlds: Ints,
    values: Floats,
    thresholds: Floats,
    attempts: Out[Ints],
    pushers: Out[Ints],
    mean_threshold: Out[Floats],
) -> None:
    """List the UEs whose V is above their own θ, which push."""
    for world in worlds:
        count = 0
        for ue in range(values.shape[1]):
            pushers[world, unsigned(count)] = ue
            count += values[world, ue] > thresholds[world, ue]
        attempts[world], mean_threshold[world] = count, mean_of(thresholds[world])


@kernel
def _push_if_admitted(
    worlds: Ints,
    values: Floats,
    admitted: Bools,
    attempts: Out[Ints],
    pushers: Out[Ints],
    mean_threshold: Out[Floats],
) -> None:
    """List the UEs that are admitted and have an observation (V > 0), which push."""
    ues = values.shape[1]
    for world in worlds:
        count, barred = 0, ues
        for ue in range(ues):
            pushers[world, unsigned(count)] = ue
            count += admitted[world, ue] & (values[world, ue] > 0)
            barred -= admitted[world, ue]
        attempts[world], mean_threshold[world] = count, barred / ues


KERNELS: Mapping[Action, Kernel] = {
    ONE_THRESHOLD: _push_above_threshold,
    UE_THRESHOLDS: _push_above_own_thresholds,
    ADMISSION_MASK: _push_if_admitted,
    PULL_WEIGHTS: _push_above_threshold,
}
