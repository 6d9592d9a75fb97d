"""What the stages declare for one scenario: the kernels, and every name that they may ask for."""

import enum
import functools
import itertools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from goia_env._compiled.jit import Ints
from goia_env._compiled.simd import SIMD_WIDTH, aligned_zeros
from goia_env._frame.actions import Action
from goia_env._frame.kernels import Kernel, subpackage_of
from goia_env._frame.layout import Feature, KnownFeature, ObservationLayout, Observer
from goia_env._models.interface import Models, Twin
from goia_env._scenario.fields import FIELDS, Scenario
from goia_env._support.errors import ModelError

MAX_BATCH_BYTES = 8 * 2**30
# Worlds go through the kernels in blocks of about this many UEs, which stay in the cache. Where
# each UE works out its own demand, all of them are on the work list, and half as many fit.
_BLOCK_UES = 2400


class PlanError(Exception):
    """A mistake in how a simulator stage declares or uses its arrays, and not in a user's input."""


class Kind(enum.Enum):
    """The category of a name that kernels can ask for, which sets how long its contents last."""

    CONSTANT = "constant"  # for good, and for all worlds
    ARRAY = "array"  # from frame to frame, for each world
    COUNT = "count"  # likewise: a whole number in `info`
    AMOUNT = "amount"  # likewise: a real number in `info`
    GROUP = "group"  # likewise: several of those as one array
    FEATURE = "feature"  # likewise: a part of the observation
    BUFFER = "buffer"  # until other UEs are put on the work list, or a kernel runs in Python
    SCRATCH = "scratch"  # for one kernel


class Declaration(NamedTuple):
    """The description of one array, buffer or constant that kernels can ask for by name."""

    kind: Kind
    stage: str
    subpackage: str  # of that stage
    meaning: str
    shape: tuple[int, ...] = ()  # of an array, in one world
    dtype: type = np.float64
    start: Any = None  # a constant; an array as an episode starts; a buffer that no kernel fills
    make: Callable[[], Any] | None = None  # makes a thread's own buffer


