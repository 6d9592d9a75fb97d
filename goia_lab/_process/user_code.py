"""A user's own code: loading it by name, sending it to other processes, and placing its errors."""

import contextlib
import functools
import importlib.util
import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from goia_env import GoiaError, ModelError, Models
from goia_env._internal import as_models, suggest
from goia_lab._process.packages import PACKAGES, is_users

_folders: set[str] = set()  # those that were added to the path
_RUN_NAME = "<run_path>"  # of the module that a user's file is while it runs
_SAVED_WHOLE = re.compile(
    "Can't get attribute|Weights only load failed|'__main__' has no attribute"
)


def load_models(reference: str) -> Models:
    """The `Models` that the text of --models names."""
    run_file.cache_clear()
    return named_models(reference, "--models")


def named_models(reference: str, where: str) -> Models:
    try:
        named, name = load_object(reference, Models), reference.rpartition(":")[2]
        if callable(named):
            model = f"{name}()" if isinstance(named, type) else name
            raise GoiaError(
                f"{name} is not a Models. In that file, say which stage it replaces, as in "
                f"MODELS = goia_env.Models(demand={model}), and name MODELS here."
            )
        return as_models(named)
    except GoiaError as problem:
        raise ModelError(f"{where}: {problem}") from None


def load_object(reference: str, kind: type = object) -> Any:
    """What FILE.py:NAME or MODULE:NAME names. This runs that file or module.

    A misspelt name is matched against those of the `kind` wanted, if there are any.
    """
    source, _, name = reference.rpartition(":")
    if not source or not name.isidentifier():
        raise GoiaError(f"Write FILE.py:NAME or MODULE:NAME, not {reference!r}.")
    file = Path(source).expanduser() if source.lower().endswith(".py") else None
    if file and not file.is_file():
        raise GoiaError(f"There is no file {source}. Check the path.")
    folder = file.resolve().parent if file else Path.cwd()
    _import_from(folder)
    if not file and (clash := _hidden(folder, repr(source))):
        raise GoiaError(f"{source} has two meanings.{clash} Or give it as FILE.py:NAME.")
    try:
        with _as_main(
            lambda: getattr(sys.modules.get(_RUN_NAME if file else source), "__dict__", {})
        ):
            names = run_file(file.resolve()) if file else vars(importlib.import_module(source))
    except (Exception, SystemExit) as problem:
        cause = describe_failure(problem) or f"{type(problem).__name__}: {problem}."
        if isinstance(problem, SystemExit):
            cause = 'It exits. Put its script part under `if __name__ == "__main__":`.'
        raise GoiaError(f"Cannot load {source}: {cause}{_hidden(folder, str(problem))}") from None
    if names.get(name) is None:
        own = [
            each
            for each, value in names.items()
            if not each.startswith("_") and not _is_imported(value)
        ]
        offered = [each for each in own if isinstance(names[each], kind)] or own
        advice = suggest(name, offered) if offered else "Define it there."
        raise GoiaError(f"{source} has no {name!r}. {advice}")
    return names[name]


def load_instance(reference: str) -> Any:
    """As `load_object`. A class, or a function without arguments, stands for what it returns."""
    named = load_object(reference)
    if not (inspect.isclass(named) or inspect.isfunction(named)) or not accepts(named):
        return named
    maker = named.__init__ if inspect.isclass(named) else named
    with _as_main(lambda: getattr(maker, "__globals__", {})):
        return named()


