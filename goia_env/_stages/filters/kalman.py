"""A Kalman filter that estimates a physical field at the UEs' positions: the field's twin.

It knows the positions as the episode starts, the field's statistics, and the delivered readings.
"""

import math

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, signed
from goia_env._compiled.vector_math import larger, smaller
from goia_env._frame.kernels import InOut, Out, sees_truth
from goia_env._frame.layout import UNBOUNDED, KnownFeature
from goia_env._frame.plan import Plan
from goia_env._scenario.consistency import MAX_FIELD_UES
from goia_env._stages.filters import tiled
from goia_env._stages.filters.voronoi import SPARE_CORNERS, fill_shares
from goia_env.phy._mobility import Reach

LEAST_VARIANCE = 1e-30  # keeps a quotient finite where the twin is exact and readings are too
_ACTIVITY_DECAY = 0.6
_AT_ONCE = 16  # deliveries that one pass over the covariance takes in

BROADCAST_FEATURES = (
    KnownFeature("area", "a_u, the share of the area that is nearest to it"),
    KnownFeature("uncertainty", "S_u, the variance of its reading about the twin", high=UNBOUNDED),
    KnownFeature("influence", "Σ a_v P_uv² / S_u²: what its reading would correct", high=UNBOUNDED),
    KnownFeature("crowding", "Σ P_uv² / (S_u S_v): how many see what it sees", high=MAX_FIELD_UES),
    KnownFeature("nearby_activity", "the V lately heard from the UEs around it", high=UNBOUNDED),
)
UNSERVED = KnownFeature("unserved_value", "the V last heard and not served, halved in each frame")


def declare(plan: Plan) -> None:
    """Declare the state of the field twin's Kalman filter, and the kernels for its UE features."""
    ues = plan.scenario.num_ues
    plan.array("places", "x and y of each UE as the episode starts", 2, ues)
    plan.array("areas", "a_u", ues, start=0)
    plan.array("twin_means", "m, the twin's estimate of the field", ues, start=0)
    plan.array("twin_covariances", "P, the twin's error covariance", *tiled.shape(ues), start=0)
    plan.array("step_covariances", "Q, the covariance of the field's step", *tiled.shape(ues))
    plan.array("delivered_readings", "y of each request that arrived", plan.max_requests)
    plan.scratch("polygons", "a cell, before and after a cut", 2, ues + SPARE_CORNERS, 2)
    plan.scratch("corrections", "P_u / √S_u of some deliveries", _AT_ONCE, tiled.padded(ues))
    plan.network_knows("places", "areas", "twin_means", "twin_covariances", "step_covariances")
    plan.network_knows("delivered_readings")
    plan.begin.append(_learn_the_places)
    if plan.observer:
        plan.array("activities", "each UE's nearby activity", ues, start=0)
        plan.scratch("ue_sums", "1 / S_u, and three more numbers for each UE", 4, tiled.padded(ues))
        plan.network_knows("activities")
        plan.play.append(_note_activity)
    if UNSERVED in plan.features:
        plan.play.append(_note_the_unserved)


@sees_truth
@kernel
def _learn_the_places(
    worlds: Ints,
    frame: Ints,
    positions: Floats,
    reach_m: Reach,
    polygons: Floats,
    places: Out[Floats],
    areas: Out[Floats],
) -> None:
    """In frame 0, give the twin the UEs' positions and the share of the area nearest to each."""
    for world in worlds:
        if frame[world] == 0:
            for axis, ue in np.ndindex(places.shape[1:]):
                places[world, axis, ue] = positions[world, axis, ue]
            fill_shares(places[world], reach_m, polygons, areas[world])


@kernel
def predict(
    worlds: Ints,
    twin_memory: float,
    step_covariances: Floats,
    twin_means: InOut[Floats],
    twin_covariances: InOut[Floats],
) -> None:
    """Predict the field twin's mean m and covariance P a frame on: m ← ρ m and P ← ρ² P + Q.

    Here ρ is `twin_memory`, and Q is `step_covariances`.
    """
    for world in worlds:
        means = twin_means[world]
        for ue in range(len(means)):
            means[ue] *= twin_memory
        tiled.scale_and_add(twin_memory**2, step_covariances[world], twin_covariances[world])


