"""The stages of a frame, in order."""

from goia_env._frame.actions import Action
from goia_env._frame.checks import check
from goia_env._frame.layout import Feature, Observer
from goia_env._frame.plan import Plan
from goia_env._models.interface import Models
from goia_env._scenario.fields import Scenario
from goia_env._stages.access import push
from goia_env._stages.network import demand, direct, final_fix, polling, pull, spare
from goia_env._stages.observe import observation, rows, waiting
from goia_env._stages.results import accounts, audit, classes, delivery, metrics, outcome, reward
from goia_env._stages.sensing import bounds, estimation, fix
from goia_env._stages.twin import twin
from goia_env._stages.world import channel, clock, mobility, placement, readings, site, traffic

STAGES = (
    clock.declare,  # A frame begins,
    placement.declare,  # the UEs stand somewhere,
    mobility.declare,  # and move,
    site.declare,  # on a site only where they can stand,
    channel.declare,  # which sets their gains,
    traffic.declare,  # and each has a value V and a size B.
    push.declare,  # Those with V > θ push,
    estimation.declare,  # the APs measure those that get through,
    bounds.declare,  # the network bounds their positions' errors,
    fix.declare,  # may locate them,
    demand.declare,  # works out what each needs,
    direct.declare,  # recalls what the others needed,
    demand.declare_model,  # lets a user's model change that,
    pull.declare,  # and schedules the best set.
    direct.declare_answers,  # Those that it had not heard answer,
    spare.declare,  # and all may share the REs that are left.
    final_fix.declare,  # The pull REs locate them better.
    audit.declare,  # The schedule meets the true channel,
    delivery.declare,  # the data arrives,
    twin.declare,  # the twin takes it in,
    readings.declare,  # other readings wait or expire,
    reward.declare,  # which earns the reward,
    accounts.declare,  # each UE's account is settled,
    classes.declare,  # and each class's,
    outcome.declare,  # the frame is recorded
    metrics.declare,  # and measured,
    polling.declare,  # the network polls some UEs for the next frame,
    observation.declare,  # and the agent sees its part.
)


def row_features(scenario: Scenario, observer: Observer | None) -> tuple[Feature, ...]:
    """List the features of each UE's row in the observation, in order."""
    if observer is None:
        return ()
    return (
        *rows.FEATURES[observer],
        *twin.features(scenario, observer),
        *polling.features(scenario),
        *waiting.features(scenario, observer),
        *rows.class_features(scenario),
    )


def make_plan(
    scenario: Scenario,
    action: Action,
    models: Models,
    *,
    audit: bool = False,
    record: bool = False,
    splits_reward: bool = False,
    max_worlds: int = 1,
) -> Plan:
    """Return the checked plan of a scenario: all kernels of a frame, and the arrays they use."""
    features = row_features(scenario, action.observer)
    plan = Plan(scenario, action, features, models, audit, record, splits_reward, max_worlds)
    for declare in STAGES:
        plan.add_stage(declare)
    check(plan)
    return plan
