"""Elementary functions written so that the compiler can vectorise the loops that call them.

Each also takes NumPy arrays when called from Python.
"""

import math

import numpy as np

from goia_env._compiled.jit import Floats, Real, inline, register
from goia_env._compiled.simd import multiply_add

f32, u64 = np.float32, np.uint64
_ONE = u64(0x3FF0000000000000)
_ROOT_HALF = u64(0x3FE6A09E667F3BCD)
_MANTISSA = u64(2**52 - 1)
_ROUNDER = 1.5 * 2.0**52  # a sum with it keeps no fraction


def larger(a: Real, b: Real) -> Real:
    """Return the maximum of two numbers, neither of them NaN."""
    return np.maximum(a, b)


def smaller(a: Real, b: Real) -> Real:
    """Return the minimum of two numbers, neither of them NaN."""
    return np.minimum(a, b)


# One instruction each, where NumPy's would look out for NaN.
register(larger, lambda a, b: a if a > b else b, inline=True, allocates=False)
register(smaller, lambda a, b: a if a < b else b, inline=True, allocates=False)


@inline
def log(x: Real) -> Real:
    """Return ln x to double precision, for a finite, normal x > 0.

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
def exp(x: Real) -> Real:
    """Return e^x to about 1e-13, for x below 709. Any x below -700 counts as -700.

    With x = k ln 2 + r and k whole, e^r comes from Taylor's series.
    """
    x = larger(x, -700.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    r = x - (rounded - _ROUNDER) * math.log(2)
    q = r * r
    even = 1 + q * (1 / 2 + q * (1 / 24 + q * (1 / 720 + q * (1 / 40320 + q * (1 / 3628800)))))
    odd = 1 + q * (1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800)))))
    return (even + r * odd) * u64((np.float64(rounded).view(u64) << u64(52)) + _ONE).view(
        np.float64
    )


@inline
def wrapped(x: Real, period: float) -> Real:
    """Return x less the nearest multiple of `period`."""
    return x - period * np.rint(x * (1 / period))


@inline
def cosine_of_turns(turns: Real) -> Real:
    """Return cos(2π turns) to about 4e-6, by Taylor's series of the sine over half a turn."""
    x = (f32(0.25) - np.abs(f32(turns - np.rint(turns)))) * f32(2 * math.pi)
    q = x * x
    series = multiply_add(q, f32(1 / 362880), f32(-1 / 5040))
    series = multiply_add(q, multiply_add(q, series, f32(1 / 120)), f32(-1 / 6))
    return multiply_add(x * q, series, x)


@inline
def clipped(x: Real, limit: Real) -> Real:
    """Return x clipped to [-limit, limit]."""
    return larger(smaller(x, limit), -limit)


@inline
def mean_of(values: Floats) -> float:
    """Return the mean of `values`, from two running sums, which halve the latency of one."""
    even = odd = 0.0
    for pair in range(len(values) // 2):
        even += values[2 * pair]
        odd += values[2 * pair + 1]
    if len(values) % 2:
        even += values[len(values) - 1]
    return (even + odd) / len(values)
