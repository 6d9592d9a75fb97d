"""The digest in the name of each cached piece of machine code.

Numba's cache watches only a function's own file. The digest keeps an edit to a kernel or constant
elsewhere from leaving stale machine code in use. It also keeps two kinds of processor that fill one
cache at once from overwriting each other's files.
"""

import functools
import hashlib
import inspect
import re
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding

_DOCSTRING = re.compile(rb'""".*?"""', re.DOTALL)


def cache_digest(function: Any) -> str:
    """Return 12 hex digits that change when the cached machine code of `function` may be stale.

    They hash the processor's kind, and the code and numeric constants of the function's module and
    of the goia_env modules that it imports from, directly or not.
    """
    digest = hashlib.sha256(f"{numba.config.CPU_NAME} {numba.config.CPU_FEATURES}".encode())
    digest.update(_host_processor())
    namespaces, seen = [function.__globals__], set()
    for namespace in namespaces:  # which grows as imports are found
        digest.update(_code_in(namespace.get("__file__")))
        for name, value in list(namespace.items()):
            if isinstance(value, int | float | np.number) and not name.startswith("__"):
                digest.update(f"{name}={value!r}".encode())  # it may come from any module
            elif (module := _home_of(value)).startswith("goia_env.") and module not in seen:
                seen.add(module)
                namespaces.append(vars(sys.modules[module]))
    return digest.hexdigest()[:12]


def _home_of(value: Any) -> str:
    """Return a module's name, or that of the module defining a function or tuple class.

    Return "" for packages and all else.
    """
    if inspect.ismodule(value):
        return "" if hasattr(value, "__path__") else value.__name__
    is_tuple_class = inspect.isclass(value) and issubclass(value, tuple)
    return str(value.__module__) if inspect.isfunction(value) or is_tuple_class else ""


@functools.cache
def _code_in(file: str | None) -> bytes:
    """Return the bytes of a source file without its docstrings."""
    return _DOCSTRING.sub(b"", Path(file).read_bytes()) if file else b""


@functools.cache
def _host_processor() -> bytes:
    """Return the name of this machine's processor and its instruction sets, as bytes."""
    return f"{binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}".encode()
