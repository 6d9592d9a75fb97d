"""The paper's frame, top to bottom, in NumPy. Numbers in brackets are the paper's equations.

The simulator runs the same formulas, compiled and for many worlds at once. Start here to see what
it computes. docs/model.md describes the system.
"""

import numpy as np

from goia_env import Scenario, mac, phy


def one_frame(
    theta: float, positions_m: np.ndarray, scenario: Scenario, rng: np.random.Generator
) -> float:
    """Return the VoI that one frame delivers, with the UEs at `positions_m`, of shape (U, 2)."""
    # 1. Each UE has a new reading, with a value of information V and a size B.
    values = rng.random(scenario.num_ues)
    sizes_bytes = rng.geometric(1 / scenario.mean_size_bytes, scenario.num_ues)

    # 2. Push. Each UE with V > θ sends a request on one of the P push REs, chosen at random (4).
    pushing = np.flatnonzero(values > theta)
    chosen_res = rng.integers(scenario.num_push_res, size=len(pushing))

    # Requests that share an RE collide and are lost (5). The other UEs form the paper's set S.
    requests_on_re = np.bincount(chosen_res, minlength=scenario.num_push_res)
    heard = pushing[requests_on_re[chosen_res] == 1]

    # 3. The APs estimate each heard UE's gains β from its request. Drawing β̂ from the energy
    # detector's distribution (8) stands for the channel (1), the signal (2) and its estimate (3).
    gains = phy.free_space_gains(positions_m[heard], scenario)
    gain_estimates = phy.sample_gain_estimates(gains, scenario, seed=rng.integers(2**32))

    # 4. Demand. Q_com REs carry the reading at the spectral efficiency ρ (6, 9).
    efficiency = phy.spectral_efficiency(gain_estimates, scenario)
    data_symbols = (scenario.num_symbols - 1) * scenario.num_subcarriers
    com_res = np.ceil(8 * sizes_bytes[heard] / (efficiency * data_symbols))

    # Q_loc REs bring the position error bound down to ε (10 to 12). The network does not know
    # where the UE is, so it takes the bound at the worst position in the area.
    speb_m2 = phy.speb(phy.worst_case_position(scenario), gain_estimates, scenario)
    loc_res = np.ceil(speb_m2 / scenario.peb_target_m**2)

    # The same REs serve both purposes, so Q_u is the larger of the two (13).
    demand_res = np.maximum(com_res, loc_res)

    # 5. Pull. A knapsack picks the most valuable UEs whose whole demands fit the Q pull REs (14).
    scheduled = mac.heuristic_schedule(values[heard], demand_res, scenario.num_pull_res)
    return float(values[heard[scheduled]].sum())


def one_episode(theta: float, scenario: Scenario, rng: np.random.Generator) -> float:
    """Return the mean VoI per frame of an episode, which starts with the UEs placed at random."""
    positions_m = rng.uniform(-0.5, 0.5, (scenario.num_ues, 2)) * scenario.area_side_m
    delivered = []
    for _ in range(scenario.frames_per_episode):
        positions_m = phy.brownian_step(positions_m, rng.normal(size=positions_m.shape), scenario)
        delivered.append(one_frame(theta, positions_m, scenario, rng))
    return float(np.mean(delivered))


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    for threshold in (0.3, 0.52, 0.7):
        voi = np.mean([one_episode(threshold, Scenario(), generator) for _ in range(20)])
        print(f"theta = {threshold}: {voi:.2f} VoI per frame")
