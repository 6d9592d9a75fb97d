"""A trained agent, read from weights and JSON alone."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.policies import BasePolicy

from agents import _files as files
from agents._algorithms import one_torch_thread, policy_from_weights, weights_of
from agents._files import CHECKPOINT_FILE, LOG_FILE, WEIGHTS_FILE, LostFileError, Weights
from agents._probe import layout_for
from agents._progress import read_log
from agents._recipe import Recipe, read_recipe
from agents._scaling import for_other_ues, observes_alike
from goia_env import GoiaError, Models, ObservationLayout, Scenario, observation_layout
from goia_env._internal import (
    as_observations,
    given_path,
    simulator_of,
    suggest,
    whole_number,
)

_PRETRAINED = Path(__file__).parent / "pretrained"
_REPLAYS = {"traffic", "field"}  # these models may play other data under the same name


class Agent:
    """A trained policy with the `predict` of a Stable-Baselines3 model.

    Get one from `load_agent`, `train` or `resume`. The constructor is not for users.

    Args:
        name: where it came from.
        recipe: the settings of its training.
        weights: its network's parameters.
        steps_done: the number of steps that it was trained for.
        doubts: what a results table must say of it.

    Attributes:
        name: the folder or "pretrained:NAME" that it came from.
    """

    def __init__(
        self,
        name: str,
        recipe: Recipe,
        weights: Weights,
        steps_done: int,
        doubts: tuple[str, ...] = (),
    ) -> None:
        self.name, self._recipe, self._weights = name, recipe, weights
        self._steps_done, self._warnings = steps_done, doubts
        self._policy = policy_from_weights(recipe, weights)
        self._resized: dict[int, Agent] = {}  # by the number of UEs
        self._checked_models: Models | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Agent, (self.name, self._recipe, self._weights, self._steps_done, self._warnings)

    def __repr__(self) -> str:
        return f"load_agent({self.name!r})"

    @property
    def env_id(self) -> str:
        """The id of the environment that the agent plays."""
        return self._recipe.env_id

    @property
    def scenario(self) -> Scenario:
        """The scenario that the agent was trained on, or the first if there were several."""
        return self._recipe.scenario

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """All the scenarios that the agent was trained on."""
        return self._recipe.scenarios

    @property
    def reach(self) -> Literal["local", "central"] | None:
        """Whether each UE could run the agent alone ("local") or it reads all UEs ("central").

        It is None unless the action is each UE's decision to push, as on GoiaAdmission-v0.
        """
        return self._recipe.reach

    @property
    def action_space(self) -> Space[Any]:
        """The action space of one environment with as many UEs as in training."""
        return self._policy.action_space

    def attach(self, env: Any) -> None:
        """Check that the agent can play an environment.

        Args:
            env: a goia_env environment or a native batch, wrapped or not.

        Raises:
            GoiaError: if its id, observations or models do not fit the agent.
        """
        simulator, recipe = simulator_of(env), self._recipe
        if env.unwrapped.env_id != self.env_id:
            raise GoiaError(f"{self.name} plays {self.env_id}, not {env.unwrapped.env_id}.")
        models = simulator.models.names()
        if recipe.models and not models:
            raise GoiaError(
                f"{self.name} was trained with your own models ({describe_models(recipe.models)}). "
                "Give them again, with --models or models=."
            )
        own, given = (each.get("observation", "built-in") for each in (recipe.models, models))
        if own != given:
            raise GoiaError(
                f"{self.name} was trained with the observation model {own}, not {given}. "
                "Give it the same one."
            )
        if _is_rescaled(env):
            raise GoiaError(
                f"{self.name} takes raw observations, and scales them itself. Remove the wrapper "
                "that changes them, such as VecNormalize or NormalizeObservation."
            )
        self._require_fit(simulator.scenario, simulator.observation_space.shape[0])
        if "observation" in models and models == recipe.models and _REPLAYS.isdisjoint(models):
            self._require_alike(simulator.models)

    def _require_alike(self, models: Models) -> None:
        """Raise `GoiaError` if `models` give other observations than they did in training."""
        if models != self._checked_models and not observes_alike(
            self._policy, self._recipe, models
        ):
            raise GoiaError(
                f"{self.name} would see other observations than in training, since your models "
                "have changed. Undo the change, or train again."
            )
        self._checked_models = models

    def _with_weights_of(self, policy: BasePolicy, name: str) -> Agent:
        """Return this agent with the weights of `policy`, which was loaded from the file `name`."""
        try:
            return Agent(name, self._recipe, weights_of(policy), self._steps_done)
        except RuntimeError:
            raise GoiaError(
                f"{name} does not fit the network of the run beside it. Move it elsewhere."
            ) from None

    @property
    def _layout(self) -> ObservationLayout | None:
        """The observation's layout if one neural network serves all UEs, or else None."""
        if self._recipe.settings["policy"] == "mlp":
            return None
        return layout_for(self._recipe.observation_size, self.scenario.num_ues)

    def _require_fit(self, scenario: Scenario, size: int) -> None:
        """Raise a `GoiaError` unless the agent can read the scenario's observations of `size`."""
        own, given = (
            observation_layout(self.env_id, each).ue_features for each in (self.scenario, scenario)
        )
        needed = self._recipe.observation_size
        if self._layout is not None:
            needed = self._layout.size(scenario.num_ues)
        elif scenario.num_ues != self.scenario.num_ues and (own or size != needed):
            raise self._other_ues_error(scenario.num_ues)
        if own != given and "observation" not in self._recipe.models:
            unlike = f"rows of ({', '.join(own)}), not ({', '.join(given)})"
        elif size != needed:
            unlike = f"observations of {needed} entries, not {size}"
        else:
            return
        before, now = self.scenario.to_dict(), scenario.to_dict()
        differing = [name for name in now if now[name] != before[name]]
        raise GoiaError(
            f"{self.name} reads {unlike}. Since its training, "
            f"{', '.join(differing) or 'the observation model'} changed."
        )

    def _other_ues_error(self, num_ues: int) -> GoiaError:
        own = self.scenario.num_ues
        return GoiaError(
            f"{self.name} was trained with num_ues={own}, and its spaces do not fit "
            f"num_ues={num_ues}. Set num_ues={own}, or train an agent whose policy is not mlp."
        )

    def _for_ues(self, num_ues: int) -> Agent:
        """Return the same agent with the spaces of `num_ues` UEs."""
        num_ues, layout = whole_number("num_ues", num_ues, 1), self._layout
        if num_ues == self.scenario.num_ues or not observation_layout(self.env_id).ue_features:
            return self
        if layout is None:
            raise self._other_ues_error(num_ues)
        if num_ues not in self._resized:
            # The network reads nothing of the scenario but the number, whatever classes it had.
            recipe = dataclasses.replace(
                self._recipe,
                scenario=Scenario(num_ues=num_ues),
                observation_size=layout.size(num_ues),
                over=(),
                mixed=(),
            )
            weights = for_other_ues(self._weights, layout, num_ues)
            self._resized[num_ues] = Agent(self.name, recipe, weights, self._steps_done)
        return self._resized[num_ues]

    def _caveats(self, models: Models) -> list[str]:
        """Return phrases that tell of damaged files, unfinished training or other `models`."""
        recipe, facts = self._recipe, list(self._warnings)
        if self._steps_done < recipe.steps:
            facts.append(f"is unfinished, at step {self._steps_done:,} of {recipe.steps:,}")
        if models.names() and not recipe.models:
            facts.append("was trained without your models")
        elif models.names() != recipe.models:
            facts.append(f"was trained with other models: {describe_models(recipe.models)}")
        elif "observation" in recipe.models and not observes_alike(self._policy, recipe, models):
            facts.append("sees other observations than in training: your models have changed")
        return facts

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """Choose the action for one observation, or the actions for a batch.

        Args:
            observation: a raw observation (D,), or a batch (N, D).
            state: ignored, since the agent has no memory.
            episode_start: ignored.
            deterministic: if false, sample the action as in training.

        Returns:
            The action or actions, and None in place of a recurrent state.
        """
        observations = as_observations(observation)
        policy = self._for_shape(observations.shape)._policy
        if not np.isfinite(observations).all():
            raise GoiaError("The observation holds NaN or infinity.")
        with one_torch_thread():
            actions, _ = policy.predict(observations, deterministic=deterministic)
        return actions.astype(policy.action_space.dtype), None

    def _for_shape(self, shape: tuple[int, ...]) -> Agent:
        """Return this agent, resized if an observation's `shape` implies another number of UEs.

        Raise `GoiaError` if the shape fits no number of UEs that the agent can play.
        """
        size, layout = self._recipe.observation_size, self._layout
        if len(shape) in (1, 2) and shape[-1] == size:
            return self
        other = ""
        if layout is not None:
            width = len(layout.ue_features)
            other = f", and takes {width} entries more or fewer for each UE more or fewer"
            if len(shape) in (1, 2):
                num_ues, rest = divmod(shape[-1] - layout.network_size, width)
                if num_ues > 0 and not rest:
                    return self._for_ues(num_ues)
        raise GoiaError(
            f"{self.name} takes observations of shape ({size},) or (N, {size}), not {shape}. It "
            f"plays {self.env_id} with num_ues={self.scenario.num_ues}{other}."
        )


