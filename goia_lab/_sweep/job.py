"""A sweep's unit of work: the evaluation of one policy on one scenario, in any process."""

import contextlib
import copy
import dataclasses
import os
import sys
from collections.abc import Iterator
from typing import Any

from goia_env._internal import THREADS_VARIABLE
from goia_lab._evaluate import play
from goia_lab._policies.tested_policy import PolicyUnderTest
from goia_lab._report.rows import difference_columns
from goia_lab._results import Result


@dataclasses.dataclass(frozen=True)
class Job:
    """A sweep's unit of work: one policy to evaluate on one scenario.

    Jobs with the same `key` give the same result.
    """

    tested: PolicyUnderTest
    episodes: int
    seed: int
    audit: bool
    key: str
    reusable: bool  # by a later sweep; false if a user's code runs, which no key can cover

    @property
    def ue_frames(self) -> int:
        """This evaluation's size: training seeds × episodes × frames per episode × UEs."""
        scenario = self.tested.scenario
        frames = len(self.tested.members) * self.episodes * scenario.frames_per_episode
        return frames * scenario.num_ues


def compute(job: Job) -> Result:
    """Evaluate the policy of a sweep's `job` on one thread."""
    with _one_thread():
        return _slimmed(play(_with_own_state(job.tested), job.episodes, job.seed, audit=job.audit))


def _slimmed(result: Result) -> Result:
    """Drop a result's values by episode, except those that a difference needs."""
    compared = difference_columns(result.models)
    kept = {name: each for name, each in result.episode_values.items() if name in compared}
    return dataclasses.replace(result, episode_values=kept, seeds=(*map(_slimmed, result.seeds),))


def _with_own_state(tested: PolicyUnderTest) -> PolicyUnderTest:
    """Return `tested` with its policy and models deep-copied where possible.

    State that they gain in one evaluation then cannot affect the next in the same process.
    """
    policy, models = _copy_if_possible(tested.policy), _copy_if_possible(tested.models)
    seeds = tuple(map(_with_own_state, tested.seeds))
    return dataclasses.replace(tested, policy=policy, models=models, seeds=seeds)


def warm_up(jobs: list[Job]) -> None:
    """Play single frames of `jobs`, to compile the simulator once for all workers.

    One frame is played per environment id and combination of the scenario's named choices. Jobs
    with a user's model play one per scenario, since the model may fail on any of them.
    """
    kinds = {}
    for job in jobs:
        scenario, models = job.tested.scenario, job.tested.models
        named = (each for each in scenario.to_dict().values() if isinstance(each, str))
        choices = (*named, scenario.ue_classes is None)
        kinds[job.tested.env_id, (scenario, id(models)) if models.names() else choices] = job
    for job in kinds.values():
        env = _with_own_state(job.tested.members[0]).make_env(1, audit=job.audit)
        env.reset(seed=0)
        env.action_space.seed(0)
        env.step(env.action_space.sample())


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
