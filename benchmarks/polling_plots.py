"""Redraw the map of docs/polling.md, and print the tables of that page."""

import argparse
import functools
import itertools
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from baselines import make_baseline
from goia_env import Scenario, load_scenario
from goia_lab import evaluate

UES, ARRIVALS = (12, 50, 200, 800), (1, 0.1, 0.01)
UPLINK_SLOTS, PUSH_SLOTS = 7, (1, 2, 3)
TIE = 0.01
COLOURS = {"push": "#f0c36d", "poll": "#c9b3e6", "pull": "#8fc1e8"}
AGE = {"voi_model": "age", "objective": "age", "deadline_frames": "none", "frames_per_episode": 400}
PROBLEMS: Mapping[str, Mapping[str, Any]] = {"Most VoI": {}, "Least age of information": AGE}
SIZE_MODELS = ("geometric", "fixed")
TWIN_SCHEDULER = {"scheduler": "twin"}
SHARED = {"peb_target_m": 1, "spare_res": "shared"}
ONE_AND_THREE = {"push_slots": 1, "pull_slots": 3}
# For the twin's error in four uplink slots: each protocol's candidates, as a rule and its fields.
Candidates = list[tuple[str, dict[str, Any]]]
IN_FOUR_SLOTS: Mapping[str, Mapping[str, Candidates]] = {
    "field": {
        "push": [("cover:base=best,slope=0.026,power=2.68", TWIN_SCHEDULER), ("log_linear", {})],
        "poll": [("poll", TWIN_SCHEDULER), ("poll:polling=gain", TWIN_SCHEDULER)],
        "pull": [("pull", {})],
    },
    "twin": {
        "push": [("index:base=best", {}), ("index:base=0,slope=best", {})],
        "poll": [("poll:theta=best", {}), ("index:base=best,slope=0", {})],
        "pull": [("pull", {})],
    },
    "fleet": {
        "push": [("turned", {}), ("turned", SHARED)],
        "poll": [("turned", {}), ("turned", SHARED)],
        "pull": [("pull", {}), ("pull", SHARED)],
    },
}


