"""Advice for a user who gave a baseline's option, a field or a model in the wrong place."""

from baselines import BASELINES
from goia_env._internal import FIELDS, PRESETS, plain_name, quoted

OWN_MODELS_HINT = (
    "To compare models, give each policy its own: goia goia@FILE.py:NAME on the command line, or "
    "['goia', ('goia', MODELS)] in Python."
)


def owners_of(option: str) -> list[str]:
    """Return the names of the baselines that have an option, such as "theta"."""
    return [name for name, kind in BASELINES.items() if option in kind._axes]


def where_it_belongs(name: str, value: object = "VALUE") -> str:
    """Return a sentence that tells the user how to write `name` on the command line.

    The result is "" unless `name` is a baseline's option, a scenario field or a preset.
    """
    name = plain_name(name)
    if owners := owners_of(name):
        return f"A baseline's option goes in its name, as in {owners[0]}:{name}={value}."
    if name.partition(".")[0] in FIELDS:
        return f"For the scenario's field, write --set {quoted(f'{name}={value}')}."
    return f"For the scenario, write --scenario {name}." if name in PRESETS else ""
