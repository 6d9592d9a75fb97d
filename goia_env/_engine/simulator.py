"""The simulator, which holds a batch of worlds and runs a scenario's kernels on them."""

import functools
import itertools
import secrets
import struct
import warnings
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import NDArray

from goia_env._compiled.jit import Bools, Floats, Ints
from goia_env._compiled.simd import aligned_zeros
from goia_env._engine.program import Program, arguments_of, useful_threads
from goia_env._engine.threads import thread_count
from goia_env._frame.actions import ADMISSION_MASK
from goia_env._frame.by_class import by_ue, power_shares
from goia_env._frame.describe import describe
from goia_env._frame.kernels import Kernel, runs_in_python
from goia_env._frame.metrics import METRICS, Metric, metric_named
from goia_env._frame.plan import Kind, Plan
from goia_env._models.host import Host
from goia_env._models.interface import Outcome
from goia_env._stages.observe.observation import built_in_space
from goia_env._stages.results.accounts import re_energy_uj
from goia_env._stages.results.audit_counts import MISSES
from goia_env._stages.results.metrics import METRIC_PREFIX
from goia_env._stages.world.channel import checked_path_gain
from goia_env._support.errors import GoiaError

_Pipeline = list[Callable[[Ints], None]]
# The cached properties that hold scratch buffers, and the addresses of one simulator's arrays.
_BOUND = ("_scopes", "_starting", "_playing", "_detailing")


