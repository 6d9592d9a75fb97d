"""`dir()` and `help()` of every package show its public names, and no page-long signature."""

import dataclasses
import importlib
import inspect
import pydoc

import pytest

from goia_env import Scenario

PACKAGES = (
    "goia_env",
    "goia_env.phy",
    "goia_env.mac",
    "goia_env.sites",
    "baselines",
    "agents",
    "goia_lab",
)


@pytest.mark.parametrize("name", PACKAGES)
def test_dir_and_help(name):
    package = importlib.import_module(name)
    assert [each for each in dir(package) if not each.startswith("_")] == sorted(package.__all__)
    lines = pydoc.plain(pydoc.render_doc(package)).splitlines()
    signatures = [line for line in lines if "(" in line and " = " not in line.partition("(")[0]]
    # `from __future__ import annotations` keeps a module's type aliases from being spelled out.
    assert [line[:80] for line in signatures if len(line) > 500] == []


def test_the_scenarios_help_lists_each_field_with_its_default():
    text = pydoc.plain(pydoc.render_doc(Scenario))
    for field in dataclasses.fields(Scenario):
        assert f"  {field.name}={field.default!r},\n" in text
        assert inspect.signature(Scenario).parameters[field.name].default == field.default
