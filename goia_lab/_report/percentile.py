"""The 99th percentile of the deliveries' latencies, with a 95% interval.

The latencies of one episode are correlated, since a storm delays many readings at once. So the
interval is built from the shares of late deliveries, whose errors are measured between episodes.
"""

import math
from collections.abc import Sequence

import numpy as np

from goia_env._internal import Floats, Tally, joined
from goia_lab._report.intervals import ENOUGH_EVENTS, Estimated, half_width

_TAIL = 0.01


def percentile_of(counts: Floats) -> Floats:
    """Return the least latency that 99% of the deliveries meet, or NaN if there are none.

    `counts[..., k]` counts the deliveries with a latency of k + 1 frames.
    """
    total = counts.sum(axis=-1, keepdims=True)
    is_missed = total - counts.cumsum(axis=-1) > _TAIL * total + 1e-9
    return np.where(total[..., 0] > 0, 1.0 + is_missed.sum(axis=-1), np.nan)


def percentile_with_interval(seeds: Sequence[Tally]) -> Estimated:
    """Return the percentile over all deliveries of all training seeds, and its 95% interval.

    The interval holds each latency at which the share of later deliveries might be the first to be
    1% or less. It is None unless ten deliveries are expected in that last 1%, and ten episodes
    reach the percentile: with fewer, the tail may not have been seen yet.
    """
    counts = joined(seeds).top.reshape(len(seeds), len(seeds[0].top), -1)
    value = int(percentile_of(counts.sum(axis=(0, 1))))
    deliveries = counts.sum(axis=2)
    reaching = counts[..., value - 1 :].any(axis=(0, 2)).sum()
    if min(_TAIL * deliveries.sum(axis=1).mean(), reaching) < ENOUGH_EVENTS:
        return float(value), None

    def late_share(latency: int) -> tuple[float, float]:
        """Return the 95% interval of the share of deliveries that are later than `latency`."""
        late = counts[..., latency:].sum(axis=2)
        if not (share := late.sum() / deliveries.sum()):
            return 0.0, 0.0
        # On a logarithmic scale, since a rare share errs more often downwards.
        factor = math.exp(half_width((late - share * deliveries) / deliveries.mean()) / share)
        return share / factor, share * factor

    low = high = value
    while low > 1 and late_share(low - 1)[0] <= _TAIL:
        low -= 1
    while late_share(high)[1] > _TAIL:
        high += 1
    return float(value), (float(low), float(high))
