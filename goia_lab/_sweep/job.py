"""The work behind one point, which any process can do."""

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


class Measured(NamedTuple):
    """What a job finds. Nothing in it depends on the policy's label."""

    figures: dict[str, Any]  # "parameters", and each figure with its "..._ci95"
    leads: dict[str, Floats]  # (seeds, episodes) of each figure that has a paired difference
    cautions: dict[str, list[str]]
    search_notes: list[str]
    clipped: float


@dataclasses.dataclass(frozen=True)
class Job:
    """A policy under test on its episodes. Jobs with the same `key` give the same figures."""

    tested: PolicyOrGroup
    episodes: int
    seed: int
    audit: bool
    key: str
    lasting: bool  # whether the key covers everything, and so holds in a later run too

    @property
    def size(self) -> int:
        """The frames to play, times the UEs and the seeds."""
        scenario = self.tested.scenario
        frames = len(members_of(self.tested)) * self.episodes * scenario.frames_per_episode
        return frames * scenario.num_ues

    def rehearse(self) -> None:
        """Play one frame. That compiles the simulator, and shows a user's model's faults."""
        models = _private_copy(self.tested.models)
        env = members_of(self.tested)[0].make_env(1, models=models, audit=self.audit)
        env.reset(seed=0)
        env.action_space.seed(0)
        env.step(env.action_space.sample())


def compute(job: Job) -> Measured:
    # A policy or model that keeps state must not carry it to the next point of the same worker.
    tested = job.tested
    if isinstance(tested, SeedGroup):
        tested = dataclasses.replace(tested, members=tuple(map(_fresh, tested.members)))
    else:
        tested = _fresh(tested)
    with _one_thread():
        played = play(tested, job.episodes, job.seed, audit=job.audit)
    leads = {
        name: np.array([totals[name].top / totals[name].bottom for totals in played.totals])
        for name in DIFFERENCES
        if name in played.totals[0]
    }
    figures = {"parameters": played.tested.parameters} | played.metrics()
    return Measured(figures, leads, played.warnings(), played.search_notes(), played.clipped())


def _fresh(tested: PolicyUnderTest) -> PolicyUnderTest:
    policy, models = _private_copy(tested.policy), _private_copy(tested.models)
    return dataclasses.replace(tested, policy=policy, models=models)


def _private_copy(thing: Any) -> Any:
    try:
        return copy.deepcopy(thing)
    except Exception:  # it holds a file, a lock or a live tensor
        return thing


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """The workers fill the cores between them, and torch's rounding can depend on its threads."""
    with contextlib.ExitStack() as undo:
        before = os.environ.get(THREADS_VARIABLE)
        if before is None:
            undo.callback(os.environ.pop, THREADS_VARIABLE, None)
        else:
            undo.callback(os.environ.update, {THREADS_VARIABLE: before})
        os.environ[THREADS_VARIABLE] = "1"
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
