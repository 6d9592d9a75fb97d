"""Tells goia-env's files from the user's.

This module imports no goia-env package, since a user's file of the same name may hide one.
"""

import functools
import importlib.util
import site
import sys
import sysconfig
from pathlib import Path

PACKAGES = ("goia_env", "baselines", "agents", "goia_lab")
ROOT = Path(__file__).resolve().parents[2]


class HiddenPackageError(ImportError):
    """A user's file or folder hides a goia-env package of the same name, such as `agents`."""


def require_ours(package: str) -> None:
    """Raise `HiddenPackageError` if a user's file or folder hides the goia-env `package`."""
    spec = importlib.util.find_spec(package)
    if spec is not None and spec.origin is None and package not in sys.modules:
        sys.path.append(str(ROOT))  # a package on the path wins over a plain folder
        spec = importlib.util.find_spec(package)
    if spec is None:
        return
    found = Path(next(iter(spec.submodule_search_locations or [spec.origin or package])))
    if found.resolve() != (ROOT / package).resolve():
        raise HiddenPackageError(f"{found} hides goia-env's package {package}. Rename it.")


@functools.cache
def is_users(file: str) -> bool:
    """Return whether `file` is a .py file outside goia-env, Python and installed libraries."""
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
    libraries += [*site.getsitepackages(), site.getusersitepackages()]
    homes = [*libraries, *(str(ROOT / package) for package in PACKAGES)]
    path = Path(file)
    if path.suffix != ".py" or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    return not any(path.resolve().is_relative_to(Path(home).resolve()) for home in homes)
