"""How a figure is declared. Each stage lists the figures that it counts."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

from goia_env._scenario.fields import Scenario

# A frame's `info`, with "reward" beside its keys: an array (N,) for each.
Info: TypeAlias = Mapping[str, Any]
Term: TypeAlias = str | Callable[[Info], Any]


@dataclasses.dataclass(frozen=True)
class Figure:
    """A number that evaluations and sweeps report: Σ `top` / Σ `bottom` over frames and episodes.

    Attributes:
        name: its name in results, JSON and CSV.
        title: its name in tables and plots, with its unit.
        top: a key of `info`, or a function of `info`. Where `info` lacks a key that the figure
            needs, as without the audit, the figure is undefined.
        bottom: the same, for its cases. Without it, the figure is a mean over all frames.
        kind: a "share" lies in [0, 1]. An "rms" is the square root of the quotient.
        at_end: count only each episode's last frame.
        shown: whether tables and plots show it on a scenario, if it is defined there.
    """

    name: str
    title: str
    top: Term
    bottom: Term | None = None
    kind: Literal["mean", "share", "rms"] = "mean"
    at_end: bool = False
    shown: Callable[[Scenario], bool] = lambda _: True
