"""The search behind "best": the parameters with the highest mean of a noisy reward.

Candidates are always compared on the same episodes, which removes most of the noise. A peak is
often so flat that what remains still hides it, so the answer is fitted to many candidates and
is not simply the luckiest one.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from goia_env._internal import Floats

_CLEAR_GAP = 2.5  # standard errors
_SMALL_GAP = 0.005  # of the reward
_LINE_BLOCKS, _LINE_ROUNDS, _MAX_PEAKS = 4, 12, 3
# Peaks narrow towards the ends: 1 - θ is about P/U among many UEs, and θ is small where V is.
# Where V saturates, as under drift, 1 - θ shrinks to the precision of a float32 action.
_ABOVE_ZERO = np.array([0.05, 0.015, 0.004, 1e-3])
_BELOW_ONE = np.array([0.05, 0.02, 0.008, 0.003, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
_LINE_GRID = np.sort([*_ABOVE_ZERO, *np.linspace(0, 1, 11), *(1 - _BELOW_ONE)])
_CLOUD_ROUNDS, _CANDIDATES_PER_AXIS, _WIDEST_CLOUD = 12, 8, 0.15
_GRID_TICKS = {2: 6, 3: 4}  # along each axis, by the number of axes
_EDGE = 0.005  # of an axis
_WIDER = 10  # an option may lie this many times as far out as the end of its usual range

Point = tuple[float, ...]  # each parameter's share of its axis
# Each episode's reward, for a point on some numbered blocks of episodes.
Rewards = Callable[[Point, Iterable[int]], Floats]
Play = Callable[[dict[str, float], int], Floats]


class Axis(NamedTuple):
    """The range over which one parameter of a baseline is tuned, with a first guess."""

    low: float = 0.0
    high: float = 1.0
    fine: float | None = None  # the search is even within this distance of 0, and geometric beyond
    guess: float = 0.0
    is_whole: bool = False  # whether nothing lies outside the range, as for a threshold

    def value_at(self, share: float) -> float:
        """Return the value at `share` on the search's scale, from 0 at `low` to 1 at `high`."""
        low, high = self._warp(self.low), self._warp(self.high)
        warped = low + share * (high - low)
        digits = 9 if share > 0.999 else 6
        return round(warped if self.fine is None else self.fine * math.sinh(warped), digits)

    def share_of(self, value: float) -> float:
        """Return where `value` lies on the search's scale, from 0 at `low` to 1 at `high`."""
        low, high = self._warp(self.low), self._warp(self.high)
        return (self._warp(value) - low) / (high - low)

    def is_on_edge(self, value: float) -> bool:
        """Return whether `value` is at an end of the range, beyond which a better one may lie."""
        return not self.is_whole and not _EDGE < self.share_of(value) < 1 - _EDGE

    def widest(self) -> "Axis":
        """Return the range of all values that the parameter may take."""
        farthest = _WIDER * self.high
        return self if self.is_whole else self._replace(low=-farthest, high=farthest)

    def _warp(self, value: float) -> float:
        return value if self.fine is None else math.asinh(value / self.fine)


def maximise(play: Play, axes: Mapping[str, Axis]) -> dict[str, float]:
    """Return the parameters with the highest mean reward.

    `play(parameters, block)` gives the rewards of a fixed batch of episodes, numbered `block`. If
    a parameter ends on an edge of its usual range in `axes`, its widest range is searched too.
    """
    found = _within(play, axes)
    if not any(axis.is_on_edge(found[name]) for name, axis in axes.items()):
        return found
    wider = {
        name: (axis.widest() if axis.is_on_edge(found[name]) else axis)._replace(guess=found[name])
        for name, axis in axes.items()
    }
    beyond = _within(play, wider)
    gains = np.concatenate([play(beyond, each) - play(found, each) for each in range(_LINE_BLOCKS)])
    return beyond if gains.mean() > _CLEAR_GAP * gains.std() / np.sqrt(len(gains)) else found


