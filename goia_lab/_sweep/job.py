"""A sweep's unit of work: the evaluation of one policy on one scenario, in any process."""

import contextlib
import copy
import dataclasses
import os
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from goia_env._internal import THREADS_VARIABLE
from goia_lab._policies.playing import play
from goia_lab._policies.seed_group import PolicyOrGroup, SeedGroup, members_of
from goia_lab._policies.tested_policy import PolicyUnderTest
from goia_lab._report.rows import DIFFERENCES


class JobResult(NamedTuple):
    """The metrics of one policy on one scenario of a sweep, without its label."""

    metrics: dict[str, Any]  # each metric, its interval "..._ci95", and "parameters"
    per_episode: dict[str, list[list[float]]]  # by seed and episode, for paired differences
    clipped_share: float  # of the policy's actions


@dataclasses.dataclass(frozen=True)
class Job:
    """A sweep's unit of work: one policy to evaluate on one scenario.

    Jobs with the same `key` give the same result.
    """

    tested: PolicyOrGroup
    episodes: int
    seed: int
    audit: bool
    key: str
    reusable: bool  # by a later sweep; false if a user's code runs, which no key can cover

    @property
    def ue_frames(self) -> int:
        """This evaluation's size: training seeds × episodes × frames per episode × UEs."""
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
    """Evaluate the policy of a sweep's `job` on one thread, and return its metrics."""
    tested = job.tested
    if isinstance(tested, SeedGroup):
        tested = dataclasses.replace(tested, members=tuple(map(_with_own_state, tested.members)))
    else:
        tested = _with_own_state(tested)
    with _one_thread():
        played = play(tested, job.episodes, job.seed, audit=job.audit)
    per_episode = {
        name: [(totals[name].top / totals[name].bottom).tolist() for totals in played.totals]
        for name in DIFFERENCES
        if name in played.totals[0]
    }
    metrics = {"parameters": played.tested.parameters} | played.metrics()
    return JobResult(metrics, per_episode, played.clipped())


def _with_own_state(tested: PolicyUnderTest) -> PolicyUnderTest:
    """Return `tested` with its policy and models deep-copied where possible.

    State that they gain in one evaluation then cannot affect the next in the same process.
    """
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

    A sweep already runs a process per core, and PyTorch's rounding can depend on its thread count.
    """
    with contextlib.ExitStack() as undo:
        before = os.environ.get(THREADS_VARIABLE, "")  # an empty value counts as unset
        undo.callback(os.environ.update, {THREADS_VARIABLE: before})
        os.environ[THREADS_VARIABLE] = "1"
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
