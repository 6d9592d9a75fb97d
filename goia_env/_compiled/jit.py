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
import importlib
import os
import pickle
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.extending import overload
from numpy.typing import NDArray

from goia_env._compiled.digest import cache_digest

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
COMPILES = not numba.config.DISABLE_JIT
# The versions of Numba on which `make test` or `make test-versions` has tried `numba_internals`.
_TESTED_VERSIONS = ("0.61", "0.68")


def _load_internals() -> Any:
    """Return the module `numba_internals`, which shortens compilation by Numba's private API.

    Return None if this Numba version is untested, GOIA_NUMBA_FALLBACK is 1, or the import fails.
    """
    is_tested = ".".join(numba.__version__.split(".")[:2]) in _TESTED_VERSIONS
    if not is_tested or os.environ.get("GOIA_NUMBA_FALLBACK") == "1":
        return None
    try:
        return importlib.import_module("goia_env._compiled.numba_internals")
    except (ImportError, AttributeError):
        return None


_INTERNALS = _load_internals()


def register(function: Any, body: Callable[..., Any], *, inline: bool, allocates: bool) -> None:
    """Make compiled code run `body` where it calls `function` with positional arguments."""
    if _INTERNALS:  # Numba tries this first, and the overload only if this declines
        _INTERNALS.register(
            function, body, inline=inline, allocates=allocates, is_safe=_INTERNALS.works
        )
    options = {"error_model": "numpy", "_nrt": allocates, "forceinline": inline}
    overload(function, jit_options=options, strict=False)(lambda *_: body)


def kernel(function: Function) -> Function:
    """Mark a function that compiled code may call, and that allocates nothing."""
    register(function, function, inline=False, allocates=False)
    return function


def inline(function: Function) -> Function:
    """Mark a function that Numba-compiled callers always inline, and that allocates nothing."""
    register(function, function, inline=True, allocates=False)
    return function


def array_formula(function: Function) -> Function:
    """Mark a function that compiled code may call, and that makes new arrays."""
    register(function, function, inline=False, allocates=True)
    return function


def entry_point(function: Function) -> Function:
    """Return `function` as Numba compiles it for calls from Python. It may allocate nothing.

    It is compiled on first use, cached on disk, and run without the GIL.
    """
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_NO_ALLOCATION)(function)
    if COMPILES:
        _cache_on_disk(compiled, function, cache_digest(function))
    return cast(Function, compiled)


@functools.cache
def machine_code(function: Any, argument_types: tuple[Any, ...]) -> Any:
    """Compile `function(worlds, *arguments)` to a C function of (&worlds, &arguments).

    `worlds` is a uint64 array of the indices of the environments to process, and `argument_types`
    are the Numba types of `arguments`. The result is a Numba `CFunc`, which returns 1 if `function`
    ran to its end, and 0 if it raised an exception.
    """

    def with_internals(worlds: Any, arguments: Any) -> int:
        return int(_INTERNALS.succeeds(function, worlds[0], arguments[0]))

    def with_try(worlds: Any, arguments: Any) -> int:
        all_arguments = (worlds[0], *arguments[0])
        try:
            function(*all_arguments)
        except Exception:
            return 0
        return 1

    if _INTERNALS:
        with contextlib.suppress(Exception):  # the other way then works, or reports the fault
            return _compile_call(with_internals, function, argument_types)
    return _compile_call(with_try, function, argument_types)


def _compile_call(call: Any, function: Any, argument_types: tuple[Any, ...]) -> Any:
    """Compile `call`, which wraps the kernel `function`, to a C function that is cached on disk."""
    # A file for each signature: processes that add to one index at once can mix up its entries.
    kinds = hashlib.sha256(str(argument_types).encode()).hexdigest()[:8]
    call.__qualname__ = f"{function.__module__}.{function.__name__}_{kinds}"
    pointers = map(numba.types.CPointer, (numba.uint64[::1], numba.types.Tuple(argument_types)))
    compiled = CFunc(call, (tuple(pointers), numba.int64), {}, dict(_NO_ALLOCATION))
    _cache_on_disk(compiled, call, cache_digest(function))
    with _without_garbage_collection():
        compiled.compile()
    return compiled


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause Python's garbage collector, which takes 7% of a compilation and frees little."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _cache_on_disk(compiled: Any, function: Any, digest: str) -> None:
    """Turn on disk caching for `compiled`, Numba's form of `function`, if a folder is writable.

    `digest` goes into the cache file's name.
    """
    function.__qualname__ += f"_{digest}" if _INTERNALS else f"_{digest}_fallback"
    with contextlib.suppress(RuntimeError):  # no cache folder is writable
        compiled._cache = _DispensableCache(function)


class _DispensableCache(FunctionCache):  # type: ignore[misc]
    """Numba's disk cache, changed to recompile, not raise, on a damaged file or a full disk."""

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


@contextlib.contextmanager
def on_first_compilation(announce: Callable[[], object]) -> Iterator[None]:
    """Within the `with` block, call `announce` the first time that Numba compiles anything."""
    announce_once = functools.cache(announce)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            announce_once()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
