"""Explicit SIMD, for loops too short or too branchy for the compiler to vectorise.

A vector is 16 consecutive doubles, held in registers. Comparing vectors gives a lane mask: an
integer with a bit for each lane. Called from Python, each function does the same with NumPy.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from goia_env._compiled.jit import Floats

SIMD_WIDTH = 16
Vector: TypeAlias = Any

_DOUBLES, _FLAGS = (ir.VectorType(kind, SIMD_WIDTH) for kind in (ir.DoubleType(), ir.IntType(1)))
_DATA_FIELD = 4  # of an array, after its two owners, its size and its item size
_BITS = 1 << np.arange(SIMD_WIDTH)


class _VectorType(numba.types.Type):  # type: ignore[misc]
    pass


_VECTOR_TYPE = _VectorType("vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def load_vector(values: Floats, first: int) -> Vector:
    """Return `values[first : first + 16]` as a SIMD vector. The array must reach that far."""
    return values[first : first + SIMD_WIDTH].copy()


def store_vector(values: Floats, first: int, entries: Vector) -> None:
    """Write the 16 doubles of the SIMD vector `entries` to `values[first : first + 16]`."""
    values[first : first + SIMD_WIDTH] = entries


def only(lanes: int, value: float) -> Vector:
    """Return a SIMD vector of 16 doubles: entry k is `value` if bit k of `lanes` is set, else 0."""
    return np.where(lanes & _BITS, value, 0.0)


def above(left: Vector, right: Vector) -> int:
    """Return an integer whose bit k is set if `left[k]` > `right[k]`.

    Both are SIMD vectors of 16 doubles, or one of them is a number.
    """
    return int(_BITS @ np.greater(left, right))


def add_lanes(entries: Vector) -> float:
    """Return the sum of the 16 doubles in a SIMD vector."""
    return float(np.sum(entries))


def count_lanes(lanes: int) -> int:
    """Return the number of bits that are set in the integer `lanes`."""
    return int(lanes).bit_count()


def lowest_lane(lanes: int) -> int:
    """Return the index of the lowest bit that is set in the nonzero integer `lanes`."""
    return int(lanes & -lanes).bit_length() - 1


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """Return a b + c, in one fused instruction where the processor has it.

    It takes three single-precision numbers, or a number and two vectors. In compiled code, three
    doubles would be rounded to single precision.
    """
    return a * b + c


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> Any:
    """Allocate zeros that start on a cache line, so that no vector load straddles two lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def _spread(builder: Any, value: Any) -> Any:
    """Emit LLVM code that makes a SIMD vector of 16 copies of `value`, unless it is a vector."""
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, SIMD_WIDTH)(None))


def _address(builder: Any, array: Any, first: Any) -> Any:
    """Emit LLVM code for the address of `array[first]`, as a pointer to a vector."""
    start = builder.gep(builder.extract_value(array, _DATA_FIELD), [first])
    return builder.bitcast(start, _DOUBLES.as_pointer())


def _load(builder: Any, array: Any, first: Any) -> Any:
    return builder.load(_address(builder, array, first), align=8)


def _store(builder: Any, array: Any, first: Any, entries: Any) -> Any:
    builder.store(entries, _address(builder, array, first), align=8)
    return cgutils.intp_t(0)


def _only(builder: Any, lanes: Any, value: Any) -> Any:
    flags = builder.bitcast(builder.trunc(lanes, ir.IntType(SIMD_WIDTH)), _FLAGS)
    return builder.select(flags, _spread(builder, value), _DOUBLES(None))


def _above(builder: Any, left: Any, right: Any) -> Any:
    flags = builder.fcmp_ordered(">", _spread(builder, left), _spread(builder, right))
    return builder.zext(builder.bitcast(flags, ir.IntType(SIMD_WIDTH)), cgutils.intp_t)


def _add_lanes(builder: Any, entries: Any) -> Any:
    """Emit LLVM code that sums a SIMD vector by adding its two halves until one number is left."""
    while (half := entries.type.count // 2) > 0:
        places = ir.VectorType(cgutils.int32_t, half)
        low, high = (places(list(range(first, first + half))) for first in (0, half))
        halves = (builder.shuffle_vector(entries, entries, each) for each in (low, high))
        entries = builder.fadd(*halves)
    return builder.extract_element(entries, cgutils.int32_t(0))


def _multiply_add(builder: Any, factor: Any, *values: Any) -> Any:
    real = values[0].type
    name = f"v{SIMD_WIDTH}f64" if real == _DOUBLES else real.intrinsic_name
    kind = ir.FunctionType(real, [real] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.{name}")
    return builder.call(fused, [_spread(builder, factor) if real == _DOUBLES else factor, *values])


def _compile_as(function: Any, emit: Callable[..., Any], *signatures: Any) -> None:
    """Make compiled calls of `function` with these signatures run the code that `emit` builds."""

    class Template(ConcreteTemplate):  # type: ignore[misc]
        key, cases = function, signatures

    infer_global(function)(Template)
    for each in signatures:
        lower_builtin(function, *each.args)(lambda _, builder, __, values: emit(builder, *values))


_INT, _REAL, _SINGLE, _VECTOR = numba.int64, numba.float64, numba.float32, _VECTOR_TYPE
_SIDES = ((_VECTOR, _REAL), (_REAL, _VECTOR), (_VECTOR, _VECTOR))
_compile_as(load_vector, _load, signature(_VECTOR, _REAL[::1].copy(readonly=True), _INT))
_compile_as(store_vector, _store, _INT(_REAL[::1], _INT, _VECTOR))
_compile_as(only, _only, signature(_VECTOR, _INT, _REAL))
_compile_as(above, _above, *(_INT(*sides) for sides in _SIDES))
_compile_as(operator.add, ir.IRBuilder.fadd, signature(_VECTOR, _VECTOR, _VECTOR))
_compile_as(operator.mul, ir.IRBuilder.fmul, signature(_VECTOR, _VECTOR, _VECTOR))
_compile_as(add_lanes, _add_lanes, _REAL(_VECTOR))
_compile_as(count_lanes, ir.IRBuilder.ctpop, _INT(_INT))
_compile_as(lowest_lane, lambda builder, lanes: builder.cttz(lanes, cgutils.true_bit), _INT(_INT))
_compile_as(
    multiply_add,
    _multiply_add,
    _SINGLE(*[_SINGLE] * 3),
    signature(_VECTOR, _REAL, _VECTOR, _VECTOR),
)
