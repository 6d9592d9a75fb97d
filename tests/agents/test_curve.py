import numpy as np
import pytest
from scipy import stats

from agents import _curve
from agents._progress import read_log


@pytest.mark.renders
def test_the_seeds_share_one_curve_that_is_fit_to_print(train_small, tmp_path, monkeypatch):
    runs = [tmp_path / f"seed-{seed}" for seed in range(3)]
    for seed, run in enumerate(runs):
        train_small(run, seed=seed)
    figures, saved = [], _curve._figure_bytes
    monkeypatch.setattr(
        _curve, "_figure_bytes", lambda *given: figures.append(given[0]) or saved(*given)
    )
    (pdf,) = _curve.draw_curve(runs, [_curve.ReferenceLine("_a rule for $x$", 9.0)], ["pdf"])
    assert b"/Type3" not in pdf

    (figure,) = figures
    figure.draw_without_rendering()
    (axes,), (legend,) = figure.axes, figure.legends
    rewards = np.array([[row.checkpoint_reward for row in read_log(run).log] for run in runs])
    means = rewards.mean(axis=0)
    low, high = stats.t.interval(0.95, 2, means, stats.sem(rewards))
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert axes.lines[0].get_ydata() == pytest.approx(means)
    assert (band.min(), band.max()) == pytest.approx((low.min(), high.max()))
    assert axes.get_ylim()[0] < band.min() < 9.0 < axes.get_ylim()[1]
    assert len(legend.get_texts()) == 2
    assert not legend.get_window_extent().overlaps(axes.get_tightbbox())
