"""The stages of a frame, in order."""

from goia_env._models.interface import Models
from goia_env._scenario.fields import Scenario
from goia_env._stages import (
    accounts,
    audit,
    channel,
    clock,
    delivery,
    demand,
    estimation,
    final_fix,
    fix,
    metrics,
    mobility,
    observation,
    outcome,
    pull,
    push,
    traffic,
)
from goia_env._stages.layout import ObservationLayout
from goia_env._stages.plan import Plan

STAGES = (
    clock.declare,  # a frame begins,
    mobility.declare,  # the UEs move,
    channel.declare,  # which sets their gains,
    traffic.declare,  # and each has a value V and a size B.
    push.declare,  # Those with V > θ push,
    estimation.declare,  # the APs measure those that get through,
    fix.declare,  # the network may locate them,
    demand.declare,  # works out what each needs,
    pull.declare,  # and schedules the best set.
    final_fix.declare,  # The pull REs locate them better.
    audit.declare,  # The schedule meets the true channel,
    delivery.declare,  # the data arrives,
    accounts.declare,  # each UE's account is settled,
    outcome.declare,  # the frame is recorded
    metrics.declare,  # and measured,
    observation.declare,  # and the agent sees its part.
)


def make_plan(
    scenario: Scenario,
    layout: ObservationLayout,
    models: Models,
    *,
    audit: bool = False,
    record: bool = False,
    max_worlds: int = 1,
) -> Plan:
    plan = Plan(scenario, layout, models, audit, record, max_worlds)
    for declare in STAGES:
        declare(plan)
    return plan