def _is_rescaled(env: Any) -> bool:
    """Return whether a wrapper changes the observations of `env`."""
    name = (
        "single_observation_space" if hasattr(env, "single_action_space") else "observation_space"
    )
    return getattr(env, "norm_obs", False) or getattr(env, name) != getattr(env.unwrapped, name)


def describe_models(models: dict[str, str]) -> str:
    """Return "STAGE=NAME, ..." for a user's models, or "none"."""
    return ", ".join(f"{stage}={name}" for stage, name in models.items()) or "none"


def load_agent(source: str | os.PathLike[str]) -> Agent:
    """Load a trained agent. Nothing is unpickled.

    Args:
        source: a run's folder, or "pretrained:NAME".

    Returns:
        The agent of the run's best checkpoint.

    Raises:
        GoiaError: if there is no such run, or its files are damaged.
    """
    if not isinstance(source, str | os.PathLike):
        raise GoiaError(
            f"load_agent takes a run's folder or pretrained:NAME, not this "
            f"{type(source).__name__}. A model in hand can go straight to evaluate()."
        )
    name = os.fspath(source)
    kind, _, wanted = name.partition(":")
    is_pretrained = isinstance(source, str) and kind.strip().lower() == "pretrained"
    folder = _pretrained_folder(wanted) if is_pretrained else given_path(name)
    recipe = read_recipe(folder)
    try:
        weights = files.read_file_or_copy(folder, WEIGHTS_FILE, files.parse_weights)
    except LostFileError as lost:
        if (folder / WEIGHTS_FILE).exists():
            raise
        hint = files.resume_hint(folder)
        raise GoiaError(f"{lost} If the run was stopped, carry on with {hint}") from None
    try:
        return Agent(name, recipe, weights, *_steps_and_warnings(folder, recipe, weights))
    except RuntimeError:
        raise GoiaError(
            f"{folder / WEIGHTS_FILE} does not fit the network that its run.json describes."
        ) from None


