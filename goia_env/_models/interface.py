"""Users' own models, and what the simulator shows them."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goia_env._compiled.draws import named_draws
from goia_env._compiled.jit import Bools, Floats, Ints
from goia_env._models.recording import FieldRecording
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ModelError, suggest


class _OutcomeFields(NamedTuple):
    positions_m: Floats
    values: Floats
    sizes_bytes: Floats
    attempted: Bools
    push_res: Ints
    heard: Bools
    gain_estimates: Floats
    com_res: Ints
    loc_res: Ints
    scheduled: Bools
    allocation: Ints


class Outcome(_OutcomeFields):
    """A frame that has been played, for N worlds; a single environment drops that axis.

    It is a named tuple. Before an episode's first frame everything is zero, and the RE indices
    are -1.

    Attributes:
        positions_m: the true positions, (N, U, 2).
        values: V, (N, U).
        sizes_bytes: B, (N, U).
        attempted: who pushed, (N, U).
        push_res: the push RE used, or -1, (N, U). Of several copies, the decoded or else the first.
        heard: who got through, the set S, (N, U).
        gain_estimates: the energy detector's β̂, (N, U, L); 0 outside S.
        com_res: Q_com, (N, U); 0 outside S and the direct grants.
        loc_res: Q_loc, (N, U); likewise.
        scheduled: who was given pull REs, (N, U).
        allocation: the UE that holds each pull RE, or -1, (N, Q).
    """

    # Programs unpack the tuple, so what was added stands beside its fields.
    __signature__ = inspect.signature(_OutcomeFields)
    _failed: Bools | bool = False
    _demand_res: Ints | None = None
    _polled: Bools | None = None

    def __new__(
        cls,
        *fields: Any,
        delivered: Bools | None = None,
        demand_res: Ints | None = None,
        polled: Bools | None = None,
        **named: Any,
    ) -> Outcome:
        outcome = super().__new__(cls, *fields, **named)
        if delivered is not None:
            outcome._failed = outcome.scheduled & ~np.asarray(delivered, np.bool_)
        if demand_res is not None:
            outcome._demand_res = demand_res
        if polled is not None:
            outcome._polled = polled
        return outcome

    def _replace(self, /, **changes: Any) -> Outcome:
        changed = Outcome(**self._asdict() | changes)
        changed.__dict__ = vars(self) | vars(changed)
        return changed

    @property
    def demand_res(self) -> Ints:
        """Each UE's demand Q_u, (N, U), or 0 if it was neither heard nor granted directly.

        It is the larger of `com_res` and `loc_res`, unless a user's demand model sets it.
        """
        own = self._demand_res
        return np.maximum(self.com_res, self.loc_res) if own is None else own

    @property
    def polled(self) -> Bools:
        """Who had a push RE of their own, (N, U), whether they used it or not."""
        return np.zeros_like(self.attempted) if self._polled is None else self._polled

    @property
    def delivered(self) -> Bools:
        """Whose data arrived, (N, U): the scheduled, less those that fail or have no reading."""
        delivered: Bools = np.greater(self.scheduled, self._failed)
        delivered.flags.writeable = np.asarray(self.scheduled).flags.writeable
        return delivered

    @property
    def delivered_voi(self) -> Floats:
        """The sum of V over the UEs that delivered, (N,)."""
        return np.asarray((self.values * self.delivered).sum(axis=-1))


class Attempts(NamedTuple):
    """What a user's push model is given: who contends, on which push RE, and with what gains."""

    attempted: Bools  # (N, U) who pushes without being polled
    res: Ints  # (N, U) the RE that each UE picks, or would pick if it pushed
    gains: Floats  # (N, U, L) the true β
    capacity: int  # P, less the polled REs


