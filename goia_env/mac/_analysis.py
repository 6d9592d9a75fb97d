"""The paper's exact analysis of the push subframe (eqs. 4 and 5).

V is uniform on [0, 1], so its distribution function is P_v(θ) = θ. If V is distributed otherwise,
pass P_v(θ) as `theta`.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._scenario.consistency import MAX_PUSH_RES
from goia_env._scenario.fields import MAX_UES
from goia_env._scenario.values import read_named, real
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number

_MAX_TABLE_RES = 2_000
_MAX_TABLE_UPDATES = 5 * 10**9


def attempt_distribution(theta: float, num_ues: int) -> Floats:
    """Return the probability p_tx(n | θ) that n UEs push in a frame (eq. 4 of the paper).

    The distribution is binomial, since each UE pushes independently with probability 1 - θ.

    Args:
        theta: the threshold θ, from 0 to 1. If V is not uniform, pass P(V ≤ θ).
        num_ues: the number of UEs, U.

    Returns:
        The probabilities of n = 0, ..., U, of shape (U + 1,).
    """
    from scipy.stats import binom

    num_ues = whole_number("num_ues", num_ues, 1, MAX_UES)
    theta = read_named("theta", real(0, 1), theta)
    return np.asarray(binom.pmf(np.arange(num_ues + 1), num_ues, 1 - theta))


def occupancy_distribution(num_attempts: int, num_push_res: int) -> Floats:
    """Return the probability p_o(s, c | n) of s singleton and c collided REs (eq. 5 of the paper).

    Args:
        num_attempts: the number of UEs that push, n.
        num_push_res: the number of push REs, P, at most 2,000.

    Returns:
        A table of shape (P + 1, P + 1), indexed by [s, c].

    Raises:
        GoiaError: if n and P are too large for the table to be computed.
    """
    num_attempts = whole_number("num_attempts", num_attempts, 0, MAX_UES)
    num_push_res = whole_number("num_push_res", num_push_res, 1, _MAX_TABLE_RES)
    (table,) = deque(_occupancies(num_attempts, num_push_res), maxlen=1)
    return np.pad(table, [(0, num_push_res + 1 - size) for size in table.shape])


def success_distribution(theta: float, num_ues: int, num_push_res: int) -> Floats:
    """Return the probability p(s | θ) that s UEs get through the push subframe.

    It is Σ_n Σ_c p_o(s, c | n) p_tx(n | θ), from eqs. 4 and 5 of the paper.

    Args:
        theta: the threshold θ, from 0 to 1. If V is not uniform, pass P(V ≤ θ).
        num_ues: the number of UEs, U.
        num_push_res: the number of push REs, P, at most 2,000.

    Returns:
        The probabilities of s = 0, ..., P, of shape (P + 1,).
    """
    num_push_res = whole_number("num_push_res", num_push_res, 1, _MAX_TABLE_RES)
    attempts = np.trim_zeros(attempt_distribution(theta, num_ues), "b")
    successes = np.zeros(num_push_res + 1)
    for chance, table in zip(attempts, _occupancies(len(attempts) - 1, num_push_res), strict=True):
        successes[: len(table)] += chance * table.sum(axis=1)
    return successes


def expected_pushed_voi(theta: float, num_ues: int, num_push_res: int) -> float:
    """Return the expected sum of V over the UEs that get through the push, for a uniform V.

    Collisions do not depend on V, so it is E[s | θ] (1 + θ) / 2, where the mean number of successes
    is E[s | θ] = U (1 - θ) (1 - (1 - θ) / P)^(U - 1).

    Args:
        theta: the threshold θ, from 0 to 1.
        num_ues: the number of UEs, U.
        num_push_res: the number of push REs, P.

    Returns:
        The VoI per frame before pull scheduling, which bounds the VoI delivered from above.
    """
    theta = float(read_named("theta", real(0, 1), theta))
    num_ues, num_push_res = _checked_sizes(num_ues, num_push_res)
    alone = math.pow(1 - (1 - theta) / num_push_res, num_ues - 1)
    return num_ues * (1 - theta) * alone * (1 + theta) / 2


def best_push_threshold(num_ues: int, num_push_res: int) -> float:
    """Return the threshold θ that maximises the expected VoI that gets through the push.

    V is uniform, as in `expected_pushed_voi`. The pull subframe is ignored. Where that is the
    bottleneck, the best θ for the VoI delivered is higher.

    Args:
        num_ues: the number of UEs, U.
        num_push_res: the number of push REs, P.

    Returns:
        The root in [0, 1) of (U + 1) θ² + 2 (P - 1) θ = U - 1.
    """
    num_ues, num_push_res = _checked_sizes(num_ues, num_push_res)
    if num_ues == 1:
        return 0.0
    other_res = num_push_res - 1
    return (num_ues - 1) / (other_res + math.sqrt(other_res**2 + num_ues**2 - 1))


def _occupancies(max_attempts: int, num_res: int) -> Iterator[Floats]:
    """Yield p_o(s, c | n), the chance of s singleton and c collided REs after n push attempts.

    There is a table [s, c] for each n = 0, ..., `max_attempts` (eq. 5 of the paper). Each follows
    from the last: one more UE lands on an idle RE (s + 1), a singleton (s - 1, c + 1) or a collided
    one, so nothing cancels or overflows. Raise `GoiaError` if the tables would take too long. A
    table covers only the s and c that can occur within `max_attempts`.
    """
    shape = min(max_attempts, num_res) + 1, min(max_attempts // 2, num_res) + 1
    if max_attempts * math.prod(shape) > _MAX_TABLE_UPDATES:
        raise GoiaError(
            f"{max_attempts} attempts on {num_res} push REs are over the exact analysis's limit of "
            f"{_MAX_TABLE_UPDATES:.0e} table updates. Lower one, or simulate."
        )
    singletons, collided = np.indices(shape)
    on_idle = np.maximum(num_res - singletons - collided, 0) / num_res
    on_singleton, on_collided = singletons / num_res, collided / num_res
    table = np.zeros(shape)
    table[0, 0] = 1.0
    yield table
    for _ in range(max_attempts):
        before, table = table, table * on_collided
        table[1:] += before[:-1] * on_idle[:-1]
        table[:-1, 1:] += before[1:, :-1] * on_singleton[1:, :-1]
        yield table


def _checked_sizes(num_ues: int, num_push_res: int) -> tuple[int, int]:
    """Return U and P as integers. Raise unless each is a whole number from 1 to its upper limit."""
    return (
        whole_number("num_ues", num_ues, 1, MAX_UES),
        whole_number("num_push_res", num_push_res, 1, MAX_PUSH_RES),
    )
