"""What the stages declare for one scenario: every name that a step may ask for, and the steps."""

import enum
import functools
import itertools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._compiled.simd import aligned_zeros
from goia_env._frame.kernels import Kernel
from goia_env._frame.layout import Feature, ObservationLayout, Observer
from goia_env._models.interface import Models
from goia_env._scenario.fields import FIELDS, Scenario
from goia_env._support.errors import ModelError

MAX_BATCH_BYTES = 8 * 2**30
# Worlds go through the steps in blocks of about this many UEs, which stay in the cache. Where each
# UE works out its own demand, all of them are on the work list, and half as many fit.
_BLOCK_UES = 2400


class PlanError(Exception):
    """A mistake in a stage's code, as opposed to a user's input."""


class Kind(enum.Enum):
    """How long a name's contents last, and for whom."""

    CONSTANT = "constant"  # for good, and for all worlds
    ARRAY = "array"  # from frame to frame, for each world
    COUNT = "count"  # likewise: a whole number in `info`
    AMOUNT = "amount"  # likewise: a real number in `info`
    BY_CLASS = "by class"  # likewise: one of those for each class of UE
    FEATURE = "feature"  # likewise: one number in each UE's row of the observation
    BUFFER = "column"  # until other UEs are listed on the work list, or a step runs in Python
    SCRATCH = "workspace"  # for one step


class Declaration(NamedTuple):
    kind: Kind
    stage: str
    meaning: str
    truth: bool = False  # whether it is hidden from the network
    shape: tuple[int, ...] = ()  # an array's, in one world
    dtype: type = np.float64
    start: Any = None  # a constant; an array as an episode starts; a column that no step fills
    make: Callable[[], Any] | None = None  # a thread's own column or workspace


