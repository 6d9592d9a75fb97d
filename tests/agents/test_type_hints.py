import inspect
import typing

import pytest

import agents
import baselines


@pytest.mark.parametrize("package", [agents, baselines], ids=lambda package: package.__name__)
def test_the_type_hints_of_every_public_name_resolve(package):
    public = [each for name in package.__all__ if callable(each := getattr(package, name))]
    functions = [each for each in public if inspect.isfunction(each)]
    for kind in filter(inspect.isclass, public):
        typing.get_type_hints(kind)
        members = (getattr(each, "fget", each) for _, each in inspect.getmembers(kind))
        functions += [
            each
            for each in members
            if inspect.isfunction(each) and each.__module__.startswith(package.__name__)
        ]
    assert [each for each in functions if "return" not in typing.get_type_hints(each)] == []
