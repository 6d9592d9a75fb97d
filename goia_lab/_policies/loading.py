"""From what a user calls a policy to the object."""

import dataclasses
import inspect
import os
import re
import reprlib
import zipfile
from collections.abc import Mapping, Sequence, ValuesView
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from baselines import BASELINES, Baseline, make_baseline
from goia_env import GoiaError, ModelError, Models
from goia_env._internal import PRESETS, ModelsLike, Policy, as_models, quoted, suggest
from goia_lab._policies.advice import OWN_MODELS_HINT
from goia_lab._policies.sb3 import load_zip
from goia_lab._policies.spelling import kind_of, read_spelling
from goia_lab._process.packages import require_ours
from goia_lab._process.user_code import load_object, named_models, run_file
from goia_lab._report.titles import model_title

PolicyLike: TypeAlias = Policy | str | os.PathLike[str]
Entrant: TypeAlias = PolicyLike | tuple[PolicyLike, ModelsLike]
Policies: TypeAlias = Entrant | Sequence[Entrant] | Mapping[str, Entrant]

_PREDICT = "predict(observation, state, episode_start, deterministic)"
_RUN_FILES = ("run.json", "weights.npz", "model.zip", "checkpoint.zip", "seed-*")


class Entry(NamedTuple):
    """A policy as it was asked for."""

    label: str
    policy: Policy
    models: Models  # the common ones and its own
    text: str  # that which named the policy alone, if any did


def load_policies(policies: Policies, models: ModelsLike) -> list[Entry]:
    """Each policy with its label: the one given, the text that named it, or its own name."""
    if isinstance(models, list | tuple):
        raise ModelError(f"models= takes one Models, for all policies. {OWN_MODELS_HINT}")
    labelled: list[tuple[str | None, Any]]
    if isinstance(policies, Mapping):
        labelled = [(str(label), policy) for label, policy in policies.items()]
    elif isinstance(policies, Sequence | ValuesView) and not isinstance(policies, str):
        labelled = [(None, each) for each in ([policies] if _is_pair(policies) else policies)]
    else:
        labelled = [(None, policies)]
    if not labelled:
        raise GoiaError("Name at least one policy, such as goia.")
    common = as_models(models)
    try:
        return [_entry(label, policy, common) for label, policy in labelled]
    finally:
        run_file.cache_clear()


def _is_pair(given: Any) -> bool:
    is_two = isinstance(given, tuple | list) and len(given) == 2
    return is_two and isinstance(given[1], Models | Mapping | None)


def _entry(label: str | None, given: Any, common: Models) -> Entry:
    policy, paired = given if _is_pair(given) else (given, None)
    own, text, written = [as_models(paired)], "", None
    default = "@".join([label_of(policy), *map(model_title, own[0].names().values())])
    if isinstance(policy, str):
        written, text, reference = read_spelling(policy)
        if reference is not None:
            own.append(named_models(reference, f"After the @ of {policy}"))
    label = next(each for each in (label, written, default) if each is not None)
    try:
        loaded = _load(text or policy)
    except GoiaError as problem:
        if written is None:
            raise
        raise GoiaError(f"{policy} is read as LABEL=POLICY. {problem}") from None
    for added in own:
        common = _joined(label, common, added)
    return Entry(label, _checked(label, loaded), common, text)


def _joined(label: str, common: Models, own: Models) -> Models:
    if twice := common.names().keys() & own.names():
        raise ModelError(
            f"{label} gets two models for {', '.join(sorted(twice))}: its own, and the common one "
            "of --models or models=. Keep one of them."
        )
    stages = {stage: model for stage, model in vars(own).items() if model is not None}
    if own.metrics:
        stages["metrics"] = {**(common.metrics or {}), **own.metrics}
    return dataclasses.replace(common, **stages) if stages else common


