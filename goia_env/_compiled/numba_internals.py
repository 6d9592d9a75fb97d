"""Optional shortcuts through Numba's private compiler classes. No result depends on them.

Numba's `overload` optimises each called function and makes machine code of it, again in every
caller up the chain, although only the outermost copy ever runs. Keeping the inner ones as LLVM's
intermediate code nearly halves a first start. `jit.py` imports this module only on tested versions.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

# For each registered function, what translates it for a tuple of argument types.
_TRANSLATORS: dict[Any, Callable[[tuple[Any, ...]], Any]] = {}


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A code library that is linked into its callers, and never optimised or run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Flags(compiler.Flags):  # type: ignore[misc]
    """Compiler flags with a fast comparison, which Numba makes at every operator that it types."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._values == other._values

    def __hash__(self) -> int:
        return len(self._values)


class _WithoutArrayExpressions(compiler.CompilerBase):  # type: ignore[misc]
    """Numba's compiler pipeline, less two passes that only functions that allocate arrays need."""

    def define_pipelines(self) -> list[Any]:
        usual = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        idle = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)
        usual.passes = [each for each in usual.passes if each[0] not in idle]
        usual.finalize()
        return [usual]


def register(
    function: Any, body: Any, *, inline: bool, allocates: bool, is_safe: Callable[[], bool]
) -> None:
    """Make Numba-compiled code run `body` where it calls `function`, using Numba's private API.

    A call is left to other overloads if it has keywords, or if `is_safe()` is false when it is
    compiled.
    """

    @functools.cache
    def translated(argument_types: tuple[Any, ...]) -> Any:
        flags, target = _Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt, flags.forceinline = "numpy", allocates, inline
        library = _LinkOnlyLibrary(target.codegen(), body.__name__)
        pipeline = compiler.Compiler if allocates else _WithoutArrayExpressions
        contexts = cpu_target.typing_context, target
        return compiler.compile_extra(
            *contexts, body, argument_types, None, flags, {}, library, pipeline
        )

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, argument_types: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            if keywords or not is_safe():
                return None
            return translated(tuple(argument_types)).signature

    def emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = translated(tuple(signature.args))
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, values)

    _TRANSLATORS[function] = translated
    infer_global(function, numba.types.Function(Template))
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(emit_call)


def _type_succeeds(_: Any, function: Any, first: Any, others: Any) -> Any:
    """Give Numba the code of `function(first, *others)`, which yields whether it raised nothing."""
    if not works():
        return None
    part = _TRANSLATORS[function.typing_key]((first, *others))

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        context.add_linking_libs([part.library])
        passed = [values[1], *cgutils.unpack_tuple(builder, values[2])]
        status, _ = context.call_internal_no_propagate(builder, part.fndesc, part.signature, passed)
        return status.is_ok

    return numba.boolean(function, first, others), emit


# A try statement does the same, but makes a first start an eighth longer.
succeeds = intrinsic(_type_succeeds)


@functools.cache
def works() -> bool:
    """Return whether Numba's private API, as `register` uses it, compiles a test function right."""

    def doubled(number: int) -> int:
        return 2 * number

    try:
        register(doubled, doubled, inline=True, allocates=False, is_safe=lambda: True)
        return bool(numba.njit(lambda: doubled(21))() == 42)
    except Exception:  # changed internals can fail in any way
        return False
