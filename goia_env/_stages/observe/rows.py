"""Each UE's row of the observation: what the UE knows, or what the network knows of it."""

import numpy as np

from goia_env._compiled.jit import Floats, Ints, Real, inline, kernel, unsigned
from goia_env._frame.kernels import InOut, Out, sees_truth
from goia_env._frame.layout import Feature, KnownFeature, Observer, scaled_age
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import WorkList
from goia_env._scenario.fields import Scenario
from goia_env._stages.observe import own_demand

_MAX_DEMAND_SHARE = 2.0  # demands are shown as a share of Q, cut to this

_DELIVERY_AGE = KnownFeature("delivery_age", "the frames since its last delivery, scaled")
_USUAL_ENTRIES = (
    KnownFeature("loc_demand", "Q_loc / Q of its last request", high=_MAX_DEMAND_SHARE),
    KnownFeature("heard", "whether it has been heard yet"),
    KnownFeature("heard_age", "the frames since it was last heard, scaled"),
    _DELIVERY_AGE,
)
FEATURES = {
    Observer.UE: (
        Feature("voi", "its V in the coming frame"),
        Feature("demand", "its own Q_u / Q, as if measured without noise", high=_MAX_DEMAND_SHARE),
        Feature("pushed", "whether it pushed in the last frame"),
        Feature("delivered", "whether it delivered in the last frame"),
        _DELIVERY_AGE,
    ),
    Observer.NETWORK: _USUAL_ENTRIES,
    Observer.SCHEDULER: (
        KnownFeature("heard_now", "whether its push got through in this frame"),
        KnownFeature("voi", "the V of that push, or 0"),
        KnownFeature("demand", "Q_u / Q, or 0 if it cannot be scheduled", high=_MAX_DEMAND_SHARE),
        *_USUAL_ENTRIES,
        KnownFeature("served_age", "the frames since it delivered or left a grant unused, scaled"),
    ),
}


def class_features(scenario: Scenario) -> tuple[Feature, ...]:
    """Return the one-hot observation features that mark a UE's class, or none without classes."""
    return tuple(
        Feature(f"class.{name}", "1 if it is of that class") for name in scenario.ue_classes or ()
    )


def declare(plan: Plan) -> None:
    """Declare the features of each UE's row of the observation, and the kernels that fill them."""
    assert plan.observer is not None
    ues, capacity = plan.scenario.num_ues, plan.scenario.num_pull_res
    for feature in FEATURES[plan.observer]:
        plan.feature(feature)
    shares = np.arange(_MAX_DEMAND_SHARE * capacity + 1) / capacity  # dividing costs 6% of a frame
    plan.constant("shares", "each demand as a share of Q", shares.astype(np.float32))
    record = {"dtype": np.int32, "start": 0}
    if plan.observer is Observer.UE:
        plan.array("pushed_at", "the frames played at each UE's last push, or 0", ues, **record)
        plan.scratch("ages", "one world's scaled ages", ues, dtype=np.float32)
        plan.close.append(_note_pushes)
        plan.begin += [_show_own_rows, *own_demand.kernels(plan), _show_own_demands]
    else:
        plan.array("heard_at", "the frames played when each was last heard, or 0", ues, **record)
        plan.array("heard_loc_res", "its Q_loc then", ues, **record)
        plan.network_knows("shares", "heard_at", "heard_loc_res")
        plan.close.append(_note_requests)
        plan.begin.append(_show_heard_rows)
    if plan.observer is Observer.SCHEDULER:
        plan.observe.append(_show_candidates)


@inline
def _share(res: int, shares: Floats) -> Real:
    """Return `res` / Q from the table `shares`, capped at the table's last entry."""
    return shares[unsigned(min(res, len(shares) - 1))]


@sees_truth
@kernel
def _note_pushes(
    worlds: Ints, frame: Ints, attempts: Ints, pushers: Ints, pushed_at: InOut[Ints]
) -> None:
    """Note the frame in which each UE last pushed."""
    for world in worlds:
        for attempt in range(attempts[world]):
            pushed_at[world, pushers[world, attempt]] = frame[world] + 1