def _within(play: Play, axes: Mapping[str, Axis]) -> dict[str, float]:
    """Return the parameters with the highest mean reward, each within its range in `axes`.

    A search for several starts from their guesses, or from the best of a grid if they are few.
    """

    def parameters(point: Point) -> dict[str, float]:
        return {name: axes[name].value_at(share) for name, share in zip(axes, point, strict=True)}

    played = functools.cache(lambda point, block: play(parameters(point), block))

    def rewards(point: Point, blocks: Iterable[int]) -> Floats:
        return np.concatenate([played(point, block) for block in blocks])

    if len(axes) == 1:
        return parameters(_along_line(rewards))
    ticks = np.linspace(0.1, 0.9, _GRID_TICKS.get(len(axes), 0))
    starts = [_point(*shares) for shares in itertools.product(ticks, repeat=len(axes))]
    starts.append(_point(*(axis.share_of(axis.guess) for axis in axes.values())))
    start, *_ = _race(rewards, starts, 1)
    found = _follow_fit(rewards, start)
    # With the other parameters at 0 a rule is a simpler one, whose peak can be too narrow to hit.
    zeros = [axis.share_of(0.0) for axis in axes.values()][1:]
    first = _along_line(lambda point, blocks: rewards(_point(*point, *zeros), blocks))
    leaders = _race(rewards, [found, _point(*first, *zeros)], _LINE_BLOCKS)
    return parameters(found if found in leaders else leaders[0])


def _point(*shares: float) -> Point:
    return tuple(np.clip(shares, 0, 1).round(9).tolist())


def _race(rewards: Rewards, points: Iterable[Point], max_blocks: int) -> list[Point]:
    """Return the points whose mean reward is not significantly below the highest, best first.

    Each round drops the others and doubles the number of batches of episodes, up to `max_blocks`.
    """
    # Under overload most thresholds earn nothing; such ties go to the highest.
    alive, blocks = sorted(set(points), reverse=True), 1
    while True:
        table = np.array([rewards(point, range(blocks)) for point in alive])
        order = np.argsort(-table.mean(axis=1), kind="stable")
        gaps = table[order[0]] - table
        close = gaps.mean(axis=1) <= _CLEAR_GAP * gaps.std(axis=1) / np.sqrt(gaps.shape[1])
        alive = [alive[place] for place in order if close[place]]
        if len(alive) == 1 or blocks >= max_blocks:
            return alive
        blocks *= 2


def _along_line(rewards: Rewards) -> Point:
    """Return the best value of one parameter: scan its whole range, then refine each peak.

    A narrow peak can look low on the grid, so the lower peaks are refined too.
    """
    grid = [_point(tick) for tick in _LINE_GRID]
    means = [-np.inf, *(rewards(point, [0]).mean() for point in grid), -np.inf]
    leaders = _race(rewards, grid, _LINE_BLOCKS)
    starts = [leaders[0]]
    for place in np.argsort(means[1:-1])[::-1]:
        point, window = grid[place], _window(grid, grid[place], 1)
        is_peak = means[place + 1] == max(means[place : place + 3]) and leaders[0] not in window
        # A peak must clearly beat a neighbour, or it is only noise on a plateau.
        if is_peak and len(_race(rewards, window, 1)) < len(window):
            starts.append(point)
    peaks = [_refine_peak(rewards, grid, start) for start in starts[:_MAX_PEAKS]]
    return _race(rewards, peaks, _LINE_BLOCKS)[0]


def _window(points: list[Point], centre: Point, reach: int) -> list[Point]:
    """Return `centre` and up to `reach` of the sorted `points` on each side of it."""
    place = points.index(centre)
    return points[max(place - reach, 0) : place + reach + 1]


def _refine_peak(rewards: Rewards, points: list[Point], best: Point) -> Point:
    """Return the reward's maximum near `best`, by bisecting between it and its neighbours.

    `points` is a sorted grid of one parameter. Once three points tie within the noise, a parabola
    is fitted to locate the maximum.
    """
    for _ in range(_LINE_ROUNDS):
        middles = [_point((best[0] + other) / 2) for (other,) in _window(points, best, 1)]
        points = sorted({*points, *middles})
        window = _window(points, best, 2)
        leaders = _race(rewards, window, _LINE_BLOCKS)
        best = leaders[0]
        if len(leaders) >= 3:  # two equal points may stand on either side of a higher one
            return _reconcile(rewards, _parabola_top(rewards, window, best), best)
    return best


