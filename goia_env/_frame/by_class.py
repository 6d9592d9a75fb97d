"""Per-UE values that depend on the UE's class, stored as one number where all classes agree."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.extending import overload

from goia_env._compiled.jit import Ints, inline
from goia_env._scenario.fields import Scenario

ByUe: TypeAlias = Any  # one number for all UEs, or an array (U,)


def by_ue(scenario: Scenario, read: Callable[[Scenario], float]) -> ByUe:
    """Return `read(scenario)` for each UE's class: an array (U,), or one number if all agree.

    A kernel reads either form with `of_ue`.
    """
    classes = scenario.classes()
    values = [read(each.scenario) for each in classes] or [read(scenario)]
    if len(set(values)) == 1:
        return values[0]
    return np.repeat(values, [len(each.ues) for each in classes])


def of_ue(values: ByUe, ue: Any) -> Any:
    """Return one UE's value from `values`: an array (U,), or one number that all UEs share."""
    return values[ue] if isinstance(values, np.ndarray) else values


def _compile_of_ue(values: Any, ue: Any) -> Any:
    """Choose the body of `of_ue` by the type of `values`, so that compiled code has no branch."""
    if isinstance(values, numba.types.Array):
        return lambda values, ue: values[ue]
    return lambda values, ue: values


overload(of_ue, strict=False, jit_options={"forceinline": True, "_nrt": False})(_compile_of_ue)


@inline
def report(amount: Any, own: int, world: int, total: Any, by_class: Any) -> None:
    """Put the `amount` of class `own` into `info`, and add it to the total. Class 0 goes first."""
    total[world] = amount + (total[world] if own else 0)
    if by_class is not None:
        by_class[own, world] = amount


@inline
def report_mean(
    summed: Any, own: int, world: int, class_starts: Ints, mean: Any, by_class: Any
) -> None:
    """Put a mean over UEs into `info`, given its sum over class `own`. Class 0 goes first."""
    mean[world] = summed / class_starts[-1] + (mean[world] if own else 0)
    if by_class is not None:
        by_class[own, world] = summed / (class_starts[own + 1] - class_starts[own])


def power_shares(scenario: Scenario) -> ByUe:
    """Return each UE's transmit power as a share of the scenario's."""
    return by_ue(scenario, lambda own: 10 ** ((own.tx_power_dbm - scenario.tx_power_dbm) / 10))


def has_target(scenario: Scenario) -> ByUe:
    """Return 1 for each UE that has a position target ε and else 0, as one number if all agree."""
    classes = (scenario.ue_classes or {}).values()
    flags = [int(each.get("peb_target_m") != "none") for each in classes]
    if len(set(flags)) < 2:
        return flags[0] if flags else 1
    return np.repeat(flags, [each["count"] for each in classes])
