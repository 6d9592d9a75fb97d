"""Baselines by name, as the command line writes them."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from baselines._adaptive import Adaptive, Bayes
from baselines._aloha import Aloha, Backoff, Barring, ThresholdAloha
from baselines._baseline import Baseline
from baselines._fill import Fill
from baselines._log_linear import LogLinear
from baselines._paper import GOCA, GOIA, POIA, VIBA
from baselines._per_ue import Cover, Density, Index, LocThreshold, Lookahead, Turned
from baselines._poll import Poll
from baselines._rules import Genie, Random
from baselines._schedulers import MaxAge, Pull, Whittle
from goia_env import GoiaError
from goia_env._internal import read_assignments, suggest

_CLASSES: tuple[type[Baseline], ...] = (
    GOIA, GOCA, POIA, VIBA, Random, Adaptive, Density, Index, Cover, LogLinear, LocThreshold, Genie,
    Poll, Lookahead, Turned, Fill, Aloha, ThresholdAloha, Backoff, Barring, MaxAge, Whittle, Pull,
    Bayes,
)  # fmt: skip
BASELINES: Mapping[str, type[Baseline]] = MappingProxyType({kind.name: kind for kind in _CLASSES})


def baseline_name(text: str) -> str:
    """Return the normalised NAME of a policy spec `NAME` or `NAME:OPTIONS`."""
    return text.partition(":")[0].strip().lower().replace("-", "_")


def make_baseline(text: str) -> Baseline:
    """Make a baseline from its name and options, as the command line writes them.

    Args:
        text: `NAME` or `NAME:OPTION=VALUE,...`, such as "goia:theta=best". `NAME:best` gives every
            option as "best".

    Returns:
        The baseline.

    Raises:
        GoiaError: for an unknown name or option, or a value out of range.
    """
    name = baseline_name(text)
    if name not in BASELINES:
        raise GoiaError(f"Unknown baseline {name!r}. {suggest(name, BASELINES)}")
    kind = BASELINES[name]
    listed = text.partition(":")[2].strip()
    if not listed:
        return kind()
    if not kind._axes:
        raise GoiaError(f"{name} takes no options. Write just {name}.")
    if listed.lower() == "best":
        listed = ",".join(f"{option}=best" for option in kind._axes)
    form = f"OPTION=VALUE with a decimal point, like {name}:{next(iter(kind._axes))}=0.5"
    options: dict[str, Any] = read_assignments(
        listed.split(","), name, form, lambda written: written.strip().lower()
    )
    for key in options:
        if key not in (known := (*kind._axes, *kind._switches)):
            raise GoiaError(f"{name} has no option {key!r}. {suggest(key, known)}")
    return kind(**options)
