"""`localization="tracked"`: a Kalman filter for each UE's position.

The position solver makes the update, since it takes the prediction as a prior. This module
predicts, tests the prediction against the position estimated from the push, and keeps the
posterior.
"""

import math

import numpy as np

from goia_env._compiled.jit import Floats, Ints, kernel, signed
from goia_env._frame.by_class import ByUe, by_ue, of_ue
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import GrantList, RequestList
from goia_env._stages.sensing.bounds import Bounds, information_in, sum_links
from goia_env._stages.world import driving
from goia_env.phy._bound import (
    combined,
    covariance_of,
    inverse,
    matrix_at,
    matrix_on,
    put_matrix,
    store_matrix,
    widened,
)
from goia_env.phy._mobility import STEP_VARIANCE
from goia_env.phy._radio import Radio
from goia_env.phy._trials import Packets

GATE = 13.8  # χ²(2) exceeds it once in a thousand


def is_on(plan: Plan) -> bool:
    """Tell whether the network tracks each UE's position from frame to frame."""
    return plan.scenario.localization == "tracked"


def declare(plan: Plan) -> None:
    """Add the kernel and arrays that predict each requesting UE's position from its last fix."""
    ues, top = plan.scenario.num_ues, by_ue(plan.scenario, lambda own: own.max_step_m)
    # A frame's random step as a variance on each axis, and its step in an unknown fixed direction.
    # A UE that drives, or follows a user's model, may go straight on at top speed.
    goes_straight = driving.is_on(plan) or plan.replaced("mobility")
    steps = (0.0, top) if goes_straight else (STEP_VARIANCE * top**2, 0.0)
    meaning = "whether a track that is vaguer than the push fix is dropped"
    plan.constant("drops_vague_tracks", meaning, int(driving.is_on(plan)))
    plan.network_knows("drops_vague_tracks")
    plan.constant("motion", "a frame's random variance, and its straight step", steps)
    plan.array("track_frames", "the frame of the last fix, or -1", ues, dtype=np.int64, start=-1)
    plan.array("track_positions", "each UE's last fix", ues, 2, start=0)
    plan.array("track_covariances", "xx, xy and yy of its error", ues, 3, start=0)
    plan.array("drifts", "a request's variance gained since; inf: no track", plan.max_requests)
    plan.network_knows("motion", "track_frames", "track_positions", "track_covariances", "drifts")
    plan.measure(_consult_tracks)


@kernel
def _consult_tracks(
    _: Ints,
    work: RequestList,
    frame: Ints,
    motion: tuple[ByUe, ByUe],
    drops_vague_tracks: int,
    track_positions: Floats,
    track_covariances: Floats,
    track_frames: InOut[Ints],
    drifts: Out[Floats],
    packets: InOut[Packets],
    listed_covariances: InOut[Floats],
) -> None:
    """Replace each position fix by its prediction from earlier frames, if they pass a χ² test.

    Otherwise the UE's past is forgotten, as it is under `drops_vague_tracks` if the prediction is
    less precise than the fix. The fix, made from the push, never updates the prediction.
    """
    for item in range(work.size[0]):
        world, ue, request = work.worlds[item], work.ues[item], work.request_index[item]
        drifts[world, request] = np.inf
        if track_frames[world, ue] < 0:
            continue
        age = frame[world] - track_frames[world, ue]
        known, straight = matrix_at(track_covariances[world, ue]), of_ue(motion[1], ue) * age
        # On a straight line the old error and the new one point the same way, and deviations add.
        drift = of_ue(motion[0], ue) * age + straight * (
            straight + math.sqrt(2 * (known[0] + known[2]))
        )
        x, y = track_positions[world, ue, 0], track_positions[world, ue, 1]
        predicted = widened(known, drift)
        dx = packets.fixes[0, item] - x
        dy = packets.fixes[1, item] - y
        own = matrix_on(listed_covariances, item)
        xx, xy, yy = inverse((predicted[0] + own[0], predicted[1] + own[1], predicted[2] + own[2]))
        agrees = xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy <= GATE
        is_vague = predicted[0] + predicted[2] > own[0] + own[2]
        if agrees and not (drops_vague_tracks and is_vague):
            drifts[world, request], packets.fixes[0, item], packets.fixes[1, item] = drift, x, y
            packets.rivals[0, item] = np.nan
            put_matrix(predicted, listed_covariances, item)
            put_matrix(inverse(predicted), packets.priors, item)
        else:
            track_frames[world, ue] = -1


@kernel
def update_tracks(
    _: Ints,
    work: GrantList,
    frame: Ints,
    packets: Packets,
    listed_res: Ints,
    listed_estimates: Floats,
    radio: Radio,
    bounds: Out[Bounds],
    drifts: InOut[Floats],
    track_frames: InOut[Ints],
    track_positions: InOut[Floats],
    track_covariances: InOut[Floats],
) -> None:
    """Store each scheduled UE's estimated position and its covariance, for later frames."""
    sum_links(signed(0), work.size[0], packets.fixes, listed_estimates, radio, bounds)
    for item in range(work.size[0]):
        world, ue, prior = work.worlds[item], work.ues[item], matrix_on(packets.priors, item)
        if not packets.kept_prior[item]:
            prior, drifts[world, work.request_index[item]] = (0.0, 0.0, 0.0), np.inf
        x, y = packets.fixes[0, item], packets.fixes[1, item]
        information = information_in(bounds, item, radio)
        scale = listed_res[item] * radio.detector_scale
        posterior = combined(information, packets.variances[item], scale, prior)
        store_matrix(covariance_of(posterior, radio), track_covariances[world, ue])
        track_positions[world, ue, 0], track_positions[world, ue, 1] = x, y
        track_frames[world, ue] = frame[world]