class Needs(NamedTuple):
    """What a user's demand model is given to set Q_u. Every array is 0 for the UEs not heard.

    Under direct grants, those have their size and last measurement, and need a Q_u too.
    """

    heard: Bools  # (N, U) the set S
    values: Floats  # (N, U) V
    sizes_bytes: Floats  # (N, U) B
    com_res: Ints  # (N, U) Q_com
    loc_res: Ints  # (N, U) Q_loc, by the scenario's rule
    gain_estimates: Floats  # (N, U, L) β̂


class Requests(NamedTuple):
    """What a scheduler knows after the push subframe."""

    heard: Bools  # (N, U) the set S
    values: Floats  # (N, U) V, or 1 if the scenario is not `voi_aware`; 0 outside S
    demand_res: Ints  # (N, U) Q_u; outside S it is 0, or under direct grants the last known
    capacity: int  # Q


@dataclasses.dataclass(frozen=True)
class Twin:
    """What the twin knows of N worlds, under `voi_model="field"` or `"position"`.

    Attributes:
        mean: its estimate of the field at each UE, (N, U), or of each UE's place, (N, U, 2).
        variance: for a field, the variance of that estimate, (N, U). For a place, the variance on
            each axis of the odometry's error that fixes have not removed. It leaves out the turns
            that a UE has not reported, so the squared error can be many times as large.
        covariance: for a field, the covariance P of the estimates' errors, (N, U, U).
        areas: for a field, the share a_u of the area that is nearest to each UE, (N, U).
    """

    mean: Floats
    variance: Floats
    covariance: Floats | None = None
    areas: Floats | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class World:
    """N worlds as they stand when a user's model is called.

    The arrays are read-only for a push, demand or polling model, and for a metric. The other models
    get copies, to use as they like.

    N can differ between calls, since worlds reset at different times. A model therefore keeps
    its state in `memory` and draws from `uniform` and `normal`. A world then depends on its
    seed alone, whatever the batch.
    """

    scenario: Scenario  # the one that is played
    frame: Ints  # (N,) the index of the frame within its episode
    positions_m: Floats  # (N, U, 2) the latest positions
    values: Floats  # (N, U) the latest V
    last: Outcome  # the latest frame that has been played
    _seeds: Ints
    _keys: Ints
    _stage: str
    _recall: Callable[[str, tuple[int, ...]], Floats]
    _look_up: Callable[[str], Any]  # copies one of the properties below, during the model's call

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def twin(self) -> Twin:
        """The digital twin's present estimate and its variance.

        A reward or a metric sees it after this frame's deliveries, and any other model before them.
        """
        twin: Twin = self._look_up("twin")
        return twin

    @property
    def last_fixes_m(self) -> Floats:
        """Where the network located each UE in the last played frame, (N, U, 2), or else NaN."""
        fixes: Floats = self._look_up("last_fixes_m")
        return fixes

    @property
    def info(self) -> dict[str, NDArray[Any]]:
        """The last played frame's `info`, without the user's metrics: an array (N,) per key."""
        info: dict[str, NDArray[Any]] = self._look_up("info")
        return info

    def uniform(self, name: str, *shape: int) -> Floats:
        """Draw numbers on (0, 1) that are fixed by the seed, the episode, the frame and `name`.

        Args:
            name: tells this draw from the model's others.
            *shape: the shape for one world.

        Returns:
            The draws, (N, *shape).
        """
        return self._draw(name, shape, normal=False)

    def normal(self, name: str, *shape: int) -> Floats:
        """Draw standard normal numbers that are fixed by the seed, episode, frame and `name`.

        Args:
            name: tells this draw from the model's others.
            *shape: the shape for one world.

        Returns:
            The draws, (N, *shape).
        """
        return self._draw(name, shape, normal=True)

    def memory(self, name: str, *shape: int) -> Floats:
        """Get an array that lasts from frame to frame, and is zero when an episode starts.

        Args:
            name: the memory's name. All the models of an environment see the same memories.
            *shape: the shape for one world.

        Returns:
            The array to change in place, (N, *shape).
        """
        return self._recall(name, shape)

    def _draw(self, name: str, shape: tuple[int, ...], *, normal: bool) -> Floats:
        """Return uniform or normal draws (N, *shape).

        They are fixed by the seed, the episode, the frame, the model's stage and `name`.
        """
        return named_draws(self._keys, f"{self._stage}/{name}", shape, normal=normal)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Models:
    """Replacements for the built-in stages. Each but `field` is a plain NumPy callable.

    Attributes:
        mobility: `(world)` -> positions (N, U, 2) inside the area, as a frame begins.
        traffic: `(world)` -> V (N, U) in [0, 1] and B (N, U) in bytes. V = 0 means no observation.
        path_gain: `(positions_m, scenario)` -> linear gains (..., L) for positions (..., 2).
            It replaces `phy.path_gains`; fading applies on top.
        scheduler: `(world, requests)` -> which UEs are scheduled, (N, U).
        reward: `(world)` -> rewards (N,), once `world.last` has been played. It may return each
            UE's part, (N, U), and the reward is then their sum.
        observation: `(world, builtin)` -> observations (N, D), given the id's own. An attribute
            `observation_space`, a `Box`, sets the bounds.
        push: `(world, attempts)` -> who is heard, (N, U): a subset of `attempts.attempted`.
        demand: `(world, needs)` -> Q_u (N, U), in whole REs. It is read only for the UEs heard.
        metrics: for each name, `(world)` -> a number (N,), once `world.last` has been played. It
            appears in `info`, and in the results of evaluations and sweeps.
        field: a `FieldRecording`, which replaces the field and the UEs' places under
            `voi_model="field"`.
        polling: `(world)` -> which UEs are polled in the coming frame, (N, U), with at most
            `polled_res` true in a world.
    """

    mobility: Callable[[World], ArrayLike] | None = None
    traffic: Callable[[World], tuple[ArrayLike, ArrayLike]] | None = None
    path_gain: Callable[[Floats, Scenario], ArrayLike] | None = None
    scheduler: Callable[[World, Requests], ArrayLike] | None = None
    reward: Callable[[World], ArrayLike] | None = None
    observation: Callable[[World, NDArray[np.float32]], ArrayLike] | None = None
    push: Callable[[World, Attempts], ArrayLike] | None = None
    demand: Callable[[World, Needs], ArrayLike] | None = None
    metrics: Mapping[str, Callable[[World], ArrayLike]] | None = dataclasses.field(
        default=None, hash=False
    )
    field: FieldRecording | None = None
    polling: Callable[[World], ArrayLike] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.metrics, Mapping | None):
            raise ModelError("metrics must map names to functions, as in {'busiest': busiest}.")
        object.__setattr__(self, "metrics", dict(self.metrics) if self.metrics else None)
        if not isinstance(self.field, FieldRecording | None):
            raise ModelError("field must be a FieldRecording(readings, positions).")
        for stage, model in self._by_stage().items():
            if isinstance(model, type):
                raise ModelError(f"The {stage} model is a class. Pass {model.__name__}(...).")
            if stage != "field" and not callable(model):
                raise ModelError(f"The {stage} model must be callable, not {model!r}.")

    def names(self) -> dict[str, str]:
        """Return the name of each user's function or class, by its stage or by "metrics.NAME"."""
        return {
            stage: getattr(model, "__qualname__", type(model).__qualname__)
            for stage, model in self._by_stage().items()
        }

    def _by_stage(self) -> dict[str, Any]:
        """Return the models that are set, by stage, with each metric as "metrics.NAME"."""
        stages = {stage: model for stage, model in vars(self).items() if model is not None}
        metrics = stages.pop("metrics", {})
        return stages | {f"metrics.{name}": model for name, model in metrics.items()}


# help() would otherwise spell out each stage's type, which the docstring gives in words.
Models.__init__.__annotations__.clear()

ModelsLike: TypeAlias = Models | Mapping[str, Any] | None


def as_models(models: ModelsLike) -> Models:
    """Turn a mapping of stages, or None, into `Models`."""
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
