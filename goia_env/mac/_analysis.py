"""The paper's exact analysis of the push subframe.

V is uniform on [0, 1], so P_v(θ) = θ. For another law of V, pass P_v(θ) as `theta` to the
distributions.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._scenario.consistency import MAX_PUSH_RES
from goia_env._scenario.fields import MAX_UES
from goia_env._scenario.values import real
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number

_MAX_TABLE_RES = 2_000
_MAX_TABLE_UPDATES = 5 * 10**9


def attempt_distribution(theta: float, num_ues: int) -> Floats:
    """p_tx(n | θ), (U + 1,): the chance that n UEs push. It is binomial, with chance 1 - θ."""
    from scipy.stats import binom

    num_ues = whole_number("num_ues", num_ues, 1, MAX_UES)
    return np.asarray(binom.pmf(np.arange(num_ues + 1), num_ues, 1 - _threshold(theta)))


def occupancy_distribution(num_attempts: int, num_push_res: int) -> Floats:
    """p_o(s, c | n), (P + 1, P + 1): the chance of s singleton and c collided REs, at [s, c].

    Args:
        num_attempts: n, the UEs that push.
        num_push_res: P.
    """
    num_attempts = whole_number("num_attempts", num_attempts, 0, MAX_UES)
    num_push_res = whole_number("num_push_res", num_push_res, 1, _MAX_TABLE_RES)
    (table,) = deque(_occupancies(num_attempts, num_push_res), maxlen=1)
    return np.pad(table, [(0, num_push_res + 1 - size) for size in table.shape])


def success_distribution(theta: float, num_ues: int, num_push_res: int) -> Floats:
    """p(s | θ) = Σ_n Σ_c p_o(s, c | n) p_tx(n | θ), (P + 1,): the chance that s UEs get through."""
    num_push_res = whole_number("num_push_res", num_push_res, 1, _MAX_TABLE_RES)
    attempts = np.trim_zeros(attempt_distribution(theta, num_ues), "b")
    successes = np.zeros(num_push_res + 1)
    for chance, table in zip(attempts, _occupancies(len(attempts) - 1, num_push_res), strict=True):
        successes[: len(table)] += chance * table.sum(axis=1)
    return successes


def expected_pushed_voi(theta: float, num_ues: int, num_push_res: int) -> float:
    """The expected sum of V over the UEs that get through, before any pull scheduling.

    Collisions do not depend on V, so it is E[s | θ] (1 + θ) / 2, with
    E[s | θ] = U (1 - θ) (1 - (1 - θ) / P)^(U - 1).
    """
    theta, (num_ues, num_push_res) = _threshold(theta), _sizes(num_ues, num_push_res)
    alone = math.pow(1 - (1 - theta) / num_push_res, num_ues - 1)
    return num_ues * (1 - theta) * alone * (1 + theta) / 2


def best_push_threshold(num_ues: int, num_push_res: int) -> float:
    """The θ that maximises `expected_pushed_voi`: the root of (U + 1) θ² + 2 (P - 1) θ = U - 1.

    It ignores the pull subframe. Where that is the bottleneck, the best θ for the VoI delivered is
    higher.
    """
    num_ues, num_push_res = _sizes(num_ues, num_push_res)
    if num_ues == 1:
        return 0.0
    other_res = num_push_res - 1
    return (num_ues - 1) / (other_res + math.sqrt(other_res**2 + num_ues**2 - 1))


def _occupancies(max_attempts: int, num_res: int) -> Iterator[Floats]:
    """p_o(s, c | n) for n = 0, 1, ..., over the s and c that can occur.

    One more UE lands on an idle RE (s + 1), a singleton (s - 1, c + 1) or a collided one. Every
    term is a product of probabilities, so nothing cancels or overflows.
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


def _threshold(theta: float) -> float:
    try:
        return float(real(0, 1)(theta))
    except ValueError as problem:
        raise GoiaError(f"theta {problem}.") from None


def _sizes(num_ues: int, num_push_res: int) -> tuple[int, int]:
    return (
        whole_number("num_ues", num_ues, 1, MAX_UES),
        whole_number("num_push_res", num_push_res, 1, MAX_PUSH_RES),
    )
