"""Counts of missed rate and position targets in `info`, overall and by class, and per-UE flags."""

from typing import Any

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._frame.by_class import ByUe, of_ue
from goia_env._frame.kernels import Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import GrantList, WorkList
from goia_env._stages.results.classes import clear_by_class
from goia_env.phy._bound import covariance_of, matrix_on, squared_diagonal
from goia_env.phy._radio import Radio

MISSES = ("peb_miss", "rate_miss", "fix_miss")


def declare(plan: Plan, checks_fixes: bool) -> None:
    """Add to `info` the counts of missed rate and position targets, and the sums of errors."""

    def report(name: str, meaning: str, *, whole: bool = True) -> None:
        (plan.count if whole else plan.amount)(name, meaning)
        plan.by_class(name)

    plan.scratch("terms", "what each listed UE adds to a sum", plan.max_items)
    if plan.audit and plan.scenario.site is None:
        report("peb_misses", "the scheduled UEs whose true bound is above ε")
        report("squared_peb_m2", "the sum of their squared bounds", whole=False)
        plan.play.append(_count_bounds)
    if plan.audit:
        report("rate_misses", "the scheduled UEs whose REs cannot carry B")
        plan.play.append(_count_rates)
    if checks_fixes:
        report("fix_misses", "the scheduled UEs whose fix is over ε off")
        report("squared_error_m2", "the sum of the fixes' squared errors", whole=False)
        plan.play.append(_count_fixes)
    if not np.all(plan.value("has_target")):
        report("located", "the scheduled UEs whose class needs a position")
        plan.play.append(_count_the_located)
    if plan.audit and plan.record:
        shape = len(MISSES), plan.scenario.num_ues
        plan.array("last_misses", "each UE's misses", *shape, dtype=np.bool_, start=False)
        plan.play.append(_record_misses)


@inline
def _tally(
    worlds: Ints, work: WorkList, terms: Any, class_of: Ints | None, total: Any, by_class: Any
) -> None:
    """Sum the listed UEs' `terms` for each world, and for each class if there are classes."""
    for world in worlds:
        total[world] = 0
    for item in range(work.size[0]):
        total[work.worlds[item]] += terms[item]
    if class_of is not None:
        clear_by_class(worlds, by_class)
        for item in range(work.size[0]):
            by_class[class_of[work.ues[item]], work.worlds[item]] += terms[item]


@kernel
def _count_bounds(
    worlds: Ints,
    work: GrantList,
    listed_peb_misses: Bools,
    listed_informations: Floats,
    has_target: ByUe,
    class_of: Ints | None,
    radio: Radio,
    terms: Floats,
    peb_misses: Out[Ints],
    class_peb_misses: Out[Ints],
    squared_peb_m2: Out[Floats],
    class_squared_peb_m2: Out[Floats],
) -> None:
    """Count the grants whose true position bound is above ε, and sum the squared bounds."""
    for item in range(work.size[0]):
        bound = covariance_of(matrix_on(listed_informations, item), radio)
        # No fix inside the area errs by more than its diagonal, and `info` must stay finite.
        squared = min(bound[0] + bound[2], squared_diagonal(radio))
        terms[item] = squared if of_ue(has_target, work.ues[item]) else 0.0
    _tally(worlds, work, listed_peb_misses, class_of, peb_misses, class_peb_misses)
    _tally(worlds, work, terms, class_of, squared_peb_m2, class_squared_peb_m2)


@kernel
def _count_rates(
    worlds: Ints,
    work: GrantList,
    listed_rate_misses: Bools,
    class_of: Ints | None,
    rate_misses: Out[Ints],
    class_rate_misses: Out[Ints],
) -> None:
    """Count the grants whose REs cannot carry their data."""
    _tally(worlds, work, listed_rate_misses, class_of, rate_misses, class_rate_misses)


@kernel
def _count_fixes(
    worlds: Ints,
    work: GrantList,
    listed_fix_misses: Bools,
    listed_squared_errors: Floats,
    class_of: Ints | None,
    fix_misses: Out[Ints],
    class_fix_misses: Out[Ints],
    squared_error_m2: Out[Floats],
    class_squared_error_m2: Out[Floats],
) -> None:
    """Count the position estimates that are over ε off, and sum the squared errors of all."""
    _tally(worlds, work, listed_fix_misses, class_of, fix_misses, class_fix_misses)
    _tally(worlds, work, listed_squared_errors, class_of, squared_error_m2, class_squared_error_m2)


@kernel
def _count_the_located(
    worlds: Ints,
    work: GrantList,
    has_target: ByUe,
    class_of: Ints,
    terms: Floats,
    located: Out[Ints],
    class_located: Out[Ints],
) -> None:
    """Count the scheduled UEs that need a position, over which position errors are averaged."""
    for item in range(work.size[0]):
        terms[item] = of_ue(has_target, work.ues[item])
    _tally(worlds, work, terms, class_of, located, class_located)


@kernel
def _record_misses(
    worlds: Ints,
    work: GrantList,
    listed_peb_misses: Bools,
    listed_rate_misses: Bools,
    listed_fix_misses: Bools,
    last_misses: Out[Bools],
) -> None:
    """Record three misses for each UE: of its position error bound, rate and real position error.

    The bound and the real error count as missed if they are above ε.
    """
    for kind, misses in enumerate((listed_peb_misses, listed_rate_misses, listed_fix_misses)):
        for world in worlds:
            for ue in range(last_misses.shape[2]):
                last_misses[world, kind, ue] = False
        for item in range(work.size[0]):
            last_misses[work.worlds[item], kind, work.ues[item]] = misses[item]
