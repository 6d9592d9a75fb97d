"""The life of a reading: it arises, waits in its UE's queue, and is delivered or missed.

Before this stage, `values` and `stored_sizes` hold the frame's new readings. After it they hold
the reading that each UE offers, which is its oldest. A reading's *birth* is the frame in which it
arose. An episode starts as if each UE had delivered a reading in frame -1.
"""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, signed, unsigned
from goia_env._frame.by_class import report, report_mean
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import scaled_age
from goia_env._frame.plan import Plan
from goia_env._scenario.classes import values_of
from goia_env._scenario.fields import NO_DEADLINE, Scenario

_COUNTS = {
    "new_readings": "the readings that arose in the frame",
    "missed_readings": "the readings that expired or were pushed out",
    "waiting_readings": "the readings that are left at the frame's end",
    "total_latency_frames": "the sum of the deliveries' latencies",
}


def declare(plan: Plan) -> None:
    """Follow each reading to its fate: where they are rare or wait, for ages, and in the audit."""
    scenario, ues = plan.scenario, plan.scenario.num_ues
    ages_count = "age" in (scenario.voi_model, scenario.objective)
    are_rare = values_of(scenario, "arrival_probability") != {1}
    if not (
        scenario.has_queues or are_rare or ages_count or (plan.audit and not scenario.has_twin)
    ):
        return
    classes = [each.scenario for each in scenario.classes()] or [scenario]
    deadlines = np.array([_deadline(each) for each in classes])
    # At most one reading arises in a frame, so no queue outgrows its deadline.
    capacities = np.minimum([each.queue_size for each in classes], deadlines)
    plan.constant("deadlines", "each class's deadline, in frames", deadlines)
    plan.constant("capacities", "the most readings that a UE of each class holds", capacities)
    whole = {"dtype": np.int32, "start": 0}
    plan.array("births", "the birth of the reading that each UE offers", ues, **whole)
    plan.array("queue_lengths", "the readings that it holds, with that one", ues, **whole)
    plan.array("latencies", "the latency of its delivery in the last frame, or 0", ues, **whole)
    plan.array("leaves", "whether its reading was delivered or expired then", ues, **whole)
    plan.array("newest_births", "that of its newest delivery", ues, dtype=np.int32, start=-1)
    plan.array(
        "arisen", "each class's new readings, and those pushed out", len(classes), 2, **whole
    )
    for name, meaning in _COUNTS.items():
        plan.count(name, meaning)
        plan.by_class(name)
    plan.amount("aoi_frames", "the mean age of the UEs' newest delivered readings")
    plan.by_class("aoi_frames")
    plan.begin.append(_offer_the_new)
    if scenario.has_queues:
        ring = ues, int(capacities.max())
        plan.array("queue_heads", "the place of its oldest reading in its ring", ues, **whole)
        plan.array("queued_births", "a ring of each UE's readings' births", *ring, dtype=np.int32)
        plan.array("queued_readings", "and one of their V and B", *ring, 2)
        plan.begin.append(_offer_the_oldest)
    if scenario.voi_model == "age":
        plan.begin.append(_value_by_age)
    plan.play += [_note_deliveries, _count_fates]


def _deadline(scenario: Scenario) -> int:
    """Return a class's deadline in frames, cut to one that no reading of an episode reaches."""
    beyond = scenario.frames_per_episode + 1
    deadline = scenario.deadline_frames
    return beyond if deadline == NO_DEADLINE else min(int(deadline), beyond)


@kernel
def _offer_the_new(
    worlds: Ints,
    frame: Ints,
    class_starts: Ints,
    deadlines: Ints,
    values: Floats,
    births: InOut[Ints],
    queue_lengths: InOut[Ints],
    arisen: InOut[Ints],
) -> None:
    """Let the UEs whose readings cannot wait offer this frame's."""
    for world in worlds:
        now, born, lengths = frame[world], births[world], queue_lengths[world]
        for own in range(len(deadlines)):
            if deadlines[own] == 1:
                new = 0
                for ue in range(unsigned(class_starts[own]), unsigned(class_starts[own + 1])):
                    born[ue], lengths[ue] = now, values[world, ue] > 0
                    new += values[world, ue] > 0
                arisen[world, own, 0] = new


