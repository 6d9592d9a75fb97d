"""The three kinds of action: one shared θ, a θ for each UE, or a mask of the UEs admitted.

`_envs/tasks.py` writes their arrays, and `access/contention.py` reads them.
"""

from typing import NamedTuple

import numpy as np

from goia_env._frame.layout import Observer


class Action(NamedTuple):
    """One kind of action: its array's name and type, and whose knowledge its agent observes."""

    array: str
    meaning: str
    dtype: type
    observer: Observer | None  # with one, each UE has an action and a row in the observation


ONE_THRESHOLD = Action("threshold", "θ, which all UEs share", np.float64, None)
UE_THRESHOLDS = Action("thresholds", "each UE's own θ", np.float64, Observer.NETWORK)
ADMISSION_MASK = Action("admitted", "whether each UE may push", np.bool_, Observer.UE)
