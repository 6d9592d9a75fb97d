"""Calling a user's model, and checking what it returns."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from goia_env._compiled.jit import Bools, Floats, Ints
from goia_env._models.interface import Models, Outcome, Twin, World
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ModelError

# These models are documented to get copies, which users' programs edit as scratch buffers.
_GET_COPIES = ("mobility", "traffic", "scheduler", "reward", "observation")
_ARGUMENTS = {
    "path_gain": "positions_m, scenario",
    "observation": "world, builtin",
    "push": "world, attempts",
    "demand": "world, needs",
    "scheduler": "world, requests",
}


def called(stage: str, model: Any, *arguments: Any) -> object:
    """Return `model(*arguments)`.

    Raise `ModelError` if the model writes to a read-only array or has the wrong signature. Its
    other errors pass through.
    """
    try:
        return model(*arguments)
    except ValueError as problem:
        if "read-only" not in str(problem):
            raise
        raise ModelError(
            f"The {stage} model wrote to a read-only array. Edit a .copy() of it, and keep "
            "state in world.memory."
        ) from problem
    except TypeError as problem:
        if problem.__traceback__ is None or problem.__traceback__.tb_next:  # raised inside it
            raise
        raise ModelError(
            f"The {stage} model is called as f({_ARGUMENTS.get(stage, 'world')}), but {problem}."
        ) from None


def checked(
    stage: str, returned: object, shape: tuple[int, ...] | None, read: Bools | bool = True
) -> Floats:
    """Return a user's model's output as a float array.

    Raise `ModelError` unless it is real, has `shape` (if given), and is finite where `read` is
    true.
    """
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
    if not np.isfinite(array).all(where=read):
        remedy = ": for a ratio, make its two parts two metrics" if "metrics" in stage else ""
        raise ModelError(f"The {stage} model returned NaN or infinity. It must be finite{remedy}.")
    return array


def checked_mask(stage: str, returned: object, shape: tuple[int, ...]) -> Bools:
    """Return a model's choice of UEs, after checking that it is true or false for each."""
    chosen = checked(stage, returned, shape)
    if not np.all((chosen == 0) | (chosen == 1)):
        raise ModelError(f"The {stage} model must return true or false for each UE.")
    return chosen.astype(np.bool_)


def checked_subset(stage: str, returned: object, allowed: Bools, otherwise: str) -> Bools:
    """Return a model's output as a mask of UEs. Raise `ModelError` if it marks one not `allowed`.

    `otherwise` ends the message "The model chose a UE that ...".
    """
    chosen = checked_mask(stage, returned, allowed.shape)
    if np.any(chosen & ~allowed):
        raise ModelError(f"The {stage} model chose a UE that {otherwise}.")
    return chosen


class UeLists:
    """Converts between arrays (N, R) over a list of some UEs in each world, and arrays (N, U)."""

    def __init__(self, ues: Ints, counts: Ints, worlds: Ints, num_ues: int) -> None:
        rows, places = np.nonzero(np.arange(ues.shape[1]) < counts[worlds, None])
        self._compact = worlds[rows], places
        self._full = rows, ues[self._compact]
        self.mask = np.zeros((len(worlds), num_ues), np.bool_)
        self.mask[self._full] = True

    def spread(self, compact: Any, dtype: type) -> Any:
        """Expand values (N, R, ...) of each world's listed UEs to (N, U, ...), 0 for other UEs."""
        full: Any = np.zeros(self.mask.shape + compact.shape[2:], dtype)
        full[self._full] = compact[self._compact]
        return full

    def gather(self, full: Any, compact: Any) -> None:
        """Copy the listed UEs' values from `full` (N, U) into `compact` (N, R), in list order."""
        compact[self._compact] = full[self._full]


