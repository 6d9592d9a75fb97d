"""The frozen, validated scenario."""

import dataclasses
import functools
import inspect
import reprlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeVar

from goia_env._scenario import classes, consistency
from goia_env._scenario.consistency import MAX_PULL_RES, MAX_PUSH_RES
from goia_env._scenario.site_field import SiteName, read_site, refuse_other_values
from goia_env._scenario.values import (
    Reader,
    by_name,
    choice,
    count,
    flag,
    optional,
    plain_name,
    read_as_field,
    read_named,
    real,
    sequence,
)
from goia_env._support.errors import ScenarioError, suggest

MAX_UES = 100_000
MAX_APS = 256
NO_DEADLINE = "none"

Variant = TypeVar("Variant")

_DEFAULT_NUM_APS = 4
_MAX_FRAMES = 1_000_000_000
_POINT = sequence(real(-1e6, 1e6), 2, 2, "[85, -85] for each AP")
# What a reader of the paper, or a user of other environments, is likely to try.
_OTHER_NAMES = {
    "u": "num_ues",
    "epsilon": "peb_target_m",
    "eps": "peb_target_m",
    "max_episode_steps": "frames_per_episode",
}
_NOT_FIELDS = {
    "theta": "The threshold is the policy's choice: write goia:theta=0.5 or GOIA(theta=0.5).",
    "seed": "A seed belongs to a run: give it as --seed, or to reset(), evaluate() or train().",
}


def _choice(meaning: str, unset: str = "", **variants: str) -> Any:
    """Declare a scenario field that names one of `variants`, by default the first.

    With `unset`, which says what that means, the default is None instead.
    """
    listed = "; ".join(f"{name}: {text}" for name, text in variants.items())
    default, reader = next(iter(variants)), choice(*variants)
    metadata = {
        "reader": optional(reader) if unset else reader,
        "meaning": f"{meaning}. {listed}; unset: {unset}" if unset else f"{meaning}. {listed}",
        "names": variants,
    }
    return dataclasses.field(default=None if unset else default, metadata=metadata)


