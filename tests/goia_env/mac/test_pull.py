import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from goia_env import GoiaError, mac

# Values in eighths add exactly and tie often.
requests = st.lists(
    st.tuples(st.integers(0, 8).map(lambda v: v / 8), st.integers(1, 40)), max_size=25
)


def by_the_book(values, demands, capacity, *, search):
    order = sorted(range(len(values)), key=lambda ue: -values[ue] / demands[ue])

    def refill(kept, without=None):
        kept = set(kept)
        for ue in order:
            if ue != without and sum(demands[each] for each in kept | {ue}) <= capacity:
                kept.add(ue)
        return kept

    def worth(ues):
        return sum(values[ue] for ue in ues)

    chosen = refill(())
    while search:
        trials = (refill(chosen - {ue}, ue) for ue in order if ue in chosen)
        better = next((trial for trial in trials if worth(trial) > worth(chosen)), None)
        if better is None:
            break
        chosen = better
    return [ue in chosen for ue in range(len(values))]


@pytest.mark.parametrize("seed", range(30))
def test_exact_scheduler_matches_scipys_milp(seed):
    rng = np.random.default_rng(seed)
    values, demands = rng.random(20), rng.integers(1, 150 if seed % 2 else 40, 20)
    best = milp(
        -values,
        constraints=LinearConstraint(demands, ub=125),
        integrality=1,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    assert values[mac.exact_schedule(values, demands, 125)].sum() == pytest.approx(-best.fun)


@given(requests, st.integers(0, 200))
def test_schedulers_follow_their_rules_and_rank_within_capacity(pairs, capacity):
    values, demands = np.array(pairs).reshape(-1, 2).T
    greedy, heuristic, exact = (
        schedule(values, demands, capacity)
        for schedule in (mac.greedy_schedule, mac.heuristic_schedule, mac.exact_schedule)
    )
    assert greedy.tolist() == by_the_book(values, demands, capacity, search=False)
    assert heuristic.tolist() == by_the_book(values, demands, capacity, search=True)
    assert values[greedy].sum() <= values[heuristic].sum() <= values[exact].sum()
    assert max(demands[chosen].sum() for chosen in (greedy, heuristic, exact)) <= capacity


@pytest.mark.parametrize("seed", range(40))
def test_so_they_do_on_long_lists_which_are_merged_and_pruned(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(17, 140)
    values = [np.ones(count), rng.integers(0, 9, count) / 8, rng.integers(700, 1024, count) / 1024][
        seed % 3
    ]
    demands = rng.integers(1 + seed % 5, 150 if seed % 2 else 30, count).tolist()
    capacity = int(sum(demands) * rng.uniform(0.05, 0.6))
    for schedule, search in ((mac.greedy_schedule, False), (mac.heuristic_schedule, True)):
        expected = by_the_book(values, demands, capacity, search=search)
        assert schedule(values, demands, capacity).tolist() == expected


def test_scheduled_requests_take_consecutive_res_by_index():
    holders = mac.allocate_res([True, False, True], [2, 9, 3], 7)
    assert holders.tolist() == [0, 0, 2, 2, 2, -1, -1]
    with pytest.raises(GoiaError, match="capacity"):
        mac.allocate_res([True, True], [4, 4], 7)


@pytest.mark.parametrize(
    ("values", "demands"), [([np.nan], [1]), ([1], [0]), ([1], [1.5]), ([1, 1], [1]), ([-1], [1])]
)
def test_bad_requests_are_refused(values, demands):
    with pytest.raises(GoiaError):
        mac.heuristic_schedule(values, demands, 10)
