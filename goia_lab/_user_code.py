"""Loading what a user names as FILE.py:NAME or MODULE:NAME. This runs their code."""

import functools
import importlib
import runpy
import sys
from pathlib import Path

from goia_env import ModelError, Models
from goia_env._internal import as_models


@functools.cache
def load_models(reference: str) -> Models:
    source, _, name = reference.rpartition(":")
    if not source:
        raise ModelError(f"--models takes FILE.py:NAME or MODULE:NAME, not {reference!r}.")
    is_file = source.endswith(".py")
    if is_file and not Path(source).is_file():
        raise ModelError(f"--models: there is no file {source}. Check the path.")
    # Last on the path, so that no neighbour of the file hides one of our packages.
    sys.path.append(str(Path(source).resolve().parent if is_file else Path.cwd()))
    try:
        names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
    except (ImportError, SyntaxError) as problem:
        raise ModelError(f"--models: cannot load {source}: {problem}.") from None
    if names.get(name) is None:
        raise ModelError(f"--models: {source} has no {name!r}. Define {name} = Models(...) there.")
    return as_models(names[name])
