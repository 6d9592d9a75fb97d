"""From what a user calls a policy to something that can be played on a scenario."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from gymnasium import spaces

from baselines import BASELINES, Baseline, make_baseline
from baselines._names import baseline_name
from goia_env import (
    GoiaError,
    GoiaVectorEnv,
    Scenario,
    base_seed,
    load_scenario,
    observation_layout,
)
from goia_env._internal import (
    ADMISSION,
    PRESETS,
    THRESHOLD,
    THRESHOLD_DISCRETE,
    UE_THRESHOLD,
    ModelsLike,
    Policy,
    ScenarioLike,
    Totals,
    play_episodes,
    simulator_of,
    suggest,
)
from goia_lab._notes import notes_on

PolicyLike: TypeAlias = Policy | str | os.PathLike[str]
Policies: TypeAlias = PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike]


@dataclasses.dataclass(frozen=True)
class Contender:
    """A policy with the id and the scenario, protocol switches included, that it plays."""

    label: str
    policy: Policy
    env_id: str
    scenario: Scenario
    notes: tuple[str, ...]

    @property
    def parameters(self) -> dict[str, float]:
        return self.policy.parameters if isinstance(self.policy, Baseline) else {}

    @property
    def protocol(self) -> dict[str, Any]:
        return dict(self.policy.protocol) if isinstance(self.policy, Baseline) else {}

    def play(
        self, episodes: int, seed: int, models: ModelsLike, audit: bool, threads: int | None = None
    ) -> Totals:
        worlds = self.scenario, self.env_id, base_seed("evaluation", seed), episodes
        return play_episodes(self.policy, *worlds, models=models, audit=audit, threads=threads)

    def tuned(self, seed: int, models: ModelsLike) -> "Contender":
        """With each parameter given as "best" found. A user's own object is left as it is."""
        if not isinstance(self.policy, Baseline):
            return self
        return dataclasses.replace(
            self, policy=self.policy.tuned(self.scenario, seed=seed, models=models)
        )


def load_policies(policies: Policies) -> list[tuple[str, Policy]]:
    """Each policy with its label: a mapping's key, the text that named it, or its own name."""
    if isinstance(policies, Mapping):
        loaded = [(str(label), _load(policy)) for label, policy in policies.items()]
    else:
        several = isinstance(policies, Sequence) and not isinstance(policies, str)
        listed: Any = policies if several else [policies]
        loaded = [(_label(policy), _load(policy)) for policy in listed]
    if not loaded:
        raise GoiaError("Name at least one policy, such as goia.")
    return loaded


def _label(policy: PolicyLike) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    if isinstance(policy, Baseline):
        options = ",".join(f"{name}={value}" for name, value in policy._asked.items())
        return f"{policy.name}:{options}" if options else policy.name
    return str(getattr(policy, "name", type(policy).__name__))


def _load(policy: PolicyLike) -> Policy:
    if not isinstance(policy, str | os.PathLike):
        if isinstance(policy, type) or not callable(getattr(policy, "predict", None)):
            raise GoiaError(
                f"{policy!r} is not a policy. Give a name, a run's folder, or an object with "
                "predict(), such as GOIA()."
            )
        return policy
    if isinstance(policy, str):
        name = baseline_name(policy)
        if name in BASELINES:
            return make_baseline(policy)
        if name != "pretrained" and len(Path(policy).parts) <= 1 and not Path(policy).exists():
            as_scenario = f"For the scenario, write --scenario {name}."
            advice = as_scenario if name in PRESETS else suggest(name, BASELINES)
            raise GoiaError(f"{policy!r} is neither a baseline nor a run's folder. {advice}")
    from agents import load_agent  # loads torch

    return load_agent(policy)


def common_scenario(
    policies: Sequence[tuple[str, Policy]], scenario: ScenarioLike | None, fields: Mapping[str, Any]
) -> Scenario:
    """The scenario named, else the one that the agents were trained on, else `paper`."""
    if scenario is not None:
        return load_scenario(scenario, **fields)
    trained_on = {
        label: own.replace(**fields)
        for label, policy in policies
        if isinstance(own := getattr(policy, "scenario", None), Scenario)
    }
    if len(set(trained_on.values())) > 1:
        raise GoiaError(
            f"{', '.join(trained_on)} were trained on different scenarios. Name the one on which "
            "to compare them (--scenario), or evaluate them one at a time."
        )
    return next(iter(trained_on.values()), None) or load_scenario(**fields)


def make_contender(label: str, policy: Policy, scenario: Scenario, models: ModelsLike) -> Contender:
    """The contender, once it is known that the policy can play the scenario."""
    if isinstance(policy, Baseline):
        scenario = policy.apply_protocol(scenario)
    env_id = getattr(policy, "env_id", None) or _id_from_spaces(policy, scenario)
    env = GoiaVectorEnv(1, scenario, env_id=env_id, models=models)
    if isinstance(policy, Baseline):
        policy._check(simulator_of(env))
    elif hasattr(policy, "attach"):
        policy.attach(env)
    else:
        _check_spaces(label, policy, env)
    return Contender(label, policy, env_id, scenario, notes_on(label, policy, simulator_of(env)))


def _id_from_spaces(policy: Any, scenario: Scenario) -> str:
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
    if getattr(policy, "get_vec_normalize_env", lambda: None)() is not None and (
        policy.get_vec_normalize_env().norm_obs
    ):
        raise GoiaError(
            f"{label} was trained on observations scaled by VecNormalize, and would see raw ones "
            "here. Pass an object whose predict() calls normalize_obs() first."
        )
    for kind in ("action_space", "observation_space"):
        own, needed = getattr(policy, kind, None), getattr(env, f"single_{kind}")
        if own is None or (own.shape == needed.shape and (kind != "action_space" or own == needed)):
            continue
        cause = "Evaluate it with the id, num_ues and models that it was trained with."
        if kind == "action_space" and own.shape and own.shape != needed.shape:
            cause = f"It was made for num_ues={own.shape[0]}, not {env.scenario.num_ues}."
        raise GoiaError(f"{label} has the {kind} {own}, but {env.env_id} has {needed}. {cause}")
