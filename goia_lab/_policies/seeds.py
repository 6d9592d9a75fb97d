"""`Seeds`, which treats trainings that differ only in their seed as one policy."""

from __future__ import annotations

import dataclasses
import os
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from baselines import Baseline
from goia_env import GoiaError
from goia_env._internal import given_path
from goia_lab._policies.per_ue import PerUe
from goia_lab._policies.sb3 import is_sb3, training_facts

_RUN_FILES = ("run.json", "weights.npz", "checkpoint.zip")
_MAX_NAMED = 3


class Seeds:
    """Trainings that differ only in their seed, which `evaluate` and `sweep` take as one policy.

    Each metric is the mean over the trainings, which all play the same episodes. Its interval
    counts both the spread between the seeds and that between the episodes.

    Args:
        policies: a list of anything that `evaluate` takes as a policy, or a folder of runs or of
            Stable-Baselines3 ".zip" files.
        name: the label in tables. By default it is the folder, or the number of seeds.

    Raises:
        GoiaError: if the list or the folder holds no policy.
    """

    def __init__(
        self, policies: Iterable[Any] | str | os.PathLike[str], name: str | None = None
    ) -> None:
        self._members: list[Any] = []
        self._left_out: list[Path] = []
        if isinstance(policies, str | os.PathLike):
            if not holds_seeds(given_path(policies)):
                raise GoiaError(f"{policies} is no folder of runs. Give Seeds one, or a list.")
            name, policies = name or os.fspath(policies), [Path(policies)]
        if hasattr(policies, "predict") or not isinstance(policies, Iterable):
            raise GoiaError(f"Seeds takes a list or a folder, not {reprlib.repr(policies)}.")
        for policy in policies.values() if isinstance(policies, Mapping) else policies:
            self._add(policy)
        if not self._members:
            raise GoiaError("Seeds needs at least one policy, and this list is empty.")
        self.name = str(name or ("1 seed" if len(self) == 1 else f"{len(self)} seeds"))

    def _add(self, policy: Any) -> None:
        """Add one policy to this `Seeds`, or all those of another `Seeds` or a folder of runs."""
        if isinstance(policy, Seeds):
            self._members += policy._members
            self._left_out += policy._left_out
        elif isinstance(policy, str | os.PathLike) and holds_seeds(folder := given_path(policy)):
            found, left_out = _contents(folder)
            if not found:
                advice = f"Did you mean {left_out[0]}?" if left_out else "Name a folder that does."
                raise GoiaError(
                    f"{folder} has no run.json, and holds no run or .zip file. {advice}"
                )
            self._members += found
            self._left_out += left_out
        else:
            self._members.append(policy)

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._members)

    def __repr__(self) -> str:
        return f"Seeds({self._members!r})"


def is_run(folder: Path) -> bool:
    """Return whether a folder is that of a training run."""
    return any((folder / name).exists() for name in _RUN_FILES)


def holds_seeds(folder: Path) -> bool:
    """Return whether a path is a folder but not a training run's, and so is read as `Seeds`."""
    return os.path.isdir(folder) and not is_run(folder)  # noqa: PTH112


def _contents(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the training runs and .zip models in a folder, and the subfolders that are skipped.

    A subfolder's only .zip counts as a model, but a subfolder of runs or several models is skipped.
    Raise `GoiaError` if a subfolder named like seed-3 holds neither.
    """
    found, left_out = [], []
    for path in _listed(folder):
        if _is_member(path):
            found.append(path)
        elif path.is_dir():
            inside = [each for each in _listed(path) if _is_member(each)]
            if len(inside) == 1 and not inside[0].is_dir():  # as in seed0/model.zip
                found += inside
            elif inside:
                left_out.append(path)
            elif re.fullmatch(r"seed[-_]?\d+", path.name):  # it must not drop out unseen
                raise GoiaError(f"{path} holds no run. Train that seed, or move the folder out.")
    return found, left_out


def _is_member(path: Path) -> bool:
    """Return whether a path is a run's folder or a .zip file."""
    return is_run(path) if path.is_dir() else path.suffix.lower() == ".zip"


def _listed(folder: Path) -> list[Path]:
    """List a folder with seed-10 after seed-9, and without hidden files such as ._model.zip."""
    paths = (each for each in folder.iterdir() if not each.name.startswith((".", "__MACOSX")))
    return sorted(paths, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), each.name))


def notes_on_seeds(label: str, seeds: Seeds, loaded: Sequence[tuple[str, Any]]) -> list[str]:
    """Return notes for a table's footer on the `Seeds` called `label`.

    They give the number of seeds, and warn of skipped folders, of differing training settings and
    of a repeated seed. `loaded` has a (label, policy) pair for each seed.
    """
    notes = [f"{label} is the mean of {len(seeds)} seeds; its intervals count seeds and episodes."]
    if len(seeds) == 1:
        notes = [f"{label} has one seed, so its intervals say nothing of another training."]
    if seeds._left_out:
        named = ", ".join(map(str, seeds._left_out[:_MAX_NAMED]))
        more = " and more" if len(seeds._left_out) > _MAX_NAMED else ""
        notes.append(f"{label} leaves out {named}{more}, where several models lie together.")
    facts = [_facts(policy) for _, policy in loaded]
    trainings = [each.pop("training") for each in facts]
    if differing := _differing(facts):
        notes.append(
            f"{label} mixes recipes, which differ in {', '.join(differing)}. Its spread is not "
            "that of one recipe's seeds."
        )
    for place, training in enumerate(trainings):
        if (first := trainings.index(training)) < place and _same(facts[first], facts[place]):
            notes.append(
                f"{label} counts one seed twice, in {loaded[first][0]} and {loaded[place][0]}, so "
                "its intervals are too narrow."
            )
            break
    return notes


def _facts(policy: Any) -> dict[str, Any]:
    """Return a policy's kind and settings, for comparing the policies of a `Seeds`.

    "training" identifies the run: by its seed where known, or `id(policy)` for a fixed rule.
    """
    if isinstance(policy, PerUe):
        return _facts(policy.policy)
    if dataclasses.is_dataclass(recipe := getattr(policy, "_recipe", None)):
        facts = vars(recipe) | dict(getattr(recipe, "settings", {}))
        del facts["settings"], facts["observation_size"]
        facts.pop("mixed", None)  # `scenario` and `over` say the same
        return {"kind": "run", "training": facts.pop("seed"), **facts}
    if is_sb3(policy):
        return {"kind": "Stable-Baselines3", **training_facts(policy)}
    options = policy._asked if isinstance(policy, Baseline) else {}
    return {"kind": type(policy).__name__, "training": id(policy), **options}


def _differing(facts: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the keys that every mapping in `facts` has, but not all with the same value."""
    common = (name for name in facts[0] if all(name in each for each in facts))
    return [name for name in common if not all(_same(each[name], facts[0][name]) for each in facts)]


def _same(one: Any, other: Any) -> bool:
    """Return whether two settings are equal, even if they hold arrays."""
    try:
        return bool(one == other)
    except (ValueError, RuntimeError):  # it holds an array or a tensor
        return repr(one) == repr(other)
