"""The work behind one point, which any process can do."""

import contextlib
import copy
import dataclasses
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from goia_env._internal import THREADS_VARIABLE
from goia_lab._policies.contender import Contender, play
from goia_lab._report.statistics import estimates

# "parameters", each figure with its "..._ci95", and the share of actions "clipped" if any were.
Figures: TypeAlias = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Job:
    """A contender on its episodes. Jobs with the same `key` give the same figures."""

    contender: Contender
    episodes: int
    seed: int
    audit: bool
    key: str
    lasting: bool  # whether the key covers everything, and so holds in a later run too

    @property
    def size(self) -> int:
        """The frames to play, times the UEs."""
        scenario = self.contender.scenario
        return self.episodes * scenario.frames_per_episode * scenario.num_ues

    def rehearse(self) -> None:
        """Play one frame. That compiles the simulator, and shows a user's model's faults."""
        models = _private_copy(self.contender.models)
        env = self.contender.make_env(1, models=models, audit=self.audit)
        env.reset(seed=0)
        env.action_space.seed(0)
        env.step(env.action_space.sample())


def compute(jobs: Sequence[Job]) -> list[Figures]:
    """The figures of one job, or of several of one sweep whose contenders share a world."""
    # A policy or model that keeps state must not carry it to the next point of the same worker.
    first, models = jobs[0], _private_copy(jobs[0].contender.models)
    copies = (
        dataclasses.replace(
            job.contender, policy=_private_copy(job.contender.policy), models=models
        )
        for job in jobs
    )
    with _one_thread():
        tuned = [each.tuned(first.seed) for each in copies]
        totals = play(tuned, first.episodes, first.seed, audit=first.audit)
    return [
        {"parameters": each.parameters}
        | ({"clipped": each.clipping.share} if each.clipping.share else {})
        | estimates(own)
        for each, own in zip(tuned, totals, strict=True)
    ]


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