@kernel
def _note_requests(
    worlds: Ints,
    frame: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    loc_res: Ints,
    heard_at: InOut[Ints],
    heard_loc_res: InOut[Ints],
) -> None:
    """Note the frame in which each UE was last heard, and its Q_loc then."""
    for world in worlds:
        for request in range(candidates[world]):
            if heard_values[world, request] > 0:  # or else a direct grant met silence
                ue = heard[world, request]
                heard_at[world, ue] = frame[world] + 1
                heard_loc_res[world, ue] = loc_res[world, request]


@sees_truth
@kernel
def _show_own_rows(
    worlds: Ints,
    frame: Ints,
    values: Floats,
    pushed_at: Ints,
    delivered_at: Ints,
    ages: Floats,
    feature_voi: Out[Floats],
    feature_demand: Out[Floats],
    feature_pushed: Out[Floats],
    feature_delivered: Out[Floats],
    feature_delivery_age: Out[Floats],
) -> None:
    """Write each UE's V, last frame's push and delivery, and data age into the observation."""
    for world in worlds:
        played = frame[world]
        last = played if played else -1
        for ue in range(len(ages)):  # apart, so that the quotients vectorise
            ages[ue] = scaled_age(played - delivered_at[world, ue])
        for ue in range(len(ages)):
            feature_voi[world, ue], feature_demand[world, ue] = values[world, ue], 0.0
            feature_pushed[world, ue] = np.float32(pushed_at[world, ue] == last)
            feature_delivered[world, ue] = np.float32(delivered_at[world, ue] == last)
            feature_delivery_age[world, ue] = ages[ue]


@sees_truth
@kernel
def _show_own_demands(
    _: Ints,
    work: WorkList,
    listed_com_res: Ints,
    listed_loc_res: Ints,
    shares: Floats,
    feature_demand: Out[Floats],
) -> None:
    """Write max(Q_com, Q_loc) / Q of each UE that has data into its row of the observation."""
    for item in range(work.size[0]):
        share = _share(max(listed_com_res[item], listed_loc_res[item]), shares)
        feature_demand[work.worlds[item], work.ues[item]] = share


@kernel
def _show_heard_rows(
    worlds: Ints,
    frame: Ints,
    heard_at: Ints,
    heard_loc_res: Ints,
    delivered_at: Ints,
    shares: Floats,
    feature_loc_demand: Out[Floats],
    feature_heard: Out[Floats],
    feature_heard_age: Out[Floats],
    feature_delivery_age: Out[Floats],
) -> None:
    """Write into the observation each UE's last Q_loc, and when it was last heard and served."""
    for world in worlds:
        for ue in range(heard_at.shape[1]):
            feature_loc_demand[world, ue] = _share(heard_loc_res[world, ue], shares)
            feature_heard[world, ue] = heard_at[world, ue] > 0
            feature_heard_age[world, ue] = scaled_age(frame[world] - heard_at[world, ue])
            feature_delivery_age[world, ue] = scaled_age(frame[world] - delivered_at[world, ue])


@kernel
def _show_candidates(
    worlds: Ints,
    frame: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    seen_values: Floats,
    demands: Ints,
    served_at: Ints,
    shares: Floats,
    feature_heard_now: Out[Floats],
    feature_voi: Out[Floats],
    feature_demand: Out[Floats],
    feature_served_age: Out[Floats],
) -> None:
    """Write into the observation who has just been heard, with which V, and each demand."""
    for world in worlds:
        for ue in range(served_at.shape[1]):
            feature_heard_now[world, ue] = feature_voi[world, ue] = feature_demand[world, ue] = 0.0
            feature_served_age[world, ue] = scaled_age(frame[world] - served_at[world, ue])
        for place in range(candidates[world]):
            ue = heard[world, place]
            feature_demand[world, ue] = _share(demands[world, place], shares)
            if place < successes[world]:
                feature_heard_now[world, ue], feature_voi[world, ue] = (
                    1.0,
                    seen_values[world, place],
                )