def accepts(function: Any, *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # compiled code has no signature
        pass
    return True


@contextlib.contextmanager
def _as_main(names: Callable[[], Mapping[str, Any]]) -> Iterator[None]:
    """What a file pickled when it ran as a script names its classes in `__main__`."""

    def find(name: str) -> Any:
        if name.startswith("__") or name not in names():
            raise AttributeError(f"module '__main__' has no attribute {name!r}")
        return names()[name]

    main = vars(sys.modules["__main__"])
    main.setdefault("__getattr__", find)
    try:
        yield
    finally:
        if main["__getattr__"] is find:
            del main["__getattr__"]


def _is_imported(value: Any) -> bool:
    is_ours = isinstance(value, type) and value.__module__.partition(".")[0] in PACKAGES
    return is_ours or isinstance(value, ModuleType)


@functools.cache
def run_file(file: Path) -> dict[str, Any]:
    """Cached, so that the models and the policies of one command share their file's variables."""
    return runpy.run_path(str(file), run_name=_RUN_NAME)


def _import_from(folder: Path) -> None:
    """Let imports find `folder`: after every library, but before the folders of other files."""
    for name, module in _users_modules().items():
        home, top = Path(str(module.__file__)).resolve(), name.partition(".")[0]
        is_foreign = any(home.is_relative_to(Path(each, top)) or home == Path(each, f"{top}.py")
                         for each in _folders - {str(folder)})  # fmt: skip
        if is_foreign and _neighbour(folder, top):
            del sys.modules[name]  # another file's neighbour of the same name
    if str(folder) in _folders or str(folder) not in sys.path:
        _folders.add(str(folder))
        others = [each for each in sys.path if each in _folders and each != str(folder)]
        sys.path[:] = [*(each for each in sys.path if each not in _folders), str(folder), *others]
    importlib.invalidate_caches()


def _neighbour(folder: Path, name: str) -> Path | None:
    return next((each for each in (folder / f"{name}.py", folder / name) if each.exists()), None)


def _hidden(folder: Path, message: str) -> str:
    """A remark on a file of the user's that is named in `message`, but is not what imports find."""
    for name in re.findall(r"'(\w+)[.']", message):
        own = _neighbour(folder, name)
        if own and (own.is_file() or any(own.glob("*.py"))) and _library_module(name, folder):
            whose = "goia-env's package" if name in PACKAGES else "the module"
            return f" {own} has the name of {whose} {name}: rename it."
    return ""


def _library_module(name: str, folder: Path) -> bool:
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # a module that was made in memory
        return False
    origin = spec and spec.origin
    return bool(origin) and folder not in Path(str(origin)).parents[:2]


def _users_modules() -> dict[str, ModuleType]:
    files = {
        name: getattr(each, "__dict__", {}).get("__file__") for name, each in [*sys.modules.items()]
    }
    return {
        name: sys.modules[name]
        for name, file in files.items()
        if isinstance(file, str) and is_users(file) and sys.modules[name].__name__ == name
    }


def describe_failure(problem: BaseException) -> str | None:
    """One line on an error that came through a user's file, here or in a worker; else None."""
    failure = problem.__cause__ if "Remote" in type(problem.__cause__).__name__ else problem
    places = re.findall(r'File "(.+)", line (\d+)', "".join(traceback.format_exception(failure)))
    ours = next((at for at, (file, _) in enumerate(places) if "goia_lab" in file), 0)
    for file, line in reversed(places[ours:]):  # not the script that called us
        if is_users(file):
            what = str(problem).partition("\n")[0].rstrip(".")
            advice = list(getattr(problem, "__notes__", ()))
            if _SAVED_WHOLE.search(what):
                what = what.partition(". ")[0]
                advice.append("Save the network's state_dict(), and load that into a new network.")
            return " ".join([f"{file}, line {line}: {type(problem).__name__}: {what}.", *advice])
    return None


def pack(things: list[Any]) -> list[bytes]:
    """Pickles that carry the user's modules as they are in memory, not just their names."""
    import cloudpickle  # type: ignore[import-untyped, unused-ignore]

    with contextlib.suppress(Exception), contextlib.ExitStack() as undo:
        for name, module in _users_modules().items():
            if name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return [*map(cloudpickle.dumps, things)]
    try:  # some module holds a lock or an open file, but a worker may be able to import it
        return [*map(cloudpickle.dumps, things)]
    except Exception as problem:
        raise GoiaError(f"A policy or model cannot be sent to a worker ({problem}).") from None
