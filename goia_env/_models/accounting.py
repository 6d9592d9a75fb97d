"""Whether a scheduled UE counts as served at once, or only if its data arrives.

The paper counts every scheduled UE. On its own radio that is about 5% generous. Elsewhere it can
credit data that never arrives, so an unset `delivery` follows the paper only on the paper's radio.
"""

from collections.abc import Collection, Mapping
from typing import Any, Literal, cast

from goia_env._models.interface import ModelsLike, as_models
from goia_env._scenario.fields import Scenario
from goia_env._scenario.site import SITE_FIELDS

Accounting = Literal["assumed", "verified"]

_PAPER = Scenario()
# The paper's value of each field that shapes a link, or what the network estimates of it.
_PAPER_RADIO = {
    name: (getattr(_PAPER, name),)
    for name in (
        *SITE_FIELDS,
        "path_loss",
        "shadowing_db",
        "rician_k_db",
        "rate_model",
        "gain_estimator",
        "site",
        "direct_grants",
    )
} | {
    "area_depth_m": (None, _PAPER.area_side_m),
    "push": ("fsa", "oracle"),
    "localization": ("worst_case", "none"),
}
_RADIO_MODELS = frozenset({"demand", "push", "path_gain"})


def accounting(scenario: Scenario, models: ModelsLike = None) -> Accounting:
    """Return the scenario's `delivery`, or what it means if it is unset.

    Unset means "assumed" with the paper's radio, push rules and localization, and without an own
    `demand`, `push` or `path_gain` model. It means "verified" everywhere else.
    """
    if scenario.delivery is not None:
        return cast("Accounting", scenario.delivery)
    return "assumed" if _is_papers(vars(scenario), as_models(models).names()) else "verified"


def from_version_1(fields: Mapping[str, Any], own_models: Collection[str] = ()) -> dict[str, Any]:
    """Return a stored scenario's fields, with the `delivery` under which it was played.

    Up to version 1 of the scenario format, `delivery` was "assumed" by default. It becomes None
    where that means the same today, so that the scenario still equals its preset.

    Args:
        fields: the scenario as `Scenario.to_dict` gave it. A site's file is not opened.
        own_models: the stages that the user had replaced, such as "demand".
    """
    delivery = fields.get("delivery") or "assumed"
    is_default = delivery == "assumed" and _is_papers(vars(_PAPER) | dict(fields), own_models)
    return {**fields, "delivery": None if is_default else delivery}


def _is_papers(fields: Mapping[str, Any], own_models: Collection[str]) -> bool:
    """Tell whether these scenario fields and replaced stages leave the paper's radio as it is."""
    classes = (fields["ue_classes"] or {"all": {}}).values()
    powers = {each.get("tx_power_dbm", fields["tx_power_dbm"]) for each in classes}
    return (
        all(fields[name] in values for name, values in _PAPER_RADIO.items())
        and fields["push_slots"] > 0
        and powers == {_PAPER.tx_power_dbm}
        and _RADIO_MODELS.isdisjoint(own_models)
    )