def label_of(policy: PolicyLike) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy).removesuffix(":")
    if isinstance(policy, Baseline):
        options = ",".join(f"{name}={value}" for name, value in policy._asked.items())
        return f"{policy.name}:{options}" if options else policy.name
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def _load(policy: PolicyLike) -> Any:
    if not isinstance(policy, str):
        return _from_path(Path(policy)) if isinstance(policy, os.PathLike) else policy
    name, path = kind_of(policy), Path(policy)
    if name in BASELINES:
        if not policy.endswith(":") and any(any(path.glob(each)) for each in _RUN_FILES):
            raise GoiaError(
                f"{policy} names both a baseline and a run's folder here. Write "
                f"{quoted(f'./{policy}')} for the run, or {name}: with a colon for the baseline."
            )
        if re.fullmatch(r"\w+:[^\W\d]\w*", policy) and Path(f"{name}.py").is_file():
            own = policy.replace(":", ".py:")
            raise GoiaError(f"{name} is a baseline. For your file of that name, write {own}.")
        return make_baseline(policy)
    if name == "pretrained":
        return _load_agent(policy)
    if policy.lower().endswith(".py") and not path.is_dir():
        raise GoiaError(f"Name the policy in that file, as in {quoted(f'{policy}:NAME')}.")
    if policy and path.exists():
        return _from_path(path)
    if re.fullmatch(r"(.+\.py|[\w.]{2,}):[^\W\d]\w*", policy, re.IGNORECASE):
        return _made(load_object(policy))
    if len(path.parts) > 1 or path.suffix.lower() == ".zip":
        return _from_path(path.expanduser())
    advice = suggest(name[:80], [*BASELINES, "pretrained"])
    if name in PRESETS:
        advice = f"For the scenario, write --scenario {name}."
    elif Path(f"{policy}.zip").is_file():
        advice = f"Did you mean {quoted(f'{policy}.zip')}?"
    raise GoiaError(f"{policy!r} is neither a baseline nor a run's folder. {advice}")


def _from_path(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix in (".pt", ".pth", ".pkl") and not path.is_dir():
        raise GoiaError(
            f"{path} does not say how to act. Load it in a file of yours, into an object with "
            f"{_PREDICT}, and give FILE.py:NAME."
        )
    # Stable-Baselines3 adds no ".zip" to a name with a dot, such as "ppo_0.001".
    if path.is_dir() or suffix == ".npz" or not (suffix == ".zip" or zipfile.is_zipfile(path)):
        return _load_agent(path)
    network = load_zip(path)
    if path.name in ("model.zip", "checkpoint.zip") and (path.parent / "run.json").exists():
        agent = _load_agent(path.parent)  # for what it was trained on; the weights are the file's
        network.scenario, network.env_id = agent.scenario, agent.env_id
        network.attach, network._caveats = agent.attach, agent._caveats
    return network


def _load_agent(source: str | Path) -> Any:
    require_ours("agents")
    from agents import load_agent  # loads torch

    return load_agent(source)


def _made(named: Any) -> Any:
    """A class, or a function without arguments, stands for what it returns."""
    if inspect.isclass(named) or inspect.isfunction(named):
        return named() if _accepts(named) else named
    return named


def _accepts(function: Any, *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # compiled code has no signature
        pass
    return True


def _checked(label: str, policy: Any) -> Policy:
    if isinstance(policy, Models):
        raise GoiaError(f"{label} is not a policy but a Models. {OWN_MODELS_HINT}")
    if isinstance(policy, type):
        raise GoiaError(f"{label} is not a policy but a class. Give {policy.__name__}(...).")
    if not callable(getattr(policy, "predict", None)):
        raise GoiaError(
            f"{label} ({reprlib.repr(policy).splitlines()[0]}) is not a policy. Give a name, a "
            f"run's folder, or an object whose {_PREDICT} returns (actions, None). A torch "
            "network or a function can be called from there."
        )
    if not _accepts(policy.predict, None, state=None, episode_start=None, deterministic=True):
        raise GoiaError(f"{label} must take these arguments, or **keywords: {_PREDICT}.")
    checked: Policy = policy
    return checked
