"""Loads policies from the names, paths and objects that users give."""

import dataclasses
import os
import re
import reprlib
import zipfile
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from baselines import BASELINES, Baseline, make_baseline
from baselines._names import baseline_name
from goia_env import GoiaError, ModelError, Models
from goia_env._internal import (
    THRESHOLD,
    ModelsLike,
    Policy,
    as_models,
    given_path,
    named_task,
    quoted,
    suggest,
)
from goia_lab._policies.arguments import OWN_MODELS_HINT, where_it_belongs
from goia_lab._policies.per_ue import PerUe, acts_for_one_ue
from goia_lab._policies.sb3 import load_zip
from goia_lab._policies.seeds import FoundModel, Seeds, holds_seeds, is_run
from goia_lab._policies.spec import parse_policy_spec
from goia_lab._process.packages import require_ours
from goia_lab._process.user_code import accepts, load_instance, named_models, run_file
from goia_lab._report.titles import model_title

PolicyLike: TypeAlias = Policy | Seeds | str | os.PathLike[str]
PolicyOrPair: TypeAlias = PolicyLike | tuple[PolicyLike, ModelsLike]
Policies: TypeAlias = PolicyOrPair | Iterable[PolicyOrPair] | Mapping[str, PolicyOrPair]

_PREDICT = "predict(observation, state, episode_start, deterministic)"


class LoadedPolicy(NamedTuple):
    """A policy object with its label and `Models`, not yet checked against a scenario."""

    label: str
    policy: Policy | Seeds
    models: Models  # the common ones and its own
    text: str  # the POLICY part of its spec; empty if it was not given as text
    default_id: str  # the id that it plays if it shows no sign of another
    seeds: tuple["LoadedPolicy", ...] = ()  # the members of `Seeds`


def load_policies(
    policies: Policies, models: ModelsLike, scenario: object = None
) -> list[LoadedPolicy]:
    """Return a `LoadedPolicy` for each policy, given in any form that `evaluate` takes.

    Each gets `models` in addition to its own. If `scenario` is a task's id, that task's environment
    id becomes the default for policies that declare none. A policy's label is the one that the user
    gave, else its text, else its own name.
    """
    labelled = _labelled(policies)
    if not labelled:
        raise GoiaError("Name at least one policy, such as goia.")
    common = as_models(models)
    default_id = task.env_id if (task := named_task(scenario)) else THRESHOLD
    try:
        return [_load_entry(label, policy, common, default_id) for label, policy in labelled]
    finally:
        run_file.cache_clear()


def _labelled(policies: Any) -> list[tuple[str | None, Any]]:
    """Return (label, policy) pairs from one policy or any collection. A label may be None."""
    is_one = isinstance(policies, str | bytes | Seeds) or hasattr(policies, "predict")
    if is_one or _is_pair(policies) or not isinstance(policies, Iterable):
        return [(None, policies)]
    if isinstance(policies, Mapping):
        return [(str(label), policy) for label, policy in policies.items()]
    if hasattr(policies, "items"):  # a pandas Series, whose index may just count
        return [(key if isinstance(key, str) else None, each) for key, each in policies.items()]
    if isinstance(policies, set | frozenset):  # whose order changes from run to run
        policies = sorted(policies, key=label_of)
    return [(None, each) for each in policies]


def _is_pair(given: Any) -> bool:
    """Return whether `given` is a (policy, models) pair."""
    is_two = isinstance(given, tuple | list) and len(given) == 2
    return is_two and isinstance(given[1], Models | Mapping | None)


def _load_entry(label: str | None, given: Any, common: Models, default_id: str) -> LoadedPolicy:
    """Load `given`, a policy or a (policy, models) pair, and add its models to `common`.

    `default_id` is the environment id to play if none can be inferred from the policy.
    """
    policy, paired = given if _is_pair(given) else (given, None)
    own, text, written = [as_models(paired)], "", None
    default = "@".join([label_of(policy), *map(model_title, own[0].names().values())])
    if isinstance(policy, str):
        written, text, reference = parse_policy_spec(policy)
        if reference is not None:
            own.append(named_models(reference, f"After the @ of {policy}"))
    label = next(each for each in (label, written, default) if each is not None)
    try:
        loaded = _load(text or policy)
    except GoiaError as problem:
        if written is None:
            raise
        advice = where_it_belongs(written, text) or problem
        raise GoiaError(f"{policy} is read as LABEL=POLICY. {advice}") from None
    for added in own:
        common = _merged_models(label, common, added)
    if not isinstance(loaded, Seeds):
        return LoadedPolicy(label, _checked(label, loaded), common, text, default_id)
    members = [_load_entry(None, member, common, default_id) for member in loaded]
    if any(member.models != common or member.seeds for member in members):
        raise GoiaError(f"{label}: give models to the Seeds as a whole, and not to its members.")
    return LoadedPolicy(label, loaded, common, text, default_id, tuple(members))


