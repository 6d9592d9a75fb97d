"""The tables of docs/isac.md: other sites beside their ceiling, and tracking."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from goia_env import Models, Needs, World, phy
from goia_lab import evaluate

EPISODES = 200
POLICY = ["goia:theta=0.52"]


def true_demands(world: World, needs: Needs) -> NDArray[np.int64]:
    """The ceiling: the fewest REs for the true position and gains, wherever the REs start."""
    scenario, positions = world.scenario, world.positions_m[needs.heard]
    gains = phy.path_gains(positions, scenario)
    fewest = np.array(phy.communication_res(needs.sizes_bytes[needs.heard], gains, scenario))
    for count in range(1, scenario.num_pull_res + 1):
        (tried,) = np.nonzero(fewest == count)
        if len(tried):
            worst_start = (scenario.num_rbs - count % scenario.num_rbs) // 2
            res = worst_start + np.arange(count)
            bounds = phy.speb(positions[tried], gains[tried], scenario, res=res)
            fewest[tried] += bounds > scenario.peb_target_m**2
    demands = np.zeros(needs.heard.shape, np.int64)
    demands[needs.heard] = fewest
    return demands


def straight_lines(world: World) -> NDArray[np.float64]:
    ues, starting = world.scenario.num_ues, world.frame == 0
    heading = world.memory("heading", ues)
    heading[starting] = 2 * np.pi * world.uniform("heading", ues)[starting]
    step = world.scenario.max_step_m * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    reach = np.divide(world.scenario.area_size_m, 2)
    return np.asarray(np.clip(world.positions_m + step, -reach, reach))


def report(label: str, with_ceiling: bool = True, **settings: Any) -> None:
    result = evaluate(POLICY, "isac", EPISODES, audit=True, **settings).rows[0]
    cells = [label, f"{result['voi']:.2f}"]
    if with_ceiling:
        ceiling = evaluate(POLICY, "isac", EPISODES, models=Models(demand=true_demands), **settings)
        cells.append(f"{result['voi'] / ceiling.rows[0]['voi']:.1%}")
    cells += [f"{result[name]:.3%}" for name in ("peb_miss_rate", "rate_miss_rate")]
    cells += [f"{result[name]:.3f}" for name in ("position_rmse_m", "peb_rms_m")]
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    print("| site | VoI | of the ceiling | PEB misses | rate misses | RMSE (m) | rms PEB (m) |")
    for weaker, power in (("", 0), (", −9 dB", -9)):
        report(f"`isac`{weaker}", tx_power_dbm=power)
        for aps, antennas in ((3, 2), (4, 3), (5, 8), (6, 4), (8, 2)):
            places = np.random.default_rng(aps).uniform(-95, 95, (aps, 2))
            label = f"{aps} APs, {antennas} antennas{weaker}"
            report(label, ap_positions_m=places, num_antennas=antennas, tx_power_dbm=power)
    print("\n| ε = 0.1 m | VoI | PEB misses | rate misses | RMSE (m) | rms PEB (m) |")
    report("`estimated`", False, peb_target_m=0.1)
    for label, mobility in (("`tracked`", None), ("`tracked`, straight lines", straight_lines)):
        models = Models(mobility=mobility)
        report(label, False, peb_target_m=0.1, localization="tracked", models=models)


if __name__ == "__main__":
    main()
