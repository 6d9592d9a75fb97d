"""Fixed policies to compare with: the paper's four, stronger rules, and a bound for the twin."""

from baselines._adaptive import Adaptive, Bayes
from baselines._aloha import Aloha, Backoff, Barring, ThresholdAloha
from baselines._baseline import Baseline
from baselines._bound import twin_error_bound
from baselines._fill import Fill
from baselines._log_linear import LogLinear
from baselines._names import BASELINES, make_baseline
from baselines._paper import GOCA, GOIA, POIA, VIBA
from baselines._per_ue import Cover, Density, Index, LocThreshold, Lookahead, Turned
from baselines._poll import Poll
from baselines._rules import Genie, Random
from baselines._schedulers import MaxAge, Pull, Whittle

__all__ = [
    "BASELINES",
    "GOCA",
    "GOIA",
    "POIA",
    "VIBA",
    "Adaptive",
    "Aloha",
    "Backoff",
    "Barring",
    "Baseline",
    "Bayes",
    "Cover",
    "Density",
    "Fill",
    "Genie",
    "Index",
    "LocThreshold",
    "LogLinear",
    "Lookahead",
    "MaxAge",
    "Poll",
    "Pull",
    "Random",
    "ThresholdAloha",
    "Turned",
    "Whittle",
    "make_baseline",
    "twin_error_bound",
]
