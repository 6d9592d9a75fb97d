"""A twin of the UEs' positions, which moves each on by its last reported velocity.

A delivery brings the UE's velocity, and the correction that its odometry has measured. The
odometry's error remains, so the twin keeps its variance, and reduces it by a scalar Kalman update
with the position measured on the pull REs.
"""

import math

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import UNBOUNDED, KnownFeature
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import GrantList
from goia_env._stages.sensing.tracking import GATE

DEVIATION = KnownFeature(
    "twin_deviation_m", "the deviation of its odometry's error, on each axis", high=UNBOUNDED
)


def declare(plan: Plan) -> None:
    """Declare the arrays of the twin's estimates of UE positions, and of the UEs' reports to it."""
    ues = plan.scenario.num_ues
    plan.array("twin_places", "x and y of each UE, as the twin has them", 2, ues)
    plan.array("reported_velocities", "each UE's way in one frame, as last reported", 2, ues)
    plan.array("twin_variances", "the variance of each place, on each axis", ues, start=0)
    plan.array("reports", "x and y of each request's gap and velocity", plan.max_requests, 2, 2)
    plan.network_knows("twin_places", "reported_velocities", "twin_variances", "reports")


@kernel
def predict(
    worlds: Ints,
    reported_velocities: Floats,
    odometry_noise_m: float,
    twin_places: InOut[Floats],
    twin_variances: InOut[Floats],
) -> None:
    """Move the twin's positions on by the reported velocities, and add the odometry's variance."""
    for world in worlds:
        for axis in range(2):
            for ue in range(twin_places.shape[2]):
                twin_places[world, axis, ue] += reported_velocities[world, axis, ue]
        for ue in range(twin_variances.shape[1]):
            twin_variances[world, ue] += odometry_noise_m**2


@kernel
def update_by_reports(
    worlds: Ints,
    candidates: Ints,
    heard: Ints,
    arrived: Bools,
    reports: Floats,
    twin_places: InOut[Floats],
    reported_velocities: InOut[Floats],
) -> None:
    """Add each delivered position correction to the twin, and store the UE's reported velocity."""
    for world in worlds:
        for request in range(candidates[world]):
            if arrived[world, request]:
                ue = heard[world, request]
                for axis in range(2):
                    twin_places[world, axis, ue] += reports[world, request, 0, axis]
                    reported_velocities[world, axis, ue] = reports[world, request, 1, axis]


@kernel
def update_by_fixes(
    _: Ints,
    work: GrantList,
    arrived: Bools,
    listed_fixes: Floats,
    listed_fix_variances: Floats,
    twin_places: InOut[Floats],
    twin_variances: InOut[Floats],
) -> None:
    """Correct the twin's position of each UE that delivered by a Kalman update with its fix.

    A fix that fails a χ² test against the twin's position is ignored as an outlier.
    """
    for item in range(work.size[0]):
        world, ue = work.worlds[item], work.ues[item]
        dx = listed_fixes[0, item] - twin_places[world, 0, ue]
        dy = listed_fixes[1, item] - twin_places[world, 1, ue]
        spread = twin_variances[world, ue] + listed_fix_variances[item]
        if arrived[world, work.request_index[item]] and dx * dx + dy * dy < GATE * spread:
            gain = twin_variances[world, ue] / spread
            twin_places[world, 0, ue] += gain * dx
            twin_places[world, 1, ue] += gain * dy
            twin_variances[world, ue] *= 1 - gain


@kernel
def show_deviations(
    worlds: Ints, twin_variances: Floats, feature_twin_deviation_m: Out[Floats]
) -> None:
    """Write the standard deviation of the twin's position of each UE into the observation."""
    for world in worlds:
        for ue in range(twin_variances.shape[1]):
            deviation = math.sqrt(twin_variances[world, ue])
            feature_twin_deviation_m[world, ue] = min(deviation, UNBOUNDED)
