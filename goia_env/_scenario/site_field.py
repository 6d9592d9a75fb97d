"""The scenario field `site`: a name that carries the site's contents."""

import os
import reprlib
from collections.abc import Mapping
from typing import Any

from goia_env._scenario.axes import value_text
from goia_env._scenario.site import Site
from goia_env._support.errors import GoiaError, ScenarioError
from goia_env._support.text import quoted


class SiteName(str):
    """A site's file or name, with its contents. Equality compares contents, not names."""

    contents: Site

    def __new__(cls, name: str, contents: Site) -> "SiteName":
        named = super().__new__(cls, name)
        named.contents = contents
        return named

    def __reduce__(self) -> tuple[Any, ...]:
        return SiteName, (str(self), self.contents)  # a worker may not see the file

    def __eq__(self, other: object) -> bool:
        if isinstance(other, SiteName):
            return self.contents == other.contents
        return str(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.contents)


def read_site(value: Any) -> SiteName:
    """Return the value of the field `site` for a `Site`, a shipped site's name, or a file."""
    if isinstance(value, SiteName):
        return value
    if isinstance(value, Site):
        return SiteName(f"site-{value.digest[:12]}", value)
    if not isinstance(value, str | os.PathLike) or not (name := os.fspath(value).strip()):
        raise ValueError(f"must be 'hall' or a file from `goia survey`, not {reprlib.repr(value)}")
    name = "hall" if name.lower() == "hall" else name
    try:
        return SiteName(name, Site.load(name))
    except GoiaError as problem:
        raise ScenarioError(str(problem)) from None


def refuse_other_values(site: SiteName, given: Mapping[str, Any]) -> None:
    """Raise if one of the fields that the user set, `given`, contradicts the site's survey."""
    for name, surveyed in site.contents.fields.items():
        if given.get(name) not in (None, surveyed):
            setting = quoted(f"{name}={value_text(given[name])}")
            raise ScenarioError(
                f"{name} comes from the site {site}, which has {reprlib.repr(surveyed)}, not "
                f"{reprlib.repr(given[name])}. Drop it, or survey again: goia survey "
                f"hall|SCENE.xml --scenario S --set {setting} --out mine.npz, then site=mine.npz."
            )
