"""Users' own models, and what the simulator shows them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goia_env._compiled.draws import named_draws
from goia_env._compiled.jit import Bools, Floats, Ints
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ModelError, suggest


class Outcome(NamedTuple):
    """A frame that has been played, for N worlds; a single environment drops that axis.

    Before an episode's first frame everything is zero, and the RE indices are -1.
    """

    positions_m: Floats  # (N, U, 2)
    values: Floats  # (N, U) V
    sizes_bytes: Floats  # (N, U) B
    attempted: Bools  # (N, U) who pushed
    push_res: Ints  # (N, U) the push RE used, or -1
    heard: Bools  # (N, U) who got through: the set S
    gain_estimates: Floats  # (N, U, L) β̂; 0 outside S
    com_res: Ints  # (N, U) Q_com; 0 outside S
    loc_res: Ints  # (N, U) Q_loc; 0 outside S
    scheduled: Bools  # (N, U) who delivered
    allocation: Ints  # (N, Q) the UE that holds each pull RE, or -1

    @property
    def delivered_voi(self) -> Floats:
        """The sum of V over the scheduled UEs, (N,)."""
        return np.asarray((self.values * self.scheduled).sum(axis=-1))


def select_worlds(outcome: Outcome, worlds: int | slice | Ints) -> Outcome:
    """A copy of some worlds' rows."""
    return Outcome._make(array[worlds].copy() for array in outcome)


class Requests(NamedTuple):
    """What a scheduler knows after the push subframe."""

    heard: Bools  # (N, U) the set S
    values: Floats  # (N, U) V, or 1 if the scenario is not `voi_aware`; 0 outside S
    demand_res: Ints  # (N, U) Q_u; 0 outside S
    capacity: int  # Q


@dataclasses.dataclass(frozen=True, kw_only=True)
class World:
    """N worlds as they stand when a user's model is called. The arrays are copies.

    N can differ between calls, since worlds reset at different times. A model therefore keeps
    its state in `memory` and draws from `uniform` and `normal`. A world then depends on its
    seed alone, whatever the batch.
    """

    scenario: Scenario
    frame: Ints  # (N,) the index of the frame within its episode
    positions_m: Floats  # (N, U, 2) the latest positions
    values: Floats  # (N, U) the latest V
    last: Outcome  # the latest frame that has been played
    _keys: Ints
    _stage: str
    _recall: Callable[[str, tuple[int, ...]], Floats]

    def __len__(self) -> int:
        return len(self.frame)

    def uniform(self, name: str, *shape: int) -> Floats:
        """Draws on (0, 1), (N, *shape), fixed by the seed, the episode, the frame and `name`."""
        return self._draw(name, shape, normal=False)

    def normal(self, name: str, *shape: int) -> Floats:
        """Standard normal draws, (N, *shape), fixed in the same way as those of `uniform`."""
        return self._draw(name, shape, normal=True)

    def memory(self, name: str, *shape: int) -> Floats:
        """An array (N, *shape) to change in place. It is zero when an episode starts.

        All the models of an environment see the same memories.
        """
        return self._recall(name, shape)

    def _draw(self, name: str, shape: tuple[int, ...], *, normal: bool) -> Floats:
        return named_draws(self._keys, f"{self._stage}/{name}", shape, normal=normal)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Models:
    """Replacements for the built-in stages. Each is a plain NumPy callable.

    Attributes:
        mobility: `(world)` -> positions (N, U, 2) inside the area, as a frame begins.
        traffic: `(world)` -> V (N, U) in [0, 1] and B (N, U) in bytes. V = 0 means no observation.
        path_gain: `(positions_m, scenario)` -> linear gains (..., L) for positions (..., 2).
        scheduler: `(world, requests)` -> which UEs are scheduled, (N, U).
        reward: `(world)` -> rewards (N,), once `world.last` has been played.
        observation: `(world, builtin)` -> observations (N, D), given the id's own. An attribute
            `observation_space`, a `Box`, sets the bounds.
    """

    mobility: Callable[[World], ArrayLike] | None = None
    traffic: Callable[[World], tuple[ArrayLike, ArrayLike]] | None = None
    path_gain: Callable[[Floats, Scenario], ArrayLike] | None = None
    scheduler: Callable[[World, Requests], ArrayLike] | None = None
    reward: Callable[[World], ArrayLike] | None = None
    observation: Callable[[World, NDArray[np.float32]], ArrayLike] | None = None

    def __post_init__(self) -> None:
        for stage, model in vars(self).items():
            if isinstance(model, type):
                raise ModelError(f"The {stage} model is a class. Pass {model.__name__}(...).")
            if model is not None and not callable(model):
                raise ModelError(f"The {stage} model must be callable, not {model!r}.")

    def names(self) -> dict[str, str]:
        """The name of the function or class that replaces each replaced stage."""
        return {
            stage: getattr(model, "__qualname__", type(model).__qualname__)
            for stage, model in vars(self).items()
            if model is not None
        }


ModelsLike: TypeAlias = Models | Mapping[str, Any] | None


def as_models(models: ModelsLike) -> Models:
    if isinstance(models, Models):
        return models
    if models is None:
        return Models()
    if not isinstance(models, Mapping):
        raise ModelError(f"models must be a goia_env.Models or a mapping, not {models!r}.")
    stages = [field.name for field in dataclasses.fields(Models)]
    for stage in models:
        if stage not in stages:
            raise ModelError(f"No stage is called {stage!r}. {suggest(str(stage), stages)}")
    return Models(**models)


class TraceTraffic:
    """A traffic model that replays a recorded trace, and wraps around at its end.

    Args:
        values: V, (frames, U), in [0, 1]; 0 where a UE has no observation.
        sizes_bytes: B, (frames, U), or anything that broadcasts to it.
        random_start: start each episode at a row drawn from its seed, rather than at row 0.
    """

    def __init__(
        self, values: ArrayLike, sizes_bytes: ArrayLike, *, random_start: bool = True
    ) -> None:
        try:
            self._values = np.array(values, dtype=np.float64)
            self._sizes = np.broadcast_to(np.array(sizes_bytes, np.float64), self._values.shape)
        except (TypeError, ValueError) as problem:
            raise ModelError(
                f"A trace needs values and sizes_bytes as numbers of one shape ({problem})."
            ) from None
        if self._values.ndim != 2 or self._values.size == 0:
            raise ModelError(
                f"A trace's values must have shape (frames, U), not {np.shape(values)}."
            )
        check_traffic(self._values, self._sizes, "The trace")
        self._random_start = random_start

    def __call__(self, world: World) -> tuple[Floats, Floats]:
        length, num_ues = self._values.shape
        if num_ues != world.scenario.num_ues:
            raise ModelError(
                f"The trace has {num_ues} UEs but num_ues is {world.scenario.num_ues}. "
                f"Set num_ues={num_ues}."
            )
        start = world.memory("trace start")
        if self._random_start:
            drawn = np.floor(world.uniform("trace start") * length)
            start[:] = np.where(world.frame == 0, drawn, start)
        rows = (start.astype(np.int64) + world.frame) % length
        return self._values[rows], self._sizes[rows]


def check_traffic(values: Floats, sizes: Floats, source: str) -> None:
    if not np.all((values >= 0) & (values <= 1)):
        raise ModelError(f"{source} has a V that is NaN or outside [0, 1]. Normalise the values.")
    if not np.all(np.isfinite(sizes) & ((sizes > 0) | (values == 0))):
        raise ModelError(f"{source} has a size that is not finite, or not positive where V > 0.")
