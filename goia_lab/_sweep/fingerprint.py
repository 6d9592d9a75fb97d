"""Digests of all that decides a point: our code, a policy, and users' models.

A user's object is followed through its attributes, code, closures and globals. Only what is known
to be plain data or pure arithmetic passes. Anything else, such as a file that is read during a
call or another library, leaves it without a fingerprint, and its points are never reused.
"""

import abc
import builtins
import dataclasses
import dis
import functools
import hashlib
import importlib.metadata
import sys
import types
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from baselines import BASELINES, Baseline

_SOURCES = (
    "goia_env/**/*.py",
    "baselines/*.py",
    "agents/*.py",
    "goia_lab/_evaluate.py",
    "goia_lab/_policies.py",
    "goia_lab/_results.py",
    "goia_lab/_statistics.py",
    "goia_lab/_sweep/job.py",
)
_OUR_PACKAGES = ("goia_env", "baselines")
_LIBRARIES = ("builtins", "math", "numpy", *_OUR_PACKAGES)
# The names in those libraries that reach files, hidden state or other code.
_IMPURE = frozenset(
    {"load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "open_memmap", "lib"}
    | {"random", "ctypeslib", "DataSource", "load_scenario", "make_env", "make_vec"}
    | {"open", "input", "eval", "exec", "compile", "globals", "locals", "vars", "getattr"}
    | {"type", "id", "hash", "__import__"}
)
_INERT_CLASS_ATTRIBUTES = frozenset(
    {"__dict__", "__weakref__", "__module__", "__doc__", "__annotations__", "__repr__"}
    | {"__dataclass_fields__", "__dataclass_params__", "__firstlineno__", "_abc_impl"}
)
_DATACLASS_METHODS = ("__eq__", "__setattr__", "__delattr__", "__replace__")
_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes, range)


def _code_digest() -> str:
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for pattern in _SOURCES:
        for path in sorted(root.glob(pattern)):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    digest.update(_versions("numpy", "scipy", "numba").encode())
    return digest.hexdigest()


def _versions(*distributions: str) -> str:
    return " ".join(map(importlib.metadata.version, distributions))


# Read at import, so that it describes the code in memory even if the files change later.
CODE_DIGEST = _code_digest()


def fingerprint(thing: object) -> str | None:
    """A digest that changes with `thing`'s behaviour, or None if that cannot be promised."""
    if type(thing) in BASELINES.values():
        return type(thing).__name__  # its options stand beside this in a point's key
    walk = _Walk()
    try:
        walk.add(thing)
    except (_Opaque, RecursionError):
        return None
    return None if walk.saw_module and walk.names & _IMPURE else walk.digest.hexdigest()


class _Opaque(Exception):
    """Something whose behaviour cannot be read off it."""


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.names: set[str] = set()  # every global and attribute that the code mentions
        self.saw_module = False
        self._seen: dict[int, tuple[int, object]] = {}  # holds each, so that no id is used twice

    def add(self, thing: Any) -> None:
        if type(thing) in _ATOMS:
            self.digest.update(f"{thing!r};".encode())
        elif id(thing) in self._seen:
            self.digest.update(f"<again {self._seen[id(thing)][0]}>".encode())
        else:
            if type(thing) not in (tuple, frozenset):  # whether equal ones are shared is chance
                self._seen[id(thing)] = len(self._seen), thing
            parts = self._parts(thing)
            self.digest.update(f"<{type(thing).__name__} {len(parts)}>".encode())
            for part in parts:
                self.add(part)

    def _parts(self, thing: Any) -> list[Any]:
        kind = type(thing)
        if kind in (tuple, list):
            return list(thing)
        if kind is dict:
            return list(thing.items())
        if kind in (set, frozenset) and all(type(each) in _ATOMS for each in thing):
            return sorted(map(repr, thing))
        if (kind is np.ndarray or isinstance(thing, np.generic)) and not thing.dtype.hasobject:
            return [repr(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest()]
        if kind is Box:
            return [thing.low, thing.high]
        if kind is types.ModuleType and _is_pure(thing.__name__):
            self.saw_module = True
            return [thing.__name__]
        if name := _library_name(thing):
            return [name]
        if kind is types.FunctionType:
            return self._function_parts(thing)
        if kind is types.CodeType:
            return _code_parts(thing)
        if kind is types.MethodType:
            return [thing.__func__, thing.__self__]
        if kind is functools.partial:
            return [thing.func, thing.args, thing.keywords]
        if kind in (staticmethod, classmethod, property):
            return [thing.fget, thing.fset] if kind is property else [thing.__func__]
        if isinstance(thing, type):
            return _class_parts(thing, leave_out=())
        if (agents := sys.modules.get("agents")) and kind is getattr(agents, "Agent", None):
            return [repr(thing._recipe), thing._weights, _versions("torch", "stable-baselines3")]
        # What __init__ did, such as reading a file, shows in the attributes.
        parts = _class_parts(kind, leave_out=("__init__", "__post_init__"))
        return [
            *parts,
            Baseline.__getstate__(thing) if isinstance(thing, Baseline) else vars(thing),
        ]

    def _function_parts(self, function: types.FunctionType) -> list[Any]:
        scope, used, codes = vars(builtins) | function.__globals__, {}, [function.__code__]
        try:
            for code in codes:
                codes += [each for each in code.co_consts if isinstance(each, types.CodeType)]
                self.names.update(code.co_names)
                for step in dis.get_instructions(code):
                    if step.opname == "IMPORT_NAME":
                        raise _Opaque
                    if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                        used[step.argval] = scope[step.argval]
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        except (KeyError, ValueError):  # a name or a cell that has no value yet
            raise _Opaque from None
        if self.names & {"__class__", "__globals__", "__builtins__", "__init__"}:
            raise _Opaque
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, used, enclosed, defaults, vars(function)]


def _code_parts(code: types.CodeType) -> list[Any]:
    """All but where it stands in its file."""
    signature = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames
    body = code.co_code, code.co_consts, code.co_names, code.co_exceptiontable
    return [sys.version, signature, body]


def _class_parts(kind: type, leave_out: tuple[str, ...]) -> list[Any]:
    if kind is object or type(kind) not in (type, abc.ABCMeta):
        raise _Opaque
    parts: list[Any] = []
    for base in kind.__mro__[:-1]:
        package = base.__module__.partition(".")[0]
        if package in _OUR_PACKAGES or base is abc.ABC:
            parts.append(base.__qualname__)
        elif package in _LIBRARIES or "__slots__" in vars(base):  # state outside __dict__
            raise _Opaque
        else:
            generated = _DATACLASS_METHODS if dataclasses.is_dataclass(base) else ()
            skipped = _INERT_CLASS_ATTRIBUTES.union(leave_out, generated)
            parts.append({name: each for name, each in vars(base).items() if name not in skipped})
    return parts


def _library_name(thing: object) -> str | None:
    """The name of a function or class that the code digest covers."""
    module = "numpy" if isinstance(thing, np.ufunc) else getattr(thing, "__module__", None)
    name = getattr(thing, "__name__", None)
    if not isinstance(module, str) or not isinstance(name, str):
        return None
    if module.partition(".")[0] not in _LIBRARIES:
        return None
    if not _is_pure(f"{module}.{name}"):
        raise _Opaque
    return f"{module}.{name}" if getattr(sys.modules.get(module), name, None) is thing else None


def _is_pure(dotted_name: str) -> bool:
    package, *rest = dotted_name.split(".")
    return package in _LIBRARIES and _IMPURE.isdisjoint(rest)
