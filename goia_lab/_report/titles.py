"""Titles for policies, scenario fields and their values, as a paper would print them."""

import re
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from typing import Any

from baselines import BASELINES
from goia_env._internal import suggest, value_text

# A field's words and its symbol, where its name is not enough.
_FIELDS = {
    "theta": ("threshold", "θ"),
    "peb_target_m": ("PEB target", "ε"),
    "num_ues": ("number of UEs", "U"),
    "num_aps": ("number of APs", "L"),
    "num_antennas": ("antennas per AP", "M"),
    "num_subcarriers": ("subcarriers per RE", "F"),
    "num_symbols": ("symbols per slot", "T"),
    "num_rbs": ("number of resource blocks", ""),
    "tx_power_dbm": ("transmit power", "p"),
    "carrier_hz": ("carrier frequency", ""),
    "max_speed_kmh": ("top speed", ""),
    "mean_size_bytes": ("mean observation size", ""),
    "capture_db": ("capture threshold", "γ"),
    "area_side_m": ("width of the area", ""),
    "area_depth_m": ("depth of the area", ""),
    "shadowing_db": ("shadowing spread", ""),
    "shadowing_distance_m": ("shadowing correlation distance", ""),
    "push": ("push rule", ""),
    "replicas": ("chances of 1, 2, ... copies", ""),
    "rician_k_db": ("Rician factor", ""),
    "field_memory": ("the field's memory", "ρ"),
    "field_scale_m": ("size of a puff", "ℓ"),
    "puff_size": ("height of a puff", ""),
    "puff_rate": ("puffs per frame", ""),
    "deadline_frames": ("deadline in frames", ""),
    "ue_classes": ("classes of UEs", ""),
}
_UNITS = {
    "m": "m", "s": "s", "hz": "Hz", "db": "dB", "dbm": "dBm", "dbi": "dBi", "kmh": "km/h",
    "deg": "degrees", "bytes": "bytes",
}  # fmt: skip
_WORDS = {"num": "number of", "ap": "AP", "voi": "VoI", "phy": "PHY"}
_SCHEME_STAGES = ("push", "demand", "scheduler")
_VALUES = {"fsa": "ALOHA", "irsa": "IRSA", "inf_los": "indoor factory", "voi": "VoI", "nr": "5G NR"}
_IS_PLAIN = re.compile(r"[a-z_]+|-?[\d.]+")


def _parts(field: str) -> tuple[str, str, str, str]:
    """Return the parts of a scenario field's title: UE class, description, symbol and unit.

    "peb_target_m" gives ("", "PEB target", "ε", "m"). A UE class ends in a colon, as in "robots:".
    """
    *path, own = field.split(".")
    *words, last = own.split("_")
    unit = _UNITS.get(last, "")
    plain = " ".join(_WORDS.get(word, word) for word in (words if unit else [*words, last]))
    return f"{path[-1]}:" if path else "", *_FIELDS.get(own, (plain, "")), unit


def axis_title(field: str) -> str:
    """Return the title of a plot's axis for a scenario field, such as "PEB target ε (m)"."""
    ue_class, words, symbol, unit = _parts(field)
    return " ".join(filter(None, [ue_class, words, symbol, unit and f"({unit})"]))


def assignment_titles(values: Mapping[str, Any]) -> list[str]:
    """Return a title for each field with its value, such as "ε = 0.3 m"."""
    titles = []
    for field, value in values.items():
        ue_class, words, symbol, unit = _parts(field)
        unit = "" if value in (None, "none", "best") else unit
        titles.append(f"{ue_class} {symbol or words} = {value_title(value)} {unit}".strip())
    return titles


def value_title(value: Any) -> str:
    """Return a scenario field's value as a paper would print it: 1.0 as "1", "fsa" as "ALOHA"."""
    if isinstance(value, Mapping):  # classes of UEs
        return "; ".join(
            f"{name}: {', '.join(assignment_titles(own))}" for name, own in value.items()
        )
    if isinstance(value, tuple):  # the spaces let a long list wrap between its entries
        return _without_zeros(f"[{', '.join(map(value_text, value))}]")
    is_site = hasattr(value, "contents")
    if is_site or (isinstance(value, str) and not _IS_PLAIN.fullmatch(value)):
        return str(value)
    text = value_text(value)
    return _VALUES.get(text) or _without_zeros(text).replace("_", " ")


def _without_zeros(text: str) -> str:
    return re.sub(r"(?<=\d)\.0\b", "", text)


def model_title(name: str) -> str:
    """Shorten a model's qualified name, such as "main.<locals>.margin" to "margin"."""
    return name.rpartition(".")[2].replace("<lambda>", "own")


def policy_titles(
    played: Mapping[str, Mapping[str, str]], common: Container[str]
) -> dict[str, str]:
    """Return a title, such as "GOIA, θ = 0.5", for each label in {label: model names by stage}.

    `common` names the stages whose models all policies share. Policies whose titles would be equal
    keep their labels.
    """
    titles = {label: _policy_title(label, models, common) for label, models in played.items()}
    counts = Counter(titles.values())
    return {label: title if counts[title] == 1 else label for label, title in titles.items()}


def _policy_title(label: str, played: Mapping[str, str], common: Container[str]) -> str:
    """Return a title such as "GOIA, θ = 0.5" for a baseline's label. Other labels are kept.

    `played` names the policy's models by stage, and `common` has the stages that all policies
    share. The title lists the unshared models other than metrics, and any for push, demand or
    scheduler.
    """
    name, _, listed = label.partition("@")[0].partition(":")
    options = [option.partition("=") for option in listed.split(",") if listed]
    models = [
        f"{stage.replace('_', ' ')} = {model_title(model)}"
        for stage, model in played.items()
        if stage in _SCHEME_STAGES or not (stage in common or stage.startswith("metrics."))
    ]
    if name not in BASELINES or not all(equals for _, equals, _ in options):
        return label
    if "@" in label and not models:  # nothing else would tell it from the plain baseline
        return label
    settings = assignment_titles({option: value for option, _, value in options})
    return ", ".join([BASELINES[name].__name__, *settings, *models])


def find_label(wanted: str, labels: Sequence[str]) -> int:
    """Return the index of `wanted` in `labels`. Raise `KeyError` unless exactly one matches.

    Without an exact match, a bare name such as "goia" also matches "goia:theta=0.7".
    """
    places = [place for place, label in enumerate(labels) if label == wanted] or [
        place for place, label in enumerate(labels) if re.split("[:@]", label)[0] == wanted
    ]
    if len(places) > 1:
        raise KeyError(
            f"{len(places)} policies are called {wanted!r}. Use a place or a full label."
        )
    if not places:
        raise KeyError(f"No policy is called {wanted!r}. {suggest(wanted, labels)}")
    return places[0]
