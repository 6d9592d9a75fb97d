"""Counter-based random draws.

A draw is a hash of (seed, episode, frame, stream, index), so it depends on nothing else: not on
the actions, the batch, the threads, or which other draws a frame skipped. The hash is SplitMix64
(Steele, Lea and Flood, 2014), which reaches any place in a stream in one step.
"""

import hashlib
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from goia_env._compiled.jit import Floats, Ints, entry_point, inline, kernel
from goia_env._compiled.simd import aligned_zeros

Key: TypeAlias = Any  # an unsigned 64-bit integer
Singles: TypeAlias = NDArray[np.float32]

# The streams. Their numbers are part of the dynamics that the ids pin.
PLACEMENT, MOVEMENT, VALUE, SIZE, LOAD, DRIFT_SCALE, DRIFT_STEP = range(7)
PUSH_CHOICE, DETECTOR, WAVEFORM, USER = range(7, 11)
REPLICAS, FADING, PULL_SIGNAL = range(11, 14)
CLUSTERS, FIELD, READING, WINDOW, FREE_CELL = range(14, 19)
FIRST_LEG, LEG_END, NEW_LEG, ODOMETRY, FIRST_POLL = range(19, 24)
STORM, FIRST_MEASUREMENT = range(24, 26)

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_ONE_AS_BITS = np.uint64(0x3FF0000000000000)
_LANES = 16  # single-precision numbers in the widest register

f32, i32, u64 = np.float32, np.int32, np.uint64


@inline
def draw_bits(key: Key, index: Any) -> Key:
    """Return 64 random bits, a hash of `key` and `index`. They can serve as another key."""
    bits = u64(key) + (u64(index) + u64(1)) * _GOLDEN_GAMMA
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inline
def frame_key(seed: Key, episode: Any, frame: Any) -> Key:
    """Hash (seed, episode, frame) into the 64-bit key of all random draws in that frame."""
    return draw_bits(draw_bits(draw_bits(0, seed), episode), frame)


@inline
def draw_uniform(key: Key, index: Any) -> float:
    """Return a uniform number on the open interval (0, 1), fixed by `key` and `index`."""
    from_one_to_two = u64((draw_bits(key, index) >> u64(12)) | _ONE_AS_BITS).view(np.float64)
    return float(from_one_to_two - (1.0 - 2.0**-53))


@inline
def draw_below(key: Key, index: Any, bound: int) -> int:
    """Return a uniform whole number from 0 to `bound` - 1, fixed by `key` and `index`.

    For a bound below 2^16, the bias is below 2^-32.
    """
    return int(np.int64(((draw_bits(key, index) >> u64(16)) * u64(bound)) >> u64(48)))


class NormalPairs(NamedTuple):
    """Buffers of random bits, and of the pairs of standard normals made of them by Box–Muller."""

    radius_bits: NDArray[np.int32]
    angle_bits: NDArray[np.int32]
    first: Singles
    second: Singles


def normal_pairs(count: int) -> NormalPairs:
    """Allocate the scratch buffers for `count` pairs of normal draws."""
    return NormalPairs(*(aligned_zeros((count + _LANES,), kind) for kind in (i32, i32, f32, f32)))


@inline
def _log(x: Any) -> Any:
    """Return ln x to single precision, in operations that vectorise."""
    bits = f32(x).view(i32)
    exponent = i32(bits - i32(0x3F3504F3)) >> i32(23)  # leaves a mantissa in [1/√2, √2)
    mantissa = i32(bits - (exponent << i32(23))).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    atanh = s * (f32(1) + q * (f32(1 / 3) + q * (f32(1 / 5) + q * (f32(1 / 7) + q * f32(1 / 9)))))
    return f32(i32(exponent)) * f32(math.log(2)) + f32(2) * atanh