def best_of(candidates: Iterable[tuple[str, Scenario]], episodes: int) -> tuple[float, str]:
    """Tune the candidates, choose one on episodes of its own, and give its held-out reward."""
    tuned = [(make_baseline(rule).tuned(scenario), scenario) for rule, scenario in candidates]
    rule, scenario = max(
        tuned, key=lambda each: evaluate(each[0], each[1], episodes // 4, 1)[0].reward
    )
    played = rule.apply_protocol(scenario)
    setting = f"{rule!r}, {played.push_slots} + {played.pull_slots} slots, {played.spare_res}"
    return evaluate(rule, scenario, episodes)[0].reward, setting


def rewards_at(scenario: Scenario, episodes: int) -> dict[str, float]:
    """Give each protocol's best reward in the same uplink slots."""
    splits = [scenario.replace(push_slots=n, pull_slots=UPLINK_SLOTS - n) for n in PUSH_SLOTS]
    split = max(splits, key=lambda each: evaluate("goia:theta=best", each, episodes, 1)[0].reward)
    pushing = ["goia:theta=best", *(f"density:base=best,slope={slope}" for slope in (0.005, 0.025))]
    sides = {
        "push": [(rule, split) for rule in pushing],
        "poll": [("poll", each) for each in splits],
        "pull": [
            (rule, scenario.replace(push_slots=0, pull_slots=UPLINK_SLOTS))
            for rule in ("whittle", "max_age")
        ],
    }
    if scenario.objective == "age":
        # V saturates among old ages, so push and poll may schedule by Whittle's index too.
        ages = scenario.num_ues * np.array([0, 0.05, 0.07, 0.09, 0.11, 0.13])
        for each, age in itertools.product(splits[:2], ages):
            sides["push"].append(("whittle", each.replace(push_threshold=age / (age + 10))))
        for age, chance in itertools.product(ages[1:], (0.04, 0.1, 0.25)):
            sides["push"].append((f"threshold_aloha:probability={chance},age={age}", splits[0]))
        for each in splits:
            sides["poll"].append(
                ("whittle", each.replace(polled_res=each.num_push_res, push_threshold=0))
            )
    return {side: best_of(candidates, episodes)[0] for side, candidates in sides.items()}


def draw_map(episodes: int, saved: Path) -> Figure:
    """Colour each case by its winner, and write its lead over the next best protocol."""
    known = json.loads(saved.read_text()) if saved.exists() else {}
    figure = Figure((8, 3), layout="constrained")
    for axes, (title, fields) in zip(figure.subplots(1, 2), PROBLEMS.items(), strict=True):
        winners = np.zeros((len(ARRIVALS), len(UES)))
        for (y, arrival), (x, ues) in itertools.product(enumerate(ARRIVALS), enumerate(UES)):
            if (case := f"{title}, {ues} UEs, {arrival}") not in known:
                own = {"size_model": "fixed", "num_ues": ues, "arrival_probability": arrival}
                scenario = load_scenario("isac", **own, **fields)
                known[case] = rewards_at(scenario, 100 * episodes // scenario.frames_per_episode)
                saved.write_text(json.dumps(known))
            rewards = known[case]
            print(case, {side: round(reward, 3) for side, reward in rewards.items()}, flush=True)
            first, second, _ = sorted(rewards, key=rewards.get, reverse=True)
            lead = (rewards[first] - rewards[second]) / abs(rewards[second])
            winners[y, x] = list(COLOURS).index(first)
            text = f"{first}\nby {lead:.0%}"
            if lead < TIE:
                text, winners[y, x] = " or\n".join(sorted([first, second])), np.nan
            axes.text(x, y, text, ha="center", va="center", size=9)
        axes.imshow(winners, ListedColormap(list(COLOURS.values())), vmin=0, vmax=2, aspect="auto")
        axes.set_xticks(range(len(UES)), map(str, UES))
        axes.set_yticks(range(len(ARRIVALS)), map(str, ARRIVALS))
        axes.set(title=title, xlabel="UEs", ylabel="chance of a new reading")
    return figure


def print_twins(episodes: int) -> None:
    for (preset, sides), sizes in itertools.product(IN_FOUR_SLOTS.items(), SIZE_MODELS):
        for side, candidates in sides.items():
            if side == "pull" and sizes != "fixed":
                continue
            scenario = functools.partial(load_scenario, preset, size_model=sizes)
            splits = [{}] if side == "pull" else [{}, ONE_AND_THREE]
            if side == "poll":
                splits = [{"polled_res": 50}, ONE_AND_THREE | {"polled_res": 25}]
            tried = itertools.product(candidates, splits)
            reward, setting = best_of(((r, scenario(**f | s)) for (r, f), s in tried), episodes)
            print(f"{preset}, {sizes}, {side}: {-reward:.4f} by {setting}", flush=True)


def print_crossing(episodes: int) -> None:
    for sizes, ues in itertools.product(SIZE_MODELS, (50, 100, 150, 200, 300, 400)):
        fields: dict[str, Any] = {"size_model": sizes, "num_ues": ues}
        results = evaluate(["goia:theta=best", "poll"], "paper", episodes, **fields)
        print(f"paper, {sizes}, {ues} UEs:", *(f"{each.voi:.2f}" for each in results), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=400, help="for each number (default: 400)")
    parser.add_argument("--out", type=Path, default="docs/images", help="the folder of the map")
    parser.add_argument("--saved", type=Path, default="runs/protocols.json", help="to resume from")
    arguments = parser.parse_args()
    arguments.saved.parent.mkdir(parents=True, exist_ok=True)
    figure = draw_map(arguments.episodes, arguments.saved)
    figure.savefig(arguments.out / "protocols.png", dpi=150)
    print_crossing(arguments.episodes)
    print_twins(arguments.episodes)


if __name__ == "__main__":
    main()
