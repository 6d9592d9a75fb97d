"""What ten times the UEs, the batch or the schedulers' problem costs."""

import tracemalloc
from typing import Any

from speed import BEST_THETAS, CLASSES, batch, median_ratio, single, take_turns

from goia_env import ENV_IDS, Scenario, load_scenario

ROUNDS = 5
WORLDS = 128


def peak_bytes(**settings: Any) -> int:
    tracemalloc.start()
    batch(ENV_IDS[0], **settings)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _with_more_ues(name: str, times: int) -> Scenario:
    scenario = (
        load_scenario("isac", ue_classes=CLASSES) if name == "classes" else load_scenario(name)
    )
    counts = {f"ue_classes.{own.name}.count": times * len(own.ues) for own in scenario.classes()}
    return scenario.replace(**counts or {"num_ues": times * scenario.num_ues})


def report_scaling() -> None:
    print("time and memory with ten times the UEs, and with ten times the worlds")
    for preset in [*BEST_THETAS, "classes"]:
        scenario, crowded = (_with_more_ues(preset, times) for times in (1, 10))
        ues = scenario.num_ues
        size = WORLDS * 400 // ues  # as many UEs in all, on every preset
        small: dict[str, Any] = {"scenario": scenario, "size": size, "frames_per_episode": 20}
        sizes = {
            "": small,
            "UEs": small | {"scenario": crowded},
            "batch": small | {"size": 10 * size},
        }
        rates = take_turns(
            {name: batch(ENV_IDS[0], **each) for name, each in sizes.items()}, ROUNDS
        )
        memory = {name: peak_bytes(**each) for name, each in sizes.items()}
        costs = (
            f"{name} x {worlds * median_ratio(rates[''], rates[name]):.1f}, "
            f"x {memory[name] / memory['']:.1f}"
            for name, worlds in (("UEs", 1), ("batch", 10))
        )
        print(f"{preset:10}", "   ".join(costs))


def report_queues() -> None:
    """The routine class fills its queues, since it offers far more than can be delivered."""
    sizes: dict[str, dict[str, Any]] = {}
    for size in (8, 80):
        own = {"ue_classes.routine.deadline_frames": "none", "ue_classes.routine.queue_size": size}
        sizes[str(size)] = {"scenario": load_scenario("alarms", **own), "size": WORLDS}
    rates = take_turns({name: batch(ENV_IDS[0], **each) for name, each in sizes.items()}, ROUNDS)
    short, long = (peak_bytes(**each) for each in sizes.values())
    print(f"alarms, queues of 8 to 80: x {median_ratio(*rates.values()):.1f}, x {long / short:.1f}")


def report_schedulers() -> None:
    for scheduler in ("heuristic", "greedy"):
        fields: dict[str, Any] = {"push": "oracle", "push_slots": 1, "scheduler": scheduler}
        cases = {str(n): single(ENV_IDS[0], num_ues=n, num_rbs=n, **fields) for n in (2000, 20_000)}
        rates = take_turns(cases, ROUNDS)
        print(f"{scheduler}, 2,000 to 20,000 UEs and blocks: x {median_ratio(*rates.values()):.1f}")
