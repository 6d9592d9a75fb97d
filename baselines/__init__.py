"""Fixed policies to compare with: the paper's four, and stronger rules."""

from baselines._baseline import Baseline
from baselines._names import BASELINES, make_baseline
from baselines._paper import GOCA, GOIA, POIA, VIBA
from baselines._rules import Adaptive, Density, Genie, LocThreshold, Random

__all__ = [
    "BASELINES",
    "GOCA",
    "GOIA",
    "POIA",
    "VIBA",
    "Adaptive",
    "Baseline",
    "Density",
    "Genie",
    "LocThreshold",
    "Random",
    "make_baseline",
]