def _merged_models(label: str, common: Models, own: Models) -> Models:
    """Return the union of `common` and the `own` models of the policy called `label`.

    Raise `ModelError` if both replace the same stage of the simulator.
    """
    if twice := common.names().keys() & own.names():
        raise ModelError(
            f"{label} gets two models for {', '.join(sorted(twice))}: its own, and the common one "
            "of --models or models=. Keep one of them."
        )
    stages = {stage: model for stage, model in vars(own).items() if model is not None}
    if own.metrics:
        stages["metrics"] = {**(common.metrics or {}), **own.metrics}
    return dataclasses.replace(common, **stages) if stages else common


def label_of(policy: PolicyLike, without: Container[str] = ()) -> str:
    """Return a policy's default label: its text or path, its `name`, or its class's name.

    A baseline object's label lists its options, as in "goia:theta=0.7", except those in `without`.
    """
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy).removesuffix(":")
    if isinstance(policy, Baseline):
        options = [f"{name}={each}" for name, each in policy._asked.items() if name not in without]
        return f"{policy.name}:{','.join(options)}" if options else policy.name
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def _load(policy: PolicyLike) -> Any:
    """Load the policy that a text or a path names. Any other object is returned as it is."""
    if isinstance(policy, FoundModel):
        return _from_zip(policy.path, named=False)
    if not isinstance(policy, str):
        return _from_path(Path(policy)) if isinstance(policy, os.PathLike) else policy
    name, path = baseline_name(policy), Path(policy)
    if name in BASELINES:
        if not policy.endswith(":") and _holds_agents(path):
            raise GoiaError(
                f"{policy} names both a baseline and a run's folder here. Write "
                f"{quoted(f'./{policy}')} for the run, or {name}: with a colon for the baseline."
            )
        return make_baseline(policy)
    if name == "pretrained":
        return _load_agent(policy)
    if policy.lower().endswith(".py") and not path.is_dir():
        raise GoiaError(f"Name the policy in that file, as in {quoted(f'{policy}:NAME')}.")
    if policy and os.path.exists(policy):  # noqa: PTH110 (`Path` raises on an overlong name)
        return _from_path(path)
    if re.fullmatch(r"(.+\.py|[\w.]{2,}):[^\W\d]\w*", policy, re.IGNORECASE):
        return load_instance(policy)
    if len(path.parts) > 1 or path.suffix.lower() == ".zip" or policy.startswith("~"):
        return _from_path(path)
    advice = where_it_belongs(name) or suggest(name, [*BASELINES, "pretrained"])
    raise GoiaError(f"{policy!r} is neither a baseline nor a run's folder. {advice}")


def _holds_agents(folder: Path) -> bool:
    """Return whether a folder is a training run's, or has entries named seed-* or *.zip."""
    if not os.path.isdir(folder):  # noqa: PTH112 (`Path` raises on an overlong name)
        return False
    return is_run(folder) or any(any(folder.glob(each)) for each in ("*.zip", "seed-*"))


def _from_path(path: Path) -> Any:
    """Return the policy in a run's folder or a Stable-Baselines3 file, or a folder's `Seeds`."""
    path = given_path(path)
    if not os.path.exists(path):  # noqa: PTH110 (`Path` raises on an overlong name)
        raise GoiaError(f"There is no file or folder {path}. Check the path.")
    if path.is_dir():
        return Seeds(path) if holds_seeds(path) else _load_agent(path)
    # Stable-Baselines3 adds no ".zip" to a name with a dot, such as "ppo_0.001".
    if path.suffix.lower() != ".zip" and not zipfile.is_zipfile(path):
        raise GoiaError(
            f"{path} is not a policy. Name a run's folder, a model's .zip, or FILE.py:NAME for an "
            "object of your own. A scenario's file goes after --scenario."
        )
    return _from_zip(path, named=True)


def _from_zip(file: Path, *, named: bool) -> Any:
    """Return the policy in a Stable-Baselines3 file. Only a `named` one may run its code."""
    network = load_zip(file, named=named)
    if file.name == "model.zip" and (file.parent / "run.json").exists():
        return _load_agent(file.parent)._with_weights_of(network, str(file))
    return PerUe(network) if acts_for_one_ue(network) else network  # a command cannot write PerUe


def _load_agent(source: str | Path) -> Any:
    """Load a run's folder or "pretrained:NAME" with `agents.load_agent`."""
    require_ours("agents")
    from agents import load_agent  # loads torch

    return load_agent(source)


def _checked(label: str, policy: Any) -> Policy:
    """Return `policy`, or raise `GoiaError` if it lacks a Stable-Baselines3-style `predict`."""
    if isinstance(policy, Models):
        raise GoiaError(f"{label} is not a policy but a Models. {OWN_MODELS_HINT}")
    if isinstance(policy, type):
        raise GoiaError(f"{label} is not a policy but a class. Give {policy.__name__}(...).")
    if not callable(getattr(policy, "predict", None)):
        raise GoiaError(
            f"{label} ({reprlib.repr(policy).splitlines()[0]}) is not a policy. Give a name, a "
            f"run's folder, or an object whose {_PREDICT} returns (actions, None). A torch "
            "network or a function can be called from there. For several seeds as one policy, give "
            "goia_lab.Seeds([...])."
        )
    if not accepts(policy.predict, None, state=None, episode_start=None, deterministic=True):
        raise GoiaError(f"{label} must take these arguments, or **keywords: {_PREDICT}.")
    checked: Policy = policy
    return checked
