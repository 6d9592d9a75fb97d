"""Loads a user's own code by name, sends it to other processes, and locates its errors."""

import ast
import contextlib
import functools
import importlib
import inspect
import re
import runpy
import sys
import traceback
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from goia_env import GoiaError, ModelError, Models
from goia_env._internal import as_models, given_path, suggest
from goia_lab._process.packages import is_users

_SENT_CODE = "<dynamic-code>"  # cloudpickle's name for the file of code that it sent by value
_folders: set[str] = set()  # the folders that we added to `sys.path`
_late_imports: dict[Path, list[str]] = {}  # what each file of one command imports in its functions


def load_models(reference: str) -> Models:
    """Return the `Models` of --models FILE.py:NAME or MODULE:NAME. A file runs afresh."""
    run_file.cache_clear()
    return named_models(reference, "--models")


def named_models(reference: str, where: str) -> Models:
    """Return the `Models` that FILE.py:NAME or MODULE:NAME names. Errors begin with `where`."""
    try:
        return as_models(load_object(reference, Models))
    except GoiaError as problem:
        raise ModelError(f"{where}: {problem}") from None


def load_object(reference: str, kind: type = object) -> Any:
    """Run the file or import the module of FILE.py:NAME or MODULE:NAME, and return NAME.

    For a misspelt name, the error suggests objects of the `kind` wanted, if there are any.
    """
    source, _, name = reference.rpartition(":")
    if not source or not name.isidentifier():
        raise GoiaError(f"Write FILE.py:NAME or MODULE:NAME, not {reference!r}.")
    file = given_path(source) if source.lower().endswith(".py") else None
    if file and not file.is_file():
        raise GoiaError(f"There is no file {source}. Check the path.")
    folder = file.resolve().parent if file else Path.cwd()
    _refuse_late_imports(folder)
    import_from(folder)
    try:
        names = run_file(file.resolve()) if file else vars(importlib.import_module(source))
    except (Exception, SystemExit) as problem:
        cause = describe_failure(problem) or f"{type(problem).__name__}: {problem}."
        if isinstance(problem, SystemExit):
            cause = 'It exits. Put its script part under `if __name__ == "__main__":`.'
        raise GoiaError(f"Cannot load {source}: {cause}") from None
    if names.get(name) is None:
        own = [each for each in names if not each.startswith("_")]
        offered = [each for each in own if isinstance(names[each], kind)] or own
        advice = suggest(name, offered) if offered else "Define it there."
        raise GoiaError(f"{source} has no {name!r}. {advice}")
    return names[name]


def load_instance(reference: str) -> Any:
    """Return the object that FILE.py:NAME or MODULE:NAME names.

    A class or function that needs no arguments is called, and its result is returned instead.
    """
    named = load_object(reference)
    is_maker = (inspect.isclass(named) or inspect.isfunction(named)) and accepts(named)
    return named() if is_maker else named


def accepts(function: Any, *arguments: Any, **keywords: Any) -> bool:
    """Return whether the signature of `function` allows a call with these arguments."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # compiled code has no signature
        pass
    return True


@functools.cache
def run_file(file: Path) -> dict[str, Any]:
    """Run a file and return its variables, cached so that one command runs it only once."""
    nodes = ast.walk(ast.parse(file.read_bytes(), file))
    functions = "\n".join(ast.unparse(each) for each in nodes if isinstance(each, ast.FunctionDef))
    _late_imports[file] = re.findall(r"^ +(?:import|from) (\w+)", functions, re.MULTILINE)
    return runpy.run_path(str(file))


def _refuse_late_imports(folder: Path) -> None:
    """Refuse `folder` if a function in an earlier file would import one of its modules in error."""
    if not run_file.cache_info().currsize:  # a new command
        _late_imports.clear()
    for file, names in _late_imports.items():
        for name in names if file.parent != folder else ():
            if all(PathFinder.find_spec(name, [str(each)]) for each in (file.parent, folder)):
                raise GoiaError(
                    f"{file} imports {name} inside a function, and would get the one in {folder}. "
                    "Import it at the top of the file."
                )


def import_from(folder: Path) -> None:
    """Put `folder` on `sys.path`, after the libraries but before folders from earlier calls.

    Two users' folders may each hold a module of the same name, such as config.py. The one imported
    from an earlier folder is dropped from `sys.modules`, so that it is not silently reused.
    """
    importlib.invalidate_caches()
    others = _folders - {str(folder)}
    for name, module in _users_modules().items():
        top, file = name.partition(".")[0], Path(str(module.__file__)).resolve().with_suffix("")
        is_foreign = any(file.is_relative_to(Path(each, top)) for each in others)
        if is_foreign and PathFinder.find_spec(top, [str(folder)]):
            del sys.modules[name]
    if str(folder) in _folders or str(folder) not in sys.path:
        _folders.add(str(folder))
        later = [each for each in sys.path if each in others]
        sys.path[:] = [*(each for each in sys.path if each not in _folders), str(folder), *later]


def _users_modules() -> dict[str, ModuleType]:
    """Return the imported modules that are the user's own source files, by name."""
    files = {
        name: getattr(each, "__dict__", {}).get("__file__") for name, each in [*sys.modules.items()]
    }
    return {
        name: sys.modules[name]
        for name, file in files.items()
        if isinstance(file, str) and is_users(file) and sys.modules[name].__name__ == name
    }


def describe_failure(problem: BaseException) -> str | None:
    """Return one line that locates an error in a user's file, or None if it arose elsewhere."""
    places = re.findall(r'File "(.+)", line (\d+)', "".join(traceback.format_exception(problem)))
    for file, line in reversed(places):
        if is_users(file) or file == _SENT_CODE:
            file = file.replace(_SENT_CODE, "Your code in a worker")
            what = str(problem).partition("\n")[0].rstrip(".")
            notes = getattr(problem, "__notes__", ())
            return " ".join([f"{file}, line {line}: {type(problem).__name__}: {what}.", *notes])
    return None


def pack(thing: object) -> bytes:
    """Pickle `thing` for another process, with the user's modules by value."""
    import cloudpickle  # type: ignore[import-untyped, unused-ignore]

    with contextlib.ExitStack() as undo:
        for name, module in _users_modules().items():
            if name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(thing))
        except Exception as problem:
            raise GoiaError(f"A policy or model cannot be sent to a worker ({problem}).") from None
