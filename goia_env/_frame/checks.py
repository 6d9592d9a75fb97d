"""Checks of the kernels' signatures, before compiling: each must read only what it may."""

import itertools

from goia_env._frame.kernels import Kernel, lists_ues, name_of, runs_in_python, subpackage_of, uses
from goia_env._frame.plan import Kind, Plan, PlanError
from goia_env._support.errors import suggest

_MAKE_TRUTH = ("world", "twin")
_READ_TRUTH = (*_MAKE_TRUTH, "access", "results", "_frame")
_LIST_REMEDY = "List the UEs that you need and fill their buffers, or move your stage later."


def check(plan: Plan) -> None:
    """Raise `PlanError` if a kernel uses a name that is undeclared, forbidden or not yet filled."""
    kernels = dict.fromkeys(itertools.chain(*plan.runs.values()))
    for kernel in kernels:
        _check_names(plan, kernel)
        _check_knowledge(plan, kernel)
    written = {name for kernel in kernels for name in _written_by(plan, kernel)}
    for name, feature in plan.of_kind(Kind.FEATURE).items():
        if name not in written:
            raise PlanError(f"No kernel fills the feature of {feature.stage}. Give `{name}: Out`.")
    for phase in plan.phases:
        _check_work_list(plan, phase, written)
    _check_order(plan)


def _written_by(plan: Plan, kernel: Kernel) -> set[str]:
    """Return the declared names that a kernel writes, with aliases resolved."""
    return {plan.resolve(name) for name, use in uses(kernel).items() if use.writes}


def _check_names(plan: Plan, kernel: Kernel) -> None:
    """Raise `PlanError` if a kernel asks for an undeclared name, or writes to a constant."""
    for name, use in uses(kernel).items():
        declared = plan.declared.get(plan.resolve(name))
        if declared is None and not hasattr(plan.scenario, name):
            known = [*plan.declared, *plan.aliases, *plan.scenario.to_dict()]
            raise PlanError(
                f"The kernel {name_of(kernel)} asks for {name!r}, which no stage declares in this "
                f"scenario. {suggest(name, known)}"
            )
        if use.writes and (declared is None or declared.kind is Kind.CONSTANT):
            raise PlanError(
                f"The kernel {name_of(kernel)} writes to the constant {name!r}. Declare an array."
            )


def _check_knowledge(plan: Plan, kernel: Kernel) -> None:
    """Raise `PlanError` if a kernel writes or reads true state that its stage must not.

    Only `world/` and `twin/` may write it. The network's and the observation's kernels may read it
    only if marked `@sees_truth`.
    """
    subpackage = subpackage_of(kernel)
    for name, use in uses(kernel).items():
        declared = plan.declared.get(plan.resolve(name))
        if declared is None or declared.kind is Kind.SCRATCH or plan.resolve(name) in plan.known:
            continue
        if use.writes and declared.subpackage in _MAKE_TRUTH and subpackage not in _MAKE_TRUTH:
            raise PlanError(
                f"The kernel {name_of(kernel)} writes to {name!r}, which is the truth. Only "
                "world/ and twin/ may. Declare another array for the changed values."
            )
        if subpackage not in _READ_TRUTH and not hasattr(kernel, "sees_truth"):
            raise PlanError(
                f"The kernel {name_of(kernel)} reads {name!r}, which is not declared as the "
                "network's knowledge. Read an estimate, or have its stage call "
                "plan.network_knows. Mark a measurement, or what a UE knows of itself, @sees_truth."
            )


def _check_order(plan: Plan) -> None:
    """Raise `PlanError` if a kernel reads an array that only a later kernel of the frame fills."""
    unwritten = {
        name
        for name, each in plan.of_kind(Kind.ARRAY, Kind.COUNT, Kind.AMOUNT).items()
        if each.start is None
    }
    early_readers: dict[str, Kernel] = {}
    for kernel in itertools.chain(*plan.phases):
        for name in sorted(_written_by(plan, kernel) & early_readers.keys()):
            raise PlanError(
                f"The kernel {name_of(early_readers[name])} reads {name!r} before "
                f"{name_of(kernel)} has written it, and would get the last frame's. Move it later. "
                "An array that is meant to carry over is declared with start=."
            )
        unwritten -= _written_by(plan, kernel)
        early_readers = dict.fromkeys(unwritten & uses(kernel).keys(), kernel) | early_readers


def _check_work_list(plan: Plan, kernels: list[Kernel], written: set[str]) -> None:
    """Raise `PlanError` if a kernel would get other UEs than it expects, or an unfilled buffer."""
    listed: str | None = None
    filled: set[str] = set()
    cause = "No kernel has listed any UEs"
    for kernel in kernels:
        if runs_in_python(kernel):
            listed, filled = None, set()
            cause = f"The list was lost, since {name_of(kernel)} runs in Python"
        for name, use in uses(kernel).items():
            declared = plan.declared.get(buffer := plan.resolve(name))
            if declared is None or declared.kind is not Kind.BUFFER or not use.reads:
                continue
            if name == "work" and (listed is None or use.listed not in (None, listed)):
                fault = f"expects {use.listed or 'some UEs'} on the work list"
            elif buffer not in filled and (buffer in written or declared.start is None):
                fault = f"reads {name!r}, which no kernel has filled for those on the work list"
            else:
                continue
            raise PlanError(f"The kernel {name_of(kernel)} {fault}. {cause}. {_LIST_REMEDY}")
        if lists_ues(kernel):
            listed, filled = uses(kernel)["work"].listed or "other UEs", set()
            cause = f"Before it, {name_of(kernel)} listed {listed}"
        filled |= _written_by(plan, kernel)
