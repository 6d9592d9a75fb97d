"""Where the UEs stand as an episode starts."""

from collections.abc import Mapping

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import Key, draw_bits, draw_normal_pair, draw_uniform, frame_key
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._frame.kernels import InOut, Kernel, Out
from goia_env._frame.plan import Plan
from goia_env._scenario.fields import Scenario, variants
from goia_env._support.errors import ModelError
from goia_env.phy._mobility import Reach, reach_of

CENTRES_WITHIN = 0.8  # of each side


def declare(plan: Plan) -> None:
    """Place the UEs as an episode starts: uniformly, in clusters, or as a recording has them."""
    scenario, recorded = plan.scenario, None
    if plan.replaced("field", "clustered_share", "num_clusters", "cluster_spread_m"):
        assert plan.models.field is not None
        recorded = plan.models.field.positions_in(scenario).T
        if (sensors := recorded.shape[1]) != scenario.num_ues:
            raise ModelError(
                f"The recording has {sensors} sensors, but num_ues is {scenario.num_ues}. "
                f"Set num_ues={sensors}."
            )
    else:
        plan.start += _PLACEMENTS[scenario.placement]
    plan.array("positions", "x and y of each UE", 2, scenario.num_ues, start=recorded)
    plan.constant("reach_m", "half the area's extent along x and y", reach_of(scenario))
    plan.network_knows("reach_m")
    plan.constant("in_a_cluster", "whether each UE starts in one", in_a_cluster(scenario))


def in_a_cluster(scenario: Scenario) -> Bools:
    """Return a mask (U,) of the UEs that start in a cluster, spread evenly over the indices."""
    ues = scenario.num_ues
    clustered, marks = round(scenario.clustered_share * ues), np.zeros(ues, np.bool_)
    if scenario.placement == "clustered" and clustered:
        marks[np.arange(clustered) * ues // clustered] = True
    return marks


@inline
def episode_key(seed: Ints, episode: Ints, world: int, stream: int) -> Key:
    """Return the key of a random stream that is drawn once for a world's episode."""
    return draw_bits(frame_key(seed[world], episode[world], 0), stream)


@kernel
def _place(worlds: Ints, seed: Ints, episode: Ints, reach_m: Reach, positions: Out[Floats]) -> None:
    """Place the UEs uniformly in the area."""
    for world in worlds:
        key = episode_key(seed, episode, world, draws.PLACEMENT)
        for axis, reach in enumerate(reach_m):
            for ue in range(positions.shape[2]):
                place = 2 * draw_uniform(key, 2 * ue + axis) - 1
                positions[world, axis, ue] = place * reach


@inline
def _folded(coordinate: float, reach: float) -> float:
    """Reflect a coordinate at the borders ±`reach` until it lies between them."""
    return abs((coordinate - reach) % (4 * reach) - 2 * reach) - reach


@kernel
def _gather_in_clusters(
    worlds: Ints,
    seed: Ints,
    episode: Ints,
    reach_m: Reach,
    in_a_cluster: Bools,
    num_clusters: int,
    cluster_spread_m: float,
    positions: InOut[Floats],
) -> None:
    """Assign the clustered UEs to random centres in turn, and scatter them there by a Gaussian."""
    for world in worlds:
        key = episode_key(seed, episode, world, draws.CLUSTERS)
        centres, offsets, dealt = draw_bits(key, 0), draw_bits(key, 1), 0
        for ue in range(len(in_a_cluster)):
            if not in_a_cluster[ue]:
                continue
            cluster, dealt = dealt % num_clusters, dealt + 1
            normals = draw_normal_pair(offsets, ue)
            for axis, reach in enumerate(reach_m):
                centre = (2 * draw_uniform(centres, 2 * cluster + axis) - 1) * CENTRES_WITHIN
                place = centre * reach + cluster_spread_m * normals[axis]
                positions[world, axis, ue] = _folded(place, reach)


_CLUSTERED: list[Kernel] = [_place, _gather_in_clusters]
_PLACEMENTS: Mapping[str, list[Kernel]] = variants(
    "placement", uniform=[_place], clustered=_CLUSTERED
)
