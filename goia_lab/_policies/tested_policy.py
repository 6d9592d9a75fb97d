"""`PolicyUnderTest`: a policy with the environment id and the scenario that it is to play."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines import Baseline
from goia_env import (
    GoiaError,
    GoiaVectorEnv,
    Models,
    Scenario,
    observation_layout,
    ue_batch,
)
from goia_env._internal import (
    ADMISSION,
    SCHEDULE,
    THRESHOLD,
    THRESHOLD_DISCRETE,
    UE_THRESHOLD,
    Policy,
    ScenarioLike,
    derive_scenario,
    named_task,
    simulator_of,
    unwrap_tensor,
)
from goia_lab._policies.loading import LoadedPolicy
from goia_lab._policies.per_ue import PerUe, acts_for_one_ue
from goia_lab._policies.sb3 import check_training, is_sb3, network_of, training_env
from goia_lab._policies.seeds import require_one_recipe
from goia_lab._policies.spaces import require_same_spaces
from goia_lab._report.notes import clipping_notes, notes_on

_ROUNDING = 1e-6
_ENV_ID_HINT = (
    f"It names no env_id, so it plays {{}}. If it decides for each UE, give it the attribute "
    f'env_id = "{ADMISSION}", "{UE_THRESHOLD}" or "{SCHEDULE}", and for one θ "{THRESHOLD}".'
)


@dataclasses.dataclass
class PolicyUnderTest:
    """A policy ready to evaluate, with its label, environment id, scenario and models.

    For a baseline, `scenario` includes the fields that its protocol sets, such as the push rule.
    For `Seeds`, `seeds` holds each training's policy, and it is those that play.
    """

    label: str
    policy: Policy
    env_id: str
    scenario: Scenario
    models: Models
    notes: tuple[str, ...]
    seeds: tuple["PolicyUnderTest", ...] = ()

    def __post_init__(self) -> None:
        self._bounds, self._clipped, self._actions = (0.0, 1.0), 0, 0

    @property
    def members(self) -> tuple["PolicyUnderTest", ...]:
        """The policy of each training seed, or this one alone."""
        return self.seeds or (self,)

    @property
    def parameters(self) -> dict[str, float]:
        """A baseline's parameters, where all seeds agree; empty for any other policy."""
        if self.seeds:
            return _shared([each.parameters for each in self.seeds])
        return self.policy.parameters if isinstance(self.policy, Baseline) else {}

    @property
    def protocol(self) -> dict[str, Any]:
        """The scenario fields that a baseline sets; empty for any other policy."""
        if self.seeds:
            return _shared([each.protocol for each in self.seeds])
        if not isinstance(self.policy, Baseline):
            return {}
        return dict(self.policy._protocol_on(self.scenario.to_dict()))

    @property
    def clipped_share(self) -> float:
        """The share of the actions so far that lay outside the action space."""
        return float(np.mean([each._clipped / max(each._actions, 1) for each in self.members]))

    def tuned(self, seed: int) -> "PolicyUnderTest":
        """Return a copy in which each parameter that was given as "best" is tuned."""
        policy = self.policy
        if isinstance(policy, Baseline) and not self.seeds:
            policy = policy.tuned(self.scenario, seed=seed, models=self.models)
        seeds = tuple(each.tuned(seed) for each in self.seeds)
        return dataclasses.replace(self, policy=policy, seeds=seeds)

    def all_notes(self) -> tuple[str, ...]:
        """Return the notes on this policy. Raise `GoiaError` if most actions were clipped."""
        return (*self.notes, *clipping_notes(self.label, self.env_id, [self.clipped_share]))

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Name the policy in the block's errors, and say so if its environment id was a guess."""
        declared = (getattr(self.policy, name, None) for name in ("env_id", "action_space"))
        hint = _ENV_ID_HINT.format(self.env_id) if all(each is None for each in declared) else ""
        try:
            yield
        except (ValueError, IndexError, RuntimeError) as problem:  # as from an unexpected shape
            if type(problem) is GoiaError:  # a subclass is a model's fault, or the scenario's
                hint = hint if "must have shape" in str(problem) else ""
                raise GoiaError(f"{self.label}: {problem} {hint}".rstrip()) from problem
            if hint and not isinstance(problem, GoiaError):
                problem.add_note(hint)
            raise

    def make_env(self, worlds: int, **options: Any) -> GoiaVectorEnv:
        """Return `worlds` batched environments with this policy's env id, scenario and models."""
        options.setdefault("models", self.models)
        return GoiaVectorEnv(worlds, self.scenario, env_id=self.env_id, **options)

    def attach(self, env: GoiaVectorEnv) -> None:
        """Prepare to play `env`: store its action bounds, and call any `attach` of the policy."""
        if isinstance(space := env.single_action_space, spaces.Box):
            self._bounds = space.low.min(), space.high.max()
        elif isinstance(space, spaces.Discrete):
            self._bounds = 0, int(space.n) - 1
        if hasattr(self.policy, "attach"):
            self.policy.attach(env)

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
        """Return the policy's (actions, state), and count the actions outside the action space.

        Raise `GoiaError` if the policy's `predict` returns no pair.
        """
        answer: Any = self.policy.predict(observation, *arguments, **keywords)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise GoiaError(
                "predict() must return a pair, such as (actions, None), not this "
                f"{type(answer).__name__}."
            )
        actions, (low, high) = unwrap_tensor(answer[0]), self._bounds
        with contextlib.suppress(TypeError, ValueError, RuntimeError):  # the environment refuses it
            given = np.asarray(actions)
            self._clipped += int(np.sum((given < low - _ROUNDING) | (given > high + _ROUNDING)))
            self._actions += given.size
        return actions, answer[1]


def _shared(mappings: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the items that all the mappings have."""
    return dict(item for item in mappings[0].items() if all(item in m.items() for m in mappings))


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
    if entry.seeds:
        return _prepare_seeds(entry, scenario)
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


def _prepare_seeds(entry: LoadedPolicy, scenario: Scenario) -> PolicyUnderTest:
    """Return a loaded `Seeds` ready to evaluate, with its members' notes under its own label."""
    require_one_recipe(entry.label, [(each.label, each.policy) for each in entry.seeds])
    seeds = tuple(prepare_policy(each, scenario) for each in entry.seeds)
    counted = f"is the mean of {len(seeds)} seeds; its intervals count seeds and episodes"
    if len(seeds) == 1:
        counted = "has one seed, so its intervals say nothing of another training"
    by_note = {f"{entry.label} {counted}.": None}
    for each in seeds:
        for note in each.notes:
            is_own = note.startswith(each.label)
            by_note[entry.label + note.removeprefix(each.label) if is_own else note] = None
    env_id = " ".join(dict.fromkeys(each.env_id for each in seeds))
    return dataclasses.replace(
        seeds[0], label=entry.label, env_id=env_id, notes=tuple(by_note), seeds=seeds
    )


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
