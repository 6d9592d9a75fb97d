"""The contracts between stages, checked from the steps' signatures before anything is compiled."""

import itertools

from goia_env._frame.kernels import (
    Kernel,
    lists_ues,
    name_of,
    runs_in_python,
    subpackage_of,
    uses,
)
from goia_env._frame.plan import Kind, Plan, PlanError
from goia_env._support.errors import suggest

_MAKE_TRUTH = ("world", "twin")
_READ_TRUTH = (*_MAKE_TRUTH, "access", "results")


def check(plan: Plan) -> None:
    """Raise `PlanError`, with the remedy, at the first contract that a step breaks."""
    steps = dict.fromkeys(itertools.chain(*plan.runs.values()))
    for step in steps:
        _check_names(plan, step)
        _check_truth(plan, step)
    written = {name for step in steps for name in _written_by(plan, step)}
    for name, entry in plan.of_kind(Kind.FEATURE).items():
        if name not in written:
            raise PlanError(f"No step fills the entry of {entry.stage}. Give one `{name}: Out`.")
    for phase, stages in zip(plan.phases, plan.added_by, strict=True):
        _check_work_list(plan, phase, stages, written)
    _check_order(plan)


def _written_by(plan: Plan, step: Kernel) -> set[str]:
    return {plan.aliases.get(name, name) for name, use in uses(step).items() if use.writes}


def _check_names(plan: Plan, step: Kernel) -> None:
    for name, use in uses(step).items():
        declared = plan.declared.get(plan.aliases.get(name, name))
        if declared is None and not hasattr(plan.scenario, name):
            known = [*plan.declared, *plan.aliases, *plan.scenario.to_dict()]
            raise PlanError(
                f"The step {name_of(step)} asks for {name!r}, which no stage declares in this "
                f"scenario. {suggest(name, known)}"
            )
        if use.writes and (declared is None or declared.kind is Kind.CONSTANT):
            raise PlanError(
                f"The step {name_of(step)} writes to the constant {name!r}. Declare an array."
            )


def _check_truth(plan: Plan, step: Kernel) -> None:
    for name, use in uses(step).items():
        declared = plan.declared.get(plan.aliases.get(name, name))
        if declared is None or not declared.truth:
            continue
        is_own = declared.stage == name_of(step).partition(".")[0]  # as a record of it is
        if use.writes and not is_own and subpackage_of(step) not in _MAKE_TRUTH:
            raise PlanError(
                f"The step {name_of(step)} writes to {name!r}, which is the truth. Only its own "
                f"stage and the rooms {' and '.join(_MAKE_TRUTH)} may. Declare another array for "
                "the changed values."
            )
        if subpackage_of(step) not in _READ_TRUTH and not hasattr(step, "sees_truth"):
            raise PlanError(
                f"The step {name_of(step)} reads {name!r}, a truth that the network cannot know. "
                "Read an estimate. Or, if this is a measurement or what a UE knows of itself, "
                "mark the step @sees_truth."
            )


def _check_order(plan: Plan) -> None:
    """An array that is read before the frame has written it would hold the last frame's values."""
    unwritten = {
        name
        for name, each in plan.of_kind(Kind.ARRAY, Kind.COUNT, Kind.AMOUNT).items()
        if each.start is None
    }
    early_readers: dict[str, Kernel] = {}
    steps, stages = itertools.chain(*plan.phases), itertools.chain(*plan.added_by)
    for step, stage in zip(steps, stages, strict=True):
        for name in sorted(_written_by(plan, step) & early_readers.keys()):
            raise PlanError(
                f"The step {name_of(early_readers[name])} reads {name!r} before the stage {stage} "
                f"has written it, and would get the last frame's. Move it after {stage}.declare. "
                "An array that is meant to carry over is declared with start=."
            )
        unwritten -= _written_by(plan, step)
        early_readers = dict.fromkeys(unwritten & uses(step).keys(), step) | early_readers


def _check_work_list(plan: Plan, steps: list[Kernel], stages: list[str], written: set[str]) -> None:
    """Follow who is on the work list, and which columns have been filled for them."""
    listed: str | None = None
    filled: set[str] = set()
    for place, step in enumerate(steps):
        if runs_in_python(step):
            listed, filled = None, set()
        for name, use in uses(step).items():
            declared = plan.declared.get(column := plan.aliases.get(name, name))
            if declared is None or declared.kind is not Kind.BUFFER or not use.reads:
                continue
            if name == "work" and (listed is None or use.listed not in (None, listed)):
                fault = f"expects {use.listed or 'some UEs'} on the work list"
            elif column not in filled and (column in written or declared.start is None):
                fault = f"reads {name!r}, which no step has filled for those on the work list"
            else:
                continue
            remedy = _remedy(plan, steps, stages, place, column)
            raise PlanError(f"The step {name_of(step)} {fault}. {remedy}")
        if lists_ues(step):
            listed, filled = uses(step)["work"].listed or "other UEs", set()
        filled |= _written_by(plan, step)


def _remedy(plan: Plan, steps: list[Kernel], stages: list[str], place: int, column: str) -> str:
    """For the step at `place`, which found `column` otherwise than it expects."""
    changes = [at for at in range(place) if lists_ues(steps[at]) or runs_in_python(steps[at])]
    if not changes:
        return "Begin with a step that lists UEs, such as list_requests, and fill the column next."
    # A later stage may have listed its own UEs again, so look for the first to lose the column.
    filled = [at for at in range(place) if column in _written_by(plan, steps[at])]
    culprit = next((at for at in changes if filled and at > filled[-1]), changes[-1])
    if runs_in_python(steps[culprit]):
        cause = "lost the work list with a step that runs in Python"
    else:
        cause = f"listed {uses(steps[culprit])['work'].listed or 'other UEs'}"
    rest = itertools.takewhile(
        lambda at: not (lists_ues(steps[at]) or runs_in_python(steps[at])), range(place, len(steps))
    )
    last = max((at for at in rest if "work" in uses(steps[at])), default=place)
    return (
        f"The stage {stages[culprit]} {cause}. If it is yours, move it after "
        f"{stages[last]}.declare. Otherwise first list the UEs that you need, and fill their "
        "columns."
    )
