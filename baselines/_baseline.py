"""The base class of the fixed policies: their protocol, their parameters and `predict`."""

import abc
import copy
import weakref
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike, NDArray

from baselines._search import Axis, maximise
from goia_env import (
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
    FIELDS,
    THRESHOLD,
    Floats,
    ModelsLike,
    ScenarioLike,
    Simulator,
    as_observations,
    episode_batches,
    play_frames,
    read_field,
    read_fields,
    real,
    simulator_of,
)

Parameter: TypeAlias = float | Literal["best"]
Observations: TypeAlias = NDArray[np.float32]

_TUNING_FRAMES = 3200  # of a block of episodes; a close candidate plays several blocks
_MIN_BLOCK_EPISODES = 8
_ENV_SETTINGS = ("models", "audit", "render_mode", "autoreset_mode", "threads", "record")


class Baseline(abc.ABC):
    """A fixed policy with the `predict` of a Stable-Baselines3 model.

    A parameter given as "best" is searched for on the scenario at hand, on seeds apart from those
    of training and evaluation.

    Args:
        **parameters: the rule's options, each a number or "best".

    Attributes:
        name: what the command line calls it.
        env_id: the id that it plays.
        protocol: the scenario fields that it fixes, such as the push rule, with their values.
        note: what a fair comparison must mention.
        is_central: whether a UE's action reads other UEs' private rows, which no sensor has.
    """

    name: ClassVar[str]
    env_id: ClassVar[str] = THRESHOLD
    protocol: ClassVar[Mapping[str, Any]] = {}
    note: ClassVar[str] = ""
    is_central: ClassVar[bool] = False
    _unused: ClassVar[tuple[str, ...]] = ()  # scenario fields that its protocol leaves idle
    _axes: ClassVar[Mapping[str, Axis]] = {}
    _switches: ClassVar[tuple[str, ...]] = ()  # its options that are scenario fields
    _home: ClassVar[str] = ""  # the preset that its default options suit, if they suit only one

    def __init__(self, **parameters: Parameter) -> None:
        self._asked = {name: self._read(name, value) for name, value in parameters.items()}
        self._found: dict[str, float] = {}
        self._tuned_for: object = None
        self._simulator: Simulator | None = None
        self._earlier: tuple[weakref.ref[Simulator], ...] = ()  # those attached before it

    def _read(self, name: str, value: object) -> Any:
        """Parse and check the value of the option `name`."""
        if name in self._switches:
            return read_field(name, value)
        if isinstance(value, str) and value.strip().lower() == "best":
            return "best"
        axis = self._axes[name].widest()
        try:
            return float(real(axis.low, axis.high)(value))
        except ValueError as problem:
            raise GoiaError(f"{self.name}: {name} {problem}. Or write {name}=best.") from None

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._asked.items())
        return f"{type(self).__name__}({arguments})"

    def __setattr__(self, name: str, value: object) -> None:
        if name in (*self._axes, *self._switches):  # it would change nothing
            raise AttributeError(
                f"A baseline's {name} is fixed. Make another: {type(self).__name__}({name}=...)."
            )
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        # A copy is not attached.
        return vars(self) | {"_simulator": None, "_earlier": (), "_tuned_for": None}

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters as numbers. One given as "best" needs `make_env` or `tuned` first."""
        values = self._asked | self._found
        if "best" in values.values():
            raise GoiaError(f"{self!r} needs a scenario to search on. Call its make_env() first.")
        return {name: float(value) for name, value in values.items() if name not in self._switches}

    def apply_protocol(self, scenario: ScenarioLike = "paper", **fields: Any) -> Scenario:
        """Set the scenario fields that define this baseline's access scheme, its `protocol`.

        Args:
            scenario: a preset's name, a file, a mapping or a `Scenario`.
            **fields: scenario fields to override.

        Returns:
            The scenario that this baseline plays.

        Raises:
            GoiaError: if one of `fields` contradicts the protocol.
        """
        asked = read_fields(fields)
        protocol = self._protocol_on(load_scenario(scenario).to_dict() | asked)
        self._refuse_contradictions(protocol, asked)
        switches = {name: FIELDS[name].default for name in self._unused} | dict(protocol)
        return load_scenario(scenario, **switches | asked)

    def _protocol_on(self, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the scenario fields that this baseline fixes, given the scenario's `fields`."""
        return self.protocol

    def _refuse_contradictions(self, protocol: Mapping[str, Any], asked: Mapping[str, Any]) -> None:
        for name, value in protocol.items():
            if asked.get(name, value) != value:
                raise GoiaError(
                    f"{type(self).__name__} means {name}={value!r}, not {asked[name]!r}. "
                    "Drop the keyword, or use GOIA."
                )

    def make_env(self, scenario: ScenarioLike = "paper", **keywords: Any) -> gym.Env[Any, Any]:
        """Make an environment with this baseline's id and fixed scenario fields, and attach to it.

        Args:
            scenario: a preset's name, a file, a mapping or a `Scenario`.
            **keywords: scenario fields, and the environment's arguments such as `models`.

        Returns:
            The environment, as from `gym.make`.
        """
        env = gym.make(self.env_id, **self._env_arguments(scenario, keywords))
        self.attach(env)
        return env

    def make_vec(
        self, num_envs: int, scenario: ScenarioLike = "paper", **keywords: Any
    ) -> VectorEnv[Any, Any, Any]:
        """Make a vector environment with this baseline's id and fixed fields, and attach to it.

        Args:
            num_envs: the size of the batch.
            scenario: a preset's name, a file, a mapping or a `Scenario`.
            **keywords: scenario fields, and the batch's arguments such as `models`.

        Returns:
            The batch, as from `gym.make_vec`.
        """
        env = gym.make_vec(self.env_id, num_envs, **self._env_arguments(scenario, keywords))
        self.attach(env)
        return env

    def _env_arguments(self, scenario: ScenarioLike, keywords: dict[str, Any]) -> dict[str, Any]:
        settings = {name: keywords.pop(name) for name in _ENV_SETTINGS if name in keywords}
        return settings | {"scenario": self.apply_protocol(scenario, **keywords)}

    def attach(self, env: Any) -> None:
        """Make `predict` serve `env` in place of any earlier one, and tune any "best" for it.

        Args:
            env: a goia_env environment or a native batch, wrapped or not.

        Raises:
            GoiaError: if its id, protocol or observations do not fit this baseline.
        """
        simulator = simulator_of(env)
        if env.unwrapped.env_id != self.env_id:
            raise GoiaError(f"{self.name} plays {self.env_id}, not {env.unwrapped.env_id}.")
        if _rescales_actions(env):
            raise GoiaError(f"{self.name} gives actions in [-1, 1]. Remove what rescales them.")
        fields = simulator.scenario.to_dict()
        self._refuse_contradictions(self._protocol_on(fields), fields)
        self._check(simulator)
        if self._tuned_for != (simulator.scenario, simulator.models):
            self._found = self._search(simulator.scenario, 0, simulator.models)
            self._tuned_for = simulator.scenario, simulator.models
        earlier = (self._simulator, *(each() for each in self._earlier))
        self._earlier = tuple(
            weakref.ref(each) for each in earlier if each not in (None, simulator)
        )
        self._simulator = simulator

    def tuned(
        self, scenario: ScenarioLike = "paper", *, seed: int = 0, models: ModelsLike = None
    ) -> Self:
        """Search for each parameter that was given as "best".

        Args:
            scenario: a preset's name, a file, a mapping or a `Scenario`.
            seed: chooses the episodes of the search.
            models: replacements for built-in stages.

        Returns:
            A copy whose parameters are all numbers.
        """
        return self._with(self._search(self.apply_protocol(scenario), seed, models))

    def _note_on(self, scenario: Scenario, models: Models) -> str:
        """Return a caveat to print beside this baseline's results on `scenario`, or "" for none."""
        return self.note

    def _with(self, numbers: Mapping[str, float]) -> Self:
        """Return a copy with these parameters fixed."""
        fixed = copy.copy(self)
        fixed._asked, fixed._found = self._asked | dict(numbers), {}
        return fixed

    def _search(self, scenario: Scenario, seed: int, models: ModelsLike) -> dict[str, float]:
        """Return the best value on `scenario` of each parameter that was given as "best"."""
        axes = {name: self._axes[name] for name, value in self._asked.items() if value == "best"}
        if not axes:
            return {}
        scenario = scenario.replace(phy="sampled")  # the same model in distribution, and faster
        episodes = max(_MIN_BLOCK_EPISODES, _TUNING_FRAMES // scenario.frames_per_episode)
        size = len(next(episode_batches(scenario, self.env_id, 0, episodes)))  # that fit at once
        batches = -(-episodes // size)
        env = GoiaVectorEnv(size, scenario, env_id=self.env_id, models=models)

        def play(numbers: dict[str, float], block: int) -> Floats:
            candidate, totals = self._with(numbers), np.zeros((batches, size))
            for batch, total in enumerate(totals, block * batches):
                for frame in play_frames(candidate, env, base_seed("tuning", seed) + batch * size):
                    total += frame.info["reward"]
            return totals.ravel()

        return maximise(play, axes)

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
            state: ignored, since a baseline has no memory.
            episode_start: ignored.
            deterministic: ignored.

        Returns:
            The action or actions, and None in place of a recurrent state.
        """
        observations = as_observations(observation)
        if observations.ndim not in (1, 2):
            raise GoiaError(
                f"Give one flat observation or a batch, not shape {observations.shape}."
            )
        batch = np.atleast_2d(observations)
        if self._simulator is None and self._protocol_on(Scenario().to_dict()):
            raise GoiaError(
                f"{self.name} changes the protocol, so a plain environment would give GOIA's "
                "numbers. Use policy.make_env(...), or call policy.attach(env)."
            )
        self._refuse_earlier_environments(batch)
        actions = self._act(batch)
        if self.env_id != type(self).env_id:
            actions = self._for_each_ue(actions, batch)
        return (actions if observations.ndim == 2 else actions[0]), None

    def _on_id(self, env_id: str) -> Self:
        """Return a copy of this common-θ baseline for `env_id`, which takes an action per UE."""
        moved = copy.copy(self)
        vars(moved)["env_id"] = env_id
        return moved

    def _for_each_ue(self, actions: NDArray[Any], observations: Observations) -> NDArray[Any]:
        """Return an action for each UE, (N, U), that has the effect of one common θ, (N, 1)."""
        scenario = self._attached(observations).scenario
        if self.env_id != ADMISSION:
            return np.repeat(actions, scenario.num_ues, axis=1)
        layout = observation_layout(ADMISSION, scenario)
        values = layout.ues(observations)[..., layout.ue_features.index("voi")]
        return np.asarray(values > (actions.astype(np.float64) + 1) / 2, np.int8)

    @abc.abstractmethod
    def _act(self, observations: Observations) -> NDArray[Any]:
        """Return the actions (N, ...) for observations (N, D)."""

    def _check(self, simulator: Simulator) -> None:  # noqa: B027
        """Raise `GoiaError` if this baseline cannot play `simulator`. By default, accept any."""

    def _acts_alike(self, one: Simulator, other: Simulator) -> bool:
        """Return whether this baseline would act the same if attached to either simulator."""
        return not self._found or (one.scenario, one.models) == (other.scenario, other.models)

    def _refuse_earlier_environments(self, observations: Observations) -> None:
        """Raise `GoiaError` if `observations` come from a previously attached environment.

        They pass if this baseline would act the same there as in the present one.
        """
        for earlier in (each() for each in self._earlier):
            if (
                earlier is not None
                and self._simulator is not None
                and not self._acts_alike(earlier, self._simulator)
                and observations.any()  # every episode starts with zeros
                and np.array_equal(observations, earlier.observations())
                and not np.array_equal(observations, self._simulator.observations())
            ):
                raise GoiaError(
                    f"{self!r} serves the environment that it made or was attached to last, and "
                    "this observation is from an earlier one. Make one policy for each."
                )

    def _attached(self, observations: Observations) -> Simulator:
        """Return the simulator that `attach` stored.

        Raise `GoiaError` if there is none, or if `observations` do not fit its observation space.
        """
        if self._simulator is None:
            raise GoiaError(
                f"{self.name} must know its environment. Use policy.make_env(...), or call "
                "policy.attach(env)."
            )
        space = self._simulator.observation_space
        if observations.shape[1] != (size := space.shape[0]):
            raise GoiaError(
                f"{self.name} expects the {size} entries of its environment's observation, "
                f"not {observations.shape[1]}. Call policy.attach(env) for another environment."
            )
        if not space.low.min() <= observations.min() <= observations.max() <= space.high.max():
            raise GoiaError(
                f"{self.name} reads raw observations, and this one lies outside their space. "
                "Remove any wrapper that normalises them."
            )
        return self._simulator


def _rescales_actions(env: Any) -> bool:
    space = env.action_space
    return isinstance(space, Box) and space.is_bounded() and space != env.unwrapped.action_space


def box_actions(thresholds: ArrayLike) -> NDArray[np.float32]:
    """Return the float32 actions 2θ - 1 for `thresholds`, rounded up so that V = θ never pushes."""
    wanted = np.clip(thresholds, 0, 1)
    actions = np.asarray(2 * wanted - 1, dtype=np.float32)
    too_low = (actions.astype(np.float64) + 1) / 2 < wanted
    return np.where(too_low, np.nextafter(actions, np.float32(1)), actions)
