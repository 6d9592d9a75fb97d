"""How functions are compiled with Numba.

Nothing here turns on fast-math: reordered arithmetic would let a result depend on how a loop
was vectorised. Only entry points are cached and callable as machine code from Python. The other
functions run as plain Python when called from it, so a formula that is only arithmetic serves
the simulator and NumPy arrays alike.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.integer[Any]]
Complexes: TypeAlias = NDArray[np.complex128]
# A number in compiled code; a number or an array of them when called from Python.
Real: TypeAlias = Any

# Compiled code tests a signed index for being negative, and an unsigned one not.
unsigned: Any = np.uint64

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime, array views need no reference counts, and an allocation fails to compile.
_NO_ALLOCATION = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """A function that compiled code may call, and that allocates nothing."""
    return cast(Function, register_jitable(**_NO_ALLOCATION)(function))


def inline(function: Function) -> Function:
    """A small kernel that is always merged into its caller."""
    return cast(Function, register_jitable(forceinline=True, **_NO_ALLOCATION)(function))


def array_formula(function: Function) -> Function:
    """A function that compiled code may call, and that returns a new array."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def entry_point(*, allocates: bool = False) -> Callable[[Function], Function]:
    """A compiled function that Python calls: cached on disk, and run without the GIL."""

    def compile_lazily(function: Function) -> Function:
        # Numba's cache watches only the function's own file. The digest in the cache's name
        # keeps an edit to a kernel or constant elsewhere from leaving stale machine code in use.
        function.__qualname__ += f"_{_source_digest()}"
        options = {
            "nogil": True,
            "error_model": "numpy",
            "_nrt": allocates,
            "no_cfunc_wrapper": True,
        }
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # neither the installation nor the user's cache folder is writable
            return cast(Function, numba.njit(**options)(function))

    return compile_lazily


def with_fixed_types(entry: Function) -> Function:
    """An entry point whose arguments always have the types of its first call.

    Numba works out the types anew at each call, which for the simulator's many arrays takes longer
    than a frame. Nothing checks them here, so only arrays that the simulator made may pass.
    """
    dispatcher: Any = entry
    compiled = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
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
