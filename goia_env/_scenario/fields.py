"""The frozen, validated scenario."""

import dataclasses
import inspect
import math
import reprlib
from collections.abc import Mapping
from typing import Any, TypeVar

from goia_env._scenario.values import (
    Reader,
    choice,
    count,
    flag,
    optional,
    real,
    refuse_grouping,
    sequence,
)
from goia_env._support.errors import ScenarioError, suggest

MAX_UES = 100_000
MAX_FIELD_UES = 1000  # the twin of a field costs U²
MAX_APS = 256
MAX_PUSH_RES = 20_000
MAX_PULL_RES = 100_000
MAX_WAVEFORM_SAMPLES = 10_000_000

Variant = TypeVar("Variant")

_DEFAULT_NUM_APS = 4
_POINT = sequence(real(-1e6, 1e6), 2, 2, "[85, -85] for each AP")
_CLUSTERS = "clustered_share", "num_clusters", "cluster_spread_m"
_FIELD = "field_memory", "puff_rate", "field_scale_m", "puff_size", "reading_noise"
# What a reader of the paper, or a user of other environments, is likely to try.
_OTHER_NAMES = {
    "u": "num_ues",
    "epsilon": "peb_target_m",
    "eps": "peb_target_m",
    "max_episode_steps": "frames_per_episode",
}


def _choice(meaning: str, **variants: str) -> Any:
    """A field that names one of `variants`, by default the first."""
    listed = "; ".join(f"{name}: {text}" for name, text in variants.items())
    metadata = {"reader": choice(*variants), "meaning": f"{meaning}. {listed}", "names": variants}
    return dataclasses.field(default=next(iter(variants)), metadata=metadata)


