"""What a stage declares: its arrays, its counts and its steps.

A step is a kernel, `kernel(worlds, ...)`, which gets each further argument by its name from what
the stages have declared. So its signature lists all that it can see. A step that calls a user's
model runs in Python instead, as `function(host, worlds)`.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from goia_env._compiled.lanes import aligned_zeros
from goia_env._models.interface import Models
from goia_env._scenario.fields import FIELDS, Scenario
from goia_env._stages.layout import ObservationLayout
from goia_env._support.errors import ModelError

MAX_BATCH_BYTES = 8 * 2**30
# Worlds go through the steps in blocks of about this many UEs, which stay in the cache. Where each
# UE works out its own demand, all of them are on the sheet, and half as many fit.
_BLOCK_UES = 2400

Step = Callable[..., None]


class Array(NamedTuple):
    """Its shape in one world, and the value that a new episode gives it, if any."""

    shape: tuple[int, ...]
    dtype: type = np.float64
    start: float | None = None


class Plan:
    """All that the stages declare for one scenario. It takes no memory for worlds.

    Attributes:
        start: the steps that run as an episode starts.
        begin: those that begin each frame, before the action.
        play: those that play the frame.
        close: those that take stock of it, once it is recorded.
        details: those that complete the record, when it is read.
        counts, amounts: the whole and the real numbers in `info`, each with its array's name.
        reward: the array that holds the reward.
        cost: roughly the time that a UE takes, where 1 is that of the preset `paper`.
    """

    def __init__(
        self,
        scenario: Scenario,
        layout: ObservationLayout,
        models: Models,
        audit: bool,
        record: bool,
        max_worlds: int,
    ) -> None:
        self.scenario, self.layout, self.models, self.audit = scenario, layout, models, audit
        self.record = record or bool(models.names().keys() - {"path_gain"})
        block_ues = _BLOCK_UES // (1 + ("demand" in layout.ue_features))
        self.block_size = max(1, min(block_ues // scenario.num_ues, max_worlds))
        self.max_rows = -(-self.block_size * scenario.num_ues // 8) * 8  # whole cache lines
        self.max_requests = min(scenario.num_ues, scenario.num_push_res)
        self.max_threads, self.cost, self.reward = MAX_BATCH_BYTES, 1, "voi"
        self.constants: dict[str, Any] = {}
        self.arrays: dict[str, Array] = {}
        self.rooms: dict[str, Callable[[], Any]] = {}
        self.counts: dict[str, str] = {}
        self.amounts: dict[str, str] = {}
        self.start: list[Step] = []
        self.begin: list[Step] = []
        self.play: list[Step] = []
        self.close: list[Step] = []
        self.details: list[Step] = []

    def constant(self, **values: Any) -> None:
        """Numbers and arrays that all worlds share. A scenario's own numbers need no declaring."""
        self.constants |= values

    def array(self, name: str, *shape: int, dtype: type = np.float64, start: Any = None) -> None:
        """An array (N, *shape) with a row for each world."""
        self.arrays[name] = Array(shape, dtype, start)

    def scratch(self, name: str, *shape: int, dtype: type = np.float64) -> None:
        """A thread's working array. What it holds is lost at a step that runs in Python."""
        self.room(name, aligned_zeros, shape, dtype)

    def room(self, name: str, make: Callable[..., Any], *arguments: Any) -> None:
        """As `scratch`, for a tuple of arrays that `make(*arguments)` returns."""
        self.rooms[name] = functools.partial(make, *arguments)

    def count(self, *names: str) -> None:
        """Whole numbers (N,) that `info` reports."""
        self.counts |= {name: name for name in names}

    def amount(self, *names: str) -> None:
        """Real numbers (N,) that `info` reports."""
        self.amounts |= {name: name for name in names}

    def replaced(self, stage: str, *fields: str) -> bool:
        """Whether a user's model replaces `stage`, and with it the built-in readers of `fields`."""
        replaced = getattr(self.models, stage) is not None
        for name in fields if replaced else ():
            value, default = getattr(self.scenario, name), FIELDS[name].default
            if value != default:
                raise ModelError(
                    f"The {stage} model would override {name}={value!r}. "
                    f"Leave {name} at {default!r}, or drop the model."
                )
        return replaced

    def bytes_per_world(self) -> int:
        sizes = (math.prod(a.shape) * np.dtype(a.dtype).itemsize for a in self.arrays.values())
        return sum(sizes) + 8 * len(self.counts | self.amounts)


@functools.cache
def parameters(step: Step) -> tuple[str, ...]:
    return tuple(inspect.signature(step).parameters)
