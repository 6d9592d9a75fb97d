"""`voi_model="field"`: the UEs read one physical field, which the twin follows with a filter."""

from types import SimpleNamespace

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_bits, draw_pairs, draw_uniform
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import exp, larger, smaller
from goia_env._frame.by_class import by_ue
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import UNBOUNDED, Feature, Observer
from goia_env._frame.plan import Plan
from goia_env._models.host import Host
from goia_env._models.interface import Twin
from goia_env._scenario.fields import Scenario
from goia_env._stages.filters import kalman, tiled
from goia_env._stages.twin import puffs, replay
from goia_env._support.errors import ScenarioError
from goia_env.phy._mobility import STEP_VARIANCE

_FAR = 0.1  # of the field's scale
_OWN_FEATURES = (
    Feature("gap_change", "|g - g'|, where g is its reading less the twin's", high=UNBOUNDED),
    Feature("persistence", "2 g g' / (g² + g'²), where g' is the last frame's gap", low=-1.0),
)


def features(scenario: Scenario, observer: Observer) -> tuple[Feature, ...]:
    """Return the per-UE observation features that `voi_model="field"` adds for `observer`."""
    if observer is Observer.UE:
        return (*_OWN_FEATURES, *kalman.BROADCAST_FEATURES)
    return (*kalman.BROADCAST_FEATURES, kalman.UNSERVED)


def declare(plan: Plan) -> None:
    """Let the field change, the UEs read it, and deliveries correct the twin."""
    ues = plan.scenario.num_ues
    plan.cost += ues // 10
    plan.array("field", "x at each UE", ues, start=0)
    plan.array("readings", "y, each UE's last reading", ues, start=0)
    plan.array("observes", "whether it read the field in this frame", ues, dtype=np.bool_)
    plan.array("ue_errors", "each UE's part of the twin's error", ues, start=0)
    plan.array("twin_errors", "the field less the twin's estimate, at each UE", ues, start=0)
    kalman.declare(plan)
    (replay if plan.replaced("field") else puffs).declare(plan)
    _keep_in_place(plan)
    plan.begin += [kalman.predict, _read_the_field]
    plan.play += [_hand_over_readings, kalman.update, _score_the_twin]
    if plan.observer:
        plan.begin.append(kalman.show_the_twin)
    if plan.observer is Observer.UE:
        plan.array("last_gaps", "g', its last reading less the updated twin", ues, start=0)
        plan.begin.append(_show_gaps)
        plan.play.append(_remember_gaps)
    if plan.record:
        plan.array("last_field", "x in the last frame", ues, start=0)
        plan.array("last_twin", "m after its deliveries", ues, start=0)
        plan.play.append(_record_the_field)


def _keep_in_place(plan: Plan) -> None:
    """Refuse UEs that travel, since each keeps reading the field where it started."""
    scenario = plan.scenario
    if plan.replaced("mobility"):
        plan.begin.append(_check_places)
        return
    steps = np.sqrt(2 * STEP_VARIANCE * scenario.frames_per_episode)
    _check_travel(steps * np.max(by_ue(scenario, lambda own: own.max_step_m)), scenario)


def _check_places(host: Host, worlds: Ints, positions: Floats, places: Floats) -> None:
    """Refuse a user's mobility model that moves a UE far from where it reads the field."""
    _check_travel(np.linalg.norm(positions[worlds] - places[worlds], axis=1).max(), host.scenario)


def _check_travel(way_m: float, scenario: Scenario) -> None:
    """Raise `ScenarioError` if the UEs' way `way_m` is over a tenth of `field_scale_m`."""
    if way_m > (limit_m := _FAR * scenario.field_scale_m):
        raise ScenarioError(
            f"UEs move over {limit_m:g} m, a tenth of field_scale_m, but keep reading the field "
            "where they started. Slow them, shorten the episode, or use another voi_model."
        )


def view(state: SimpleNamespace, worlds: Ints) -> Twin:
    """Return a copy of the twin's estimate of the field at each UE in `worlds`.

    It comes with its variances and covariance, and each UE's share of the area.
    """
    means = state.twin_means[worlds]
    covariances = tiled.as_plain(state.twin_covariances[worlds], means.shape[1])
    variances = covariances.diagonal(axis1=1, axis2=2).copy()
    return Twin(means, variances, covariances, state.areas[worlds])


