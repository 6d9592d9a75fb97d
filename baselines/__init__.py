"""Fixed policies to compare with: the paper's four, stronger rules, and a bound for the twin."""

from baselines._baseline import Baseline
from baselines._bound import twin_error_bound
from baselines._fill import Fill
from baselines._log_linear import LogLinear
from baselines._names import BASELINES, make_baseline
from baselines._paper import GOCA, GOIA, POIA, VIBA
from baselines._per_ue import Cover, Density, Index, LocThreshold, Lookahead, Turned
from baselines._poll import Poll
from baselines._rules import Adaptive, Genie, Random

__all__ = [
    "BASELINES",
    "GOCA",
    "GOIA",
    "POIA",
    "VIBA",
    "Adaptive",
    "Baseline",
    "Cover",
    "Density",
    "Fill",
    "Genie",
    "Index",
    "LocThreshold",
    "LogLinear",
    "Lookahead",
    "Poll",
    "Random",
    "Turned",
    "make_baseline",
    "twin_error_bound",
]