def _field(default: Any, reader: Reader, meaning: str, usual: float | None = None) -> Any:
    metadata = {"reader": reader, "meaning": meaning, "usual": usual or default}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that defines the simulated system. The defaults are the preset `paper`.

    Each field's meaning stands beside it, and `goia scenario` prints them all.

    Raises:
        ScenarioError: if a value is impossible. The message names the field.
    """

    area_side_m: float = _field(200.0, real(4, 1e6), "the area's extent along x, about the origin")
    num_aps: int = _field(
        None,
        optional(count(1, MAX_APS)),
        "access points, L; follows from ap_positions_m where that is given",
    )
    ap_positions_m: tuple[tuple[float, float], ...] | None = _field(
        None,
        optional(sequence(_POINT, 1, MAX_APS, "[[85, 85], [-85, -85]]")),
        "(x, y) of each AP; unset: evenly along a ring at 0.85 of the way to the border",
    )
    ap_bearings_deg: tuple[float, ...] | None = _field(
        None,
        optional(sequence(real(-360, 360), 1, MAX_APS, "[225, 45]")),
        "broadside of each array, anticlockwise from +x; unset: towards the centre",
    )
    num_antennas: int = _field(2, count(1, 1024), "antennas of an AP, M, half a wavelength apart")
    carrier_hz: float = _field(5.5e9, real(1e6, 1e13), "carrier frequency")
    antenna_gain_dbi: float = _field(
        2.15, real(-100, 100), "gain of a link's two antennas together"
    )
    tx_power_dbm: float = _field(0.0, real(-200, 200), "transmit power of a UE, p")
    noise_power_dbm: float = _field(-95.0, real(-200, 200), "noise power, sigma^2")
    num_ues: int = _field(50, count(1, MAX_UES), "sensors, U")
    max_speed_kmh: float = _field(20.0, real(0, 1e6), "top speed of a UE")
    mean_size_bytes: float = _field(1024.0, real(1, 1e9), "mean of the geometric size B")
    num_rbs: int = _field(25, count(1, MAX_PUSH_RES), "resource blocks")
    num_slots: int = _field(11, count(2, 1_000_000), "slots in a frame: push, pull and control")
    push_slots: int = _field(2, count(1, MAX_PUSH_RES), "push slots; P = push_slots x num_rbs")
    pull_slots: int = _field(5, count(1, MAX_PULL_RES), "pull slots; Q = pull_slots x num_rbs")
    num_subcarriers: int = _field(12, count(1, 4096), "subcarriers in a resource element, F")
    num_symbols: int = _field(7, count(2, 1024), "OFDM symbols in a slot, T; one is the pilot")
    subcarrier_spacing_hz: float = _field(30e3, real(100, 1e9), "subcarrier spacing")
    cyclic_prefix_s: float = _field(2.35e-6, real(0, 1), "length of the cyclic prefix")
    peb_target_m: float = _field(1.0, real(1e-6, 1e6), "position error bound to meet, epsilon")
    frames_per_episode: int = _field(100, count(1, 1_000_000_000), "frames until truncation")
    phy: str = _choice(
        "how the APs measure",
        sampled="draw each measurement from its law",
        waveform="build the signal",
    )
    push: str = _choice(
        "who gets through the push subframe",
        fsa="framed slotted ALOHA",
        oracle="the P contenders of highest VoI",
        capture="as fsa, and whoever outshines the others on its RE at some AP",
        irsa="several copies each, and cancellation",
    )
    localization: str = _choice(
        "rule for Q_loc",
        worst_case="the paper's",
        none="nobody is located",
        wideband="the paper's, with the bandwidth of all the REs",
        estimated="for the position estimated from the push packet",
        tracked="as estimated, with a Kalman filter for each UE",
    )
    scheduler: str = _choice(
        "pull scheduler", heuristic="the paper's", greedy="by V / Q_u alone", exact="the best set"
    )
    voi_aware: bool = _field(True, flag, "false: the scheduler sees every value as 1")
    load_levels: tuple[float, ...] = _field(
        (1.0,),
        sequence(real(0, 1), 1, 64, "[0.05, 0.25, 1]"),
        "the hidden levels of the chance that a UE has an observation in a frame",
    )
    load_switch_probability: float = _field(
        0.05, real(0, 1), "chance in each frame that the load moves to another level"
    )
    voi_model: str = _choice(
        "law of V",
        uniform="new each frame",
        drift="grows with the twin's error until a delivery",
        field="the gap between a reading of one physical field and the twin's estimate",
    )
    drift_step_min: float = _field(
        0.1, real(1e-6, 1e6), "drift: least standard deviation of a UE's error step"
    )
    drift_step_max: float = _field(
        1.0, real(1e-6, 1e6), "drift: greatest standard deviation of a UE's error step"
    )
    delivery: str = _choice(
        "which scheduled UEs count",
        assumed="all",
        verified="those whose true rate and true position bound meet their targets",
    )
    gain_estimator: str = _choice(
        "the gains behind a demand",
        energy="the energy detector's",
        guarded="a lower confidence bound, without the detector's bias",
    )
    objective: str = _choice(
        "the reward", voi="the VoI delivered", twin="minus the twin's error after the deliveries"
    )
    capture_db: float = _field(6.0, real(-100, 100), "capture: the SINR that suffices, gamma")
    replicas: tuple[float, ...] = _field(
        (0.0, 0.5, 0.28, 0.0, 0.0, 0.0, 0.0, 0.22),
        sequence(real(0, 1), 1, 64, "[0, 0.5, 0.5]"),
        "irsa: the chances that a contender sends 1, 2, 3, ... copies",
    )
    area_depth_m: float | None = _field(
        None, optional(real(1, 1e6)), "the area's extent along y; unset: a square", usual=200.0
    )
    path_loss: str = _choice(
        "how a gain falls with distance",
        free_space="with its square",
        inf_los="3GPP's indoor factory, line of sight",
    )
    shadowing_db: float = _field(0.0, real(0, 30), "standard deviation of each AP's shadowing map")
    shadowing_distance_m: float = _field(
        10.0, real(1e-3, 1e6), "distance over which the shadowing's correlation falls to 1/e"
    )
    site_seed: int = _field(0, count(0, 2**53 - 1), "picks the shadowing maps")
    rician_k_db: float | None = _field(
        None, optional(real(-100, 100)), "Rician K-factor of each frame's fading; unset: no fading"
    )
    placement: str = _choice(
        "where the UEs start, anew in each episode",
        uniform="anywhere",
        clustered="most of them around a few centres",
    )
    clustered_share: float = _field(0.8, real(0, 1), "clustered: share of the UEs in a cluster")
    num_clusters: int = _field(4, count(1, MAX_UES), "clustered: number of centres")
    cluster_spread_m: float = _field(
        10.0, real(0, 1e6), "clustered: standard deviation about a centre, on each axis"
    )
    field_memory: float = _field(0.98, real(0, 1), "field: share of it that lasts a frame, rho")
    puff_rate: float = _field(0.3, real(0, 1000), "field: mean number of new puffs in a frame")
    field_scale_m: float = _field(60.0, real(1e-3, 1e6), "field: a puff falls to 1/e over this")
    puff_size: float = _field(2.31, real(0, 100), "field: standard deviation of a puff's height")
    reading_noise: float = _field(0.1, real(0, 100), "field: standard deviation of a reading")

    def __new__(cls, /, **fields: Any) -> "Scenario":
        for name in fields:
            if field_name(name) != name:
                raise ScenarioError(f"Write the keyword {name!r} as {field_name(name)!r}.")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name in FIELDS:
            object.__setattr__(self, name, read_field(name, getattr(self, name)))
        if getattr(self, "num_aps", None) is None:
            implied = len(self.ap_positions_m) if self.ap_positions_m else _DEFAULT_NUM_APS
            object.__setattr__(self, "num_aps", implied)
        self._check_aps()
        self._check_frame()
        self._check_options()

    @property
    def num_push_res(self) -> int:
        """P, the resource elements of the push subframe."""
        return self.push_slots * self.num_rbs

    @property
    def num_pull_res(self) -> int:
        """Q, the resource elements of the pull subframe."""
        return self.pull_slots * self.num_rbs

    @property
    def frame_duration_s(self) -> float:
        """The length of a frame, control slots included."""
        symbol_s = 1 / self.subcarrier_spacing_hz + self.cyclic_prefix_s
        return self.num_slots * self.num_symbols * symbol_s

    @property
    def area_size_m(self) -> tuple[float, float]:
        """The area's extent along x and along y."""
        return self.area_side_m, self.area_depth_m or self.area_side_m

    @property
    def max_step_m(self) -> float:
        """The farthest that a UE moves in one frame."""
        return self.max_speed_kmh / 3.6 * self.frame_duration_s

    def replace(self, /, **fields: Any) -> "Scenario":
        """A copy with some fields changed."""
        changes = read_fields(fields)
        if changes.get("ap_positions_m") is not None:
            changes.setdefault("num_aps", None)
        return dataclasses.replace(self, **changes) if changes else self

    def to_dict(self) -> dict[str, Any]:
        """Every field by name, ready for JSON. `load_scenario` reads it back."""
        return {name: getattr(self, name) for name in FIELDS}

    def _check_aps(self) -> None:
        for name in ("ap_positions_m", "ap_bearings_deg"):
            entries = getattr(self, name)
            if entries is not None and len(entries) != self.num_aps:
                raise ScenarioError(
                    f"{name} has {len(entries)} entries but num_aps is {self.num_aps}. "
                    "Give one entry for each AP."
                )

    def _check_frame(self) -> None:
        if self.push_slots + self.pull_slots > self.num_slots:
            raise ScenarioError(
                f"push_slots + pull_slots is {self.push_slots + self.pull_slots}, more than "
                f"num_slots ({self.num_slots}). Raise num_slots or lower the others."
            )
        samples = self.num_aps * self.num_antennas * self.num_subcarriers * self.num_symbols
        for product, size, limit in (
            ("push_slots x num_rbs", self.num_push_res, MAX_PUSH_RES),
            ("pull_slots x num_rbs", self.num_pull_res, MAX_PULL_RES),
            (
                "With phy='waveform', num_aps x num_antennas x num_subcarriers x num_symbols",
                samples if self.phy == "waveform" else 0,
                MAX_WAVEFORM_SAMPLES,
            ),
        ):
            if size > limit:
                raise ScenarioError(f"{product} is {size}, over the limit of {limit}. Lower one.")
        if self.max_step_m > min(self.area_size_m):
            raise ScenarioError(
                f"At max_speed_kmh={self.max_speed_kmh:g} a UE crosses the whole area within one "
                f"frame of {self.frame_duration_s:g} s. Lower it, or raise area_side_m or "
                "area_depth_m."
            )

    def _check_options(self) -> None:
        if self.drift_step_min > self.drift_step_max:
            raise ScenarioError(
                f"drift_step_min ({self.drift_step_min:g}) is above drift_step_max "
                f"({self.drift_step_max:g}). Swap them."
            )
        for name, applies, remedy in (
            ("load_switch_probability", len(self.load_levels) > 1, "two or more load_levels"),
            ("drift_step_min", self.voi_model == "drift", "voi_model='drift'"),
            ("drift_step_max", self.voi_model == "drift", "voi_model='drift'"),
            ("objective", self.voi_model != "uniform", "voi_model='drift' or 'field'"),
            *((name, self.placement == "clustered", "placement='clustered'") for name in _CLUSTERS),
            *((name, self.voi_model == "field", "voi_model='field'") for name in _FIELD),
            ("capture_db", self.push == "capture", "push='capture'"),
            ("replicas", self.push == "irsa", "push='irsa'"),
            ("shadowing_distance_m", self.shadowing_db > 0, "shadowing_db above 0"),
            ("site_seed", self.shadowing_db > 0, "shadowing_db above 0"),
        ):
            if not applies and getattr(self, name) != FIELDS[name].default:
                raise ScenarioError(f"{name} would have no effect here. It needs {remedy}.")
        if self.voi_model == "field" and self.num_ues > MAX_FIELD_UES:
            raise ScenarioError(
                f"num_ues is {self.num_ues}, but voi_model='field' allows {MAX_FIELD_UES}, since "
                "its twin's cost grows with their square. Lower num_ues."
            )
        if abs(math.fsum(self.replicas) - 1) > 1e-6:
            raise ScenarioError(
                f"replicas sums to {math.fsum(self.replicas):.8g}. List the chances of 1, 2, 3, "
                "... copies, which sum to 1: [0, 1] is two copies each."
            )
        if self.push == "irsa" and any(self.replicas[self.num_push_res :]):
            raise ScenarioError(
                f"replicas allows more copies than the {self.num_push_res} push REs. Shorten it, "
                "or raise push_slots or num_rbs."
            )