@inline
def _value_of(gap: float) -> float:
    """Return V = 1 - exp(-g² / 2), for the `gap` g from the twin to the field or a reading."""
    return float(larger(1 - exp(-gap * gap / 2), 0.0))


@kernel
def _read_the_field(
    worlds: Ints,
    key: Ints,
    loads: Floats,
    load_level: Ints,
    field: Floats,
    twin_means: Floats,
    reading_noise: float,
    pairs: NormalPairs,
    observes: Out[Bools],
    readings: Out[Floats],
    values: Out[Floats],
) -> None:
    """Draw each UE's noisy reading y of the field, and set V = 1 - exp(-(y - m)² / 2).

    m is the twin's estimate at that UE. V is 0 for a UE that has no data in this frame.
    """
    ues = values.shape[1]
    for world in worlds:
        draw_pairs(pairs, draw_bits(key[world], draws.READING), ues)
        own, load = draw_bits(key[world], draws.VALUE), loads[load_level[world]]
        for ue in range(ues):
            observes[world, ue] = load == 1 or draw_uniform(own, ue) < load
        for ue in range(ues):
            reading = readings[world, ue] = field[world, ue] + reading_noise * pairs.first[ue]
            value = _value_of(reading - twin_means[world, ue])
            values[world, ue] = value if observes[world, ue] else 0.0


@kernel
def _show_gaps(
    worlds: Ints,
    observes: Bools,
    readings: Floats,
    twin_means: Floats,
    last_gaps: Floats,
    feature_gap_change: Out[Floats],
    feature_persistence: Out[Floats],
) -> None:
    """Show each UE with data how its reading less the twin's estimate has changed.

    The observation gets |g - g'| and 2 g g' / (g² + g'²), for that difference g and the last, g'.
    """
    for world in worlds:
        for ue in range(readings.shape[1]):
            gap, before = readings[world, ue] - twin_means[world, ue], last_gaps[world, ue]
            change = smaller(abs(gap - before), UNBOUNDED)
            persistence = 2 * gap * before / larger(gap * gap + before * before, 1e-300)
            feature_gap_change[world, ue] = change if observes[world, ue] else 0.0
            feature_persistence[world, ue] = persistence if observes[world, ue] else 0.0


@kernel
def _hand_over_readings(
    worlds: Ints,
    candidates: Ints,
    heard: Ints,
    arrived: Bools,
    readings: Floats,
    delivered_readings: Out[Floats],
) -> None:
    """Pass the reading of each UE that delivered to the twin."""
    for world in worlds:
        for request in range(candidates[world]):
            reading = readings[world, heard[world, request]]
            delivered_readings[world, request] = reading if arrived[world, request] else np.nan


@kernel
def _score_the_twin(
    worlds: Ints,
    field: Floats,
    twin_means: Floats,
    areas: Floats,
    twin_errors: Out[Floats],
    ue_errors: Out[Floats],
    twin_error: Out[Floats],
    twin_reward: Out[Floats],
) -> None:
    """Set the twin's error to Σ_u a_u (1 - exp(-e_u² / 2)), and its reward to minus that.

    e_u is the true field less the twin's estimate at UE u, and a_u the share of the area nearest u.
    """
    for world in worlds:
        errors, total = ue_errors[world], 0.0
        for ue in range(len(errors)):
            gap = twin_errors[world, ue] = field[world, ue] - twin_means[world, ue]
            errors[ue] = areas[world, ue] * _value_of(gap)
        for error in errors:
            total += error
        twin_error[world], twin_reward[world] = total, -total


@kernel
def _remember_gaps(
    worlds: Ints, observes: Bools, readings: Floats, twin_means: Floats, last_gaps: InOut[Floats]
) -> None:
    """Store each new reading less the updated twin's estimate, for the next frame's observation."""
    for world in worlds:
        for ue in range(readings.shape[1]):
            gap, seen = readings[world, ue] - twin_means[world, ue], observes[world, ue]
            last_gaps[world, ue] = seen * gap + (1 - seen) * last_gaps[world, ue]  # no masked store


@kernel
def _record_the_field(
    worlds: Ints, field: Floats, twin_means: Floats, last_field: Out[Floats], last_twin: Out[Floats]
) -> None:
    """Record the true field and the twin's estimate of it at each UE, for rendering."""
    for world in worlds:
        for ue in range(field.shape[1]):
            last_field[world, ue], last_twin[world, ue] = field[world, ue], twin_means[world, ue]
