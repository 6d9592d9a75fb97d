"""A run of kernels as one compiled call.

Each kernel is compiled by itself, so a scenario compiles only the variants that it uses, and shares
them with other scenarios. Their arguments are packed once. A call then only walks a table of
addresses, for one block of worlds after another.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic

from goia_env._compiled.jit import COMPILES, Ints, entry_point, machine_code
from goia_env._engine.memory import as_words
from goia_env._engine.threads import run_shares
from goia_env._frame.plan import Kind, Plan, PlanError
from goia_env._frame.steps import Step, name_of, uses

# Waking a thread costs about as much as this many UEs' frames, so a smaller share is not split.
_MIN_UES_PER_THREAD = 6_000


def useful_threads(plan: Plan, num_worlds: int) -> int:
    work = num_worlds * plan.scenario.num_ues * plan.cost
    return max(1, min(work // _MIN_UES_PER_THREAD, num_worlds))


class Program:
    """`kernels` bound to arrays that must never be replaced. `scopes` has each thread's by name."""

    def __init__(
        self, kernels: Sequence[Step], scopes: Sequence[Mapping[str, Any]], plan: Plan
    ) -> None:
        self._kernels, self._plan = kernels, plan
        self._arguments = [[_bound(each, scope, plan) for each in kernels] for scope in scopes]
        self._one_claim = np.zeros(1, np.int64)
        if COMPILES:
            code = [
                _address_of(kernel, arguments)
                for kernel, arguments in zip(kernels, self._arguments[0], strict=True)
            ]
            self._packed = [[np.array(as_words(each)) for each in own] for own in self._arguments]
            self._tables = [
                np.array([code, [words.ctypes.data for words in own]]) for own in self._packed
            ]

    def run(self, worlds: Ints) -> None:
        size, threads = self._plan.block_size, len(self._arguments)
        if not COMPILES:
            with np.errstate(all="ignore"):  # hashes overflow, and singular bounds divide by zero
                for start in range(0, len(worlds), size):
                    for kernel, arguments in zip(self._kernels, self._arguments[0], strict=True):
                        kernel(worlds[start : start + size], *arguments)
        elif threads == 1 or (shares := min(threads, useful_threads(self._plan, len(worlds)))) == 1:
            self._one_claim[0] = 0
            _run_blocks(self._tables[0], worlds, size, self._one_claim, 0)
        else:
            claims = np.zeros(shares, np.int64)
            run_shares(
                lambda share: _run_blocks(self._tables[share], worlds, size, claims, share), shares
            )


def _bound(kernel: Step, scope: Mapping[str, Any], plan: Plan) -> tuple[Any, ...]:
    """Its arguments, read-only unless its signature says that it writes them."""
    workspaces = plan.of_kind(Kind.WORKSPACE)
    return tuple(
        scope[name] if use.writes or name in workspaces else _read_only(scope[name])
        for name, use in uses(kernel).items()
    )


def _read_only(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_read_only, value))
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


def _address_of(kernel: Step, arguments: tuple[Any, ...]) -> int:
    try:
        return int(machine_code(kernel, tuple(map(numba.typeof, arguments))).address)
    except TypingError as problem:
        if not re.search(r"modify readonly|setitem\(readonly", str(problem)):
            raise
        raise PlanError(
            f"The step {name_of(kernel)} writes to an argument that is read-only. Mark it Out or "
            "InOut in the signature, or write to another array."
        ) from problem


def _type_call(_: Any, code: Any, worlds: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        passed = cgutils.alloca_once_value(builder, values[1]), values[2]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

    return numba.void(code, worlds, arguments), emit


def _type_fetch_and_add(_: Any, counters: Any, place: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = context.make_array(counters)(context, builder, values[0]).data
        return builder.atomic_rmw("add", builder.gep(first, [values[1]]), values[2], "acq_rel")

    return numba.int64(counters, numba.int64, numba.int64), emit


_call = intrinsic(_type_call)
_fetch_and_add = intrinsic(_type_fetch_and_add)  # atomic; returns the former value


@entry_point
def _run_blocks(table: Ints, worlds: Ints, block_size: int, claims: Ints, own_share: int) -> None:
    """Cores differ in speed and wake late. So a thread claims blocks from its own share, which its
    core has in cache, and then from the others'."""
    shares = len(claims)
    for turn in range(shares):
        share = (own_share + turn) % shares
        first, end = len(worlds) * share // shares, len(worlds) * (share + 1) // shares
        while True:
            start = first + _fetch_and_add(claims, share, block_size)
            if start >= end:
                break
            block = worlds[start : min(start + block_size, end)]
            for step in range(table.shape[1]):
                _call(table[0, step], block, table[1, step])
