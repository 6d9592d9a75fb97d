"""The kinds of action: one shared θ, a θ for each UE, a mask of the UEs admitted, or weights.

`_envs/tasks.py` writes their arrays. `access/contention.py` reads the first three, and
`network/pull.py` the weights.
"""

from typing import NamedTuple

import numpy as np

from goia_env._frame.layout import Observer


class Action(NamedTuple):
    """One kind of action: its array, whose knowledge its agent observes, and its place."""

    array: str
    meaning: str
    dtype: type
    observer: Observer | None  # with one, each UE has an action and a row in the observation
    follows_the_push: bool = False  # or else it comes before


ONE_THRESHOLD = Action("threshold", "θ, which all UEs share", np.float64, None)
UE_THRESHOLDS = Action("thresholds", "each UE's own θ", np.float64, Observer.NETWORK)
ADMISSION_MASK = Action("admitted", "whether each UE may push", np.bool_, Observer.UE)
PULL_WEIGHTS = Action("weights", "each UE's weight", np.float64, Observer.SCHEDULER, True)
