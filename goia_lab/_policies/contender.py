"""A policy matched with the id and the scenario that it plays."""

import dataclasses
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines import BASELINES, GOCA, GOIA, POIA, VIBA, Baseline
from goia_env import (
    ENV_IDS,
    GoiaError,
    GoiaVectorEnv,
    Models,
    Scenario,
    base_seed,
    load_scenario,
    observation_layout,
)
from goia_env._internal import (
    ADMISSION,
    THRESHOLD,
    THRESHOLD_DISCRETE,
    UE_THRESHOLD,
    Policy,
    ScenarioLike,
    Totals,
    play_together,
    sharing_key,
    simulator_of,
)
from goia_lab._policies.clipping import Clipping, clipping_notes
from goia_lab._policies.loading import Entry
from goia_lab._policies.sb3 import check_training, is_sb3, training_env
from goia_lab._report.notes import notes_on


@dataclasses.dataclass(frozen=True)
class Contender:
    """A policy with the id and the scenario, protocol switches included, that it plays."""

    label: str
    policy: Policy
    env_id: str
    scenario: Scenario
    models: Models
    notes: tuple[str, ...]
    world: Hashable | None  # contenders with the same one can `play` together
    clipping: Clipping = dataclasses.field(default_factory=Clipping, init=False, compare=False)

    @property
    def parameters(self) -> dict[str, float]:
        return self.policy.parameters if isinstance(self.policy, Baseline) else {}

    @property
    def protocol(self) -> dict[str, Any]:
        return dict(self.policy.protocol) if isinstance(self.policy, Baseline) else {}

    def tuned(self, seed: int) -> "Contender":
        """With each parameter given as "best" found. A user's own object is left as it is."""
        if not isinstance(self.policy, Baseline):
            return self
        return dataclasses.replace(
            self, policy=self.policy.tuned(self.scenario, seed=seed, models=self.models)
        )

    def all_notes(self) -> tuple[str, ...]:
        """With those on what it has played so far."""
        return (*self.notes, *clipping_notes(self.label, self.env_id, [self.clipping.share]))

    def make_env(self, worlds: int, **settings: Any) -> GoiaVectorEnv:
        settings.setdefault("models", self.models)
        return GoiaVectorEnv(worlds, self.scenario, env_id=self.env_id, **settings)

    def attach(self, env: GoiaVectorEnv) -> None:
        self.clipping.watch(env.single_action_space)
        if hasattr(self.policy, "attach"):
            self.policy.attach(env)

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
        answer: Any = self.policy.predict(observation, *arguments, **keywords)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise GoiaError(
                f"{self.label}: predict() must return a pair, such as (actions, None), not this "
                f"{type(answer).__name__}."
            )
        actions, state = answer
        actions = actions.detach().cpu() if hasattr(actions, "detach") else actions
        self.clipping.count(actions)
        return actions, state

    def frames(self, env: GoiaVectorEnv, seed: int) -> Iterator[dict[str, Any]]:
        """Play the first held-out episodes in `env`, and yield each frame's `info` and reward."""
        self.attach(env)
        observations, state = env.reset(seed=base_seed("evaluation", seed))[0], None
        for frame in range(self.scenario.frames_per_episode):
            starts = np.full(env.num_envs, frame == 0)
            actions, state = self.predict(
                observations, state=state, episode_start=starts, deterministic=True
            )
            observations, rewards, _, _, info = env.step(actions)
            yield {"reward": rewards} | info


def play(
    contenders: Sequence[Contender], episodes: int, seed: int, **settings: Any
) -> list[Totals]:
    """The totals of the held-out episodes, for one contender or for several of one `world`."""
    players = [
        (each.policy if _is_built_in(each.policy) else each, each.scenario, each.env_id)
        for each in contenders
    ]
    settings["models"] = contenders[0].models  # only those without any share a world
    settings["constant"] = all(_is_constant(each.policy) for each in contenders)
    try:
        return play_together(players, base_seed("evaluation", seed), episodes, **settings)
    except GoiaError as problem:
        if type(problem) is not GoiaError or len(contenders) > 1:
            raise
        label = contenders[0].label  # whose actions were refused
        raise GoiaError(f"{label}: {str(problem).removeprefix(f'{label}: ')}") from problem


def _is_built_in(policy: Any) -> bool:
    return type(policy) in BASELINES.values()


def _is_constant(policy: Any) -> bool:
    """A subclass, or a method set on the object, may act as it likes."""
    return type(policy) in (GOIA, GOCA, POIA, VIBA) and not any(
        map(callable, vars(policy).values())
    )