@inline
def box_muller(radius_bits: Any, angle_bits: Any) -> tuple[Any, Any]:
    """Return two independent standard normals in single precision, from two random int32.

    `radius_bits` has 31 bits. The top 24 of `angle_bits` give an angle within a quarter turn, for
    Taylor's series of the sine and cosine, and its lowest two choose the quarter.
    """
    radius = np.sqrt(f32(-2) * _log((f32(radius_bits) + f32(0.5)) * f32(2.0**-31)))
    x = (f32(i32(angle_bits >> i32(8))) + f32(0.5)) * f32(math.pi / 2**25)
    q = x * x
    sine = x + x * q * (
        f32(-1 / 6) + q * (f32(1 / 120) + q * (f32(-1 / 5040) + q * f32(1 / 362880)))
    )
    cosine = f32(1) + q * (
        f32(-1 / 2) + q * (f32(1 / 24) + q * (f32(-1 / 720) + q * f32(1 / 40320)))
    )
    radius = -radius if angle_bits & i32(1) else radius
    swap = (angle_bits & i32(2)) != 0
    return radius * (sine if swap else cosine), radius * (cosine if swap else sine)


@inline
def _split(bits: Key) -> tuple[Any, Any]:
    """Split 64 random bits into those of Box–Muller's radius and those of its angle."""
    return i32(bits >> u64(33)), i32(bits & u64(0xFFFFFFFF))


@inline
def draw_normal_pair(key: Key, index: Any) -> tuple[Any, Any]:
    """Return two independent standard normals, fixed by `key` and `index`."""
    radius_bits, angle_bits = _split(draw_bits(key, index))
    return box_muller(radius_bits, angle_bits)


@inline
def queue_pair(pairs: NormalPairs, place: Any, key: Key, index: Any) -> None:
    """Store in `pairs`, at `place`, the random bits that `key` and `index` fix.

    `finish_pairs` turns them into the two normals that `draw_normal_pair(key, index)` returns.
    """
    pairs.radius_bits[place], pairs.angle_bits[place] = _split(draw_bits(key, index))


@kernel
def finish_pairs(pairs: NormalPairs, count: int) -> None:
    """Turn the first `count` entries of random bits in `pairs` into pairs of standard normals.

    The results go to `pairs.first` and `pairs.second`.
    """
    # Whole registers only: a scalar remainder would cost more than the rest of the loop.
    for place in range((count + _LANES - 1) // _LANES * _LANES):
        pairs.first[place], pairs.second[place] = box_muller(
            pairs.radius_bits[place], pairs.angle_bits[place]
        )


@inline
def draw_pairs(pairs: NormalPairs, key: Key, count: int) -> None:
    """Fill `pairs.first` and `pairs.second` with `count` standard normals each, fixed by `key`."""
    for index in range(count):
        queue_pair(pairs, index, key, index)
    finish_pairs(pairs, count)


@entry_point
def _fill_named_draws(keys: Ints, stream: Key, normal: bool, out: Floats) -> None:
    """Fill `out` (N, D) with standard normals if `normal` is set, or else uniforms on (0, 1).

    Row w is fixed by `keys[w]` and `stream`, the hash of a name that a user's model chose.
    """
    for world in range(out.shape[0]):
        key = draw_bits(draw_bits(draw_bits(keys[world], USER), stream), normal)
        for index in range(out.shape[1]):
            out[world, index] = (
                draw_normal_pair(key, index)[0] if normal else draw_uniform(key, index)
            )


def named_draws(keys: Ints, name: str, shape: tuple[int, ...], *, normal: bool) -> Floats:
    """Return (N, *shape) standard normals if `normal` is set, or else uniforms on (0, 1).

    Row w is fixed by `name` and `keys[w]`, the random key of environment w's frame. The draws are
    for a user's model, and are independent of the simulator's own.
    """
    stream = u64(int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little"))
    draws = np.empty((len(keys), math.prod(shape)))
    _fill_named_draws(keys, stream, normal, draws)
    return draws.reshape(len(keys), *shape)
