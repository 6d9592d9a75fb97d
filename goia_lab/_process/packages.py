"""Tells our files from the user's. It imports none of our packages, which a user's may hide."""

import functools
import importlib.util
import site
import sys
import sysconfig
from pathlib import Path

PACKAGES = ("goia_env", "baselines", "agents", "goia_lab")
ROOT = Path(__file__).resolve().parents[2]


class HiddenPackageError(ImportError):
    """A file of the user's has the name of one of our packages."""


def require_ours(package: str) -> None:
    """Raise, before anything runs it, if importing `package` would import a user's file."""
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
    """Return whether `file` is source code that is not ours, Python's or an installed library's."""
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
    libraries += [*site.getsitepackages(), site.getusersitepackages()]
    homes = [*libraries, *(str(ROOT / package) for package in PACKAGES)]
    path = Path(file)
    if path.suffix != ".py" or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    return not any(path.resolve().is_relative_to(Path(home).resolve()) for home in homes)
