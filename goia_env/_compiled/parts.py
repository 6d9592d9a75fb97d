"""Functions that compiled code calls, kept as LLVM's intermediate code until a caller needs them.

Numba's own `register_jitable` optimises each one and makes machine code of it, again in every
caller up the chain, and again for every set of its callers' options. None of that code is ever run.
Leaving it out shortens a first start.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


class _LinkOnly(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Options(compiler.Flags):  # type: ignore[misc]
    """Numba compares these at every operator that it types, and its own class is slow to."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Options) and self._values == other._values

    def __hash__(self) -> int:
        return len(self._values)


class _WithoutArrayExpressions(compiler.CompilerBase):  # type: ignore[misc]
    """For a function that allocates nothing, and so has no comprehension or sum of arrays."""

    def define_pipelines(self) -> list[Any]:
        usual = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        idle = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)
        usual.passes = [each for each in usual.passes if each[0] not in idle]
        usual.finalize()
        return [usual]


def register(function: Any, body: Callable[..., Any], *, inline: bool, allocates: bool) -> None:
    """In compiled code, a call of `function` with positional arguments runs `body`."""

    @functools.cache
    def translated(argument_types: tuple[Any, ...]) -> Any:
        flags, target = _Options(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt, flags.forceinline = "numpy", allocates, inline
        library = _LinkOnly(target.codegen(), body.__name__)
        pipeline = compiler.Compiler if allocates else _WithoutArrayExpressions
        contexts = cpu_target.typing_context, target
        return compiler.compile_extra(
            *contexts, body, argument_types, None, flags, {}, library, pipeline
        )

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, argument_types: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else translated(tuple(argument_types)).signature

    def emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = translated(tuple(signature.args))
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, values)

    infer_global(function, numba.types.Function(Template))
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(emit_call)
