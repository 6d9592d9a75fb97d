import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from goia_env import GoiaError, Scenario, mac


@given(st.lists(st.integers(-1, 8), max_size=20))
def test_only_a_ue_alone_on_its_re_gets_through(chosen):
    expected = [re >= 0 and chosen.count(re) == 1 for re in chosen]
    assert mac.framed_slotted_aloha(chosen).tolist() == expected


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans()), max_size=30), st.integers(1, 12))
def test_oracle_lets_the_best_contenders_through(ues, capacity):
    values, contending = [value for value, _ in ues], [tries for _, tries in ues]
    best = sorted((ue for ue in range(len(ues)) if contending[ue]), key=lambda ue: -values[ue])
    expected = [ue in best[:capacity] for ue in range(len(ues))]
    assert mac.oracle_push(values, contending, capacity).tolist() == expected


@given(st.lists(st.lists(st.integers(0, 7), max_size=4, unique=True), max_size=9))
def test_cancellation_equals_a_brute_force_decoder(sent):
    waiting = {ue for ue, own in enumerate(sent) if own}
    for _ in sent:
        on_air = [re for ue in waiting for re in sent[ue]]
        waiting = {ue for ue in waiting if all(on_air.count(re) > 1 for re in sent[ue])}
    copies = np.array([[-1] * (4 - len(own)) + own for own in sent], int).reshape(-1, 4)
    expected = [bool(own) and ue not in waiting for ue, own in enumerate(sent)]
    assert mac.irsa_push(copies).tolist() == expected


def test_a_chain_of_cancellations_is_followed_to_its_end():
    links = np.arange(200_000)  # a decoder that scanned the frame for each link would never finish
    assert mac.irsa_push(np.column_stack([links, links + 1])).all()


def test_capture_needs_the_margin_at_one_ap_only():
    gains = np.array([[5, 1], [1, 1], [1, 4.2], [3.9, 1], [1, 1], [1e-9, 0], [9, 9]]) * 1e-6
    heard = mac.capture_push([0, 0, 1, 1, 2, 3, -1], gains, Scenario())
    assert heard.tolist() == [True, False, True, False, True, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mac.irsa_push([[1, 2], [3]]), "Pad"),
        (lambda: mac.irsa_push([[1, 1]]), "two copies on one RE"),
        (lambda: mac.capture_push([0, 0], [[-80], [-70]], Scenario()), "linear"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(GoiaError, match=message):
        call()
