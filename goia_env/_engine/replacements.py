"""The stages that call a user's model, and check what it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from goia_env._compiled.jit import Floats, Ints
from goia_env._engine.state import SUCCESSES, State
from goia_env._models.interface import (
    Models,
    Outcome,
    Requests,
    World,
    check_traffic,
    select_worlds,
)
from goia_env._scenario.fields import PRESETS, Scenario
from goia_env._support.errors import ModelError

# The scenario fields that only a built-in stage reads.
_BUILT_IN_FIELDS = {
    "traffic": ("mean_size_bytes", "load_levels", "voi_model"),
    "scheduler": ("scheduler",),
}


def _checked(stage: str, returned: object, shape: tuple[int, ...] | None) -> Floats:
    try:
        if np.iscomplexobj(returned) or returned is None:  # type: ignore[arg-type]
            raise TypeError
        array = np.asarray(returned, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(
            f"The {stage} model must return real numbers, not this {type(returned).__name__}."
        ) from None
    if shape is not None and array.shape != shape:
        raise ModelError(f"The {stage} model returned shape {array.shape}. It must be {shape}.")
    if not np.isfinite(array).all():
        raise ModelError(f"The {stage} model returned NaN or infinity. It must be finite.")
    return array


class Replacements:
    """A user's models bound to the arrays of one simulator."""

    def __init__(self, models: Models, scenario: Scenario, state: State, outcome: Outcome) -> None:
        for stage, fields in _BUILT_IN_FIELDS.items():
            for name in fields if getattr(models, stage) is not None else ():
                default = getattr(PRESETS["paper"], name)
                if getattr(scenario, name) != default:
                    raise ModelError(
                        f"The {stage} model would override {name}={getattr(scenario, name)!r}. "
                        f"Leave {name} at {default!r}, or drop the model."
                    )
        self._models: Any = models
        self._scenario, self._state, self._outcome = scenario, state, outcome
        self._memories: dict[str, Floats] = {}
        self.rewards = np.zeros(len(state.seed))
        self.observations = np.zeros((len(state.seed), 0), np.float32)
        self.observation_space: Box | None = None

    def forget(self, worlds: Ints) -> None:
        for memory in self._memories.values():
            memory[worlds] = 0
        self.rewards[worlds] = 0

    def move(self, worlds: Ints) -> None:
        shape = (len(worlds), self._scenario.num_ues, 2)
        positions = _checked("mobility", self._call("mobility", worlds), shape)
        half_side = self._scenario.area_side_m / 2
        if np.abs(positions).max() > half_side:
            raise ModelError(
                f"The mobility model put a UE outside the area. Keep x and y within "
                f"±{half_side:g} m, or raise area_side_m."
            )
        self._state.positions[worlds] = positions.swapaxes(1, 2)

    def draw_traffic(self, worlds: Ints) -> None:
        returned = self._call("traffic", worlds)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise ModelError("The traffic model must return a pair: (values, sizes_bytes).")
        shape = (len(worlds), self._scenario.num_ues)
        values, sizes = (_checked("traffic", array, shape) for array in returned)
        check_traffic(values, sizes, "The traffic model")
        self._state.values[worlds], self._state.given_sizes[worlds] = values, sizes

    def path_gain(self, positions: Floats, scenario: Scenario) -> Floats:
        shape = (*positions.shape[:-1], scenario.num_aps)
        gains = _checked("path_gain", self._models.path_gain(positions.copy(), scenario), shape)
        if gains.min() < 0 or gains.max() > 1e12:
            raise ModelError(
                "The path_gain model must return linear gains from 0 to 1e12. "
                "Convert dB by 10 ** (x / 10)."
            )
        return gains

    def update_gains(self, worlds: Ints) -> None:
        positions = self._state.positions[worlds].swapaxes(1, 2)
        self._state.given_gains[worlds] = self.path_gain(positions, self._scenario)

    def pull(self, worlds: Ints) -> None:
        state, scenario = self._state, self._scenario
        filled = np.arange(state.granted.shape[1]) < state.counts[worlds, SUCCESSES, None]
        rows, places = np.nonzero(filled)
        listed = worlds[rows], places
        ues = state.heard[listed]
        demands = np.zeros((len(worlds), scenario.num_ues), np.int64)
        demands[rows, ues] = state.demands[listed]
        heard = demands > 0
        values = np.where(heard, state.values[worlds] if scenario.voi_aware else 1.0, 0.0)
        requests = Requests(heard.copy(), values, demands.copy(), scenario.num_pull_res)
        chosen = _checked("scheduler", self._call("scheduler", worlds, requests), heard.shape)
        if not np.all((chosen == 0) | (chosen == 1)):
            raise ModelError("The scheduler model must return true or false for each UE.")
        if np.any(chosen > heard):
            raise ModelError(
                "The scheduler model chose a UE that was not heard. Mask with requests.heard."
            )
        fullest = int((chosen * demands).sum(axis=1).max())
        if fullest > requests.capacity:
            raise ModelError(
                f"The scheduler model gave out {fullest} REs, but the pull subframe has "
                f"{requests.capacity}. Keep the sum of requests.demand_res within the capacity."
            )
        state.granted[listed] = chosen[rows, ues]

    def reward(self, worlds: Ints) -> None:
        self.rewards[worlds] = _checked("reward", self._call("reward", worlds), (len(worlds),))

    def observe(self, worlds: Ints) -> None:
        returned = self._call("observation", worlds, self._state.observation[worlds])
        if self.observation_space is None:
            self.observation_space = self._space_for(_checked("observation", returned, None))
            self.observations = np.zeros(
                (len(self.rewards), *self.observation_space.shape), np.float32
            )
        space = self.observation_space
        with np.errstate(over="ignore"):
            seen = _checked("observation", returned, (len(worlds), *space.shape)).astype(np.float32)
        if np.any((seen < space.low) | (seen > space.high)):
            raise ModelError(
                "The observation model returned a value outside its observation_space. "
                "Clip the values or widen the space."
            )
        self.observations[worlds] = seen

    def _space_for(self, sample: Floats) -> Box:
        declared = getattr(self._models.observation, "observation_space", None)
        if declared is None:
            if sample.ndim != 2:
                raise ModelError(
                    f"The observation model returned shape {sample.shape}. It must be (N, D): "
                    "one flat row for each world."
                )
            widest = float(np.finfo(np.float32).max)
            return Box(-widest, widest, sample.shape[1:], np.float32)
        if not isinstance(declared, Box) or declared.dtype != np.float32:
            raise ModelError("The observation model's observation_space must be a float32 Box.")
        return declared

    def _call(self, stage: str, worlds: Ints, *arguments: object) -> object:
        lent: dict[str, Floats] = {}

        def recall(name: str, shape: tuple[int, ...]) -> Floats:
            if name not in self._memories:
                self._memories[name] = np.zeros((len(self.rewards), *shape))
            kept = self._memories[name]
            if kept.shape[1:] != shape:
                raise ModelError(
                    f"The memory {name!r} has shape {kept.shape[1:]}, not {shape}. "
                    "Ask for the same shape each time, or use another name."
                )
            return lent.setdefault(name, kept[worlds])

        state = self._state
        world = World(
            scenario=self._scenario,
            frame=state.frame[worlds],
            positions_m=np.ascontiguousarray(state.positions[worlds].swapaxes(1, 2)),
            values=state.values[worlds],
            last=select_worlds(self._outcome, worlds),
            _keys=state.key[worlds],
            _stage=stage,
            _recall=recall,
        )
        model: Callable[..., object] = getattr(self._models, stage)
        returned = model(world, *arguments)
        for name, memory in lent.items():
            self._memories[name][worlds] = memory
        return returned