@kernel
def _offer_the_oldest(
    worlds: Ints,
    frame: Ints,
    class_starts: Ints,
    deadlines: Ints,
    capacities: Ints,
    leaves: Ints,
    values: InOut[Floats],
    stored_sizes: InOut[Floats],
    births: InOut[Ints],
    queue_lengths: InOut[Ints],
    queue_heads: InOut[Ints],
    queued_births: InOut[Ints],
    queued_readings: InOut[Floats],
    arisen: InOut[Ints],
) -> None:
    """Queue each new reading that may wait, and let its UE offer its oldest one.

    The reading that was delivered or expired in the last frame leaves first. If the queue is still
    full, the new reading pushes the oldest out.
    """
    for world in worlds:
        offered, sizes, lengths = values[world], stored_sizes[world], queue_lengths[world]
        for own in range(len(deadlines)):
            if deadlines[own] == 1:
                continue
            capacity, new, pushed_out = capacities[own], 0, 0
            for ue in range(unsigned(class_starts[own]), unsigned(class_starts[own + 1])):
                if not lengths[ue] and not offered[ue]:
                    continue
                is_new, left = offered[ue] > 0, signed(leaves[world, ue])
                overflows = is_new and lengths[ue] - left == capacity
                head = _on_ring(queue_heads[world, ue] + left + overflows, capacity)
                length = lengths[ue] - left - overflows
                if is_new:
                    last = world, ue, _on_ring(head + length, capacity)
                    queued_births[last] = frame[world]
                    queued_readings[last][0], queued_readings[last][1] = offered[ue], sizes[ue]
                queue_heads[world, ue], lengths[ue] = head, length + is_new
                new, pushed_out = new + is_new, pushed_out + overflows
                if lengths[ue]:
                    oldest = queued_readings[world, ue, head]
                    offered[ue], sizes[ue] = oldest[0], oldest[1]
                    births[world, ue] = queued_births[world, ue, head]
            arisen[world, own, 0], arisen[world, own, 1] = new, pushed_out


@inline
def _on_ring(place: int, size: int) -> int:
    """Return `place` modulo `size`, for a place below twice the size."""
    return place - size if place >= size else place


@kernel
def _value_by_age(worlds: Ints, births: Ints, newest_births: Ints, values: InOut[Floats]) -> None:
    """Set V = n / (n + 10) for each offered reading, whose delivery would cut the age by n."""
    for world in worlds:
        for ue in range(values.shape[1]):
            value = scaled_age(births[world, ue] - newest_births[world, ue])
            values[world, ue] = value if values[world, ue] > 0 else 0.0


@kernel
def _note_deliveries(
    worlds: Ints,
    frame: Ints,
    candidates: Ints,
    heard: Ints,
    arrived: Bools,
    births: Ints,
    latencies: Out[Ints],
    newest_births: InOut[Ints],
) -> None:
    """Note the latency of each delivered reading, which is 1 in the frame of its birth."""
    for world in worlds:
        for ue in range(latencies.shape[1]):
            latencies[world, ue] = 0
        for request in range(candidates[world]):
            if arrived[world, request]:
                ue = heard[world, request]
                latencies[world, ue] = frame[world] - births[world, ue] + 1
                newest_births[world, ue] = births[world, ue]


@kernel
def _count_fates(
    worlds: Ints,
    frame: Ints,
    class_starts: Ints,
    deadlines: Ints,
    arisen: Ints,
    births: Ints,
    queue_lengths: Ints,
    latencies: Ints,
    newest_births: Ints,
    leaves: Out[Ints],
    new_readings: Out[Ints],
    missed_readings: Out[Ints],
    waiting_readings: Out[Ints],
    total_latency_frames: Out[Ints],
    aoi_frames: Out[Floats],
    class_new_readings: Out[Ints | None],
    class_missed_readings: Out[Ints | None],
    class_waiting_readings: Out[Ints | None],
    class_total_latency_frames: Out[Ints | None],
    class_aoi_frames: Out[Floats | None],
) -> None:
    """Let the readings expire whose last frame this was, and count all fates and ages.

    Only a UE's oldest reading can expire, since no two of its readings have the same birth.
    """
    for world in worlds:
        now = frame[world]
        for own in range(len(deadlines)):
            due, expired, waiting, latency, age = now + 1 - deadlines[own], 0, 0, 0, 0
            for ue in range(unsigned(class_starts[own]), unsigned(class_starts[own + 1])):
                came, held = latencies[world, ue] > 0, queue_lengths[world, ue]
                expires = (held > 0) & (births[world, ue] <= due) & (not came)
                leaves[world, ue] = came | expires
                expired, waiting = expired + expires, waiting + held - (came | expires)
                latency, age = (
                    latency + latencies[world, ue],
                    age + now + 1 - newest_births[world, ue],
                )
            report(arisen[world, own, 0], own, world, new_readings, class_new_readings)
            missed = expired + arisen[world, own, 1]
            report(missed, own, world, missed_readings, class_missed_readings)
            report(waiting, own, world, waiting_readings, class_waiting_readings)
            report(latency, own, world, total_latency_frames, class_total_latency_frames)
            report_mean(age, own, world, class_starts, aoi_frames, class_aoi_frames)
