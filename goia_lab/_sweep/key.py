"""Hashes of settings and of goia-env's source, under which a sweep saves results for reuse.

A user's code gets no hash, since it can read files, globals and other modules.
"""

import hashlib
import importlib.metadata
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from baselines import BASELINES
from goia_env import FieldRecording, GoiaError, Scenario, TraceTraffic
from goia_lab._process.packages import PACKAGES, ROOT


def digest(data: Any) -> str:
    """Return a hash of data that JSON can hold."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def code_digest(root: Path) -> str:
    """Return a hash of goia-env's source under `root`, and of the versions that it runs on.

    Those are the versions of Python, NumPy, SciPy and Numba.
    """
    files = sorted(file.as_posix() for each in PACKAGES for file in root.glob(f"{each}/**/*.py"))
    sources = [Path(file).read_text(encoding="latin-1") for file in files]  # with any line ends
    libraries = map(importlib.metadata.version, ("numpy", "scipy", "numba"))
    return digest([sources, sys.version_info[:2], *libraries])


# Read at import, so that it describes the code in memory even if the files change later.
CODE_DIGEST = code_digest(ROOT)
OTHER_CODE = (
    "A worker runs other code than this machine. Install the same Python, goia-env, NumPy, SciPy "
    "and Numba on every machine."
)


def require_code(expected: str) -> None:
    """In a worker, raise `GoiaError` unless its source and versions have the hash `expected`."""
    if expected != CODE_DIGEST:
        raise GoiaError(OTHER_CODE)


def scenario_data(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's fields for hashing, with a site as its digest and UE classes in order."""
    fields = scenario.to_dict()
    fields["site"] = scenario.site and fields["site"].contents.digest
    fields["ue_classes"] = [*(fields["ue_classes"] or {}).items()]
    return fields


def content_key(thing: object) -> str | None:
    """Return a hash of a policy or a dictionary of models, or None if it holds a user's code."""
    try:
        return digest(_as_data(thing))
    except TypeError:
        return None


def _as_data(thing: Any) -> Any:
    """Return a policy, model or value as JSON data to hash; raise `TypeError` for a user's code.

    Any object of an unknown class counts as a user's code.
    """
    kind = type(thing)  # exactly, since a subclass brings its own code
    if kind in (type(None), bool, int, float, str):
        return thing
    if kind in (list, tuple):
        return [*map(_as_data, thing)]
    if kind is dict:
        return {name: _as_data(value) for name, value in thing.items()}
    if kind is np.ndarray:
        return [str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()]
    if kind in (TraceTraffic, FieldRecording):
        return _as_data(vars(thing))
    if any(hasattr(kind, name) for name in vars(thing)):  # it overrides a part of its class
        raise TypeError
    if kind in BASELINES.values():
        return kind.__name__  # its options stand beside this in a point's key
    if kind is getattr(sys.modules.get("agents._agent"), "Agent", None):
        versions = [*map(importlib.metadata.version, ("torch", "stable-baselines3"))]
        return [repr(thing._recipe), _as_data(thing._weights), versions]
    raise TypeError
