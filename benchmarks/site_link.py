"""Send delivered packets over Sionna's 5G NR chain, and count those that decode.

It needs the package `sionna`. Each packet is one transport block on the REs that the simulator
gave it, at the lowest MCS of TS 38.214's table 2 that holds it, with 20 iterations of the LDPC
decoder and no retransmission. The receiver is the paper's: one pilot symbol, a least-squares
estimate, and maximum-ratio combining.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import mapping, nr

from goia_env import GoiaEnv, Scenario, load_scenario, phy

THETA = 0.52
_TABLE_2 = range(2, 28)  # Sionna has no code of a rate under 1/5, so tiny packets take a weaker one


class Packet(NamedTuple):
    position_m: NDArray[np.float64]
    size_bytes: int
    res: NDArray[np.intp]  # the pull REs that it holds


def delivered_packets(scenario: Scenario) -> Iterator[Packet]:
    """Yield the packets delivered in one frame of each world, so that all places differ."""
    env = GoiaEnv(scenario)
    for seed in itertools.count():
        env.reset(seed=seed)
        env.step(np.array([THETA], np.float32))
        frame = env.last_outcome
        for ue in np.flatnonzero(frame.delivered):
            res = np.flatnonzero(frame.allocation == ue)
            yield Packet(frame.positions_m[ue], int(frame.sizes_bytes[ue]), res)


def lowest_mcs(bits: int, symbols: int) -> tuple[int, float, int] | None:
    """Return the QAM order, code rate and block size of the lowest MCS that holds `bits`."""
    for index in _TABLE_2:
        order, rate = (each.item() for each in nr.utils.decode_mcs_index(index, table_index=2))
        size = int(nr.utils.calculate_tb_size(order, rate, num_coded_bits=order * symbols)[0])
        if size >= bits:
            return order, rate, size
    return None


def through_the_air(
    symbols: NDArray[np.complex128], packet: Packet, scenario: Scenario, rng: np.random.Generator
) -> tuple[NDArray[np.complex128], float]:
    """Send the symbols (REs, F, T - 1), and return them after combining, with the noise power."""
    gains = phy.path_gains(packet.position_m, scenario)
    phases = rng.uniform(0, 2 * np.pi, scenario.num_aps)
    channel = np.array(
        [
            phy.channel(packet.position_m, gains, scenario, phases_rad=phases, resource_block=block)
            for block in packet.res % scenario.num_rbs
        ]
    )
    sent = np.insert(symbols, 0, 1, axis=-1)  # the pilot
    noise = 10 ** ((scenario.noise_power_dbm - scenario.tx_power_dbm) / 10)
    received = channel[..., None] * sent[:, None, :, None]  # (REs, L, F, M, T)
    received += np.sqrt(noise / 2) * (rng.normal(size=(*received.shape, 2)) @ np.array([1, 1j]))
    estimate, antennas = received[..., :1], scenario.num_aps * scenario.num_antennas
    combined = np.sum(estimate.conj() * received[..., 1:], axis=(1, 3))
    gain = antennas * (np.mean(np.abs(estimate) ** 2) - noise)  # from this packet's pilots alone
    return combined / gain, (2 * gain + antennas * noise) * noise / gain**2


def decodes(packet: Packet, scenario: Scenario, rng: np.random.Generator) -> bool:
    shape = len(packet.res), scenario.num_subcarriers, scenario.num_symbols - 1
    count = int(np.prod(shape))
    if (mcs := lowest_mcs(8 * packet.size_bytes, count)) is None:
        return False
    order, rate, size = mcs
    with warnings.catch_warnings(action="ignore"):  # that the CRC lifts the top rate a little
        encoder = nr.TBEncoder(size, order * count, rate, order)
    bits = torch.tensor(rng.integers(2, size=(1, size)), dtype=torch.float32)
    symbols = mapping.Mapper("qam", order)(encoder(bits)).numpy().reshape(shape)
    combined, variance = through_the_air(symbols, packet, scenario, rng)
    seen = torch.tensor(combined.reshape(1, -1), dtype=torch.complex64)
    ratios = mapping.Demapper("app", "qam", order)(seen, torch.tensor(float(variance)))
    decoded, passes_crc = nr.TBDecoder(encoder, num_bp_iter=20)(ratios)
    return bool(passes_crc.all() and torch.equal(decoded, bits))


def count_decoded(scenario: Scenario, packets: int) -> int:
    rng = np.random.default_rng(0)
    chosen = itertools.islice(delivered_packets(scenario), packets)
    return sum(decodes(packet, scenario, rng) for packet in chosen)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=200, help="default: 200")
    parser.add_argument(
        "presets", nargs="*", default=["isac"], help="paper or isac (default: isac)"
    )
    arguments = parser.parse_args()
    for preset, model in itertools.product(arguments.presets, ("bound", "nr")):
        decoded = count_decoded(load_scenario(preset, rate_model=model), arguments.packets)
        print(f"{preset}, rate_model={model}: {decoded} of {arguments.packets} decode", flush=True)


if __name__ == "__main__":
    main()
