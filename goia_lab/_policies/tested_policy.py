"""`PolicyUnderTest`: a policy with the environment id and the scenario that it is to play."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gymnasium import spaces

from baselines import BASELINES, Baseline
from goia_env import (
    GoiaError,
    GoiaVectorEnv,
    Models,
    Scenario,
    base_seed,
    observation_layout,
    ue_batch,
)
from goia_env._internal import (
    ADMISSION,
    SCHEDULE,
    THRESHOLD,
    THRESHOLD_DISCRETE,
    UE_THRESHOLD,
    Frame,
    Policy,
    ScenarioLike,
    derive_scenario,
    named_task,
    play_frames,
    simulator_of,
    unwrap_tensor,
)
from goia_lab._policies.clipping import ClippingCounter
from goia_lab._policies.loading import LoadedPolicy
from goia_lab._policies.per_ue import PerUe, acts_for_one_ue
from goia_lab._policies.sb3 import check_training, is_sb3, network_of, training_env
from goia_lab._policies.seeds import Seeds
from goia_lab._policies.spaces import require_same_spaces
from goia_lab._report.notes import clipping_notes, notes_on

_ENV_ID_HINT = (
    f"It names no env_id, so it plays {{}}. If it decides for each UE, give it the attribute "
    f'env_id = "{ADMISSION}", "{UE_THRESHOLD}" or "{SCHEDULE}", and for one θ "{THRESHOLD}".'
)


@dataclasses.dataclass(frozen=True)
class PolicyUnderTest:
    """A policy ready to evaluate, with its label, environment id, scenario and models.

    For a baseline, `scenario` includes the fields that its protocol sets, such as the push rule.
    """

    label: str
    policy: Policy
    env_id: str
    scenario: Scenario
    models: Models
    notes: tuple[str, ...]
    clipping: ClippingCounter = dataclasses.field(
        default_factory=ClippingCounter, init=False, compare=False
    )

    @property
    def parameters(self) -> dict[str, float]:
        """A baseline's parameters; empty for any other policy."""
        return self.policy.parameters if isinstance(self.policy, Baseline) else {}

    @property
    def protocol(self) -> dict[str, Any]:
        """The scenario fields that a baseline sets; empty for any other policy."""
        if not isinstance(self.policy, Baseline):
            return {}
        return dict(self.policy._protocol_on(self.scenario.to_dict()))

    def tuned(self, seed: int) -> "PolicyUnderTest":
        """Return a copy with a baseline's parameters given as "best" tuned; else return `self`."""
        if not isinstance(self.policy, Baseline):
            return self
        tuned = self.policy.tuned(self.scenario, seed=seed, models=self.models)
        return dataclasses.replace(self, policy=tuned)

    def all_notes(self) -> tuple[str, ...]:
        """Return the notes for the user on this policy's setup and clipped actions."""
        return (*self.notes, *clipping_notes(self.label, self.env_id, [self.clipping.share]))

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Prefix the policy's label to a plain `GoiaError` in the block, as for a bad action."""
        try:
            yield
        except GoiaError as problem:
            if type(problem) is not GoiaError:  # a model's fault, or the scenario's
                raise
            message = f"{self.label}: {str(problem).removeprefix(f'{self.label}: ')}"
            if "must have shape" in message and self._id_is_a_guess():
                message += f" {_ENV_ID_HINT.format(self.env_id)}"
            raise GoiaError(message) from problem

    def _id_is_a_guess(self) -> bool:
        """Return whether the policy declares neither an `env_id` nor an `action_space`."""
        return all(getattr(self.policy, name, None) is None for name in ("env_id", "action_space"))

    def make_env(self, worlds: int, **options: Any) -> GoiaVectorEnv:
        """Return `worlds` batched environments with this policy's env id, scenario and models."""
        options.setdefault("models", self.models)
        return GoiaVectorEnv(worlds, self.scenario, env_id=self.env_id, **options)

    def attach(self, env: GoiaVectorEnv) -> None:
        """Prepare to play `env`: store its action bounds, and call any `attach` of the policy."""
        self.clipping.watch(env.single_action_space)
        if hasattr(self.policy, "attach"):
            self.policy.attach(env)

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
        """Return the policy's (actions, state), and count the actions outside the action space.

        Raise `GoiaError` if the policy's `predict` returns no pair.
        """
        try:
            answer: Any = self.policy.predict(observation, *arguments, **keywords)
        except (ValueError, IndexError, RuntimeError) as problem:  # as from an unexpected shape
            if self._id_is_a_guess():
                problem.add_note(_ENV_ID_HINT.format(self.env_id))
            raise
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise GoiaError(
                f"{self.label}: predict() must return a pair, such as (actions, None), not this "
                f"{type(answer).__name__}."
            )
        actions, state = answer
        actions = unwrap_tensor(actions)
        self.clipping.count(actions)
        return actions, state

    def frames(self, env: GoiaVectorEnv, seed: int) -> Iterator[Frame]:
        """Play one held-out episode in each world of `env`, and yield each frame.

        These are the first episodes that `evaluate` plays with `seed`.
        """
        with self.named_in_errors():
            yield from play_frames(self, env, base_seed("evaluation", seed))


