"""A batch of worlds, and the pipeline of stages that steps them."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import NDArray

from goia_env._compiled.draws import normal_pairs
from goia_env._compiled.jit import Bools, Floats, Ints, with_fixed_types
from goia_env._engine import frame as _frame
from goia_env._engine.observation import observe_ues
from goia_env._engine.replacements import Replacements
from goia_env._engine.results import audit as audit_frame
from goia_env._engine.state import (
    AMOUNT_KEYS,
    AUDIT_KEYS,
    COUNT_KEYS,
    VOI,
    Constants,
    Scratch,
    State,
    make_constants,
    make_scratch,
    make_worlds,
    max_threads,
)
from goia_env._engine.table import FIGURES
from goia_env._engine.threads import CALLS, new_progress, run_shares, thread_count
from goia_env._engine.waveform import estimate_from_waveform
from goia_env._models.interface import Models, Outcome, select_worlds
from goia_env._scenario.fields import Scenario
from goia_env._stages.layout import MAX_DEMAND_SHARE, ObservationLayout
from goia_env._support.errors import GoiaError
from goia_env.phy._geometry import antenna_offsets

# The bits of built-in stages that run in one compiled call, or a stage run from Python.
Step = int | Callable[[Ints], None]

# Waking a thread costs about as much as this many UEs' frames, so a smaller share is not split.
_MIN_UES_PER_THREAD = 6_000
_WAVEFORM_COST = 50

_run_stages = with_fixed_types(_frame.run_stages)
_observe_ues = with_fixed_types(observe_ues)
_audit_frame = with_fixed_types(audit_frame)


class Simulator:
    """N worlds of one scenario. A single environment is a batch of one."""

    def __init__(
        self,
        scenario: Scenario,
        layout: ObservationLayout,
        models: Models,
        num_worlds: int,
        *,
        threads: int | None,
        audit: bool,
        record: bool,
    ) -> None:
        self.scenario, self.models = scenario, models
        record = record or bool(models.names().keys() - {"path_gain"})
        self.state, self._outcome = make_worlds(scenario, layout, models, num_worlds, record=record)
        self._user = Replacements(models, scenario, self.state, self._outcome)
        self.checked_path_gain = None if models.path_gain is None else self._user.path_gain
        self._constants = make_constants(scenario, layout, self.checked_path_gain)
        self.figures = tuple(FIGURES.values())
        self.everyone = np.arange(num_worlds)
        self.count_keys = COUNT_KEYS + AUDIT_KEYS if audit else COUNT_KEYS
        self.info_keys = self.count_keys + AMOUNT_KEYS
        self._seeded = np.zeros(num_worlds, np.bool_)
        self._under_way = np.zeros(num_worlds, np.bool_)
        self._world_cost = scenario.num_ues * (_WAVEFORM_COST if scenario.phy == "waveform" else 1)
        self._max_shares = min(thread_count(threads), max_threads(scenario))
        self._scratches = [make_scratch(scenario) for _ in range(self._shares(num_worlds))]
        self._reset_steps, self._play_steps = self._pipelines(audit=audit)
        self.observation_space = self._make_observation_space(layout)

    def _pipelines(self, *, audit: bool) -> tuple[list[Step], list[Step]]:
        models, user = self.models, self._user
        begin_frame: list[Step | None] = [
            _frame.MOVE if models.mobility is None else user.move,
            None if models.path_gain is None else user.update_gains,
            _frame.TRAFFIC if models.traffic is None else user.draw_traffic,
            self._observe_ues if self.state.ue_history.size else None,
            None if models.observation is None else user.observe,
        ]
        play_frame: list[Step | None] = [
            _frame.PUSH,
            _frame.ESTIMATE if self.scenario.phy == "sampled" else self._estimate_from_waveform,
            _frame.DEMAND,
            _frame.PULL if models.scheduler is None else user.pull,
            _frame.DELIVER,
            self._audit if audit else None,
            None if models.reward is None else user.reward,
        ]
        return _fuse([_frame.START, *begin_frame]), _fuse(
            [*play_frame, _frame.ADVANCE, *begin_frame]
        )

    def _make_observation_space(self, layout: ObservationLayout) -> Box:
        if self.models.observation is not None:
            # The model's first output tells its size. This trial leaves the world unseeded.
            self._start(self.everyone[:1])
            self._under_way[:] = False
            assert self._user.observation_space is not None
            return self._user.observation_space
        high = np.ones(layout.size(self.scenario.num_ues), np.float32)
        for place, feature in enumerate(layout.ue_features):
            if feature.endswith("demand"):
                layout.ues(high)[:, place] = MAX_DEMAND_SHARE
        return Box(np.zeros_like(high), high, dtype=np.float32)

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
        state = self.state
        state.counts[worlds] = state.amounts[worlds] = 0
        state.ue_history[worlds] = state.observation[worlds] = 0
        if len(self._outcome.values):
            for name, array in zip(Outcome._fields, self._outcome, strict=True):
                array[worlds] = -1 if name in ("push_res", "allocation") else 0
        self._user.forget(worlds)
        self._run(self._reset_steps, worlds)
        self._under_way[worlds] = True

    def require_reset(self) -> None:
        if b"\0" in self._under_way.tobytes():  # many times faster than all()
            raise ResetNeeded("Call reset() first: before any step, and after a step that failed.")

    def require_reset_outside(self, mask: Bools) -> None:
        if not (self._under_way | mask).all():
            raise ResetNeeded("Reset the whole batch once before using a reset_mask.")

    def play(self, thresholds: Floats, worlds: Ints) -> None:
        """Play one frame in `worlds`. `thresholds` has a row for every world of the batch."""
        self.state.thresholds[:] = thresholds
        self._run(self._play_steps, worlds)

    def _run(self, steps: list[Step], worlds: Ints) -> None:
        try:
            for step in steps:
                if isinstance(step, int):
                    self._run_built_in(step, worlds)
                else:
                    step(worlds)
        except BaseException:
            self._under_way[worlds] = False  # a frame that stopped halfway cannot go on
            raise

    def _shares(self, num_worlds: int) -> int:
        worth_it = num_worlds * self._world_cost // _MIN_UES_PER_THREAD
        return max(1, min(self._max_shares, worth_it, num_worlds))

    def _run_built_in(self, stages: int, worlds: Ints) -> None:
        arguments = self._constants, self.state, self._outcome, stages, CALLS
        if len(self._scratches) == 1:
            _run_stages(*arguments, self._scratches[0], worlds, new_progress(1), 0)
            return
        shares = self._shares(len(worlds))
        progress = new_progress(shares)
        run_shares(
            lambda share: _run_stages(*arguments, self._scratches[share], worlds, progress, share),
            shares,
            len(self._scratches),
        )

    def _spread(
        self, kernel: Callable[[Constants, State, Scratch, Ints], None], worlds: Ints
    ) -> None:
        """Run one of the separate kernels, with an equal part of `worlds` for each thread."""
        shares = self._shares(len(worlds))
        if shares > 1:
            CALLS[0] += 1  # calls the threads away from their polling

        def work(share: int) -> None:
            part = worlds[len(worlds) * share // shares : len(worlds) * (share + 1) // shares]
            kernel(self._constants, self.state, self._scratches[share], part)

        run_shares(work, shares, len(self._scratches))

    def _observe_ues(self, worlds: Ints) -> None:
        self._spread(_observe_ues, worlds)

    def _audit(self, worlds: Ints) -> None:
        self._spread(_audit_frame, worlds)

    def _estimate_from_waveform(self, worlds: Ints) -> None:
        scenario = self.scenario
        offsets = antenna_offsets(scenario)
        samples = offsets.size // 2 * scenario.num_subcarriers * scenario.num_symbols

        def estimate(constants: Constants, state: State, _: Scratch, part: Ints) -> None:
            pairs = normal_pairs(samples)
            estimate_from_waveform(constants, state, offsets, scenario.cyclic_prefix_s, pairs, part)

        self._spread(estimate, worlds)

    def observations(self) -> NDArray[np.float32]:
        builtin = self.models.observation is None
        return (self.state.observation if builtin else self._user.observations).copy()

    def rewards(self) -> Floats:
        builtin = self.models.reward is None
        return (self.state.amounts[:, VOI] if builtin else self._user.rewards).copy()

    def finished(self) -> Bools:
        return self.state.finished.copy()

    def any_finished(self) -> bool:
        return b"\1" in self.state.finished.tobytes()

    def info(self) -> dict[str, Any]:
        """A fresh array (N,) for each key."""
        counts = self.state.counts.T[: len(self.count_keys)].copy()
        return dict(zip(self.info_keys, (*counts, *self.state.amounts.T.copy()), strict=True))

    def world_info(self, world: int) -> dict[str, Any]:
        """A Python number for each key."""
        counts = self.state.counts[world].tolist()[: len(self.count_keys)]
        return dict(zip(self.info_keys, counts + self.state.amounts[world].tolist(), strict=True))

    def outcome(self, worlds: int | slice) -> Outcome:
        if not len(self._outcome.values):
            raise GoiaError("This batch keeps no record of frames. Make it with record=True.")
        return select_worlds(self._outcome, worlds)


def _fuse(stages: list[Step | None]) -> list[Step]:
    """Merge each run of built-in stages into one compiled call."""
    steps: list[Step] = []
    for stage in stages:
        if isinstance(stage, int) and steps and isinstance(steps[-1], int):
            steps[-1] |= stage
        elif stage is not None:
            steps.append(stage)
    return steps
