"""`voi_model="position"`: the twin tracks the UEs' positions, and V grows with its error.

A UE's gap g is its displacement since its last delivery, by its own odometry, less the displacement
that the twin predicted. The network's side of this twin is in `filters/dead_reckoning.py`.
"""

import math
from types import SimpleNamespace

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_bits, draw_pairs, draw_uniform
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import clipped, exp, larger, mean_of, smaller
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import UNBOUNDED, Feature, Observer
from goia_env._frame.plan import Plan
from goia_env._models.interface import Twin
from goia_env._scenario.fields import Scenario
from goia_env._stages.filters import dead_reckoning
from goia_env._stages.network import final_fix
from goia_env._stages.world import driving
from goia_env._support.errors import ScenarioError

_OWN_FEATURES = (
    Feature("gap_m", "|g|, its way by odometry less the twin's way", high=UNBOUNDED),
    Feature("velocity_gap_m", "|velocity - reported velocity| times the period", high=UNBOUNDED),
    Feature("gap_alignment", "the cosine between those two gaps", low=-1.0),
)
_NO_FIX = "spends REs on positions, but makes no fix for the twin"
_UNFIT_RULES = {
    "worst_case": _NO_FIX,
    "wideband": _NO_FIX,
    "tracked": "repeats old fixes in each new one, so the twin would count them twice",
}


def features(scenario: Scenario, observer: Observer) -> tuple[Feature, ...]:
    """Return the per-UE observation features that `voi_model="position"` adds for `observer`."""
    return (*(_OWN_FEATURES if observer is Observer.UE else ()), dead_reckoning.DEVIATION)


def declare(plan: Plan) -> None:
    """Add `voi_model="position"`: a twin that predicts UE positions, which deliveries correct."""
    scenario, ues = plan.scenario, plan.scenario.num_ues
    if flaw := _UNFIT_RULES.get(scenario.localization):
        raise ScenarioError(
            f"localization={scenario.localization!r} {flaw}. With voi_model='position', set it to "
            "'estimated' or 'none'."
        )
    plan.array("gaps", "x and y of each UE's g", 2, ues, start=0)
    plan.array("earlier_positions", "x and y of each UE a frame ago", 2, ues)
    plan.array("ue_errors", "each UE's part of the twin's error", ues, start=0)
    plan.array("distances", "how far the twin's place is from each UE", ues, start=0)
    plan.alias("twin_errors", "distances")
    plan.amount("twin_distance_m", "the twin's mean distance from the UEs, after the deliveries")
    dead_reckoning.declare(plan)
    if not driving.is_on(plan):  # Brownian steps have no velocity that lasts
        plan.array("velocities", "x and y of each UE's way in one frame", 2, ues, start=0)
    plan.start.append(_start_exact)
    if plan.replaced("mobility"):
        plan.begin.append(_take_steps_for_velocities)
    plan.begin += [dead_reckoning.predict, _follow_by_odometry]
    plan.play += [_hand_over_reports, dead_reckoning.update_by_reports]
    if final_fix.is_made(plan):
        plan.play.append(dead_reckoning.update_by_fixes)
    plan.play.append(_score_the_twin)
    if plan.observer:
        plan.begin.append(dead_reckoning.show_deviations)
    if plan.observer is Observer.UE:
        plan.begin.append(_show_gaps)
    if plan.record:
        plan.array("last_twin_places", "the twin's places after the deliveries", 2, ues, start=0)
        plan.play.append(_record_the_twin)


def view(state: SimpleNamespace, worlds: Ints) -> Twin:
    """Return a copy of the twin's estimates of the UEs' positions, with variances, in `worlds`."""
    places = state.twin_places[worlds].swapaxes(1, 2).copy()
    return Twin(mean=places, variance=state.twin_variances[worlds])


@inline
def _value_of(squared_distance: float) -> float:
    """Return the value V = 1 - exp(-d² / 2) of a squared distance d²."""
    return float(larger(1 - exp(-squared_distance / 2), 0.0))


@kernel
def _start_exact(
    worlds: Ints,
    positions: Floats,
    velocities: Floats,
    earlier_positions: Out[Floats],
    twin_places: Out[Floats],
    reported_velocities: Out[Floats],
) -> None:
    """Tell the twin each UE's place and velocity as the episode starts."""
    for world in worlds:
        for axis in range(2):
            for ue in range(positions.shape[2]):
                at = world, axis, ue
                earlier_positions[at] = twin_places[at] = positions[at]
                reported_velocities[at] = velocities[at]


@kernel
def _take_steps_for_velocities(
    worlds: Ints,
    frame: Ints,
    positions: Floats,
    earlier_positions: InOut[Floats],
    twin_places: InOut[Floats],
    velocities: Out[Floats],
) -> None:
    """Set each UE's velocity to its last step, as a user's mobility model gives only positions.

    In the first frame, also start the twin at the model's positions.
    """
    for world in worlds:
        for axis in range(2):
            for ue in range(positions.shape[2]):
                at = world, axis, ue
                if frame[world] == 0:
                    earlier_positions[at] = twin_places[at] = positions[at]
                velocities[at] = positions[at] - earlier_positions[at]