def is_built_in(policy: Any) -> bool:
    """Return whether a policy is one of our baselines, and not a user's subclass of one."""
    return type(policy) in BASELINES.values()


def common_scenario(
    entries: Sequence[LoadedPolicy],
    scenario: ScenarioLike | None,
    fields: Mapping[str, Any],
    varied: Mapping[str, Any] | None = None,
) -> Scenario:
    """Return `scenario`, or if None the agents' training scenario or "paper", with `fields` set.

    `varied` holds the values of swept fields, which are set too. Raise `GoiaError` if `scenario` is
    None and the agents among `entries` were trained on different scenarios.
    """
    if scenario is not None:
        return derive_scenario(scenario, fields, varied)
    by_scenario: dict[Scenario, str] = {}  # the first agent that was trained on each
    for entry in entries:
        for label, policy, *_ in entry.seeds or [entry]:
            if isinstance(own := getattr(policy, "scenario", None), Scenario):
                by_scenario.setdefault(derive_scenario(own, fields, varied), label)
    if len(by_scenario) > 1:
        raise GoiaError(
            f"{', '.join(by_scenario.values())} were trained on different scenarios. Name the one "
            "on which to compare them (--scenario), or evaluate them one at a time."
        )
    return next(iter(by_scenario), None) or derive_scenario("paper", fields, varied)


def prepare_policy(entry: LoadedPolicy, scenario: Scenario) -> PolicyUnderTest:
    """Return a loaded policy ready to evaluate; raise `GoiaError` if it cannot play `scenario`."""
    label, models = entry.label, entry.models
    policy: Any = entry.policy
    if isinstance(policy, Seeds):
        raise GoiaError(
            f"{label} holds {len(policy)} seeds, and this takes one policy. Name one of them, such "
            f"as {entry.seeds[0].label}."
        )
    if acts_for_one_ue(policy):
        raise GoiaError(
            f"{label} acts for a single UE, as in a ue_batch. Give goia_lab.PerUe(policy), which "
            "lets every UE play it."
        )
    if isinstance(policy, Baseline):
        scenario = policy.apply_protocol(scenario)
    env_id = getattr(policy, "env_id", None) or _id_of(policy, scenario) or entry.default_id
    env_id = task.env_id if (task := named_task(env_id)) else env_id
    env = GoiaVectorEnv(1, scenario, env_id=env_id, models=models)
    notes = notes_on(label, policy, simulator_of(env))
    if isinstance(policy, Baseline):
        policy._check(simulator_of(env))
    elif is_sb3(policy):
        notes += tuple(check_training(label, policy, env))
        policy = network_of(policy)
    elif isinstance(policy, PerUe) and is_sb3(model := policy.policy):
        notes += tuple(
            check_training(
                label, model, ue_batch(1, scenario, env_id=env_id, reward="team", models=models)
            )
        )
        policy = copy.copy(policy)
        policy.policy = network_of(model)
    elif hasattr(policy, "attach"):
        policy.attach(env)
    else:
        require_same_spaces(label, policy, env)
    return PolicyUnderTest(label, policy, env_id, scenario, models, notes)


def _id_of(policy: Any, scenario: Scenario) -> str | None:
    """Return the environment id that a policy's training environment or spaces imply, or None."""
    if is_sb3(policy) and (env := training_env(policy)) is not None:
        return str(env.env_id)
    actions = getattr(policy, "action_space", None)
    if isinstance(actions, spaces.Discrete):
        return THRESHOLD_DISCRETE
    if isinstance(actions, spaces.MultiBinary):
        return ADMISSION
    if isinstance(actions, spaces.Box):
        seen = getattr(getattr(policy, "observation_space", None), "shape", None)
        if seen == (observation_layout(SCHEDULE, scenario).size(actions.shape[0]),):
            return SCHEDULE
        one_ue = seen == (observation_layout(UE_THRESHOLD, scenario).size(1),)
        return THRESHOLD if actions.shape == (1,) and not one_ue else UE_THRESHOLD
    return None
