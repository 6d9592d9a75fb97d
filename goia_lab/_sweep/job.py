"""The evaluation behind one point of a sweep, which any process can run."""

import contextlib
import copy
import dataclasses
import os
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from goia_env._internal import THREADS_VARIABLE, Floats
from goia_lab._policies.playing import play
from goia_lab._policies.seed_group import PolicyOrGroup, SeedGroup, members_of
from goia_lab._policies.tested_policy import PolicyUnderTest
from goia_lab._report.rows import DIFFERENCES


class JobResult(NamedTuple):
    """What one job measured. Nothing in it depends on the policy's label."""

    metrics: dict[str, Any]  # each metric, its interval "..._ci95", and "parameters"
    per_episode: dict[str, Floats]  # shape (seeds, episodes), for the paired differences
    warnings: dict[str, list[str]]  # for each reason, the metrics that it affects
    search_notes: list[str]
    clipped_share: float  # of the policy's actions


@dataclasses.dataclass(frozen=True)
class Job:
    """A policy under test and its episodes. Jobs with the same `key` give the same result."""

    tested: PolicyOrGroup
    episodes: int
    seed: int
    audit: bool
    key: str
    reusable: bool  # by a later sweep; false if a user's code runs, which no key can cover

    @property
    def ue_frames(self) -> int:
        """The work in this job: the frames to play, times the UEs and the seeds."""
        scenario = self.tested.scenario
        frames = len(members_of(self.tested)) * self.episodes * scenario.frames_per_episode
        return frames * scenario.num_ues

    def warm_up(self) -> None:
        """Play one frame, to compile the simulator and to show faults of a user's model early."""
        models = _copy_if_possible(self.tested.models)
        env = members_of(self.tested)[0].make_env(1, models=models, audit=self.audit)
        env.reset(seed=0)
        env.action_space.seed(0)
        env.step(env.action_space.sample())


def compute(job: Job) -> JobResult:
    """Play a job's episodes on one thread, and return what was measured."""
    tested = job.tested
    if isinstance(tested, SeedGroup):
        tested = dataclasses.replace(tested, members=tuple(map(_with_own_state, tested.members)))
    else:
        tested = _with_own_state(tested)
    with _one_thread():
        played = play(tested, job.episodes, job.seed, audit=job.audit)
    per_episode = {
        name: np.array([totals[name].top / totals[name].bottom for totals in played.totals])
        for name in DIFFERENCES
        if name in played.totals[0]
    }
    metrics = {"parameters": played.tested.parameters} | played.metrics()
    notes = played.search_notes()
    return JobResult(metrics, per_episode, played.warnings(), notes, played.clipped())


def _with_own_state(tested: PolicyUnderTest) -> PolicyUnderTest:
    """Return a copy whose policy and models cannot carry state to the worker's next job."""
    policy, models = _copy_if_possible(tested.policy), _copy_if_possible(tested.models)
    return dataclasses.replace(tested, policy=policy, models=models)


def _copy_if_possible(thing: Any) -> Any:
    """Return a deep copy, or the object itself if it cannot be copied."""
    try:
        return copy.deepcopy(thing)
    except Exception:  # it holds a file, a lock or a live tensor
        return thing


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Keep the simulator and PyTorch to one thread within the block.

    The workers fill the cores between them, and PyTorch's rounding can depend on its threads.
    """
    with contextlib.ExitStack() as undo:
        before = os.environ.get(THREADS_VARIABLE, "")  # an empty value counts as unset
        undo.callback(os.environ.update, {THREADS_VARIABLE: before})
        os.environ[THREADS_VARIABLE] = "1"
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
