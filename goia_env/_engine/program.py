"""A sequence of kernels, run as one compiled call.

Each kernel is compiled by itself, so a scenario compiles only the kernels that it uses, and shares
them with other scenarios. Their arguments are packed once. A call then only walks a table of
addresses, for one block of worlds after another.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from goia_env._compiled.jit import COMPILES, Ints, entry_point, machine_code
from goia_env._engine.failures import compile_error, raise_run_error
from goia_env._engine.memory import as_words
from goia_env._engine.threads import run_shares
from goia_env._frame.kernels import Kernel, uses
from goia_env._frame.plan import Kind, Plan

# Waking a thread costs about as much as this many UEs' frames, so a smaller share is not split.
_MIN_UES_PER_THREAD = 6_000


def useful_threads(plan: Plan, num_worlds: int) -> int:
    """Return how many threads a step of `num_worlds` worlds can keep busy, at least 1."""
    work = num_worlds * plan.scenario.num_ues * plan.cost
    return max(1, min(work // _MIN_UES_PER_THREAD, num_worlds))


class Program:
    """Compiled kernels, bound to their arguments.

    It holds the arrays' addresses, so they must never be replaced.

    Args:
        kernels: the kernels, in the order in which they run.
        scopes: for each thread, all possible arguments by name.
        plan: the plan that declares them.
    """

    def __init__(
        self, kernels: Sequence[Kernel], scopes: Sequence[Mapping[str, Any]], plan: Plan
    ) -> None:
        self._kernels, self._plan = kernels, plan
        self._arguments = [[arguments_of(each, own, plan) for each in kernels] for own in scopes]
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
        """Run all kernels on one block of `worlds` after another."""
        size, threads = self._plan.block_size, len(self._arguments)
        if not COMPILES:
            with np.errstate(all="ignore"):  # hashes overflow, and singular bounds divide by zero
                for start in range(0, len(worlds), size):
                    for kernel, arguments in zip(self._kernels, self._arguments[0], strict=True):
                        kernel(worlds[start : start + size], *arguments)
        elif threads == 1 or (shares := min(threads, useful_threads(self._plan, len(worlds)))) == 1:
            self._one_claim[0] = 0
            self._run_share(worlds, self._one_claim, 0)
        else:
            claims = np.zeros(shares, np.int64)
            run_shares(lambda share: self._run_share(worlds, claims, share), shares)

    def _run_share(self, worlds: Ints, claims: Ints, share: int) -> None:
        """Run the kernels on the worlds that thread `share` claims, and raise if one fails."""
        size, table = self._plan.block_size, self._tables[share]
        failed, start, stop = _run_blocks(table, worlds, size, claims, share)
        if failed >= 0:
            arguments = self._arguments[share][failed]
            raise_run_error(self._kernels[failed], worlds[start:stop], arguments)


def arguments_of(kernel: Kernel, scope: Mapping[str, Any], plan: Plan) -> tuple[Any, ...]:
    """Look up a kernel's arguments, read-only unless its signature says that it writes them."""
    scratch = plan.of_kind(Kind.SCRATCH)
    return tuple(
        scope[name] if use.writes or name in scratch else _read_only(scope[name])
        for name, use in uses(kernel).items()
    )


def _read_only(value: Any) -> Any:
    """Return a view that cannot be written to of an array, or of the arrays in a tuple."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_read_only, value))
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


def _address_of(kernel: Kernel, arguments: tuple[Any, ...]) -> int:
    """Compile a kernel for the types of `arguments`, and return its machine code's address."""
    try:
        return int(machine_code(kernel, tuple(map(numba.typeof, arguments))).address)
    except NumbaError as problem:
        raise compile_error(kernel, problem) from None


def _type_call(_: Any, code: Any, worlds: Any, arguments: Any) -> Any:
    """Give Numba the signature and the LLVM code of a call to a kernel's address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = cgutils.alloca_once_value(builder, values[1]), values[2]
        kind = ir.FunctionType(ir.IntType(64), [each.type for each in passed])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

    return numba.int64(code, worlds, arguments), emit


def _type_fetch_and_add(_: Any, counters: Any, place: Any, amount: Any) -> Any:
    """Give Numba the signature and the LLVM code of an atomic `counters[place] += amount`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = context.make_array(counters)(context, builder, values[0]).data
        return builder.atomic_rmw("add", builder.gep(first, [values[1]]), values[2], "acq_rel")

    return numba.int64(counters, numba.int64, numba.int64), emit


_call = intrinsic(_type_call)  # calls what `machine_code` made, by its address
_fetch_and_add = intrinsic(_type_fetch_and_add)  # atomic; returns the former value


@entry_point
def _run_blocks(
    table: Ints, worlds: Ints, block_size: int, claims: Ints, own_share: int
) -> tuple[int, int, int]:
    """Call each kernel in `table` on every block of worlds that this thread can claim.

    Cores differ in speed and wake late. So a thread claims blocks from its own share, which its
    core has in cache, and then from the others'.

    Returns:
        The index of a kernel that failed, or -1, and the start and stop of its block.
    """
    shares = len(claims)
    for turn in range(shares):
        share = (own_share + turn) % shares
        first, end = len(worlds) * share // shares, len(worlds) * (share + 1) // shares
        while True:
            start = first + _fetch_and_add(claims, share, block_size)
            if start >= end:
                break
            stop = min(start + block_size, end)
            for index in range(table.shape[1]):
                if not _call(table[0, index], worlds[start:stop], table[1, index]):
                    return index, start, stop
    return -1, 0, 0
