"""`Seeds`, which treats trainings that differ only in their seed as one policy."""

from __future__ import annotations

import dataclasses
import os
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from goia_env import GoiaError
from goia_env._internal import given_path
from goia_lab._policies.per_ue import PerUe
from goia_lab._policies.sb3 import is_sb3, training_facts

_RUN_FILES = ("run.json", "weights.npz", "checkpoint.zip")


@dataclasses.dataclass(frozen=True)
class FoundModel(os.PathLike[str]):
    """A .zip file that was found in a folder. The user did not name it, so its code may not run."""

    path: Path

    def __fspath__(self) -> str:
        return str(self.path)


class Seeds:
    """Trainings that differ only in their seed, which `evaluate` and `sweep` take as one policy.

    Each metric is the mean over the trainings, which all play the same episodes. Its interval
    counts both the spread between the seeds and that between the episodes.

    Args:
        policies: a list of anything that `evaluate` takes as a policy, or a folder of runs or of
            Stable-Baselines3 ".zip" files. No code in such a folder is run.
        name: the label in tables. By default it is the folder, or the number of seeds.

    Raises:
        GoiaError: if the list or the folder holds no policy.
    """

    def __init__(
        self, policies: Iterable[Any] | str | os.PathLike[str], name: str | None = None
    ) -> None:
        self._members: list[Any] = []
        if isinstance(policies, str | os.PathLike):
            if not holds_seeds(given_path(policies)):
                raise GoiaError(f"{policies} is no folder of runs. Give Seeds one, or a list.")
            name, policies = name or os.fspath(policies), [Path(policies)]
        if hasattr(policies, "predict") or not isinstance(policies, Iterable):
            raise GoiaError(f"Seeds takes a list or a folder, not {reprlib.repr(policies)}.")
        for policy in policies.values() if isinstance(policies, Mapping) else policies:
            if isinstance(policy, str | os.PathLike) and holds_seeds(given_path(policy)):
                self._members += _contents(given_path(policy))
            else:
                self._members += policy if isinstance(policy, Seeds) else [policy]
        if not self._members:
            raise GoiaError("Seeds needs at least one policy, and this list is empty.")
        self.name = str(name or ("1 seed" if len(self) == 1 else f"{len(self)} seeds"))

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


def _contents(folder: Path) -> list[Path] | list[FoundModel]:
    """Return the training runs in a folder or, if it has none, its .zip models.

    A subfolder's only .zip counts as a model. Raise `GoiaError` rather than leave out a subfolder
    that may be a seed.
    """
    found = []
    for path in _listed(folder):
        if _is_member(path):
            found.append(path)
        elif path.is_dir():
            inside = [each for each in _listed(path) if _is_member(each)]
            if len(inside) > 1 or any(each.is_dir() for each in inside):
                raise GoiaError(f"{path} holds models of its own. Name it, or move it out.")
            if not inside and re.fullmatch(r"seed[-_]?\d+", path.name):
                raise GoiaError(f"{path} holds no run. Train that seed, or move the folder out.")
            found += inside  # as in seed0/model.zip
    if not found:
        raise GoiaError(f"{folder} holds no run or .zip file. Name a folder that does.")
    if not (runs := [each for each in found if each.is_dir()]):
        return [*map(FoundModel, found)]
    if lone := [each for each in found if each not in runs and each.parent != folder]:
        raise GoiaError(f"{lone[0].parent} has no run.json, unlike {runs[0]}. Move one out.")
    return runs


def _is_member(path: Path) -> bool:
    """Return whether a path is a run's folder or a .zip file."""
    return is_run(path) if path.is_dir() else path.suffix.lower() == ".zip"


def _listed(folder: Path) -> list[Path]:
    """List a folder with seed-10 after seed-9, and without hidden files such as ._model.zip."""
    paths = (each for each in folder.iterdir() if not each.name.startswith((".", "__MACOSX")))
    return sorted(paths, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), each.name))


def require_one_recipe(label: str, loaded: Sequence[tuple[str, Any]]) -> None:
    """Raise `GoiaError` if the `Seeds` called `label` mixes recipes, or counts a seed twice.

    `loaded` has a (label, policy) pair for each seed.
    """
    first, seen = _facts(loaded[0][1]), dict[object, str]()
    for name, policy in loaded:
        facts = _facts(policy)
        training = facts.pop("training")
        if differing := [key for key, each in facts.items() if first.get(key, each) != each]:
            raise GoiaError(
                f"{label} mixes recipes: {loaded[0][0]} and {name} differ in "
                f"{', '.join(differing)}. Name them one by one, or keep one recipe's seeds."
            )
        if training in seen:
            raise GoiaError(
                f"{label} counts one seed twice, in {seen[training]} and {name}. Keep one of them."
            )
        seen[training] = name


def _facts(policy: Any) -> dict[str, Any]:
    """Return the settings with which a policy was trained, as far as they are known.

    "training" identifies the run: by its seed where that is known, and else by `id(policy)`.
    """
    if isinstance(policy, PerUe):
        return _facts(policy.policy)
    if dataclasses.is_dataclass(recipe := getattr(policy, "_recipe", None)):
        facts = vars(recipe) | dict(getattr(recipe, "settings", {}))
        del facts["settings"], facts["observation_size"]
        facts.pop("mixed", None)  # `scenario` and `over` say the same
        return {"trainer": "goia", "training": facts.pop("seed"), **facts}
    if is_sb3(policy):
        facts = getattr(policy, "_training_facts", None) or training_facts(vars(policy))
        return facts | {"trainer": "Stable-Baselines3", "training": facts["training"] or id(policy)}
    return {"training": id(policy)}
