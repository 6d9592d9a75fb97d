"""Combinations of fields that cannot work, or in which one would do nothing."""

import dataclasses
import math
from typing import Any

from goia_env._scenario.classes import values_of
from goia_env._support.errors import ScenarioError

MAX_FIELD_UES = 1000  # the twin of a field costs U²
MAX_PUSH_RES = 20_000
MAX_PULL_RES = 100_000
MAX_WAVEFORM_SAMPLES = 10_000_000

_CLUSTERS = "clustered_share", "num_clusters", "cluster_spread_m"
_ARRIVALS = "arrival_probability", "storm_share"
_PUSH = "push", "push_threshold"
_A_TWIN = "voi_model='drift', 'field' or 'position'"
_NO_TWIN = "voi_model='uniform' or 'age'. For a twin, set load_levels"
_FIELD = "field_memory", "puff_rate", "field_scale_m", "puff_size", "reading_noise"


def check(scenario: Any) -> None:
    """Raise `ScenarioError` if the fields of a `Scenario` do not fit together."""
    parts = _check_aps, _check_frame, _check_motion, _check_site, _check_readings, _check_options
    for part in parts:
        part(scenario)


def _check_site(scenario: Any) -> None:
    """Refuse a `localization` or a `phy` that does not suit having a site, or having none."""
    if scenario.site is None:
        if scenario.localization == "surveyed":
            raise ScenarioError(
                "localization='surveyed' looks each fix up in a site. Set site='hall', or a file "
                "from `goia survey`."
            )
    elif scenario.localization not in ("surveyed", "none"):
        raise ScenarioError(
            f"localization={scenario.localization!r} relies on the position bound, which says "
            "nothing among reflections. On a site, set it to 'surveyed' or 'none', or start from "
            "the scenario 'hall'."
        )
    elif scenario.phy == "waveform":
        raise ScenarioError(
            "phy='waveform' builds a line-of-sight signal, and a site keeps no paths. Use "
            "phy='sampled': the survey has already worked at signal level."
        )


def _check_aps(scenario: Any) -> None:
    """Refuse lists of the APs' positions or bearings whose length is not `num_aps`."""
    for name in ("ap_positions_m", "ap_bearings_deg"):
        entries = getattr(scenario, name)
        if entries is not None and len(entries) != scenario.num_aps:
            raise ScenarioError(
                f"{name} has {len(entries)} entries but num_aps is {scenario.num_aps}. "
                "Give one entry for each AP."
            )


def _check_frame(scenario: Any) -> None:
    """Refuse subframes that do not fit the frame, or that pass a limit on size."""
    if scenario.push_slots + scenario.pull_slots > scenario.num_slots:
        raise ScenarioError(
            f"push_slots + pull_slots is {scenario.push_slots + scenario.pull_slots}, more than "
            f"num_slots ({scenario.num_slots}). Raise num_slots or lower the others."
        )
    samples = (
        scenario.num_aps * scenario.num_antennas * scenario.num_subcarriers * scenario.num_symbols
    )
    for product, size, limit in (
        ("push_slots x num_rbs", scenario.num_push_res, MAX_PUSH_RES),
        ("pull_slots x num_rbs", scenario.num_pull_res, MAX_PULL_RES),
        (
            "With phy='waveform', num_aps x num_antennas x num_subcarriers x num_symbols",
            samples if scenario.phy == "waveform" else 0,
            MAX_WAVEFORM_SAMPLES,
        ),
    ):
        if size > limit:
            raise ScenarioError(f"{product} is {size}, over the limit of {limit}. Lower one.")
    if scenario.polled_res > scenario.num_push_res:
        raise ScenarioError(
            f"polled_res is {scenario.polled_res}, but the push subframe has only "
            f"{scenario.num_push_res} REs. Lower it, or raise push_slots or num_rbs."
        )


def _check_motion(scenario: Any) -> None:
    """Raise `ScenarioError` if the frame period or the UEs' motion is impossible.

    The period must be at least a frame long, a field's sensors must not drive in random directions,
    and no UE may cross the whole area in one frame.
    """
    if scenario.period_s < scenario.frame_duration_s:
        raise ScenarioError(
            f"frame_period_s is {scenario.period_s:g}, but a frame itself lasts "
            f"{scenario.frame_duration_s:.6g} s. Raise it, or leave it unset."
        )
    if scenario.mobility == "random_direction" and scenario.voi_model == "field":
        raise ScenarioError(
            "mobility='random_direction' would drive the sensors away, but the twin of a field is "
            "over fixed places. Keep mobility='brownian', or use voi_model='position'."
        )
    if scenario.max_step_m > min(scenario.area_size_m):
        raise ScenarioError(
            f"At max_speed_kmh={scenario.max_speed_kmh:g} a UE crosses the whole area within one "
            f"frame of {scenario.period_s:g} s. Lower it or frame_period_s, or raise area_side_m "
            "or area_depth_m."
        )


