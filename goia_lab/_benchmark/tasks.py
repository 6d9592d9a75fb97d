"""What the benchmark fixes for each task: its references, its variants and its protocol."""

from collections.abc import Mapping
from types import MappingProxyType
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


_FIXED = {"size_model": "fixed"}
_FASTER_DRIFT = {"drift_step_min": 0.06, "drift_step_max": 2.0}
_WHITTLE = "whittle:step_power=-0.5,age_power=0.4,voi_power=1.5"  # no variant found a better one
_LOG_LINEAR = (
    "log_linear:bias={},w_demand={},w_voi={},w_area={},w_pushed=0.25,w_delivered=0.04,"
    "w_delivery_age=-0.05,w_gap_change=0.06,w_persistence=1.17,w_uncertainty=1.01,"
    "w_influence=-0.14,w_crowding=-0.17,w_nearby_activity=0"
).format

# By task and variant; "" is the task itself. benchmarks/references.py tunes the baselines.
# Published scores rest on these numbers, so they are written out and never follow a baseline's
# defaults. Other numbers need a new version of the id.
SETTINGS: Mapping[str, Mapping[str, Setting]] = {
    "GoiaBursty-v0": {
        "": Setting({}, "goia:theta=0.785", "adaptive:offered=0.457"),
        "fixed_sizes": Setting(_FIXED, "goia:theta=0.74", "adaptive:offered=0.387"),
        "more_ues": Setting({"num_ues": 800}, "goia:theta=0.877", "adaptive:offered=0.471"),
        "faster_load": Setting(
            {"load_switch_probability": 0.1}, "goia:theta=0.775", "adaptive:offered=0.451"
        ),
    },
    "GoiaFactory-v0": {
        "": Setting({}, "goia:theta=0.913", "adaptive:offered=0.488"),
        "fixed_sizes": Setting(_FIXED, "goia:theta=0.907", "adaptive:offered=0.434"),
        "more_ues": Setting({"num_ues": 600}, "goia:theta=0.942", "adaptive:offered=0.489"),
        "faster_load": Setting(
            {"load_switch_probability": 0.1}, "goia:theta=0.913", "adaptive:offered=0.488"
        ),
    },
    "GoiaTwin-v0": {
        "": Setting({}, "goia:theta=0.0766", "index:base=0.02,slope=0.024,power=0.7"),
        "fixed_sizes": Setting(
            _FIXED, "goia:theta=0.148", "index:base=0.477,slope=0.0217,power=0.897"
        ),
        "larger_sizes": Setting(
            {"mean_size_bytes": 2048},
            "goia:theta=0.0812",
            "index:base=0.0267,slope=0.0212,power=0.717",
        ),
        "faster_drift": Setting(
            _FASTER_DRIFT, "goia:theta=0.17", "index:base=0.0464,slope=0.0332,power=0.604"
        ),
    },
    "GoiaField-v0": {
        "": Setting({}, "goia:theta=0.0096", _LOG_LINEAR(-0.79, -2.29, 0.2, 1.32)),
        "fixed_sizes": Setting(_FIXED, "goia:theta=0.0361", _LOG_LINEAR(-1.58, -1.27, 0.483, 1.9)),
        "larger_sizes": Setting(
            {"mean_size_bytes": 960}, "goia:theta=0.0162", _LOG_LINEAR(-0.45, -5.37, 0.795, 3)
        ),
        "more_puffs": Setting(
            {"puff_rate": 0.6}, "goia:theta=0.0111", _LOG_LINEAR(-1.48, -2.08, 0.2, 1.32)
        ),
    },
    "GoiaFleet-v0": {
        "": Setting({}, "goia:theta=0.528", "turned"),
        "larger_sizes": Setting({"mean_size_bytes": 256}, "goia:theta=0.542", "turned"),
        "faster_ues": Setting({"max_speed_kmh": 40}, "goia:theta=0.639", "turned"),
        "more_turns": Setting(
            {"mean_leg_s": 2.5}, "goia:theta=0.571", "lookahead:base=0.543,slope=0.0415,ahead=42"
        ),
    },
    "GoiaAlarms-v0": {
        "": Setting(
            {}, "goia:theta=0.0807", "barring:base=0.0415,slope=0.0024,floor=0.18,gain=1.2"
        ),
        "fixed_sizes": Setting(
            _FIXED, "goia:theta=0.445", "barring:base=-0.0213,slope=0.00521,floor=0.113,gain=0.681"
        ),
        "more_storms": Setting(
            {"storm_probability": 0.08},
            "goia:theta=0.0871",
            "barring:base=0.0415,slope=0.0024,floor=0.18,gain=1.2",
        ),
        "fewer_slots": Setting(
            {"pull_slots": 4},
            "goia:theta=0.0816",
            "barring:base=0.033,slope=0.00336,floor=0.139,gain=0.392",
        ),
    },
    "GoiaPull-v0": {
        "": Setting({}, "max_age", _WHITTLE),
        "larger_sizes": Setting({"mean_size_bytes": 1536}, "max_age", _WHITTLE),
        "faster_drift": Setting(_FASTER_DRIFT, "max_age", _WHITTLE),
        "finer_fixes": Setting({"peb_target_m": 0.5}, "max_age", _WHITTLE),
    },
}

_ONE_THETA, _PER_UE = ("team",), ("team", "priced")
# A stock A2C or PPO takes 20 to 30 s of one core. A per-UE task has two million actions.
_BUDGETS = {
    "GoiaBursty-v0": (200_000, _ONE_THETA),
    "GoiaFactory-v0": (200_000, _ONE_THETA),
    "GoiaTwin-v0": (40_000, _PER_UE),
    "GoiaField-v0": (40_000, _PER_UE),
    "GoiaFleet-v0": (10_000, _PER_UE),
    "GoiaAlarms-v0": (5_000, _PER_UE),
    "GoiaPull-v0": (40_000, _PER_UE),
}
TRAINING_PROTOCOLS: Mapping[str, TrainingProtocol] = MappingProxyType(
    {
        task: TrainingProtocol(
            *budget, {name: dict(own.fields) for name, own in SETTINGS[task].items() if name}
        )
        for task, budget in _BUDGETS.items()
    }
)
