"""Goal-oriented wireless access with localisation, as Gymnasium environments.

Importing this package registers the ids in `ENV_IDS` and `TASK_IDS`.
"""

import typing as _typing

import gymnasium as _gym

from goia_env import mac, phy, sites
from goia_env._envs.single import GoiaEnv
from goia_env._envs.tasks import ENV_IDS, observation_layout
from goia_env._envs.ue_batch import ue_batch
from goia_env._envs.vector import GoiaVectorEnv
from goia_env._frame.layout import ObservationLayout
from goia_env._models.interface import Attempts, Models, Needs, Outcome, Requests, Twin, World
from goia_env._models.recording import FieldRecording
from goia_env._models.trace import TraceTraffic
from goia_env._scenario.fields import Scenario
from goia_env._scenario.named_tasks import TASK_IDS
from goia_env._scenario.presets import ScenarioLike as _ScenarioLike
from goia_env._scenario.presets import load_scenario
from goia_env._support.errors import GoiaError, ModelError, ScenarioError
from goia_env._support.seeds import base_seed

if _typing.TYPE_CHECKING:
    from goia_env._envs.parallel import GoiaParallelEnv as _ParallelEnv
else:  # PettingZoo is optional
    _ParallelEnv = _typing.Any

__version__ = "0.5.0"

__all__ = [
    "ENV_IDS",
    "TASK_IDS",
    "Attempts",
    "FieldRecording",
    "GoiaEnv",
    "GoiaError",
    "GoiaVectorEnv",
    "ModelError",
    "Models",
    "Needs",
    "ObservationLayout",
    "Outcome",
    "Requests",
    "Scenario",
    "ScenarioError",
    "TraceTraffic",
    "Twin",
    "World",
    "base_seed",
    "load_scenario",
    "mac",
    "observation_layout",
    "parallel_env",
    "phy",
    "sites",
    "ue_batch",
]


def parallel_env(
    scenario: _ScenarioLike = "paper",
    *,
    view: str = "row",
    reward: str = "team",
    **keywords: _typing.Any,
) -> _ParallelEnv:
    """GoiaAdmission-v0 as a PettingZoo parallel environment, with agents "ue_0", "ue_1", ...

    Each UE acts 1 to push or 0 to stay silent.

    Args:
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`.
        view: "row" shows a UE only its own row of the observation, raw. "local" shows what a member
            of `ue_batch` sees: the broadcast history and that row, rescaled to about unit size.
        reward: "team" gives every UE the frame's reward. "own" gives each its part, which makes
            them selfish. "priced" gives each its part, less what its push cost the others.
        **keywords: scenario fields, and the other arguments of `GoiaEnv`.

    Returns:
        A PettingZoo `ParallelEnv`.
    """
    try:
        from goia_env._envs.parallel import GoiaParallelEnv
    except ModuleNotFoundError as missing:
        if missing.name != "pettingzoo":
            raise
        raise ModuleNotFoundError(
            "parallel_env needs PettingZoo. Install it: pip install pettingzoo", name=missing.name
        ) from None
    return GoiaParallelEnv(scenario, view=view, reward=reward, **keywords)


for _id in (*ENV_IDS, *TASK_IDS):
    _gym.register(
        _id,
        entry_point="goia_env:GoiaEnv",
        vector_entry_point="goia_env:GoiaVectorEnv",
        kwargs={"env_id": _id},
    )