@kernel
def _follow_by_odometry(
    worlds: Ints,
    key: Ints,
    loads: Floats,
    load_level: Ints,
    positions: Floats,
    reported_velocities: Floats,
    odometry_noise_m: float,
    pairs: NormalPairs,
    earlier_positions: InOut[Floats],
    gaps: InOut[Floats],
    values: Out[Floats],
) -> None:
    """Add to `gaps` g each UE's measured step less the twin's, and set V = 1 - exp(-|g|² / 2).

    So g is the twin's position error as the UE's odometry sees it. V is 0 for a UE without data.
    """
    ues = values.shape[1]
    for world in worlds:
        draw_pairs(pairs, draw_bits(key[world], draws.ODOMETRY), ues)
        for axis, normals in enumerate((pairs.first, pairs.second)):
            now, before, gap = (
                positions[world, axis],
                earlier_positions[world, axis],
                gaps[world, axis],
            )
            for ue in range(ues):
                measured = now[ue] - before[ue] + odometry_noise_m * normals[ue]
                gap[ue] += measured - reported_velocities[world, axis, ue]
                before[ue] = now[ue]
        for ue in range(ues):
            values[world, ue] = _value_of(gaps[world, 0, ue] ** 2 + gaps[world, 1, ue] ** 2)
        stream, load = draw_bits(key[world], draws.VALUE), loads[load_level[world]]
        if load < 1:
            for ue in range(ues):
                values[world, ue] *= draw_uniform(stream, ue) < load


@kernel
def _show_gaps(
    worlds: Ints,
    gaps: Floats,
    velocities: Floats,
    reported_velocities: Floats,
    feature_gap_m: Out[Floats],
    feature_velocity_gap_m: Out[Floats],
    feature_gap_alignment: Out[Floats],
) -> None:
    """Show each UE how far it has strayed from the twin's prediction, and how fast that grows.

    The observation gets the lengths of `gaps` and of the velocity less the reported one, and the
    cosine between the two.
    """
    for world in worlds:
        for ue in range(gaps.shape[2]):
            x, y = gaps[world, 0, ue], gaps[world, 1, ue]
            more_x = velocities[world, 0, ue] - reported_velocities[world, 0, ue]
            more_y = velocities[world, 1, ue] - reported_velocities[world, 1, ue]
            gap, more = math.sqrt(x * x + y * y), math.sqrt(more_x * more_x + more_y * more_y)
            cosine = (x * more_x + y * more_y) / larger(gap * more, 1e-300)
            feature_gap_m[world, ue] = smaller(gap, UNBOUNDED)
            feature_velocity_gap_m[world, ue] = smaller(more, UNBOUNDED)
            feature_gap_alignment[world, ue] = clipped(cosine, 1.0)


@kernel
def _hand_over_reports(
    worlds: Ints,
    candidates: Ints,
    heard: Ints,
    arrived: Bools,
    velocities: Floats,
    gaps: InOut[Floats],
    reports: Out[Floats],
) -> None:
    """Pass each delivering UE's velocity and position correction to the twin.

    The correction, in `gaps`, is its displacement by odometry less the twin's. It restarts at 0.
    """
    for world in worlds:
        for request in range(candidates[world]):
            if arrived[world, request]:
                ue = heard[world, request]
                for axis in range(2):
                    reports[world, request, 0, axis] = gaps[world, axis, ue]
                    reports[world, request, 1, axis] = velocities[world, axis, ue]
                    gaps[world, axis, ue] = 0.0


@kernel
def _score_the_twin(
    worlds: Ints,
    positions: Floats,
    twin_places: Floats,
    distances: Out[Floats],
    ue_errors: Out[Floats],
    twin_distance_m: Out[Floats],
    twin_error: Out[Floats],
    twin_reward: Out[Floats],
) -> None:
    """Score the twin by its distance d from each UE: the error is the mean of 1 - exp(-d² / 2)."""
    ues = distances.shape[1]
    for world in worlds:
        for ue in range(ues):
            dx = positions[world, 0, ue] - twin_places[world, 0, ue]
            dy = positions[world, 1, ue] - twin_places[world, 1, ue]
            distances[world, ue] = math.sqrt(dx * dx + dy * dy)
            ue_errors[world, ue] = _value_of(dx * dx + dy * dy) * (1 / ues)
        twin_distance_m[world] = mean_of(distances[world])
        twin_error[world] = ues * mean_of(ue_errors[world])
        twin_reward[world] = -twin_error[world]


@kernel
def _record_the_twin(worlds: Ints, twin_places: Floats, last_twin_places: Out[Floats]) -> None:
    """Record the twin's estimates of the UEs' positions, for rendering."""
    for world in worlds:
        for axis in range(2):
            for ue in range(twin_places.shape[2]):
                last_twin_places[world, axis, ue] = twin_places[world, axis, ue]