def _check_readings(scenario: Any) -> None:
    """Refuse a range of V, a deadline or a size model that the rest of the scenario cannot have."""
    low, high = scenario.value_range
    if low > high or high == 0:
        raise ScenarioError(
            f"value_range is [{low:g}, {high:g}]. Give the lowest V first, and a highest above 0."
        )
    if scenario.has_twin and scenario.has_queues:
        raise ScenarioError(
            f"deadline_frames cannot apply under voi_model={scenario.voi_model!r}: a twin's V is "
            "its state, and does not wait. Use voi_model='uniform' or 'age'."
        )
    if scenario.has_direct_grants and values_of(scenario, "size_model") != {"fixed"}:
        cause = (
            "direct_grants" if scenario.direct_grants else "push_slots=0 means direct_grants, which"
        )
        raise ScenarioError(
            f"{cause} needs size_model='fixed' for every UE, since only a request tells the "
            "network a geometric size."
        )


def _check_options(scenario: Any) -> None:
    """Raise `ScenarioError` if a field is set while its option is off, or if fields conflict."""
    if scenario.drift_step_min > scenario.drift_step_max:
        raise ScenarioError(
            f"drift_step_min ({scenario.drift_step_min:g}) is above drift_step_max "
            f"({scenario.drift_step_max:g}). Swap them."
        )
    for name, rule, plain in (("polling", "gain", "oldest"), ("scheduler", "twin", "heuristic")):
        if getattr(scenario, name) == rule and scenario.voi_model != "field":
            raise ScenarioError(
                f"{name}={rule!r} reads the twin of a field. Set voi_model='field', as in the "
                f"scenario 'field', or use {name}={plain!r}."
            )
    defaults = {field.name: field.default for field in dataclasses.fields(scenario)}
    for name, applies, remedy in (
        ("load_switch_probability", len(scenario.load_levels) > 1, "two or more load_levels"),
        ("drift_step_min", scenario.voi_model == "drift", "voi_model='drift'"),
        ("drift_step_max", scenario.voi_model == "drift", "voi_model='drift'"),
        ("objective", scenario.has_twin or scenario.objective == "age", _A_TWIN),
        ("error_tolerance", scenario.has_twin, _A_TWIN),
        ("value_range", scenario.voi_model == "uniform", "voi_model='uniform'"),
        *((name, not scenario.has_twin, _NO_TWIN) for name in _ARRIVALS),
        ("storm_probability", any(values_of(scenario, "storm_share")), "storm_share above 0"),
        ("storm_share", scenario.storm_probability > 0, "storm_probability above 0"),
        ("queue_size", scenario.has_queues, "deadline_frames above 1"),
        *((name, scenario.push_slots > 0, "push_slots above 0") for name in _PUSH),
        ("odometry_noise_m", scenario.voi_model == "position", "voi_model='position'"),
        ("mean_leg_s", scenario.mobility == "random_direction", "mobility='random_direction'"),
        ("polling", scenario.polled_res > 0, "polled_res above 0"),
        *((name, scenario.placement == "clustered", "placement='clustered'") for name in _CLUSTERS),
        *((name, scenario.voi_model == "field", "voi_model='field'") for name in _FIELD),
        *(
            (name, scenario.site is None, "no site, which brings its own gains")
            for name in ("path_loss", "shadowing_db")
        ),
        ("capture_db", scenario.push == "capture", "push='capture'"),
        ("replicas", scenario.push == "irsa", "push='irsa'"),
        ("shadowing_distance_m", scenario.shadowing_db > 0, "shadowing_db above 0"),
        ("site_seed", scenario.shadowing_db > 0, "shadowing_db above 0"),
    ):
        if not applies and getattr(scenario, name) != defaults[name]:
            raise ScenarioError(f"{name} would have no effect here. It needs {remedy}.")
    if scenario.voi_model == "field" and scenario.num_ues > MAX_FIELD_UES:
        raise ScenarioError(
            f"num_ues is {scenario.num_ues}, but voi_model='field' allows {MAX_FIELD_UES}, since "
            "its twin's cost grows with their square. Lower num_ues."
        )
    if abs(math.fsum(scenario.replicas) - 1) > 1e-6:
        raise ScenarioError(
            f"replicas sums to {math.fsum(scenario.replicas):.8g}. List the chances of 1, 2, 3, "
            "... copies, which sum to 1: [0, 1] is two copies each."
        )
    contended = scenario.num_contended_res
    if scenario.push == "irsa" and contended and any(scenario.replicas[contended:]):
        raise ScenarioError(
            f"replicas allows more copies than the {contended} push REs that are contended. "
            "Shorten it, or raise push_slots or num_rbs."
        )