@kernel
def update(
    worlds: Ints,
    candidates: Ints,
    heard: Ints,
    arrived: Bools,
    delivered_readings: Floats,
    reading_noise: float,
    corrections: Floats,
    twin_means: InOut[Floats],
    twin_covariances: InOut[Floats],
) -> None:
    """Correct the field twin's mean m and covariance P by a Kalman update for each delivery.

    For UE u's reading y, m += P_u (y - m_u) / S_u and P -= P_u P_uᵀ / S_u, where P_u is a column of
    P and S_u = P_uu + `reading_noise`².
    """
    for world in worlds:
        means, covariances, pending = twin_means[world], twin_covariances[world], signed(0)
        for request in range(candidates[world]):
            if not arrived[world, request]:
                continue
            ue, own = heard[world, request], corrections[pending]
            tiled.row_less_outer_products(covariances, ue, corrections, pending)
            per_deviation = 1 / math.sqrt(max(own[ue], 0.0) + reading_noise**2)
            surprise = (delivered_readings[world, request] - means[ue]) * per_deviation
            for other in range(len(means)):
                own[other] *= per_deviation
                means[other] += own[other] * surprise
            pending += 1
            if pending == _AT_ONCE:
                tiled.subtract_outer_products(corrections, pending, covariances)
                pending = 0
        tiled.subtract_outer_products(corrections, pending, covariances)


@inline
def fill_precisions(covariances: Floats, reading_noise: float, precisions: Floats) -> None:
    """Write into `precisions` 1 / (P_uu + `reading_noise`²) for each UE u, with P `covariances`."""
    for ue in range(len(precisions)):
        precisions[ue] = tiled.diagonal_entry(covariances, ue)
    for ue in range(len(precisions)):
        precisions[ue] = 1 / larger(precisions[ue] + reading_noise**2, LEAST_VARIANCE)


@kernel
def _note_activity(
    worlds: Ints,
    successes: Ints,
    heard: Ints,
    heard_values: Floats,
    twin_covariances: Floats,
    reading_noise: float,
    ue_sums: Floats,
    activities: InOut[Floats],
) -> None:
    """Update `activities`, a decaying sum of the V lately heard from the UEs near each UE.

    Each V is weighted by the squared correlation of the two UEs' readings under the field's twin.
    """
    precisions, sums, weights = ue_sums[0, : activities.shape[1]], ue_sums[1], ue_sums[3]
    for world in worlds:
        fill_precisions(twin_covariances[world], reading_noise, precisions)
        for ue in range(len(weights)):
            weights[ue] = 0.0
        for request in range(successes[world]):
            pusher = heard[world, request]
            weights[pusher] = heard_values[world, request] * precisions[pusher]
        tiled.sum_squares(twin_covariances[world], weights, sums)
        activity = activities[world]
        for ue in range(len(activity)):
            activity[ue] = _ACTIVITY_DECAY * activity[ue] + sums[ue] * precisions[ue]


@kernel
def _note_the_unserved(
    worlds: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    arrived: Bools,
    feature_unserved_value: InOut[Floats],
) -> None:
    """Put in the observation each UE's last V heard but not delivered, halved in each frame."""
    for world in worlds:
        for ue in range(feature_unserved_value.shape[1]):
            feature_unserved_value[world, ue] *= np.float32(0.5)
        for request in range(candidates[world]):
            if arrived[world, request]:
                feature_unserved_value[world, heard[world, request]] = 0.0
            elif request < successes[world]:
                feature_unserved_value[world, heard[world, request]] = heard_values[world, request]


@kernel
def show_the_twin(
    worlds: Ints,
    areas: Floats,
    twin_covariances: Floats,
    activities: Floats,
    reading_noise: float,
    ue_sums: Floats,
    feature_area: Out[Floats],
    feature_uncertainty: Out[Floats],
    feature_influence: Out[Floats],
    feature_crowding: Out[Floats],
    feature_nearby_activity: Out[Floats],
) -> None:
    """Write the field twin's per-UE features, such as its uncertainty, into the observation."""
    precisions, by_area, by_precision = ue_sums[0, : areas.shape[1]], ue_sums[1], ue_sums[2]
    for world in worlds:
        fill_precisions(twin_covariances[world], reading_noise, precisions)
        for ue in range(len(precisions)):
            ue_sums[3, ue] = areas[world, ue]
        tiled.sum_squares(twin_covariances[world], ue_sums[3], by_area)
        tiled.sum_squares(twin_covariances[world], ue_sums[0], by_precision)
        for ue in range(len(precisions)):
            feature_area[world, ue] = smaller(areas[world, ue], 1.0)
            feature_uncertainty[world, ue] = smaller(1 / precisions[ue], UNBOUNDED)
            feature_influence[world, ue] = smaller(by_area[ue] * precisions[ue] ** 2, UNBOUNDED)
            feature_crowding[world, ue] = smaller(by_precision[ue] * precisions[ue], MAX_FIELD_UES)
            feature_nearby_activity[world, ue] = activities[world, ue]
