"""Goal-oriented wireless access with localisation, as Gymnasium environments.

Importing this package registers the ids in `ENV_IDS`.
"""

import gymnasium as _gym

from goia_env import mac, phy
from goia_env._envs._single import GoiaEnv
from goia_env._envs._tasks import ENV_IDS, observation_layout
from goia_env._envs._vector import GoiaVectorEnv
from goia_env._errors import GoiaError, ModelError, ScenarioError
from goia_env._layout import ObservationLayout
from goia_env._models import Models, Outcome, Requests, TraceTraffic, World
from goia_env._scenario import Scenario, load_scenario
from goia_env._seeds import base_seed

__version__ = "0.1.0"

__all__ = [
    "ENV_IDS",
    "GoiaEnv",
    "GoiaError",
    "GoiaVectorEnv",
    "ModelError",
    "Models",
    "ObservationLayout",
    "Outcome",
    "Requests",
    "Scenario",
    "ScenarioError",
    "TraceTraffic",
    "World",
    "base_seed",
    "load_scenario",
    "mac",
    "observation_layout",
    "phy",
]

for _env_id in ENV_IDS:
    _gym.register(
        _env_id,
        entry_point="goia_env:GoiaEnv",
        vector_entry_point="goia_env:GoiaVectorEnv",
        kwargs={"env_id": _env_id},
    )