class Simulator:
    """N worlds of one scenario. A single environment is a batch of one.

    Attributes:
        state: each array that the stages have declared, by name.
        actions: the array that the next action fills, (N,) or (N, U).
    """

    def __init__(self, plan: Plan, num_worlds: int, threads: int | None) -> None:
        self._plan, self.scenario, self.models = plan, plan.scenario, plan.models
        self.audits, self.layout = bool(plan.audit), plan.layout
        self.checked_path_gain = checked_path_gain(plan.models)
        self._info_names = tuple(plan.of_kind(Kind.COUNT, Kind.AMOUNT))
        self._num_counts = len(plan.of_kind(Kind.COUNT))
        self.info_keys = tuple(name.removeprefix(METRIC_PREFIX) for name in self._info_names)
        self.everyone = np.arange(num_worlds)
        self._seeded, self._under_way = np.zeros(num_worlds, bool), np.zeros(num_worlds, bool)
        self._threads = min(
            thread_count(threads), plan.max_threads, useful_threads(plan, num_worlds)
        )
        self._numbers = np.zeros((len(self.info_keys), num_worlds), np.int64)
        # An action that follows the push is asked for while the next frame's counts are half made.
        self._observes_mid_frame = plan.action.follows_the_push
        self._reported = self._numbers.copy() if self._observes_mid_frame else self._numbers
        self._blank_info = dict.fromkeys(self.info_keys)
        self._number_format = f"{self._num_counts}q{len(self.info_keys) - self._num_counts}d"
        state = self.state = SimpleNamespace()
        arrays = plan.of_kind(Kind.ARRAY)
        for name, array in arrays.items():
            setattr(state, name, aligned_zeros((num_worlds, *array.shape), array.dtype))
        self._starts = {name: each.start for name, each in arrays.items() if each.start is not None}
        self.actions: NDArray[Any] = getattr(state, plan.action.array)
        built_in = [name for name in self._info_names if not name.startswith(METRIC_PREFIX)]
        shares = power_shares(plan.scenario)
        self._host = Host(plan.scenario, plan.models, state, shares, built_in, plan.twin_view)
        if self._observes_mid_frame:
            self._host.mid_frame |= {"observation"}
        self._host.observations, self._host.space = state.observation, built_in_space(plan)
        self._link_rows()
        if plan.models.observation is not None:
            # The model's first output tells its size. This trial leaves the world unseeded.
            self._start(self.everyone[:1])
            self._under_way[:] = False
        self.observation_space: Box = self._host.space

    def _link_rows(self) -> None:
        """Make the `info` arrays in `state` views of one table, so that one copy reads all."""
        vars(self.state).update(zip(self._info_names, self._typed_rows(self._numbers), strict=True))
        self._rewards: Floats = getattr(self.state, self._plan.reward)

    def _typed_rows(self, numbers: Ints) -> tuple[Any, ...]:
        """Return a row of `numbers` for each `info` key, with the real ones viewed as floats."""
        counts = self._num_counts
        return (*numbers[:counts], *numbers[counts:].view(np.float64))

    def _rows_of(self, names: list[str]) -> Any:
        """Return the consecutive `info` arrays with these names as one view, (len(names), N)."""
        first = self._info_names.index(names[0])
        return self._numbers[first : first + len(names)].view(self._plan.declared[names[0]].dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _BOUND}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._link_rows()

    @property
    def metrics(self) -> tuple[Metric, ...]:
        """The built-in metrics, those of each class, and the user's."""
        classes = self.scenario.ue_classes or ()
        by_class = (f"{name}.{each}" for name in METRICS for each in classes)
        return tuple(map(metric_named, (*METRICS, *by_class, *(self.models.metrics or ()))))

    @functools.cached_property
    def _scopes(self) -> list[dict[str, Any]]:
        """For each thread, every argument that a kernel may ask for, by name."""
        plan, scenario = self._plan, self.scenario
        shared = {name: getattr(scenario, name) for name in dir(scenario) if name[0] != "_"}
        shared |= {name: each.start for name, each in plan.of_kind(Kind.CONSTANT).items()}
        shared |= vars(self.state)
        shared["history"] = self.state.observation[:, : plan.layout.network_size]
        rows = plan.layout.ues(self.state.observation)
        shared |= {
            f"feature_{name}": rows[..., at] for at, name in enumerate(plan.layout.ue_features)
        }
        for name, each in plan.of_kind(Kind.GROUP).items():
            shared[name] = self._rows_of(each.start) if each.start else None
        scopes = []
        for _ in range(self._threads):
            scope = shared | {
                name: each.make() for name, each in plan.declared.items() if each.make
            }
            scopes.append(scope | {name: scope[other] for name, other in plan.aliases.items()})
        return scopes

    @functools.cached_property
    def _starting(self) -> _Pipeline:
        return self._bind(self._plan.runs["reset"])

    @functools.cached_property
    def _playing(self) -> _Pipeline:
        finishing, opening = self._plan.runs["finish"], self._plan.runs["open"]
        if self._observes_mid_frame:
            return [*self._bind(finishing), self._report, *self._bind(opening)]
        return self._bind(finishing + opening)

    @functools.cached_property
    def _detailing(self) -> _Pipeline:
        return self._bind(self._plan.runs["details"])

    def _report(self, worlds: Ints) -> None:
        """Keep the finished frame's `info`, before the next frame's push overwrites it."""
        columns = self._index_of(worlds)
        self._reported[:, columns] = self._numbers[:, columns]
        self._host.begin_frame()

    def _index_of(self, worlds: Ints) -> Ints | slice:
        return slice(None) if len(worlds) == len(self.everyone) else worlds  # a slice is faster

    def _bind(self, kernels: list[Kernel]) -> _Pipeline:
        """Return callables of `worlds` that run `kernels`, with adjacent compiled ones as one."""
        pipeline: _Pipeline = []
        for in_python, run in itertools.groupby(kernels, runs_in_python):
            if in_python:
                pipeline += map(self._bind_in_python, run)
            else:
                pipeline.append(Program(list(run), self._scopes, self._plan).run)
        return pipeline

    def _bind_in_python(self, kernel: Kernel) -> Callable[[Ints], None]:
        """Return a function of `worlds` that runs an uncompiled kernel with its arguments."""
        arguments = arguments_of(kernel, self._scopes[0], self._plan)
        return lambda worlds: kernel(self._host, worlds, *arguments)

    def reset(self, worlds: Ints, seeds: Sequence[int | None] | None = None) -> None:
        """Start a new episode in `worlds`: episode 0 where a seed is given, and else the next."""
        state = self.state
        state.episode[worlds] += 1
        if seeds is not None or not self._seeded[worlds].all():
            for world, seed in zip(worlds.tolist(), seeds or [None] * len(worlds), strict=True):
                if seed is not None or not self._seeded[world]:
                    # 62 bits lie below the seeds of evaluations, which play held-out rows.
                    state.seed[world] = secrets.randbits(62) if seed is None else seed % 2**64
                    state.episode[world], self._seeded[world] = 0, True
        self._start(worlds)

    def reseed(self, generator: np.random.Generator) -> None:
        """Draw a new seed for every world, which takes effect after the frame that has begun."""
        if self._under_way.any():
            warnings.warn(
                "A new np_random changes the frames after the coming one, which is drawn already, "
                "collisions included. For a whole new episode, call reset().",
                stacklevel=3,
            )
        self.state.seed[:] = generator.integers(2**62, size=len(self.everyone))
        self._seeded[:] = True

    def _start(self, worlds: Ints) -> None:
        """Clear the state of `worlds`, and run the kernels that start an episode."""
        rows = self._index_of(worlds)
        self._numbers[:, rows] = 0
        if self._observes_mid_frame:
            self._report(worlds)
        for name, start in self._starts.items():
            getattr(self.state, name)[rows] = start
        for memory in self._host.memories.values():
            memory[rows] = 0
        self._run(self._starting, worlds)
        self._under_way[rows] = True

    def require_reset(self) -> None:
        """Raise `ResetNeeded` unless an episode is under way in every world."""
        if 0 in self._under_way.tobytes():  # many times faster than all()
            raise ResetNeeded("Call reset() first: before any step, and after a step that failed.")

    def require_reset_outside(self, mask: Bools) -> None:
        """Raise `ResetNeeded` unless an episode is under way in every world outside `mask`."""
        if not (self._under_way | mask).all():
            raise ResetNeeded("Reset the whole batch once before using a reset_mask.")

    def play(self, worlds: Ints) -> None:
        """Play one frame in `worlds`, with the action in `actions`."""
        self._host.begin_frame()
        self._run(self._playing, worlds)

    def _run(self, pipeline: _Pipeline, worlds: Ints) -> None:
        """Run bound kernels on `worlds`. After an exception, those worlds need a reset."""
        try:
            for call in pipeline:
                call(worlds)
        except BaseException:
            self._under_way[worlds] = False  # a frame that stopped halfway cannot go on
            for name in _BOUND:  # and may have left a scratch buffer in disorder
                vars(self).pop(name, None)
            raise

    def observations(self) -> NDArray[np.float32]:
        """Copy the observations, (N, D)."""
        return self._host.observations.copy()

    def thresholds(self) -> Floats:
        """Give the last push's thresholds, (N, 1) or (N, U): 0 admits a UE, and 1 bars it."""
        actions = ~self.actions if self._plan.action == ADMISSION_MASK else self.actions
        if self._observes_mid_frame:
            actions = self.state.threshold
        return actions.reshape(len(actions), -1).astype(np.float64)

    def rewards(self) -> Floats:
        """Copy the last frame's rewards, (N,)."""
        return self._rewards.copy()

    def finished(self) -> Bools:
        """Tell for each world whether its episode has ended, (N,)."""
        return np.array(self.state.finished)

    def any_finished(self) -> bool:
        return 1 in self.state.finished.tobytes()

    def info(self) -> dict[str, Any]:
        """Copy the last frame's `info`, with an array (N,) for each key."""
        return dict(zip(self.info_keys, self._typed_rows(self._reported.copy()), strict=True))

    def only_world(self) -> tuple[NDArray[np.float32], float, bool, dict[str, Any]]:
        """Return the observation, the reward, the truncation and `info` of a batch of one."""
        state, info = self.state, self._blank_info.copy()  # which then need not grow
        numbers = struct.unpack(self._number_format, self._reported.tobytes())
        info.update(zip(self.info_keys, numbers))  # noqa: B905, as the keyword is slow
        observation = self._host.observations[0].copy()
        return observation, self._rewards.item(), state.finished.item(), info

    def outcome(self, worlds: int | slice) -> Outcome:
        """Return a copy of the last frame's `Outcome` in `worlds`, which needs `record=True`."""
        self._require_record()
        self._run(self._detailing, np.atleast_1d(self.everyone[worlds]))
        return self._host.outcome(worlds)

    def misses(self, worlds: int | slice) -> dict[str, Bools]:
        """Return a mask of the UEs that missed each kind of target in the last frame, by its name.

        The simulator must have been made with `audit=True` and `record=True`.
        """
        recorded = self.state.last_misses[worlds]
        return {
            kind: recorded[..., at, :].copy()
            for at, kind in enumerate(MISSES)
            if f"{kind}es" in self.info_keys
        }

    def ages(self) -> Ints:
        """Return each UE's age of information at the end of the last frame, (N, U)."""
        state = self.state
        births = state.newest_births if hasattr(state, "newest_births") else state.delivered_at - 1
        return np.asarray(state.frame[:, None] - births)

    def latencies(self) -> Ints:
        """Return the latency of each UE's delivery in the last frame, where it has one, (N, U)."""
        return np.array(getattr(self.state, "latencies", np.ones_like(self.state.delivered_at)))

    def energies_uj(self) -> Floats:
        """Return what each UE spent in the last frame, (N, U). It needs `record=True`."""
        self._require_record()
        self._run(self._detailing, self.everyone)
        return np.asarray(self.state.last_sent_res * by_ue(self.scenario, re_energy_uj))

    def ue_scales(self) -> Floats:
        """Return the deviation σ of each UE's error step, (N, U), or ones unless the twin drifts.

        It is hidden from the agent, so only an oracle policy may read it.
        """
        return np.array(getattr(self.state, "error_steps", np.ones_like(self.state.values)))

    def loads(self) -> Floats:
        """Return each world's chance that a UE has data in the coming frame, (N,).

        It is hidden from the agent, so only an oracle policy may read it.
        """
        return np.asarray(np.take(self.scenario.load_levels, self.state.load_level))

    def describe(self, width: int) -> str:
        """Return the scenario's kernels and arrays as `goia frame` prints them, `width` wide."""
        return describe(self._plan, width)

    def fixes(self, worlds: int | slice) -> Floats:
        """Copy the positions estimated from the last frame's pull REs in `worlds`, NaN if none."""
        self._require_record()
        return self._host.fixes(worlds)

    def _require_record(self) -> None:
        if not self._plan.record:
            raise GoiaError("This batch keeps no record of frames. Make it with record=True.")


def simulator_of(env: Any) -> Simulator:
    """Return the simulator inside a goia_env environment, wrapped or not, or raise `GoiaError`."""
    simulator = getattr(getattr(env, "unwrapped", env), "_simulator", None)
    if not isinstance(simulator, Simulator):
        raise GoiaError(f"Expected a goia_env environment or a native batch of them, not {env}.")
    return simulator