def _reconcile(rewards: Rewards, vertex: Point, best: Point) -> Point:
    """Choose between a fitted parabola's maximum, `vertex`, and the best sampled point, `best`.

    Return `best` if `vertex` earns significantly less, `vertex` if it earns about as much or more,
    and otherwise their midpoint. Either may be wrong: a parabola misses a lopsided peak, and `best`
    may have been lucky.
    """
    if vertex not in _race(rewards, [vertex, best], _LINE_BLOCKS):
        return best
    fitted, luckiest = (rewards(each, range(_LINE_BLOCKS)).mean() for each in (vertex, best))
    if luckiest - fitted <= _SMALL_GAP * abs(luckiest):
        return vertex
    return _point((vertex[0] + best[0]) / 2)  # either may be wrong; halfway quarters the loss


def _parabola_top(rewards: Rewards, window: list[Point], best: Point) -> Point:
    """Return the maximum of a parabola fitted to the rewards at `window`; `best` if it has none."""
    (low,), (high,) = window[0], window[-1]
    means = [rewards(point, range(_LINE_BLOCKS)).mean() for point in window]
    bend, slope, _ = np.polyfit((np.ravel(window) - low) / (high - low), means, 2)
    return _point(low + (high - low) * np.clip(-slope / (2 * bend), 0, 1)) if bend < 0 else best


def _follow_fit(rewards: Rewards, start: Point) -> Point:
    """Return the point of highest reward found from `start`, by repeated quadratic fits.

    Each round samples candidates around the present point, plays them on new episodes, fits a
    quadratic, and moves to its maximum. The sampled region stretches along any ridge, and stays
    just wide enough for the curvature to stand out from the noise.
    """
    dimensions = len(start)
    centre, shape = np.array(start), np.eye(dimensions) * _WIDEST_CLOUD / 2
    random, clouds, means = np.random.default_rng(0), [], []

    def scatter(count: int) -> Floats:
        """Draw `count` points in mirrored pairs around `centre`, in a ball stretched by `shape`."""
        offsets = random.standard_normal((count // 2, dimensions + 2))
        offsets = 2 * offsets[:, :dimensions] / np.linalg.norm(offsets, axis=1, keepdims=True)
        return np.asarray(np.clip(centre + np.vstack([offsets, -offsets]) @ shape, 0, 1))

    for block in range(1, 2 * _CLOUD_ROUNDS):
        clouds.append(scatter(_CANDIDATES_PER_AXIS * dimensions))
        table = np.array([rewards(_point(*shares), [block]) for shares in clouds[-1]])
        means.append(table.mean(axis=1))
        noise = (table - table.mean(axis=0)).std(axis=1).mean() / np.sqrt(table.shape[1])
        inverse = np.linalg.inv(shape)
        slope, bend = _fit_quadratic((np.array(clouds) - centre) @ inverse, np.array(means))
        trials = np.vstack([centre, scatter(4096)])
        moves = (trials - centre) @ inverse
        best = np.argmax(moves @ slope + np.sum(moves @ bend * moves, axis=1))
        centre, travel = trials[best], np.linalg.norm(moves[best])
        if block >= _CLOUD_ROUNDS and travel < 0.5:
            break
        falls, directions = np.linalg.eigh(-bend)
        stretch = np.clip(np.sqrt(noise / np.maximum(falls, 1e-300)), 0.6, 1.3)
        if travel > 1.5:  # the top lies beyond the cloud, which must not shrink on the way
            stretch = np.maximum(stretch, 0.8 + 0.5 * abs(moves[best] @ directions) / travel)
        _, widths, directions = np.linalg.svd(stretch[:, None] * directions.T @ shape)
        shape = np.clip(widths, 1e-5, _WIDEST_CLOUD)[:, None] * directions
    return _point(*centre)


def _fit_quadratic(offsets: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Fit the gradient (D,) and quadratic form (D, D) at 0 to rewards `means` (R, C) at `offsets`.

    `offsets` (R, C, D) holds R rounds of C candidates. Each round has its own intercept, since it
    plays its own episodes. Candidates far from 0 get little weight. Return both arrays.
    """
    rounds, count, dimensions = offsets.shape
    flat = offsets.reshape(-1, dimensions)
    products = (flat[:, :, None] * flat[:, None, :]).reshape(len(flat), -1)
    design = np.hstack([flat, products, np.repeat(np.eye(rounds), count, axis=0)])
    weights = np.exp(-((np.sum(flat**2, axis=1) / 8) ** 2))
    fitted = np.linalg.lstsq(design * weights[:, None], means.ravel() * weights)[0]
    return fitted[:dimensions], fitted[dimensions:-rounds].reshape(dimensions, dimensions)
