"""What the benchmark fixes for each task: its references, its variants and its protocol."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple


class Setting(NamedTuple):
    """A task or one of its variants, with the two baselines that score 0 and 1 on it."""

    fields: Mapping[str, Any]  # the scenario fields that differ from the task's
    constant: str  # scores 0: the best constant θ, or `max_age` where nobody pushes
    rule: str  # scores 1: the strongest local rule

    def ends(self) -> dict[str, str]:
        """Return the two references by their labels."""
        return {"constant": self.constant, "rule": self.rule}


class TrainingProtocol(NamedTuple):
    """How to train on a task, so that scores can be compared between papers.

    Attributes:
        frames: the most frames that one training may simulate, summed over its worlds.
        tracks: the rewards to train with, as `goia_env.ue_batch` names them. Report each apart.
        variants: the scenario fields that each variant changes, by its name. Never train on them.
        seeds: the number of trainings.
    """

    frames: int
    tracks: tuple[str, ...]
    variants: Mapping[str, Mapping[str, Any]]
    seeds: int = 5


_TASKS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))

# By task and variant; "" is the task itself.
SETTINGS: Mapping[str, Mapping[str, Setting]] = {
    task: {"": Setting({}, own["constant"], own["rule"])}
    | {name: Setting(**variant) for name, variant in own["variants"].items()}
    for task, own in _TASKS.items()
}
TRAINING_PROTOCOLS: Mapping[str, TrainingProtocol] = {
    task: TrainingProtocol(
        own["frames"],
        tuple(own["tracks"]),
        {name: dict(variant["fields"]) for name, variant in own["variants"].items()},
    )
    for task, own in _TASKS.items()
}
