"""A packet's fix: a quick search, a thorough one where that leaves doubt, and a check of each AP.

An AP that hears little may have lost the peak, or have taken noise for a signal. If a packet fits
badly, it is solved again without each such AP in turn.
"""

import numpy as np

from goia_env._compiled.jit import Floats, inline, kernel, signed
from goia_env.phy._radio import Radio
from goia_env.phy._trials import Packets, Trials, search

# An AP is set aside if that improves the fit by this much, and by a share of its signal λ more,
# since a stronger peak is less easily lost. Above the last number, none ever is.
_GROSS, _GROSS_PER_SIGNAL, _SURE_SIGNAL = 9.0, 0.2, 150.0


@inline
def _search_again(
    packet: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> None:
    packets.unsettled[packet] = True
    search(packet, packet + 1, False, packets, aps, axes, radio, trials)


@inline
def _price_of_doubt(signal: float) -> float:
    return _GROSS + _GROSS_PER_SIGNAL * signal if 0 < signal < _SURE_SIGNAL else np.inf


@kernel
def _set_one_ap_aside(
    packet: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> bool:
    """Whether the packet fits so much better without one AP that this was done."""
    signals, weights = packets.signals[:, packet], packets.weights[:, packet]
    heard = 0
    for signal in signals:
        heard += signal > 0
    best = packets.misfits[packet]
    # Two measurements for each other AP, less the place and the clock, leave this much on average.
    least_gain, worst, tried = best - max(2 * heard - 5, 0), -1, False
    for ap in range(len(signals) if heard > 2 else 0):
        if least_gain > _price_of_doubt(signals[ap]):
            weight, weights[ap], tried = weights[ap], 0.0, True
            _search_again(packet, packets, aps, axes, radio, trials)
            weights[ap], priced = weight, packets.misfits[packet] + _price_of_doubt(signals[ap])
            if priced < best:
                best, worst = priced, ap
    if worst >= 0:
        signals[worst] = weights[worst] = 0.0
    if tried:
        _search_again(packet, packets, aps, axes, radio, trials)
    return worst >= 0


@kernel
def solve_fixes(
    count: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> None:
    """Fill in the answers of the first `count` packets."""
    for packet in range(count):
        packets.unsettled[packet] = True
    for quick in (True, False):
        search(signed(0), count, quick, packets, aps, axes, radio, trials)
    for packet in range(count):
        while packets.misfits[packet] > _GROSS and _set_one_ap_aside(
            packet, packets, aps, axes, radio, trials
        ):
            pass
