"""Elementary functions written so that the compiler can vectorise the loops that call them.

Each also takes NumPy arrays when called from Python.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from goia_env._compiled.jit import Floats, Real, inline

u64 = np.uint64
_ONE = u64(0x3FF0000000000000)
_ROOT_HALF = u64(0x3FE6A09E667F3BCD)
_MANTISSA = u64(2**52 - 1)


def larger(a: Real, b: Real) -> Real:
    """The maximum of two numbers, neither of them NaN."""
    return np.maximum(a, b)


def smaller(a: Real, b: Real) -> Real:
    """The minimum of two numbers, neither of them NaN."""
    return np.minimum(a, b)


def _one_instruction_larger(a: Any, b: Any) -> Any:
    return lambda a, b: a if a > b else b


def _one_instruction_smaller(a: Any, b: Any) -> Any:
    return lambda a, b: a if a < b else b


overload(larger, strict=False)(_one_instruction_larger)
overload(smaller, strict=False)(_one_instruction_smaller)


@inline
def log(x: Real) -> Real:
    """ln x to double precision, for a finite, normal x > 0.

    With x = m 2^e and m in [1/√2, √2), ln m = 2 atanh s for s = (m - 1) / (m + 1).
    """
    bits = np.float64(x).view(u64) + (_ONE - _ROOT_HALF)
    exponent = np.float64(np.int32(bits >> u64(52))) - 1023
    mantissa = u64((bits & _MANTISSA) + _ROOT_HALF).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    r = q * q
    odd = 1 / 3 + r * (1 / 7 + r * (1 / 11 + r * (1 / 15 + r * (1 / 19))))
    even = 1 / 5 + r * (1 / 9 + r * (1 / 13 + r * (1 / 17)))
    return exponent * math.log(2) + 2 * (s + s * (q * odd + r * even))


@inline
def mean_of(values: Floats) -> float:
    """Two running sums in a fixed order: half the latency of one, and still reproducible."""
    even = odd = 0.0
    for pair in range(len(values) // 2):
        even += values[2 * pair]
        odd += values[2 * pair + 1]
    if len(values) % 2:
        even += values[len(values) - 1]
    return (even + odd) / len(values)
