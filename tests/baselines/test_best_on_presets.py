"""`goia:theta=best` against a search by brute force, on every preset and at every scale."""

import numpy as np
import pytest

from baselines import GOIA
from goia_env import load_scenario
from goia_env._internal import PRESETS
from goia_env._scenario.consistency import MAX_FIELD_UES
from goia_lab import evaluate

GRID = np.sort([*np.linspace(0, 1, 26), *np.geomspace(1e-3, 0.03, 6), *1 - np.logspace(-7, -1, 25)])
CASES = [
    (preset, num_ues)
    for preset, scenario in PRESETS.items()
    if scenario.push_slots and not scenario.ue_classes  # classes fix the number of UEs
    for num_ues in (5, 50, 1000, 10_000)
    if scenario.voi_model != "field" or num_ues <= MAX_FIELD_UES
]


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "num_ues"), CASES)
def test_best_is_as_good_as_the_best_of_a_fine_grid(preset, num_ues):
    scenario = load_scenario(preset, num_ues=num_ues)
    episodes = np.clip(8000 // num_ues, 4, 100)

    def rewards(thetas, episodes, seed):
        policies = {str(place): GOIA(theta) for place, theta in enumerate(thetas)}
        results = evaluate(policies, scenario, episodes, seed, threads=1)
        return np.array([each.episode_values["reward"] for each in results])

    top = rewards(GRID, episodes, 1).mean(axis=1).argmax()
    finer = np.linspace(GRID[max(top - 2, 0)], GRID[min(top + 2, len(GRID) - 1)], 17)
    rival = finer[rewards(finer, 2 * episodes, 1).mean(axis=1).argmax()]
    # Both play new episodes, since the grid's winner was also lucky on those that chose it.
    ours, theirs = rewards([GOIA("best").tuned(scenario).theta, rival], 10 * episodes, 2)
    loss = theirs - ours
    our_error = 2.6 * loss.std(ddof=1) / np.sqrt(len(loss))  # 99%, as there are many cases
    printed_error = 1.96 * theirs.std(ddof=1) / np.sqrt(1000)  # in a table of 1,000 episodes
    assert loss.mean() <= max(0.005 * abs(theirs.mean()), our_error, printed_error)
