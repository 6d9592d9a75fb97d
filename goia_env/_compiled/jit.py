"""How functions are compiled with Numba.

Nothing here turns on fast-math: reordered arithmetic would let a result depend on how a loop
was vectorised. Only entry points are cached and callable as machine code from Python. The other
functions run as plain Python when called from it, so a formula that is only arithmetic serves
the simulator and NumPy arrays alike.
"""

import contextlib
import functools
import gc
import hashlib
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.codegen import get_host_cpu_features
from numpy.typing import NDArray

from goia_env._compiled.parts import register

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.integer[Any]]
Complexes: TypeAlias = NDArray[np.complex128]
# A number in compiled code; a number or an array of them when called from Python.
Real: TypeAlias = Any

# Compiled code tests a signed index for being negative, and an unsigned one not.
unsigned: Any = np.uint64
signed: Any = np.int64

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime, array views need no reference counts, and an allocation fails to compile.
_NO_ALLOCATION = {"error_model": "numpy", "_nrt": False}
_DOCSTRING = re.compile(rb'""".*?"""', re.DOTALL)
COMPILES = not numba.config.DISABLE_JIT


def kernel(function: Function) -> Function:
    """A function that compiled code may call, and that allocates nothing."""
    register(function, function, inline=False, allocates=False)
    return function


def inline(function: Function) -> Function:
    """A small kernel that is always merged into its caller."""
    register(function, function, inline=True, allocates=False)
    return function


def array_formula(function: Function) -> Function:
    """A function that compiled code may call, and that makes new arrays."""
    register(function, function, inline=False, allocates=True)
    return function


def entry_point(function: Function) -> Function:
    """A kernel that Python calls: compiled on first use, cached, and run without the GIL."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_NO_ALLOCATION)(function)
    if COMPILES:
        _cache_on_disk(compiled, function)
    return cast(Function, compiled)


@functools.cache
def machine_code(function: Any, argument_types: tuple[Any, ...]) -> Any:
    """The kernel `function(worlds, *arguments)` as a C function of (&worlds, &arguments)."""

    def call(worlds: Any, arguments: Any) -> None:
        function(worlds[0], *arguments[0])

    # A file for each signature: processes that add to one index at once can mix up its entries.
    kinds = hashlib.sha256(str(argument_types).encode()).hexdigest()[:8]
    call.__qualname__ = f"{function.__module__}.{function.__name__}_{kinds}"
    pointers = map(numba.types.CPointer, (numba.uint64[::1], numba.types.Tuple(argument_types)))
    compiled = CFunc(call, (tuple(pointers), numba.void), {}, dict(_NO_ALLOCATION))
    _cache_on_disk(compiled, call)
    with _without_collecting():
        compiled.compile()
    return compiled


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """The garbage collector would take some 7% of the compiler's time, and free little."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _DispensableCache(FunctionCache):  # type: ignore[misc]
    """A damaged file or a full disk costs a compilation, and nothing else."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def _cache_on_disk(compiled: Any, function: Any) -> None:
    # Numba's cache watches only the function's own file. The digest in the cache's name keeps an
    # edit to a kernel or constant elsewhere from leaving stale machine code in use, and two kinds
    # of processor that fill one cache at once from overwriting each other's files.
    function.__qualname__ += f"_{_cache_digest()}"
    with contextlib.suppress(RuntimeError):  # no cache folder is writable
        compiled._cache = _DispensableCache(function)


@functools.cache
def _cache_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Of every source file, and of the processor that Numba compiles for."""
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = (
        get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
    )
    digest = hashlib.sha256(f"{name} {features}".encode())
    for path in sorted(package.rglob("*.py")):
        digest.update(_DOCSTRING.sub(b"", path.read_bytes()))
    return digest.hexdigest()[:12]


@contextlib.contextmanager
def on_first_compilation(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once if anything must be compiled rather than read from the cache."""
    announce_once = functools.cache(announce)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            announce_once()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