class Plan:
    """All that the stages declare for one scenario. It takes no memory for worlds.

    Attributes:
        start: the steps that run as an episode starts.
        begin: those that begin each frame, before the action.
        play: those that play the frame.
        close: those that take stock of it, once it is recorded.
        details: those that complete the record, when it is read.
        reward: the array that holds the reward.
        ue_rewards: gives each UE's part of the built-in reward, (N, U), from a recorded state.
        cost: roughly the time that a UE takes, where 1 is that of the preset `paper`.
    """

    ue_rewards: Callable[[SimpleNamespace], Floats]

    def __init__(
        self,
        scenario: Scenario,
        observer: Observer | None,
        features: tuple[Feature, ...],
        models: Models,
        audit: bool,
        record: bool,
        max_worlds: int,
    ) -> None:
        self.scenario, self.models, self.audit = scenario, models, audit
        self.observer, self.features = observer, features
        self.layout = ObservationLayout(tuple(feature.name for feature in features))
        self.record = record or bool(models.names().keys() - {"path_gain", "field"})
        block_ues = _BLOCK_UES // 2 if observer is Observer.UE else _BLOCK_UES
        if scenario.voi_model == "field":  # whose twin has U² numbers to keep there
            block_ues //= 3
        self.block_size = max(1, min(block_ues // scenario.num_ues, max_worlds))
        self.max_rows = 16 * math.ceil(self.block_size * scenario.num_ues / 16)  # whole vectors
        self.max_requests = min(scenario.num_ues, scenario.num_push_res)
        self.max_threads, self.cost, self.reward = MAX_BATCH_BYTES, 1, "voi"
        self.stage = ""  # the one that is declaring
        self.declared: dict[str, Declaration] = {}
        self.aliases: dict[str, str] = {}
        self.start: list[Kernel] = []
        self.begin: list[Kernel] = []
        self.play: list[Kernel] = []
        self.close: list[Kernel] = []
        self.details: list[Kernel] = []
        self.phases = (self.start, self.begin, self.play, self.close, self.details)
        self.added_by: tuple[list[str], ...] = tuple([] for _ in self.phases)  # each step's stage

    def add_stage(self, declare: Callable[["Plan"], None]) -> None:
        self.stage = declare.__module__.rpartition(".")[2]
        declare(self)
        for steps, stages in zip(self.phases, self.added_by, strict=True):
            stages += [self.stage] * (len(steps) - len(stages))

    def constant(self, name: str, meaning: str, value: Any, *, truth: bool = False) -> None:
        """What all worlds share. A scenario's own numbers need no declaring."""
        self._declare(name, Kind.CONSTANT, meaning, truth=truth, start=value)

    def array(self, name: str, meaning: str, *shape: int, **options: Any) -> None:
        """An array (N, *shape), of a `dtype`, which each episode may `start` with a value."""
        self._declare(name, Kind.ARRAY, meaning, shape=shape, **options)

    def count(self, name: str, meaning: str) -> None:
        """A whole number (N,) that `info` reports."""
        self._declare(name, Kind.COUNT, meaning, dtype=np.int64)

    def amount(self, name: str, meaning: str) -> None:
        """A real number (N,) that `info` reports."""
        self._declare(name, Kind.AMOUNT, meaning)

    def by_class(self, name: str) -> None:
        """The array `class_NAME`, (C, N), or None without classes. `info` has it as NAME.CLASS."""
        whole, keys = (
            self.declared[name],
            [f"{name}.{each}" for each in self.scenario.ue_classes or ()],
        )
        for key in keys:
            self._declare(key, whole.kind, "that of one class", dtype=whole.dtype)
        self._declare(f"class_{name}", Kind.BY_CLASS, f"`{name}` of each class", start=keys)

    def feature(self, feature: Feature) -> None:
        """The array `feature_NAME`, (N, U): that feature of each UE's row in the observation."""
        self._declare(f"feature_{feature.name}", Kind.FEATURE, feature.meaning, dtype=np.float32)

    def buffer(
        self,
        name: str,
        meaning: str,
        *shape: int,
        dtype: type = np.float64,
        make: Callable[[], Any] | None = None,
        default: float | None = None,
        truth: bool = False,
    ) -> None:
        """An array (*shape, R) about the UEs on the work list, or the tuple that `make` returns.

        With a `default`, it may be read in a plan in which no step fills it.
        """
        make = make or functools.partial(_filled, (*shape, self.max_rows), dtype, default or 0)
        self._declare(name, Kind.BUFFER, meaning, truth=truth, start=default, make=make)

    def scratch(
        self,
        name: str,
        meaning: str,
        *shape: int,
        dtype: type = np.float64,
        make: Callable[[], Any] | None = None,
    ) -> None:
        """Memory for a step to work in: an array of zeros, or what `make` returns."""
        make = make or functools.partial(aligned_zeros, shape, dtype)
        self._declare(name, Kind.SCRATCH, meaning, make=make)

    def alias(self, name: str, other: str) -> None:
        """Let `name` stand for `other`, in a scenario in which the two would always be equal."""
        self._refuse_taken(name)
        self.aliases[name] = other

    def _declare(self, name: str, kind: Kind, meaning: str, **details: Any) -> None:
        self._refuse_taken(name)
        if not isinstance(meaning, str):
            raise PlanError(f"The stage {self.stage} must say what {name!r} means, after its name.")
        self.declared[name] = Declaration(kind, self.stage, meaning, **details)

    def _refuse_taken(self, name: str) -> None:
        if earlier := self.declared.get(self.aliases.get(name, name)):
            owner = f"the stage {earlier.stage} has it ({earlier.meaning})"
        elif hasattr(self.scenario, name):
            owner = "the scenario has it"
        else:
            return
        raise PlanError(f"The stage {self.stage} declares {name!r}, but {owner}. Rename yours.")

    def of_kind(self, *kinds: Kind) -> dict[str, Declaration]:
        """The declarations of each kind in turn."""
        return {n: each for kind in kinds for n, each in self.declared.items() if each.kind is kind}

    def value(self, name: str) -> Any:
        """That of a constant."""
        return self.declared[name].start

    @property
    def runs(self) -> dict[str, list[Kernel]]:
        """The steps of each call. A frame's ends by beginning the next, which the agent sees."""
        return {
            "reset": self.start + self.begin,
            "step": self.play + self.close + self.begin,
            "details": self.details,
        }

    def replaced(self, stage: str, *fields: str) -> bool:
        """Whether a user's model replaces `stage`, and with it the built-in readers of `fields`."""
        replaced = getattr(self.models, stage) is not None
        scenarios = self.scenario, *(each.scenario for each in self.scenario.classes())
        for name, scenario in itertools.product(fields if replaced else (), scenarios):
            value, default = getattr(scenario, name), FIELDS[name].default
            if value != default:
                raise ModelError(
                    f"The {stage} model would override {name}={value!r}. "
                    f"Leave {name} at {default!r}, or drop the model."
                )
        return replaced

    def bytes_per_world(self) -> int:
        kept = self.of_kind(Kind.ARRAY, Kind.COUNT, Kind.AMOUNT).values()
        return sum(math.prod(each.shape) * np.dtype(each.dtype).itemsize for each in kept)


def _filled(shape: tuple[int, ...], dtype: type, value: float) -> Any:
    array = aligned_zeros(shape, dtype)
    array[...] = value
    return array