class Host:
    """Calls a user's replacement models on the simulator's state, from Python.

    Attributes:
        memories: the arrays of `World.memory`, by name.
        mid_frame: the models that run while a frame is half played, and `info` half written.
        observations: what the agent sees, (N, D): the built-in observations, or a model's.
        space: the space of one world's observation.
    """

    observations: NDArray[np.float32]
    space: Box

    def __init__(
        self,
        scenario: Scenario,
        models: Models,
        state: SimpleNamespace,
        power_shares: Any,
        info_keys: Sequence[str],
        twin_view: Callable[[SimpleNamespace, Ints], Twin] | None,
    ) -> None:
        self.scenario, self.models, self._state = scenario, models, state
        self._power_shares = np.reshape(power_shares, (-1, 1))
        self._info_keys, self._twin_view = info_keys, twin_view
        self._replaced, self.mid_frame = set(models.names()), {"push", "demand", "scheduler"}
        self._info_before_frame: dict[str, Any] = {}
        self.memories: dict[str, Floats] = {}

    def begin_frame(self) -> None:
        """Save the last frame's `info`, if a user's model runs while this frame overwrites it."""
        if self._replaced and self._replaced & self.mid_frame:
            self._info_before_frame = {k: getattr(self._state, k).copy() for k in self._info_keys}

    def fixes(self, worlds: int | slice | Ints) -> Floats:
        """Return the UEs' estimated positions in the last frame of `worlds`, NaN if unlocated."""
        if hasattr(self._state, "last_fixes_m"):
            return np.array(self._state.last_fixes_m[worlds])
        return np.full(self._state.last_positions_m[worlds].shape, np.nan)

    def _copy_of(self, name: str, stage: str, worlds: Ints) -> Any:
        """Return a copy of "last_fixes_m", "info" or "twin" (`name`) for the model at `stage`.

        Raise `ModelError` for "twin" if the scenario's twin keeps no estimate.
        """
        if name == "last_fixes_m":
            return self.fixes(worlds)
        if name == "info":
            source = self._info_before_frame if stage in self.mid_frame else vars(self._state)
            return {key: source[key][worlds] for key in self._info_keys}
        if self._twin_view is None:
            raise ModelError(
                f"The {stage} model reads world.twin, but under voi_model="
                f"{self.scenario.voi_model!r} the twin keeps no estimate. Set voi_model to 'field' "
                "or 'position'."
            )
        return self._twin_view(self._state, worlds)

    def without_power(self, gains: Floats) -> Floats:
        """Return gains (..., U, L) divided by each UE's transmit power relative to the scenario's.

        The simulator stores gains multiplied by that ratio.
        """
        return gains / self._power_shares

    def outcome(self, worlds: int | slice | Ints) -> Outcome:
        """Return a copy of what happened in the last frame of `worlds`, as an `Outcome`."""
        rows = np.arange(len(self._state.seed))[worlds]
        names = (*Outcome._fields, "delivered", "demand_res", "polled")
        fields = {name: getattr(self._state, f"last_{name}").take(rows, axis=0) for name in names}
        fields["gain_estimates"] = self.without_power(fields["gain_estimates"])
        return Outcome(**fields)

    def call(self, stage: str, worlds: Ints, *arguments: Any) -> object:
        """Return the result of the user's model at `stage`, such as "traffic", for these `worlds`.

        The model gets a `World` and `arguments`. What it writes to `World.memory` is stored.
        """
        lent: dict[str, Floats] = {}
        looked_up: dict[str, Any] = {}  # on demand, since a field's twin has U² numbers
        state, is_running = self._state, True

        def look_up(name: str) -> Any:
            if name not in looked_up:
                if not is_running:
                    raise ModelError(f"Read world.{name} while the model runs. It has moved on.")
                looked_up[name] = self._copy_of(name, stage, worlds)
            return looked_up[name]

        def recall(name: str, shape: tuple[int, ...]) -> Floats:
            if name not in self.memories:
                self.memories[name] = np.zeros((len(state.seed), *shape))
            kept = self.memories[name]
            if kept.shape[1:] != shape:
                raise ModelError(
                    f"The memory {name!r} has shape {kept.shape[1:]}, not {shape}. "
                    "Ask for the same shape each time, or use another name."
                )
            return lent.setdefault(name, kept[worlds])

        world = World(
            scenario=self.scenario,
            frame=state.frame[worlds],
            positions_m=np.ascontiguousarray(state.positions[worlds].swapaxes(1, 2)),
            values=state.values[worlds],
            last=self.outcome(worlds),
            _seeds=state.seed[worlds],
            _keys=state.key[worlds],
            _stage=stage,
            _recall=recall,
            _look_up=look_up,
        )
        if stage not in _GET_COPIES:
            _make_read_only((*vars(world).values(), *arguments))
        returned = called(stage, self.models._by_stage()[stage], world, *arguments)
        is_running = False
        for name, memory in lent.items():
            self.memories[name][worlds] = memory
        return returned


def _make_read_only(handed: object) -> None:
    """Forbid writing to an array, or to all the arrays in a tuple."""
    if isinstance(handed, np.ndarray):
        handed.flags.writeable = False
    elif isinstance(handed, tuple):
        for part in (*handed, *getattr(handed, "__dict__", {}).values()):
            _make_read_only(part)
