"""A trained agent, read from weights and JSON alone."""

import io
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.policies import BasePolicy

from agents._algorithms import blank_policy, one_torch_thread
from agents._recipe import FORMAT_VERSION, Recipe, check_version, read_recipe
from goia_env import GoiaError, Models, Scenario, observation_layout
from goia_env._internal import simulator_of, suggest

WEIGHTS_FILE, LOG_FILE = "weights.npz", "log.csv"
_PRETRAINED = Path(__file__).parent / "pretrained"
_MAX_WEIGHT_BYTES = 2**31

Weights = dict[str, NDArray[Any]]


class Agent:
    """A trained policy with the `predict` of a Stable-Baselines3 model. `load_agent` makes one.

    Attributes:
        name: the folder or "pretrained:NAME" that it came from.
    """

    def __init__(self, name: str, recipe: Recipe, weights: Weights, steps_done: int) -> None:
        self.name, self._recipe, self._weights = name, recipe, weights
        self._steps_done = steps_done
        self._policy = blank_policy(recipe)
        self._policy.load_state_dict({key: torch.tensor(each) for key, each in weights.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return Agent, (self.name, self._recipe, self._weights, self._steps_done)

    def __repr__(self) -> str:
        return f"load_agent({self.name!r})"

    @property
    def env_id(self) -> str:
        """The id that it plays."""
        return self._recipe.env_id

    @property
    def scenario(self) -> Scenario:
        """The scenario that it was trained on."""
        return self._recipe.scenario

    def attach(self, env: Any) -> None:
        """Raise `GoiaError`, naming the cause, unless the agent can play `env`."""
        simulator, recipe = simulator_of(env), self._recipe
        if env.unwrapped.env_id != self.env_id:
            raise GoiaError(f"{self.name} plays {self.env_id}, not {env.unwrapped.env_id}.")
        models = simulator.models.names()
        if recipe.models and not models:
            raise GoiaError(
                f"{self.name} was trained with your own models ({listed(recipe.models)}). "
                "Give them again, with --models or models=."
            )
        own, given = (each.get("observation", "built-in") for each in (recipe.models, models))
        if own != given:
            raise GoiaError(
                f"{self.name} was trained with the observation model {own}, not {given}. "
                "Give it the same one."
            )
        trained_for, num_ues = self.scenario.num_ues, simulator.scenario.num_ues
        size = simulator.observation_space.shape[0]
        acts_per_ue = bool(observation_layout(self.env_id, self.scenario).ue_features)
        if trained_for != num_ues and (acts_per_ue or size != recipe.observation_size):
            raise GoiaError(
                f"{self.name} was trained with num_ues={trained_for}, and its spaces do not fit "
                f"num_ues={num_ues}. Set num_ues={trained_for}, or train another agent."
            )
        if size != recipe.observation_size:
            fields = simulator.scenario.to_dict().items()
            differing = [name for name, value in fields if value != getattr(self.scenario, name)]
            raise GoiaError(
                f"{self.name} reads observations of {recipe.observation_size} entries, not {size}. "
                f"Since its training, {', '.join(differing) or 'the observation model'} changed."
            )

    def _caveats(self, models: Models) -> list[str]:
        """What sets the agent, played with `models`, apart from the one that its recipe makes."""
        recipe, facts = self._recipe, []
        if self._steps_done < recipe.steps:
            facts.append(f"is unfinished, at step {self._steps_done:,} of {recipe.steps:,}")
        if models.names() != recipe.models:
            facts.append(f"was trained with other models: {listed(recipe.models)}")
        return facts

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """The action for one raw observation, or the actions for a batch of them."""
        observations, size = np.asarray(observation, np.float32), self._recipe.observation_size
        if observations.ndim not in (1, 2) or observations.shape[-1] != size:
            raise GoiaError(
                f"{self.name} takes observations of shape ({size},) or (N, {size}), not "
                f"{observations.shape}. It plays {self.env_id} with "
                f"num_ues={self.scenario.num_ues}."
            )
        if not np.isfinite(observations).all():
            raise GoiaError("The observation holds NaN or infinity.")
        with one_torch_thread():
            actions, _ = self._policy.predict(observations, deterministic=deterministic)
        return actions.astype(self._policy.action_space.dtype), None


def listed(models: dict[str, str]) -> str:
    return ", ".join(f"{stage}={name}" for stage, name in models.items()) or "none"


def load_agent(source: str | os.PathLike[str]) -> Agent:
    """The best checkpoint of a run's folder, or "pretrained:NAME". Nothing is unpickled."""
    name = os.fspath(source)
    kind, _, wanted = name.partition(":")
    is_pretrained = isinstance(source, str) and kind.strip().lower() == "pretrained"
    folder = _pretrained_folder(wanted) if is_pretrained else Path(name)
    recipe, file = read_recipe(folder), folder / WEIGHTS_FILE
    if not file.is_file():
        raise GoiaError(
            f"{folder} has no {WEIGHTS_FILE}. If the run was stopped, carry on with "
            f"goia train --resume {folder}."
        )
    weights = _read_weights(file)
    try:
        return Agent(name, recipe, weights, _logged_steps(folder, recipe))
    except RuntimeError:
        raise GoiaError(f"{file} does not fit the network that its run.json describes.") from None


def _logged_steps(folder: Path, recipe: Recipe) -> int:
    """A run that was shared without its log counts as finished."""
    try:
        return int((folder / LOG_FILE).read_bytes().splitlines()[-1].partition(b",")[0])
    except (OSError, IndexError, ValueError):
        return recipe.steps


def _pretrained_folder(name: str) -> Path:
    folders = {file.parent.name: file.parent for file in sorted(_PRETRAINED.glob("*/run.json"))}
    key = name.strip().lower()
    if key not in folders:
        raise GoiaError(f"There is no pretrained agent {name!r}. {suggest(key, folders)}")
    return folders[key]


def weights_file_bytes(policy: BasePolicy) -> bytes:
    arrays: dict[str, Any] = {key: each.numpy() for key, each in policy.state_dict().items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format_version=FORMAT_VERSION, **arrays)
    return buffer.getvalue()


def _read_weights(file: Path) -> Weights:
    try:
        with file.open("rb") as stream:
            with zipfile.ZipFile(stream) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _MAX_WEIGHT_BYTES:
                    raise MemoryError
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as arrays:
                weights = {key: np.asarray(array) for key, array in arrays.items()}
        version = weights.pop("format_version").item()
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, MemoryError):
        raise GoiaError(
            f"{file} is cut off or is not a file of plain weights. Copy the run again."
        ) from None
    check_version(file, version)
    if not all(each.dtype == np.float32 and np.isfinite(each).all() for each in weights.values()):
        raise GoiaError(f"{file} is damaged: not all its weights are finite float32 numbers.")
    return weights