def _field(default: Any, reader: Reader, meaning: str, usual: float | None = None) -> Any:
    """Declare a scenario field. `usual` is its typical size, if the default does not show it."""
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
    push_slots: int = _field(2, count(0, MAX_PUSH_RES), "push slots; P = push_slots x num_rbs")
    pull_slots: int = _field(5, count(1, MAX_PULL_RES), "pull slots; Q = pull_slots x num_rbs")
    num_subcarriers: int = _field(12, count(1, 4096), "subcarriers in a resource element, F")
    num_symbols: int = _field(7, count(2, 1024), "OFDM symbols in a slot, T; one is the pilot")
    subcarrier_spacing_hz: float = _field(30e3, real(100, 1e9), "subcarrier spacing")
    cyclic_prefix_s: float = _field(2.35e-6, real(0, 1), "length of the cyclic prefix")
    peb_target_m: float = _field(1.0, real(1e-6, 1e6), "position error bound to meet, epsilon")
    frames_per_episode: int = _field(100, count(1, _MAX_FRAMES), "frames until truncation")
    phy: str = _choice(
        "how the APs measure",
        sampled="draw each measurement from its distribution",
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
        surveyed="the site's sounding, whose real error counts",
    )
    scheduler: str = _choice(
        "pull scheduler",
        heuristic="the paper's",
        greedy="by V / Q_u alone",
        exact="the best set",
        twin="for a field, by what each reading would add to the twin",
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
        "where V comes from",
        uniform="new each frame",
        drift="grows with the twin's error until a delivery",
        field="the gap between a reading of one physical field and the twin's estimate",
        position="the gap between a UE's way by odometry and the twin's dead reckoning",
        age="n / (n + 10), where a delivery would cut the age of the UE's data by n frames",
    )
    drift_step_min: float = _field(
        0.1, real(1e-6, 1e6), "drift: least standard deviation of a UE's error step"
    )
    drift_step_max: float = _field(
        1.0, real(1e-6, 1e6), "drift: greatest standard deviation of a UE's error step"
    )
    delivery: str | None = _choice(
        "which scheduled UEs count",
        unset="assumed on the paper's radio, and verified elsewhere",
        assumed="all",
        verified="those whose true rate and true position bound meet their targets",
    )
    gain_estimator: str = _choice(
        "the gains behind a demand",
        energy="the energy detector's",
        guarded="a lower confidence bound, without the detector's bias",
    )
    objective: str = _choice(
        "the reward",
        voi="the VoI delivered",
        twin="minus the twin's error after the deliveries",
        age="minus the mean age of information",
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
    rate_model: str = _choice(
        "the bits that a symbol carries",
        bound="the paper's bound",
        nr="what 5G's codes reach, so that a weak push is lost too",
    )
    site: SiteName | None = _field(  # noqa: RUF009
        None, optional(read_site), "'hall', or a file from `goia survey`; unset: an open plane"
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
    ue_classes: Mapping[str, Mapping[str, Any]] | None = _field(
        None,
        optional(lambda written: classes.read_classes(written, read_field)),
        f"by name, each kind of UE's count, and any of {', '.join(classes.OWN_FIELDS)}",
    )
    polled_res: int = _field(
        0, count(0, MAX_PUSH_RES), "push REs that are each given to one UE for a frame, K"
    )
    polling: str = _choice(
        "who gets the polled REs",
        oldest="the UEs that were polled longest ago",
        gain="for a field, those whose readings would lower the twin's variance most",
    )
    frame_period_s: float | None = _field(
        None,
        optional(real(1e-9, 1e9)),
        "time from one frame's start to the next; unset: back to back",
        usual=0.1,
    )
    mobility: str = _choice(
        "how the UEs move",
        brownian="a new random step in each frame",
        random_direction="straight legs, each with a uniform heading and speed",
    )
    mean_leg_s: float = _field(5.0, real(1e-9, 1e9), "random_direction: mean duration of a leg")
    odometry_noise_m: float = _field(
        0.1, real(0, 1e3), "position: standard deviation of a frame's odometry, on each axis"
    )
    size_model: str = _choice(
        "a reading's size B", geometric="drawn for each reading", fixed="always mean_size_bytes"
    )
    value_range: tuple[float, float] = _field(
        (0.0, 1.0), sequence(real(0, 1), 2, 2, "[0.5, 1]"), "uniform: V is uniform between these"
    )
    arrival_probability: float = _field(
        1.0, real(0, 1), "chance of a new reading in a frame, times the hidden load"
    )
    storm_probability: float = _field(0.0, real(0, 1), "chance that a frame has a storm")
    storm_share: float = _field(
        0.0, real(0, 1), "a storm adds this times a shared uniform number to a reading's chance"
    )
    deadline_frames: int | str = _field(
        1,
        lambda written: optional(count(1, _MAX_FRAMES))(written) or NO_DEADLINE,
        "frames in which a reading can be delivered, from its own; 'none': no limit",
    )
    queue_size: int = _field(
        1, count(1, 1_000_000), "readings that a UE keeps; a new one pushes the oldest out"
    )
    error_tolerance: float = _field(
        0.1, real(0, 1), "twin: the error about a UE, as a V, above which aoii_frames grows"
    )
    direct_grants: bool = _field(
        False, flag, "true, or without push slots: UEs that were not heard may be scheduled too"
    )
    spare_res: str = _choice(
        "the pull REs that the demands leave",
        idle="stay unused",
        shared="go to the scheduled UEs",
    )
    push_threshold: float = _field(0.7, real(0, 1), "the theta of GoiaSchedule-v0")

    def __new__(cls, /, **fields: Any) -> "Scenario":
        for name in fields:
            if field_name(name) != name:
                raise ScenarioError(f"Write the keyword {name!r} as {field_name(name)!r}.")
            if name not in FIELDS:
                raise ScenarioError(f"Give {name} to load_scenario() or replace().")
        scenario = super().__new__(cls)
        if fields:  # a value that follows from others must not contradict one that was given
            vars(scenario)["_given"] = set(fields)
        return scenario

    def __post_init__(self) -> None:
        values, given = vars(self), vars(self).pop("_given", ())
        changed = [name for name, field in FIELDS.items() if values[name] is not field.default]
        values.update({name: read_field(name, values[name]) for name in changed})
        if self.site is not None:
            refuse_other_values(self.site, {name: values[name] for name in given})
            values.update(read_fields(self.site.contents.fields))
        if values["num_aps"] is None:
            positions = self.ap_positions_m
            values["num_aps"] = len(positions) if positions else _DEFAULT_NUM_APS
        if self.ue_classes is not None:
            total = sum(each["count"] for each in self.ue_classes.values())
            if "num_ues" in given and self.num_ues != total:
                raise ScenarioError(
                    f"num_ues is {self.num_ues}, but the counts of ue_classes add up to {total}. "
                    "Drop num_ues, which follows from them, or change ue_classes.NAME.count."
                )
            values["num_ues"] = read_field("num_ues", total)
        consistency.check(self)
        self.classes()  # whose values must be possible too

    @property
    def num_push_res(self) -> int:
        """P, the resource elements of the push subframe."""
        return self.push_slots * self.num_rbs

    @property
    def num_contended_res(self) -> int:
        """P - K, the push REs that are not polled."""
        return self.num_push_res - self.polled_res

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
    def period_s(self) -> float:
        """The time from one frame's start to the next: `frame_period_s`, or a frame's length."""
        return self.frame_period_s or self.frame_duration_s

    @property
    def area_size_m(self) -> tuple[float, float]:
        """The area's extent along x and along y."""
        return self.area_side_m, self.area_depth_m or self.area_side_m

    @property
    def max_step_m(self) -> float:
        """The farthest that a UE moves in one frame."""
        return self.max_speed_kmh / 3.6 * self.period_s

    @property
    def has_twin(self) -> bool:
        """Whether V is a twin's error about the UE, which carries over until a delivery."""
        return self.voi_model in ("drift", "field", "position")

    @property
    def has_queues(self) -> bool:
        """Whether any UE's readings can wait beyond the frame in which they arise."""
        return classes.values_of(self, "deadline_frames") != {1}

    @property
    def has_direct_grants(self) -> bool:
        """Whether the scheduler may serve UEs that it has not heard."""
        return self.direct_grants or self.push_slots == 0

    def classes(self) -> tuple["UeClass", ...]:
        """Return each of `ue_classes`, with its UEs and a plain scenario that has its values."""
        return _classes_of(self) if self.ue_classes else ()

    def replace(self, /, **fields: Any) -> "Scenario":
        """Change some fields in a copy.

        Args:
            **fields: the new values. One of a class is named "ue_classes.NAME.KEY".

        Returns:
            The changed scenario, checked like a new one.
        """
        changes = read_fields(fields)
        if not changes:
            return self
        if paths := {name: changes.pop(name) for name in list(changes) if name not in FIELDS}:
            before = changes.get("ue_classes", self.ue_classes)
            changes["ue_classes"] = classes.with_changes(before, paths)
        if "ue_classes" not in changes:
            changed = [name for name in changes if changes[name] != getattr(self, name)]
            classes.refuse_overridden(self.ue_classes, changed)
        if changes.get("site") is not None and self.localization == "estimated":
            changes.setdefault("localization", "surveyed")  # a site's way of making the same fix
        following = self._following(changes)
        kept = {name: getattr(self, name) for name in FIELDS if name not in following}
        return type(self)(**kept | changes)

    def to_dict(self) -> dict[str, Any]:
        """Return every field by name, ready for JSON. `load_scenario` reads it back."""
        values = {name: getattr(self, name) for name in FIELDS}
        return values | {"ue_classes": classes.as_dicts(self.ue_classes) or None}

    def _following(self, changes: Mapping[str, Any]) -> set[str]:
        """Return the fields to derive anew after `changes`, as `num_aps` after AP positions."""
        following = set()
        if changes.get("ap_positions_m") is not None:
            following.add("num_aps")
        if changes.get("ue_classes") is not None:
            following.add("num_ues")
        if (site := changes.get("site")) is not None:
            plain = Scenario()
            following |= {
                name
                for name in site.contents.fields
                if self.site is not None or getattr(self, name) == getattr(plain, name)
            }
        return following


class UeClass(NamedTuple):
    """One class of UEs, as `Scenario.classes` returns it."""

    name: str
    ues: range  # the indices of its UEs
    scenario: Scenario  # of those alone; `localization="none"` if they need no position


@functools.lru_cache(maxsize=256)
def _classes_of(scenario: Scenario) -> tuple[UeClass, ...]:
    """Return each UE class with its range of UEs and its own scenario, or raise `ScenarioError`."""
    found, first = [], 0
    for name, values in (scenario.ue_classes or {}).items():
        own = dict(values)
        own["num_ues"] = size = own.pop("count")
        if own.get("peb_target_m") == classes.NO_POSITION:
            own |= {"peb_target_m": scenario.peb_target_m, "localization": "none"}
        # What a class inherits may be meant for the other classes only.
        if own.get("deadline_frames", scenario.deadline_frames) == 1:
            own.setdefault("queue_size", 1)
        if not own.get("storm_share", scenario.storm_share):
            own["storm_probability"] = 0.0
        try:
            plain = scenario.replace(ue_classes=None, **own)
        except ScenarioError as problem:
            raise ScenarioError(f"ue_classes.{name}: {problem}") from None
        found.append(UeClass(name, range(first, first + size), plain))
        first += size
    return tuple(found)


FIELDS = {field.name: field for field in dataclasses.fields(Scenario)}


class _OneFieldALine(inspect.Signature):
    """A signature that prints one parameter on each line."""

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
    """Return `implementations`, whose keys must be the choices of the scenario field `field`.

    Raise `NotImplementedError` if either side has a name that the other lacks.
    """
    if odd := implementations.keys() ^ FIELDS[field].metadata["names"].keys():
        raise NotImplementedError(f"{field}: {sorted(odd)} lack a name or an implementation.")
    return implementations


def field_name(written: object, others: Collection[str] = ()) -> str:
    """Return the name of the field that a user wrote, in any letter case, or raise with advice.

    `others` are the names that may stand in the same place without being fields.
    """
    name = plain_name(written)
    if name in FIELDS or name in others:
        return name
    if name.startswith(f"{classes.FIELD}."):
        _, *path = str(written).split(".")
        if len(path) != 2:
            raise ScenarioError(f"Write {reprlib.repr(written)} like ue_classes.robots.count.")
        own = classes.class_name(path[0])
        return f"{classes.FIELD}.{own}.{classes.class_key(own, path[1])}"
    advice = _NOT_FIELDS.get(name) or suggest(_OTHER_NAMES.get(name, name), [*FIELDS, *others])
    raise ScenarioError(f"Unknown scenario field {reprlib.repr(written)}. {advice}")


def read_field(name: str, value: Any) -> Any:
    """Check and convert the value of one field, or of a name like "ue_classes.robots.count"."""
    if name not in FIELDS:
        _, own, key = name.split(".")
        return classes.read_class_value(own, key, value, read_field)
    return read_named(name, functools.partial(read_as_field, FIELDS[name]), value, ScenarioError)


def read_fields(written: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a user's scenario fields with normalised names and checked, converted values."""
    return {name: read_field(name, value) for name, value in by_field(written).items()}


def by_field(written: Mapping[Any, Any], others: Collection[str] = ()) -> dict[str, Any]:
    """Return `written` with each key normalised to a scenario field's name, or to one of `others`.

    The values are not checked. An unknown or repeated name raises an error.
    """
    return by_name(written.items(), lambda key: field_name(key, others))
