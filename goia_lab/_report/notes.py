"""The lines under a results table, which say what was played and what a comparison must mention."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from baselines import BASELINES, Baseline
from goia_env import GoiaError, Scenario, load_scenario
from goia_env._internal import SITE_FIELDS, Simulator, nearest_preset
from goia_lab._report.titles import model_title

REACH = {
    "local": "is local: each UE acts on its own row and on what the network broadcasts",
    "central": "is central: each UE's action reads other UEs' private rows, which no sensor has",
}
_MOST_CLIPPED = 0.5
# The fields that change together with a swept one.
_FOLLOWERS = {"ap_positions_m": ["num_aps"], "site": SITE_FIELDS, "ue_classes": ["num_ues"]}


def scenario_text(
    scenario: Scenario, models: Mapping[str, str], swept: Collection[str] = ()
) -> str:
    """Describe a scenario as the nearest preset and its changes, leaving out `swept` fields."""
    preset, changes = nearest_preset(scenario)
    varied = {*swept, *(name for field in swept for name in _FOLLOWERS.get(field, ()))}
    changed = [
        f"{name}={value}"
        for name, value in changes.items()
        if name not in varied and name.partition(".")[0] not in varied
    ]
    changed += [f"{stage}={model_title(name)}" for stage, name in models.items()]
    return f"{preset} with {', '.join(changed)}" if changed else preset


def notes_on(label: str, policy: Any, simulator: Simulator) -> tuple[str, ...]:
    """Return the notes on a policy that are known before it plays, for a table's footer.

    An example is that the policy was trained on another scenario than that of `simulator`.
    """
    scenario, models = simulator.scenario, simulator.models
    notes = [policy._note_on(scenario, models)] if isinstance(policy, Baseline) else []
    notes += (f"{label} {fact}." for fact in _of_policy(policy, simulator))
    if scenario.polled_res:
        notes.append("Announcing the polled UEs is free, like the rest of the downlink.")
    if models.field is not None:
        notes.append(f"The recording was read as: {repr(models.field).strip('<>')}.")
    return tuple(filter(None, notes))


def _of_policy(policy: Any, simulator: Simulator) -> Iterator[str]:
    """Yield facts on how a policy was trained or tuned, each a sentence without its subject.

    An example is "was trained on paper, and plays another scenario here".
    """
    played = simulator.scenario

    def differs(other: Scenario) -> bool:
        same = {name: getattr(played, name) for name in ("frames_per_episode", "delivery")}
        return other.replace(**same) != played

    if hasattr(policy, "_caveats"):  # an Agent, whose class would cost the import of torch
        yield from policy._caveats(simulator.models)
        if reach := getattr(policy, "reach", None):
            yield REACH[reach]
    if isinstance(policy, Baseline) and policy.is_central:
        yield REACH["central"]
    home = policy._home if type(policy) in BASELINES.values() else ""
    has_defaults = home and repr(policy) == repr(type(policy)())
    if has_defaults and (simulator.models.names() or differs(load_scenario(home))):
        yield f"has its options for plain {home}. For a fair rival here, write {policy.name}:best"
    named = getattr(policy, "scenarios", None) or [getattr(policy, "scenario", None)]
    trained_on = [each for each in named if isinstance(each, Scenario)]
    if trained_on and all(map(differs, trained_on)):
        where = scenario_text(trained_on[0], {})
        if len(trained_on) > 1:
            where = f"a mix of {len(trained_on)} scenarios, such as {where}"
        yield f"was trained on {where}, and plays another scenario here"


def clipping_notes(label: str, env_id: str, shares: Sequence[float]) -> list[str]:
    """Return a note on a policy's clipped actions, in a list that is empty if there were none.

    `shares` has the share of clipped actions in each evaluation of the policy, as in a sweep. Raise
    `GoiaError` if most were: the metrics would be those of the bounds, and not of the policy.
    """
    amount = f"{'up to ' * (len(set(shares)) > 1)}{100 * max(shares):.3g}%"
    fact = f"{label}: {amount} of its actions lay outside the action space of {env_id}"
    if max(shares) > _MOST_CLIPPED:
        raise GoiaError(f"{fact}. Check their scale and its env_id, or clip them in predict().")
    return [f"{fact}, and were clipped, as in training."] if any(shares) else []
