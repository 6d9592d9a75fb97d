"""The public interface documents each parameter and result, and its types can be read."""

import importlib
import inspect
import re
import typing

import gymnasium as gym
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
OURS = {name.partition(".")[0] for name in PACKAGES}


def is_ours(member):
    return (getattr(member, "__module__", None) or "").partition(".")[0] in OURS


def public_callables(package):
    """Yield the name and object of each public function, class, method and property."""
    module = importlib.import_module(package)
    for name in module.__all__:
        member = getattr(module, name)
        if not (is_ours(member) and (inspect.isclass(member) or inspect.isroutine(member))):
            continue
        yield name, member
        for attribute, method in inspect.getmembers_static(member):
            method = getattr(method, "__func__", method)  # of a class or static method
            code = getattr(method, "fget", method)  # of a property
            if inspect.isfunction(code) and is_ours(code) and not attribute.startswith("_"):
                yield f"{name}.{attribute}", method


def section(member, *titles):
    """Return the lines under those Google-style headings of a docstring."""
    pattern = rf"^(?:{'|'.join(titles)}):\n((?: +.*\n|\n)*)"
    return "".join(re.findall(pattern, (inspect.getdoc(member) or "") + "\n", re.M))


def described_parameters(member):
    entries = section(member, "Args", "Attributes")
    names = ",".join(re.findall(r"^    ([\w*, ]+):", entries, re.M))
    if member is Scenario:  # each field carries its meaning, which help() and the manual show
        fields = member.__dataclass_fields__.values()
        names += "," + ",".join(field.name for field in fields if field.metadata["meaning"])
    elif inspect.isclass(member):  # the API pages also show a comment beside a field
        source = "".join(inspect.getsource(base) for base in member.__mro__ if is_ours(base))
        names += "," + ",".join(re.findall(r"^    (\w+): .*  # ", source, re.M))
    return set(re.findall(r"\w+", names))


def faults(member):
    """Yield what the documentation of one public function, class, method or property lacks."""
    if not inspect.getdoc(member):
        yield "a docstring"
    is_property, member = isinstance(member, property), getattr(member, "fget", member)
    constructor = member.__init__ if inspect.isclass(member) else member
    try:
        typing.get_type_hints(member, localns=vars(gym.envs.registration))  # as its bases need
        hints = typing.get_type_hints(constructor)
    except (NameError, TypeError) as problem:
        yield f"readable types ({problem})"
        hints = {}
    if is_property:
        return
    if inspect.isclass(member) and not (is_ours(constructor) or hasattr(member, "_fields")):
        return
    described = described_parameters(member)
    if inspect.isclass(member):
        described |= described_parameters(constructor)
    parameters = set(inspect.signature(member).parameters) - {"self", "cls"}
    for parameter in sorted(parameters - described):
        if not parameter.startswith("_"):
            yield f"the parameter {parameter}"
    has_result = hints.get("return", type(None)) not in (type(None), typing.NoReturn)
    # Without parameters, the first line is the description of the result.
    if has_result and parameters and not section(member, "Returns", "Yields"):
        yield "its result"


@pytest.mark.parametrize("package", PACKAGES)
def test_the_public_interface_is_documented(package):
    members = dict(public_callables(package))
    lacking = {name: list(faults(member)) for name, member in members.items()}
    assert members
    assert {name: each for name, each in lacking.items() if each} == {}


def test_each_kind_of_gap_is_found():
    def scale(value: float, factor: float) -> float:
        """Scale a value.

        Args:
            value: any number.
        """

    def untyped(): ...

    untyped.__annotations__["return"] = "Missing"
    assert list(faults(scale)) == ["the parameter factor", "its result"]
    assert [fault.split(" (")[0] for fault in faults(untyped)] == ["a docstring", "readable types"]
