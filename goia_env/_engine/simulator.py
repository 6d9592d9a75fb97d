"""A batch of worlds, stepped as a plan says."""

import functools
import itertools
import secrets
import struct
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import NDArray

from goia_env._compiled.jit import Bools, Floats, Ints
from goia_env._engine.program import Program, useful_threads
from goia_env._engine.threads import thread_count
from goia_env._models.host import Host
from goia_env._models.interface import Outcome
from goia_env._stages.channel import checked_path_gain
from goia_env._stages.figures import FIGURES, Figure
from goia_env._stages.observation import built_in_space
from goia_env._stages.plan import MAX_BATCH_BYTES, Plan, Step, parameters
from goia_env._support.errors import GoiaError

_Pipeline = list[Callable[[Ints], None]]


class Simulator:
    """N worlds of one scenario. A single environment is a batch of one.

    Attributes:
        state: each array that the stages have declared, by name.
    """

    def __init__(self, plan: Plan, num_worlds: int, threads: int | None) -> None:
        self._plan, self.scenario, self.models = plan, plan.scenario, plan.models
        self.audits = bool(plan.audit)
        self.checked_path_gain = checked_path_gain(plan.models)
        self.info_keys = (*plan.counts, *plan.amounts)
        self.everyone = np.arange(_fitting(plan, num_worlds))
        self._seeded, self._under_way = np.zeros(num_worlds, bool), np.zeros(num_worlds, bool)
        self._threads = min(
            thread_count(threads), plan.max_threads, useful_threads(plan, num_worlds)
        )
        self._numbers = np.zeros((len(self.info_keys), num_worlds), np.int64)
        self._blank_info = dict.fromkeys(self.info_keys)
        self._number_format = f"{len(plan.counts)}q{len(plan.amounts)}d"
        state = self.state = SimpleNamespace()
        for name, array in plan.arrays.items():
            setattr(state, name, np.zeros((num_worlds, *array.shape), array.dtype))
        state.shown, state.shown_space = state.observation, built_in_space(plan)
        self._host = Host(plan.scenario, plan.models, state)
        self._link_rows()
        if plan.models.observation is not None:
            # The model's first output tells its size. This trial leaves the world unseeded.
            self._start(self.everyone[:1])
            self._under_way[:] = False
        self.observation_space: Box = state.shown_space

    def _link_rows(self) -> None:
        """`info`'s numbers are the rows of one table, which is read in one go."""
        names = (*self._plan.counts.values(), *self._plan.amounts.values())
        vars(self.state).update(zip(names, self._typed_rows(self._numbers), strict=True))
        self._rewards: Floats = getattr(self.state, self._plan.reward)

    def _typed_rows(self, numbers: Ints) -> tuple[Any, ...]:
        counts = len(self._plan.counts)
        return (*numbers[:counts], *numbers[counts:].view(np.float64))

    def __getstate__(self) -> dict[str, Any]:
        # These hold the addresses of this simulator's very arrays.
        bound = ("_scopes", "_starting", "_playing", "_detailing")
        return {name: value for name, value in vars(self).items() if name not in bound}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._link_rows()

    @property
    def figures(self) -> tuple[Figure, ...]:
        return (
            *FIGURES.values(),
            *(Figure(name, name, name) for name in self.models.metrics or ()),
        )

    @functools.cached_property
    def _scopes(self) -> list[dict[str, Any]]:
        """All that a kernel may ask for, for each thread."""
        plan, scenario = self._plan, self.scenario
        shared = {name: getattr(scenario, name) for name in dir(scenario) if name[0] != "_"}
        shared |= plan.constants | vars(self.state)
        return [
            shared | {name: make() for name, make in plan.rooms.items()}
            for _ in range(self._threads)
        ]

    @functools.cached_property
    def _starting(self) -> _Pipeline:
        return self._bind(self._plan.start + self._plan.begin)

    @functools.cached_property
    def _playing(self) -> _Pipeline:
        # A step ends by beginning the next frame, whose values the observation may show.
        return self._bind(self._plan.play + self._plan.close + self._plan.begin)

    @functools.cached_property
    def _detailing(self) -> _Pipeline:
        return self._bind(self._plan.details)

    def _bind(self, steps: list[Step]) -> _Pipeline:
        pipeline: _Pipeline = []
        for in_python, run in itertools.groupby(steps, lambda step: parameters(step)[0] == "host"):
            if in_python:
                pipeline += [functools.partial(step, self._host) for step in run]
            else:
                pipeline.append(Program(list(run), self._scopes, self._plan).run)
        return pipeline

    def reset(self, worlds: Ints, seeds: Sequence[int | None] | None = None) -> None:
        """Start episode 0 in each of `worlds` that gets a seed, and the next one in the rest."""
        state = self.state
        state.episode[worlds] += 1
        if seeds is not None or not self._seeded[worlds].all():
            for world, seed in zip(worlds.tolist(), seeds or [None] * len(worlds), strict=True):
                if seed is not None or not self._seeded[world]:
                    state.seed[world] = secrets.randbits(63) if seed is None else seed % 2**64
                    state.episode[world], self._seeded[world] = 0, True
        self._start(worlds)

    def _start(self, worlds: Ints) -> None:
        rows = slice(None) if len(worlds) == len(self.everyone) else worlds  # a slice is faster
        self._numbers[:, rows] = 0
        for name, array in self._plan.arrays.items():
            if array.start is not None:
                getattr(self.state, name)[rows] = array.start
        for memory in self._host.memories.values():
            memory[rows] = 0
        self._run(self._starting, worlds)
        self._under_way[rows] = True

    def require_reset(self) -> None:
        if 0 in self._under_way.tobytes():  # many times faster than all()
            raise ResetNeeded("Call reset() first: before any step, and after a step that failed.")

    def require_reset_outside(self, mask: Bools) -> None:
        if not (self._under_way | mask).all():
            raise ResetNeeded("Reset the whole batch once before using a reset_mask.")

    def play(self, worlds: Ints) -> None:
        """Play one frame in `worlds`, with the thresholds in `state`."""
        self._run(self._playing, worlds)

    def _run(self, pipeline: _Pipeline, worlds: Ints) -> None:
        try:
            for step in pipeline:
                step(worlds)
        except BaseException:
            self._under_way[worlds] = False  # a frame that stopped halfway cannot go on
            raise

    def observations(self) -> NDArray[np.float32]:
        shown: NDArray[np.float32] = self.state.shown
        return shown.copy()

    def rewards(self) -> Floats:
        return self._rewards.copy()

    def finished(self) -> Bools:
        return np.array(self.state.finished)

    def any_finished(self) -> bool:
        return 1 in self.state.finished.tobytes()

    def info(self) -> dict[str, Any]:
        """A fresh array (N,) for each key."""
        return dict(zip(self.info_keys, self._typed_rows(self._numbers.copy()), strict=True))

    def only_world(self) -> tuple[NDArray[np.float32], float, bool, dict[str, Any]]:
        """The observation, the reward, the episode's end and `info`, in a batch of one."""
        state, info = self.state, self._blank_info.copy()  # which then need not grow
        numbers = struct.unpack(self._number_format, self._numbers.tobytes())
        info.update(zip(self.info_keys, numbers))  # noqa: B905, as the keyword is slow
        return state.shown[0].copy(), self._rewards.item(), state.finished.item(), info

    def outcome(self, worlds: int | slice) -> Outcome:
        if not self._plan.record:
            raise GoiaError("This batch keeps no record of frames. Make it with record=True.")
        self._run(self._detailing, np.atleast_1d(self.everyone[worlds]))
        return self._host.outcome(worlds)

    def fixes(self, worlds: int | slice) -> Floats:
        if hasattr(self.state, "last_fixes_m"):
            return np.array(self.state.last_fixes_m[worlds])
        return np.full_like(self.outcome(worlds).positions_m, np.nan)


def _fitting(plan: Plan, num_worlds: int) -> int:
    each = plan.bytes_per_world()
    if each * num_worlds > MAX_BATCH_BYTES:
        raise GoiaError(
            f"num_envs={num_worlds} with num_ues={plan.scenario.num_ues} needs "
            f"{each * num_worlds / 2**30:.1f} GiB, over the limit of {MAX_BATCH_BYTES >> 30} GiB. "
            f"Use num_envs of at most {MAX_BATCH_BYTES // each}."
        )
    return num_worlds


def simulator_of(env: Any) -> Simulator:
    """The simulator behind one of our environments, wrapped or not."""
    simulator = getattr(getattr(env, "unwrapped", env), "_simulator", None)
    if not isinstance(simulator, Simulator):
        raise GoiaError(f"Expected a goia_env environment or a native batch of them, not {env}.")
    return simulator