def _steps_and_warnings(
    folder: Path, recipe: Recipe, weights: Weights
) -> tuple[int, tuple[str, ...]]:
    """Return the steps that the run in `folder` has trained, and warnings about damaged files.

    If neither its checkpoint nor its log can be read, the run counts as finished.
    """
    steps, warnings = recipe.steps, []
    try:
        steps = read_log(folder).steps
    except LostFileError:
        if damaged := [name for name in (CHECKPOINT_FILE, LOG_FILE) if (folder / name).exists()]:
            warnings.append(f"has a damaged {damaged[0]}, so its progress is unknown")
    with contextlib.suppress(LostFileError):
        best = files.read_from_checkpoint(folder, WEIGHTS_FILE, files.parse_weights)
        if not all(np.array_equal(each, weights.get(key, ())) for key, each in best.items()):
            warnings.append(f"has a {WEIGHTS_FILE} that is not the best agent of its checkpoint")
    return steps, tuple(warnings)


def _pretrained_folder(name: str) -> Path:
    folders = {file.parent.name: file.parent for file in sorted(_PRETRAINED.glob("*/run.json"))}
    key = name.strip().lower()
    if key not in folders:
        raise GoiaError(f"There is no pretrained agent {name!r}. {suggest(key, folders)}")
    return folders[key]