def common_scenario(
    entries: Sequence[Entry], scenario: ScenarioLike | None, fields: Mapping[str, Any]
) -> Scenario:
    """The scenario named, else the one that the agents were trained on, else `paper`."""
    if scenario is not None:
        return load_scenario(scenario, **fields)
    trained_on = {
        label: own.replace(**fields)
        for label, policy, *_ in entries
        if isinstance(own := getattr(policy, "scenario", None), Scenario)
    }
    if len(set(trained_on.values())) > 1:
        raise GoiaError(
            f"{', '.join(trained_on)} were trained on different scenarios. Name the one on which "
            "to compare them (--scenario), or evaluate them one at a time."
        )
    return next(iter(trained_on.values()), None) or load_scenario(**fields)


def refuse_environments(scenario: object, fields: Mapping[str, Any]) -> None:
    """Stable-Baselines3's `evaluate_policy` takes other arguments, which habit brings here."""
    is_id = isinstance(scenario, str) and scenario in ENV_IDS
    if is_id or hasattr(scenario, "step") or "env" in fields or "env_id" in fields:
        raise GoiaError(
            "Give a scenario such as 'bursty', and models= if you have any, in place of an "
            "environment or its id. A policy names the id that it plays in its attribute env_id."
        )
    if foreign := fields.keys() & {"n_eval_episodes", "deterministic"}:
        raise GoiaError(
            f"Drop {min(foreign)}: give episodes=, and actions are always deterministic."
        )


def make_contender(entry: Entry, scenario: Scenario) -> Contender:
    """The contender, once it is known that the policy can play the scenario."""
    label, models = entry.label, entry.models
    policy: Any = entry.policy
    if isinstance(policy, Baseline):
        scenario = policy.apply_protocol(scenario)
    env_id = getattr(policy, "env_id", None) or _id_of(policy, scenario)
    env = GoiaVectorEnv(1, scenario, env_id=env_id, models=models)
    notes = notes_on(label, policy, simulator_of(env))
    if isinstance(policy, Baseline):
        policy._check(simulator_of(env))
    elif hasattr(policy, "attach"):
        policy.attach(env)
    else:
        _check_spaces(label, policy, env)
        if is_sb3(policy):
            notes += tuple(check_training(label, policy, env))
            policy = getattr(policy, "policy", policy)  # a sweep need not copy buffers and envs
        elif getattr(policy, "observation_space", None) not in (None, env.single_observation_space):
            notes += (f"{label} declares other bounds than its raw observations have.",)
    world = sharing_key(env) if _is_built_in(policy) and not models.names() else None
    return Contender(label, policy, env_id, scenario, models, notes, world)


def _id_of(policy: Any, scenario: Scenario) -> str:
    if is_sb3(policy) and (env := training_env(policy)) is not None:
        return str(env.env_id)
    actions = getattr(policy, "action_space", None)
    if isinstance(actions, spaces.Discrete):
        return THRESHOLD_DISCRETE
    if isinstance(actions, spaces.MultiBinary):
        return ADMISSION
    if isinstance(actions, spaces.Box):
        seen = getattr(getattr(policy, "observation_space", None), "shape", None)
        one_ue = seen == (observation_layout(UE_THRESHOLD, scenario).size(1),)
        return THRESHOLD if actions.shape == (1,) and not one_ue else UE_THRESHOLD
    return THRESHOLD


def _check_spaces(label: str, policy: Any, env: GoiaVectorEnv) -> None:
    if not is_sb3(policy) and getattr(
        getattr(policy, "get_vec_normalize_env", lambda: None)(), "norm_obs", False
    ):
        raise GoiaError(
            f"{label} was trained on observations scaled by VecNormalize, and would see raw ones "
            "here. Pass an object whose predict() calls normalize_obs() first."
        )
    for kind in ("action_space", "observation_space"):
        own, needed = getattr(policy, kind, None), getattr(env, f"single_{kind}")
        if own is None or (own.shape == needed.shape and (kind != "action_space" or own == needed)):
            continue
        cause = (
            "Evaluate it with the id, scenario and models that it was trained with. If a wrapper "
            "changed that space, pass an object whose predict() does the same."
        )
        if kind == "action_space" and own.shape and own.shape != needed.shape:
            cause = f"It was made for num_ues={own.shape[0]}, not {env.scenario.num_ues}."
        shown = [
            " ".join(str(space).split()) if kind == "action_space" else f"of shape {space.shape}"
            for space in (own, needed)
        ]
        raise GoiaError(
            f"{label} has the {kind} {shown[0]}, but that of {env.env_id} is {shown[1]}. {cause}"
        )
