"""Position fixes of packets: a quick search, a thorough one if in doubt, and outlier rejection.

An AP that hears little may have lost the peak, or have taken noise for a signal. If a packet fits
badly, it is solved again without each such AP in turn.
"""

import numpy as np

from goia_env._compiled.jit import Floats, inline, kernel, signed
from goia_env.phy._radio import Radio
from goia_env.phy._trials import Packets, Trials, search

# An AP is ignored if that lowers the fit's χ² by _OUTLIER_COST plus a share of its SNR λ, since a
# stronger peak is less easily lost. An AP above _SURE_SNR is never ignored.
_OUTLIER_COST, _OUTLIER_COST_PER_SNR, _SURE_SNR = 9.0, 0.2, 150.0


@inline
def _search_again(
    packet: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> None:
    """Estimate one packet's position anew, with all Gauss–Newton starts, into `packets.fixes`."""
    packets.unsettled[packet] = True
    search(packet, packet + 1, False, packets, aps, axes, radio, trials)


@inline
def _outlier_penalty(signal: float) -> float:
    """Return how far a position fit's χ² must fall to justify ignoring an AP of SNR `signal`.

    It is infinite for an SNR of 0, which means no detection, and for one of `_SURE_SNR` or more.
    """
    return _OUTLIER_COST + _OUTLIER_COST_PER_SNR * signal if 0 < signal < _SURE_SNR else np.inf


@kernel
def _reject_one_outlier(
    packet: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> bool:
    """Drop at most one weak AP from a packet's position fit, and return whether one was dropped.

    It is the AP whose removal lowers χ² by most beyond its `_outlier_penalty`. Its weight and SNR
    in `packets` become 0, and the position is solved again.
    """
    signals, weights = packets.signals[:, packet], packets.weights[:, packet]
    heard = 0
    for signal in signals:
        heard += signal > 0
    best = packets.misfits[packet]
    # Two measurements for each other AP, less the place and the clock, leave this much on average.
    least_gain, worst, tried = best - max(2 * heard - 5, 0), -1, False
    for ap in range(len(signals) if heard > 2 else 0):
        if least_gain > _outlier_penalty(signals[ap]):
            weight, weights[ap], tried = weights[ap], 0.0, True
            _search_again(packet, packets, aps, axes, radio, trials)
            weights[ap], penalised = weight, packets.misfits[packet] + _outlier_penalty(signals[ap])
            if penalised < best:
                best, worst = penalised, ap
    if worst >= 0:
        signals[worst] = weights[worst] = 0.0
    if tried:
        _search_again(packet, packets, aps, axes, radio, trials)
    return worst >= 0


@kernel
def solve_fixes(
    count: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> None:
    """Estimate the senders' positions for the first `count` packets, into `packets.fixes`.

    `aps` (L, 2) are the APs' positions, `axes` (L, 2) their arrays' directions, and `trials` is a
    scratch buffer.
    """
    for packet in range(count):
        packets.unsettled[packet] = True
    for quick in (True, False):
        search(signed(0), count, quick, packets, aps, axes, radio, trials)
    for packet in range(count):
        while packets.misfits[packet] > _OUTLIER_COST and _reject_one_outlier(
            packet, packets, aps, axes, radio, trials
        ):
            pass
