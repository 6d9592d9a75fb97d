"""Short messages for a kernel that does not compile, or that raises an exception as it runs."""

import builtins
import dis
import inspect
import re
import traceback
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numba.core.errors import NumbaError

from goia_env._compiled.jit import Ints
from goia_env._frame.kernels import Kernel, name_of
from goia_env._frame.plan import PlanError


class KernelError(RuntimeError):
    """An exception inside a compiled kernel. The environment then needs a reset."""


def raise_run_error(kernel: Kernel, worlds: Ints, arguments: tuple[Any, ...]) -> NoReturn:
    """Raise `KernelError` for a kernel that has just failed on `worlds`.

    Machine code has no traceback, so the kernel runs again as plain Python to get one.
    """
    message = f"The kernel {name_of(kernel)} failed"
    try:
        with np.errstate(all="ignore"):
            kernel(worlds, *arguments)
    except Exception as problem:
        place = traceback.extract_tb(problem.__traceback__)[-1]
        raise KernelError(
            f"{message} at {Path(place.filename).name}:{place.lineno} with {problem!r}. "
            "Call reset() before another step."
        ) from problem
    raise KernelError(f"{message}. To see where, run again with NUMBA_DISABLE_JIT=1.")


def compile_error(kernel: Kernel, problem: NumbaError) -> PlanError:
    """Cut Numba's report on a kernel that does not compile down to the cause and its place."""
    report = re.sub(r"\x1b\[\d+m", "", str(problem))
    if re.search(r"modify readonly|setitem\(readonly", report):
        return PlanError(
            f"The kernel {name_of(kernel)} writes to an argument that is read-only. Mark it Out or "
            "InOut in the signature, or write to another array."
        )
    if "NameError" in report and (undefined := _undefined_name(kernel)):
        return PlanError(f"The kernel {name_of(kernel)} does not compile {undefined}")
    # Each caller wraps the report of its callee, so the innermost failure is the last to begin.
    innermost = re.split(r"Failed in nopython mode pipeline.*\n", report)[-1].strip()
    place = re.search(r'File "(.+?)", line (\d+)', innermost)
    where = f" at {Path(place[1]).name}:{place[2]}" if place else ""
    cause = innermost.partition("\n")[0]
    return PlanError(f"The kernel {name_of(kernel)} does not compile{where}: {cause}")


def _undefined_name(kernel: Kernel) -> str | None:
    """Return a message on where a kernel or its callees use an undefined name, or None."""
    functions = [kernel]
    for function in functions:  # which grows as calls are found
        known = vars(builtins) | function.__globals__
        for use in dis.get_instructions(function):
            if use.opname != "LOAD_GLOBAL" or use.positions is None:
                continue
            if use.argval not in known:
                place = f"{Path(function.__code__.co_filename).name}:{use.positions.lineno}"
                return f"at {place}: the name {use.argval!r} is not defined."
            value = known[use.argval]
            members = (getattr(value, name, None) for name in function.__code__.co_names)
            called = filter(inspect.isfunction, (value, *members))
            functions += [each for each in called if each not in functions]
    return None
