from hypothesis import given
from hypothesis import strategies as st

from goia_env import mac


@given(st.lists(st.integers(-1, 8), max_size=20))
def test_only_a_ue_alone_on_its_re_gets_through(chosen):
    expected = [re >= 0 and chosen.count(re) == 1 for re in chosen]
    assert mac.framed_slotted_aloha(chosen).tolist() == expected


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans()), max_size=30), st.integers(1, 12))
def test_oracle_lets_the_best_contenders_through(ues, room):
    values, contending = [value for value, _ in ues], [tries for _, tries in ues]
    best = sorted((ue for ue in range(len(ues)) if contending[ue]), key=lambda ue: -values[ue])
    expected = [ue in best[:room] for ue in range(len(ues))]
    assert mac.oracle_push(values, contending, room).tolist() == expected
