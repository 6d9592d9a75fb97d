"""The definitions of the metrics that evaluations, tables, files and plots report."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from goia_env._scenario.classes import TAKEN_NAMES
from goia_env._scenario.fields import Scenario

# A frame's `info`, with "reward" beside its keys: an array (N,) for each.
Info: TypeAlias = Mapping[str, Any]
Term: TypeAlias = str | Callable[[Info], Any]


@dataclasses.dataclass(frozen=True)
class Metric:
    """A number that evaluations and sweeps report: Σ `top` / Σ `bottom` over frames and episodes.

    Attributes:
        name: its name in results, JSON and CSV.
        title: its name in tables and plots, with its unit.
        top: a key of `info`, or a function of `info`. Where `info` lacks a key that the metric
            needs, as without the audit, the metric is undefined.
        bottom: the denominator, given like `top`. Without it, the metric is a mean over frames.
        kind: a "share" lies in [0, 1]. An "rms" is the square root of the quotient. A
            "percentile" is no quotient, but the 99th percentile of the deliveries' latencies.
        at_end: count only each episode's last frame.
        shown: whether tables and plots show it on a scenario, if it is defined there.
    """

    name: str
    title: str
    top: Term
    bottom: Term | None = None
    kind: Literal["mean", "share", "rms", "percentile"] = "mean"
    at_end: bool = False
    shown: Callable[[Scenario], bool] = lambda _: True


def _sending(info: Info) -> Any:
    """Count the scheduled UEs, less those that had no reading to send."""
    return info["scheduled"] - info.get("wasted_grants", 0)


def _requests_served(info: Info) -> Any:
    """Return the share of the frame's requests that were scheduled, or 0 if it has none."""
    return (info["scheduled"] - info.get("directly_scheduled", 0)) / np.maximum(
        info["successes"], 1
    )


def _age_of_information(info: Info) -> Any:
    """Return the mean age of the newest delivered readings, which is 1 for one of this frame."""
    return info["aoi_frames"] if "aoi_frames" in info else info["age_frames"] + 1


def _has_queues(scenario: Scenario) -> bool:
    return scenario.has_queues


def _sets_tolerance(scenario: Scenario) -> bool:
    return scenario.error_tolerance != Scenario.error_tolerance


def _about_age(scenario: Scenario) -> bool:
    return "age" in (scenario.voi_model, scenario.objective)


def _located(info: Info) -> Any:
    """Count the scheduled UEs that sent, less those of classes that need no position."""
    return info.get("located", _sending(info))


# A new metric goes at the end, so that the columns of stored results keep their places.
METRICS = {
    metric.name: metric
    for metric in (
        Metric("voi", "VoI per frame", "voi"),
        Metric("twin_voi", "twin's mean V", "twin_voi", shown=lambda s: s.voi_model == "drift"),
        Metric("reward", "reward per frame", "reward", shown=lambda _: False),
        Metric(
            "pull_access_rate",
            "pull access rate",
            _requests_served,
            lambda info: info["successes"] > 0,
            "share",
        ),
        Metric("push_success_rate", "push success rate", "successes", "attempts", "share"),
        Metric(
            "comm_limited_share",
            "share with Q_com ≥ Q_loc",
            "comm_limited",
            "successes",
            "share",
            shown=lambda _: False,
        ),
        Metric("peb_miss_rate", "PEB misses", "peb_misses", _located, "share"),
        Metric("rate_miss_rate", "rate misses", "rate_misses", _sending, "share"),
        Metric("position_rmse_m", "position RMSE (m)", "squared_error_m2", _located, "rms"),
        Metric("peb_rms_m", "rms PEB (m)", "squared_peb_m2", _located, "rms"),
        Metric("twin_error", "twin error", "twin_error"),
        Metric("age_frames", "age (frames)", "age_frames", shown=lambda s: not _about_age(s)),
        Metric("energy_uj", "energy per frame (µJ)", "energy_uj"),
        # An episode in which nobody delivers has no index.
        Metric("fairness", "fairness", "fairness", lambda info: info["fairness"] > 0, at_end=True),
        Metric("fix_miss_rate", "fix misses", "fix_misses", _located, "share"),
        Metric("twin_distance_m", "twin distance (m)", "twin_distance_m"),
        Metric(
            "deadline_miss_rate",
            "deadline misses",
            "missed_readings",
            lambda info: info["missed_readings"] + info["delivered"],
            "share",
            shown=_has_queues,
        ),
        Metric(
            "latency_frames",
            "latency (frames)",
            "total_latency_frames",
            "delivered",
            shown=_has_queues,
        ),
        Metric(
            "latency_p99_frames",
            "99% latency (frames)",
            "total_latency_frames",
            "delivered",
            "percentile",
            shown=_has_queues,
        ),
        Metric("aoi_frames", "AoI (frames)", _age_of_information, shown=_about_age),
        Metric("aoii_frames", "AoII (frames)", "aoii_frames", shown=_sets_tolerance),
    )
}
TAKEN_NAMES.update(METRICS)


def metric_named(name: str) -> Metric:
    """Return the built-in metric `name`, such as "voi" or a class's "voi.robots".

    Any other name gives a metric that averages that key of `info` over the frames.
    """
    whole, _, own = name.partition(".")
    if whole not in METRICS or not own:
        return METRICS.get(name) or Metric(name, name, name)
    metric = METRICS[whole]
    return dataclasses.replace(
        metric,
        name=name,
        title=f"{metric.title}, {own}",
        top=_for_class(metric.top, own),
        bottom=metric.bottom and _for_class(metric.bottom, own),
    )


def _for_class(term: Term, name: str) -> Term:
    """Rewrite a metric's numerator or denominator to read the keys of the class `name`."""
    if isinstance(term, str):
        return f"{term}.{name}"
    ending = f".{name}"
    return lambda info: term(
        {k.removesuffix(ending): v for k, v in info.items() if k.endswith(ending)}
    )
