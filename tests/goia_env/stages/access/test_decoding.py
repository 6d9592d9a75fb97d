"""`rate_model="nr"`."""

import numpy as np
import pytest

from goia_env import GoiaEnv, Models, ScenarioError, load_scenario, mac, phy
from goia_env._internal import simulator_of


def test_the_rate_is_three_db_below_the_bound_and_capped():
    gains = np.outer(np.logspace(-12, -5, 30), [1, 1, 1, 1])
    sinr = 2 ** phy.spectral_efficiency(gains, load_scenario()) - 1
    real = phy.spectral_efficiency(gains, load_scenario(rate_model="nr"))
    np.testing.assert_allclose(real, np.minimum(np.log2(1 + sinr / 10**0.3), 7.2))
    assert real[-1] == 7.2


def test_isac_earns_less_on_a_real_link(means):
    assert means("isac", worlds=100, rate_model="nr")["voi"] == pytest.approx(7.43, rel=0.015)


def everyone(world, attempts):
    return attempts.attempted


@pytest.mark.parametrize("rule", ["fsa", "oracle", "capture", "irsa", "model"])
def test_a_push_is_heard_only_if_one_re_carries_its_bits(play, rule):
    keywords = {"models": Models(push=everyone)} if rule == "model" else {"push": rule}
    lost = heard = 0
    for envs, _ in play(
        worlds=2, frames=20, record=True, rate_model="nr", tx_power_dbm=-10, **keywords
    ):
        last, scenario = envs.last_outcome, envs.scenario
        for world, pushed in enumerate(last.attempted):
            gains = phy.path_gains(last.positions_m[world], scenario)
            res, expected = last.push_res[world], pushed
            if rule == "fsa":
                expected = mac.framed_slotted_aloha(res)
            if rule == "capture":
                expected = mac.capture_push(res, gains, scenario)
                gains = gains / (1 + 10**8.5 * ((res[:, None] == res) @ gains - gains))
            strong = phy.spectral_efficiency(gains, scenario) * 72 >= 80
            if rule == "irsa":
                expected = peeled(simulator_of(envs).state.copies[world], pushed, strong)
            assert np.array_equal(last.heard[world], expected & strong)
            lost, heard = lost + (pushed & ~strong).sum(), heard + last.heard[world].sum()
    assert min(lost, heard) > 50


def peeled(copies, pushed, strong):
    left = {ue: set(res[res >= 0]) for ue, res in zip(np.flatnonzero(pushed), copies, strict=False)}
    for _ in range(len(left)):
        for ue in list(left):
            if strong[ue] and left[ue].difference(*(left[each] for each in left if each != ue)):
                del left[ue]
    return pushed & ~np.isin(np.arange(len(pushed)), list(left))


def test_an_re_too_small_for_any_push_is_refused():
    with pytest.raises(ScenarioError, match="cannot carry its 80 bits"):
        GoiaEnv(rate_model="nr", num_subcarriers=1, localization="none")
