import numpy as np
import pytest

from baselines._search import Axis, maximise


def noisy(surface, noise):
    """Blocks of 32 episodes, with luck that all candidates share and luck of each one's own."""
    own = np.random.default_rng(1)

    def play(at, block):
        play.calls += 1
        shared = np.random.default_rng(block).normal(0, 5 * noise, 32)
        return surface(**at) + shared + own.normal(0, noise, 32)

    play.calls = 0
    return play


@pytest.mark.parametrize(("peak", "width"), [(0.0, 0.3), (0.537, 0.2), (0.9996, 0.0004)])
def test_wide_and_narrow_peaks_are_found(peak, width):
    found = maximise(noisy(lambda x: max(0, 1 - abs(x - peak) / width), 0), {"x": Axis()})
    assert found["x"] == pytest.approx(peak, abs=width / 10)


@pytest.mark.parametrize("peak", [0.08, 0.35, 0.53])
def test_a_flat_noisy_peak_is_found_in_few_episodes(peak):
    play = noisy(lambda x: -7 * (x - peak) ** 2, 0.05)
    assert maximise(play, {"x": Axis()})["x"] == pytest.approx(peak, abs=0.02)
    assert play.calls < 60


def test_the_edge_of_a_cliff_is_not_crossed():
    assert 0.41 < maximise(noisy(lambda x: x * (x < 0.43), 0.01), {"x": Axis()})["x"] < 0.43


@pytest.mark.parametrize(("top", "noise"), [(0.1, 0.02), (0.1, 0), (-0.1, 0.02)])
def test_a_curved_ridge_is_followed_to_its_top_or_to_the_edge(top, noise):
    def surface(base, slope):
        return -7 * (base + 20 * slope - 0.7) ** 2 - 1.4 * (base - top) ** 2

    found = maximise(noisy(surface, noise), {"base": Axis(), "slope": Axis(fine=0.004)})
    base = max(top, 0)
    assert surface(**found) > surface(base, (0.7 - base) / 20) - 1e-3


def test_three_options_are_found_through_noise_above_the_differences_sought():
    steps, demands = np.geomspace(0.04, 0.8, 6)[:, None], np.array([2, 6, 12, 24])

    def surface(base, slope, power):
        bar, best = (base + slope * demands) * steps**power, (0.04 + 0.022 * demands) * steps**0.55
        return -np.tanh(0.4 * np.mean(np.log(np.maximum(bar, 1e-4) / best) ** 2))

    play = noisy(surface, 0.04)
    found = maximise(
        play,
        {"base": Axis(-1, 1, fine=0.1), "slope": Axis(fine=0.004), "power": Axis(-1, 5, fine=1)},
    )
    assert surface(**found) > -1e-3
    assert play.calls < 500


def test_many_options_are_found_from_a_guess():
    tops = dict(zip("abcdefgh", np.linspace(-1, 1.5, 8), strict=True))

    def surface(**at):
        misses = np.array([at[name] - top for name, top in tops.items()])
        return -(misses @ misses) - misses.sum() ** 2

    found = maximise(noisy(surface, 0.05), dict.fromkeys(tops, Axis(-4, 4)))
    assert found == pytest.approx(tops, abs=0.1)


def test_a_rule_is_never_clearly_worse_than_the_simpler_one_that_it_contains():
    def play(parameters, block):
        base, slope = parameters["base"], parameters["slope"]
        narrow = 2 - abs(base - 0.01) if slope == 0 else 0
        broad = 1 - (base + 0.5) ** 2 - (slope - 0.5) ** 2
        return max(narrow, broad) + np.random.default_rng(block).normal(0, 0.01, 8)

    found = maximise(play, {"base": Axis(-1.0, 1.0, fine=0.1), "slope": Axis(guess=0.5)})
    assert found == pytest.approx({"base": 0.01, "slope": 0}, abs=0.005)


@pytest.mark.parametrize("ues", [5, 50, 400, 1000, 1500, 3000, 10_000])
@pytest.mark.parametrize("plateau", [0, 0.8])
def test_alohas_peak_is_found_for_any_number_of_ues_and_beside_a_broad_one(ues, plateau):
    def surface(x):
        offered = (1 - x) * ues / 50
        return np.maximum(offered * np.exp(1 - offered) * (1 + x) / 2, plateau * (1 - x**2))

    found = maximise(noisy(surface, 0.01), {"x": Axis()})
    assert surface(found["x"]) > 0.995 * surface(np.linspace(0, 1, 100_001)).max()


def test_a_peak_that_looks_lower_on_the_grid_is_refined_too():
    def surface(x):
        return max(0.8 - (x - 0.2) ** 2, 1 - abs(x - 0.968) / 0.03)

    assert maximise(noisy(surface, 0.01), {"x": Axis()})["x"] == pytest.approx(0.968, abs=1e-3)
