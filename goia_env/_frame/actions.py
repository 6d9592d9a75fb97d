"""The actions' arrays. `_envs/tasks.py` writes them, and `access/contention.py` reads them."""

from typing import NamedTuple

import numpy as np

from goia_env._frame.layout import Observer


class Action(NamedTuple):
    """An action's array, and whose knowledge the agent that chooses it has."""

    array: str
    meaning: str
    dtype: type
    observer: Observer | None  # with one, each UE has an action and a row in the observation


ONE_THRESHOLD = Action("threshold", "θ, which all UEs share", np.float64, None)
UE_THRESHOLDS = Action("thresholds", "each UE's own θ", np.float64, Observer.NETWORK)
ADMISSION_MASK = Action("admitted", "whether each UE may push", np.bool_, Observer.UE)