FIELDS = {field.name: field for field in dataclasses.fields(Scenario)}


class _OneFieldALine(inspect.Signature):
    def __str__(self) -> str:
        lines = (f"    {each},\n" for each in self.parameters.values())
        return f"(\n    *,\n{''.join(lines)})"


# help() would otherwise spell out every field on one line, with its type.
Scenario.__signature__ = _OneFieldALine(  # type: ignore[attr-defined]
    [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
        for name, field in FIELDS.items()
    ]
)
Scenario.__init__.__signature__ = inspect.signature(lambda self, **fields: None)  # type: ignore[attr-defined]


def variants(field: str, /, **implementations: Variant) -> Mapping[str, Variant]:
    """The implementation of each value of a choice. One too many or too few fails at import."""
    if odd := implementations.keys() ^ FIELDS[field].metadata["names"].keys():
        raise NotImplementedError(f"{field}: {sorted(odd)} lack a name or an implementation.")
    return implementations


def field_name(written: object) -> str:
    """The field that `written` names, in any letter case."""
    name = str(written).strip().lower().replace("-", "_")
    if name in FIELDS:
        return name
    if name == "theta":
        advice = "The threshold is the policy's choice: write goia:theta=0.5 or GOIA(theta=0.5)."
    else:
        advice = suggest(_OTHER_NAMES.get(name, name[:80]), FIELDS)
    raise ScenarioError(f"Unknown scenario field {reprlib.repr(written)}. {advice}")


def read_field(name: str, value: Any) -> Any:
    """The clean value of one field."""
    try:
        refuse_grouping(value, FIELDS[name])
        return FIELDS[name].metadata["reader"](value)
    except ValueError as problem:
        message = f"{name} {problem}"
        raise ScenarioError(message if message[-1] in ".?" else f"{message}.") from None


def read_fields(written: Mapping[Any, Any]) -> dict[str, Any]:
    """Clean names and values."""
    fields: dict[str, Any] = {}
    for key, value in written.items():
        name = field_name(key)
        if name in fields:
            raise ScenarioError(f"{name} is given twice. Keep one of them.")
        fields[name] = read_field(name, value)
    return fields