class Plan:
    """A scenario's kernels in order, and declarations of their arrays, which it does not allocate.

    Attributes:
        start: the kernels that run as an episode starts.
        begin: the kernels that begin each frame.
        observe: the kernels between those and the action: the push, if the action follows it.
        play: the kernels that play the frame, after the action.
        close: the kernels that take stock of the frame, once it is recorded.
        details: the kernels that complete the record, when it is read.
        known: the names that the network knows. Its kernels may ask for no others.
        reward: the name of the array that holds the reward.
        splits_reward: whether each UE's part of the reward is kept.
        twin_view: copies what the twin knows of some worlds from the state, if it can be shown.
        to_measure: the kernels that measure the requests on the work list, up to Q_com and Q_loc.
        to_locate: the kernels that work out Q_loc for the UEs on the work list.
        cost: roughly the time that a UE takes, where 1 is that of the preset `paper`.
    """

    twin_view: Callable[[SimpleNamespace, Ints], Twin] | None = None
    to_locate: list[Kernel]

    def __init__(
        self,
        scenario: Scenario,
        action: Action,
        features: tuple[Feature, ...],
        models: Models,
        audit: bool,
        record: bool,
        splits_reward: bool,
        max_worlds: int,
    ) -> None:
        self.scenario, self.models, self.audit = scenario, models, audit
        self.action, self.observer, self.features = action, action.observer, features
        self.layout = ObservationLayout(tuple(feature.name for feature in features))
        self.record = record or bool(models.names().keys() - {"path_gain", "field"})
        self.splits_reward = splits_reward
        block_ues = _BLOCK_UES // 2 if self.observer is Observer.UE else _BLOCK_UES
        if scenario.voi_model == "field":  # whose twin has U² numbers to keep there
            block_ues //= 3
        self.block_size = max(1, min(block_ues // scenario.num_ues, max_worlds))
        self.max_items = SIMD_WIDTH * math.ceil(self.block_size * scenario.num_ues / SIMD_WIDTH)
        most_heard = min(scenario.num_ues, scenario.num_push_res)
        self.max_requests = scenario.num_ues if scenario.has_direct_grants else most_heard
        self.to_measure: list[Kernel] = []
        self.max_threads, self.cost, self.reward = MAX_BATCH_BYTES, 1, "voi"
        self._stage = self._subpackage = ""  # of the stage that is declaring
        self.declared: dict[str, Declaration] = {}
        self.aliases: dict[str, str] = {}
        self.known: set[str] = set()
        self.start: list[Kernel] = []
        self.begin: list[Kernel] = []
        self.observe: list[Kernel] = []
        self.play: list[Kernel] = []
        self.close: list[Kernel] = []
        self.details: list[Kernel] = []
        self.phases = (self.start, self.begin, self.observe, self.play, self.close, self.details)

    def add_stage(self, declare: Callable[["Plan"], None]) -> None:
        """Call a stage's `declare` on this plan, noting the stage as the owner of its names."""
        self._stage = declare.__module__.rpartition(".")[2]
        self._subpackage = subpackage_of(declare)
        declare(self)

    def measure(self, *kernels: Kernel) -> None:
        """Add kernels that measure each request to the frame, and to `to_measure`."""
        self.play += kernels
        self.to_measure += kernels

    def wait_for_the_action(self) -> None:
        """Let the kernels that play the frame so far run before the agent observes and acts."""
        self.observe += self.play
        self.play.clear()

    def constant(self, name: str, meaning: str, value: Any) -> None:
        """Declare a value that all worlds share. A scenario's own fields need no declaring."""
        self._declare(name, Kind.CONSTANT, meaning, start=value)

    def array(self, name: str, meaning: str, *shape: int, **options: Any) -> None:
        """Declare an array (N, *shape), of a `dtype`, which each episode may `start` at a value."""
        self._declare(name, Kind.ARRAY, meaning, shape=shape, **options)

    def count(self, name: str, meaning: str) -> None:
        """Declare a whole number (N,) that `info` reports."""
        self._declare(name, Kind.COUNT, meaning, dtype=np.int64)

    def amount(self, name: str, meaning: str) -> None:
        """Declare a real number (N,) that `info` reports."""
        self._declare(name, Kind.AMOUNT, meaning)

    def group(self, name: str, meaning: str, keys: list[str], kind: Kind = Kind.AMOUNT) -> None:
        """Declare `keys` of `info`, and `name` as their joint array (len(keys), N).

        Without any keys, `name` is None.
        """
        for key in keys:
            self._declare(key, kind, meaning, dtype=np.int64 if kind is Kind.COUNT else np.float64)
        self._declare(name, Kind.GROUP, meaning, start=keys)

    def by_class(self, name: str) -> None:
        """Declare `class_NAME`, (C, N), or None without classes. `info` has it as NAME.CLASS."""
        keys = [f"{name}.{each}" for each in self.scenario.ue_classes or ()]
        self.group(f"class_{name}", f"`{name}` by class", keys, self.declared[name].kind)

    def feature(self, feature: Feature) -> None:
        """Declare the array `feature_NAME`, (N, U): one column of the UEs' observed rows."""
        name, ues = f"feature_{feature.name}", self.scenario.num_ues
        self._declare(name, Kind.FEATURE, feature.meaning, shape=(ues,), dtype=np.float32)
        if isinstance(feature, KnownFeature):
            self.network_knows(name)

    def history(self) -> None:
        """Declare the array `history`: the observation's statistics of the last few frames."""
        meaning, size = "the network's recent frames, newest first", self.layout.network_size
        self._declare("history", Kind.FEATURE, meaning, shape=(size,), dtype=np.float32)

    def buffer(
        self,
        name: str,
        meaning: str,
        *shape: int,
        dtype: type = np.float64,
        make: Callable[[], Any] | None = None,
        default: float | None = None,
    ) -> None:
        """Declare a buffer (*shape, R) with a column for each of the R UEs being processed.

        `make`, if given, allocates it instead. With a `default`, it may be read in a plan in which
        no kernel fills it.
        """
        make = make or functools.partial(_filled, (*shape, self.max_items), dtype, default or 0)
        self._declare(name, Kind.BUFFER, meaning, start=default, make=make)

    def scratch(
        self,
        name: str,
        meaning: str,
        *shape: int,
        dtype: type = np.float64,
        make: Callable[[], Any] | None = None,
    ) -> None:
        """Declare memory for one kernel to work in: an array of zeros, or what `make` returns."""
        make = make or functools.partial(aligned_zeros, shape, dtype)
        self._declare(name, Kind.SCRATCH, meaning, make=make)

    def alias(self, name: str, other: str) -> None:
        """Let `name` stand for `other`, in a scenario in which the two would always be equal."""
        self._refuse_taken(name)
        self.aliases[name] = other

    def network_knows(self, *names: str) -> None:
        """Let the network's kernels read `names`, which the calling stage must have declared."""
        for name in names:
            if name not in self.declared or self.declared[name].stage != self._stage:
                raise PlanError(
                    f"The stage {self._stage} says that the network knows {name!r}. Only the stage "
                    "that declares a name may, after declaring it."
                )
        self.known.update(names)

    def _declare(self, name: str, kind: Kind, meaning: str, **details: Any) -> None:
        """Record a declaration of the present stage, after checking that its name is free."""
        self._refuse_taken(name)
        if not isinstance(meaning, str):
            raise PlanError(f"The stage {self._stage} must say what {name!r} means.")
        self.declared[name] = Declaration(kind, self._stage, self._subpackage, meaning, **details)

    def _refuse_taken(self, name: str) -> None:
        """Raise `PlanError` if a stage or the scenario already has this name."""
        if earlier := self.declared.get(self.resolve(name)):
            owner = f"the stage {earlier.stage} has it ({earlier.meaning})"
        elif hasattr(self.scenario, name):
            owner = "the scenario has it"
        else:
            return
        raise PlanError(f"The stage {self._stage} declares {name!r}, but {owner}. Rename yours.")

    def resolve(self, name: str) -> str:
        """Return the name that an alias stands for, or else `name` itself."""
        return self.aliases.get(name, name)

    def of_kind(self, *kinds: Kind) -> dict[str, Declaration]:
        """Return the declarations of each of `kinds` in turn, by name."""
        return {n: each for kind in kinds for n, each in self.declared.items() if each.kind is kind}

    def value(self, name: str) -> Any:
        """Return the value of a declared constant."""
        return self.declared[name].start

    @property
    def runs(self) -> dict[str, list[Kernel]]:
        """The kernels that "reset" an episode, "finish" a frame, "open" one, and add "details".

        A reset and a step both end by opening the next frame, which the agent then observes.
        """
        return {
            "reset": self.start + self.begin + self.observe,
            "finish": self.play + self.close,
            "open": self.begin + self.observe,
            "details": self.details,
        }

    def replaced(self, stage: str, *fields: str) -> bool:
        """Tell whether a user's model replaces `stage`.

        Raises:
            ModelError: if it does, and the scenario sets any of `fields`, which only the built-in
                stage would read.
        """
        if getattr(self.models, stage) is None:
            return False
        scenarios = self.scenario, *(each.scenario for each in self.scenario.classes())
        lost = {
            name: getattr(scenario, name)
            for name, scenario in itertools.product(fields, scenarios)
            if getattr(scenario, name) != FIELDS[name].default
        }
        if lost:
            settings = " and ".join(f"{name}={value!r}" for name, value in lost.items())
            defaults = " and ".join(f"{name}={FIELDS[name].default!r}" for name in lost)
            raise ModelError(
                f"The {stage} model would override this scenario's {settings}. Start from a "
                f"scenario with {defaults}, such as 'paper', or drop the model."
            )
        return True

    def bytes_per_world(self) -> int:
        """Add up the sizes of the arrays that each world keeps."""
        kept = self.of_kind(Kind.ARRAY, Kind.COUNT, Kind.AMOUNT).values()
        return sum(math.prod(each.shape) * np.dtype(each.dtype).itemsize for each in kept)


def _filled(shape: tuple[int, ...], dtype: type, value: float) -> Any:
    """Allocate an aligned array that is filled with `value`."""
    array = aligned_zeros(shape, dtype)
    array[...] = value
    return array
