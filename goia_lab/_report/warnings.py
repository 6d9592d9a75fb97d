"""The notes and warnings of a result: on the policy, on the scenario, and on single metrics."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from baselines import BASELINES, Baseline
from goia_env import Models, Scenario, TraceTraffic, load_scenario, phy
from goia_env._internal import METRICS, Simulator, Tally, Totals, power_note, radio_of
from goia_env.sites import Site
from goia_lab._report.notes import scenario_text
from goia_lab._report.statistics import defined_tallies, residuals

# For each reason in `_REASONS`, the metrics to which it applies.
MetricWarnings: TypeAlias = Mapping[str, Sequence[str]]

_REASONS = {
    "episode_length": "much of this measures the episode's length, since a UE's deliveries are "
    "few and far between. Compare only at one frames_per_episode, or raise it.",
    "rare_events": "rare events can decide this, so its interval may be too narrow. Play more "
    "episodes.",
    "unlocated": "this also counts the UEs that need no position, and so never miss. Each class "
    "has its own value, under the name METRIC.CLASS.",
}
# Every episode starts with fresh data and an exact twin. A metric is still far from settled once
# the mean age is this share of the episode: on `bursty` it is 0.3, and longer episodes double it.
_UNSETTLED_AT = {"age_frames": 0.1, "fairness": 0.15, "twin_error": 0.25, "twin_distance_m": 0.25}
# Student's interval needs about this many events, or this many episodes for each unit of squared
# skewness, which is the same thing for a count. See benchmarks/interval_coverage.py.
_ENOUGH_EVENTS = 10
_CHANCE_SKEWNESS = 2.0  # a few normal samples rarely pass it
# On `factory`, one episode in a hundred has a gross error, and these raise the RMSE by 4%. A small
# sample often has none, and then shows no sign of them.
_EPISODES_FOR_GROSS_ERRORS = 1000

# With this many spots, a share of fixes near 90% is itself uncertain by 3 points.
_ENOUGH_SPOTS = 300

_GRID_POINTS = 10
# The detector's bias over the gains of a UE in the median place. It is 0.013 on `paper`; at this
# share, about 15% of GOCA's UEs miss their rate.
_MAX_BIAS_SHARE = 0.03
_TOO_FEW_RES = {
    "assumed": "VoI counts UEs that got too few REs",
    "verified": "UEs that got too few REs deliver nothing",
}
_REACH = {
    "local": "is local: each UE acts on its own row and on what the network broadcasts",
    "central": "is central: each UE's action reads other UEs' private rows, which no sensor has",
}


def notes_on(label: str, policy: Any, simulator: Simulator) -> tuple[str, ...]:
    """Return the notes for a table's footer that follow from a policy and its scenario alone.

    An example is that the policy was trained on another scenario than that of `simulator`.
    """
    facts = (f"{label} {fact}." for fact in _of_policy(policy, simulator))
    own = ""
    if isinstance(policy, Baseline):
        own = policy._note_on(simulator.scenario, simulator.models)
    return tuple(filter(None, [own, *facts, *_of_setting(simulator)]))


def _of_policy(policy: Any, simulator: Simulator) -> Iterator[str]:
    """Yield caveats on how a policy was trained or tuned, each a sentence without its subject.

    An example is "was trained on paper, and plays another scenario here".
    """
    if hasattr(policy, "_caveats"):  # an Agent, whose class would cost the import of torch
        yield from policy._caveats(simulator.models)
        if reach := getattr(policy, "reach", None):
            yield _REACH[reach]
    trained_on, played = training_scenarios(policy), simulator.scenario
    length = played.frames_per_episode
    if home := policy._home if type(policy) in BASELINES.values() else "":
        is_away = (
            simulator.models.names() or load_scenario(home, frames_per_episode=length) != played
        )
        if is_away and repr(policy) == repr(type(policy)()):
            yield f"has its options for {home}. For a fair rival here, write {policy.name}:best"
    if trained_on and all(each.replace(frames_per_episode=length) != played for each in trained_on):
        where = scenario_text(trained_on[0], {})
        if len(trained_on) > 1:
            where = f"a mix of {len(trained_on)} scenarios, such as {where}"
        yield f"was trained on {where}, and plays another scenario here"


def training_scenarios(policy: Any) -> tuple[Scenario, ...]:
    """Return a policy's training scenarios, from its `scenarios` or `scenario` attribute, or ()."""
    for named in getattr(policy, "scenarios", None), (getattr(policy, "scenario", None),):
        if isinstance(named, tuple) and all(isinstance(each, Scenario) for each in named):
            return named
    return ()


def _of_setting(simulator: Simulator) -> Iterator[str]:
    """Yield caveats for the user on a simulator's scenario and models. Some may be ""."""
    scenario = simulator.scenario
    if simulator.models.demand is not None and scenario.delivery == "assumed":
        yield (
            "With delivery=assumed, every scheduled UE counts as served, however few REs a demand "
            "model gives it. Set delivery=verified to judge such a model."
        )
    drifts = scenario.voi_model == "position" and scenario.odometry_noise_m > 0
    if drifts and scenario.localization == "none":
        yield (
            "With localization=none, as under GOCA, the twin gets no fixes and drifts with the "
            "odometry. Its error then grows with frames_per_episode, and never settles."
        )
    if scenario.polled_res:
        yield "Announcing the polled UEs is free, like the rest of the downlink."
    yield power_note(scenario)
    if scenario.site is not None and scenario.localization == "surveyed":
        yield coarse_site_note(scenario.site.contents)
    if simulator.models.field is not None:
        yield f"The recording was read as: {repr(simulator.models.field).strip('<>')}."
    if rows := _recorded_rows(simulator.models):
        yield (
            f"Every episode replays the same {rows:,} recorded rows, so the intervals hold for "
            "those rows alone, and they are not held out from a training or tuning on them."
        )
    if scenario.gain_estimator == "energy" and _bias_share(simulator) > _MAX_BIAS_SHARE:
        yield (
            "The signal is so weak that noise inflates the gain estimates, and "
            f"{_TOO_FEW_RES[scenario.delivery]}. Check with --audit, or set gain_estimator=guarded."
        )


def coarse_site_note(site: Site) -> str:
    """Return a warning if a site was surveyed at fewer than 300 positions, or else "".

    A metric's interval does not count the sampling noise of the survey.
    """
    if (spots := site.free.sum()) >= _ENOUGH_SPOTS:
        return ""
    return (
        f"The site's fixes come from few spots ({spots}), so another survey may give metrics "
        "outside the intervals. Survey with a smaller cell_m."
    )


def _recorded_rows(models: Models) -> int:
    """Return how many rows of recorded field readings or traffic `models` replay, or 0 for none."""
    if models.field is not None:
        return len(models.field.readings)
    return len(models.traffic._values) if isinstance(models.traffic, TraceTraffic) else 0


def _bias_share(simulator: Simulator) -> float:
    """Return the noise bias of the energy-based gain estimate, relative to a typical UE's gain.

    Both are summed over the APs. The typical gain is the median over a grid of positions.
    """
    scenario, path_gain = simulator.scenario, simulator.checked_path_gain or phy.path_gains
    ticks = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS - 0.5
    places = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2) * scenario.area_size_m
    gains = path_gain(places, scenario)
    by_class = [each.scenario for each in scenario.classes()] or [scenario]
    weakest = min(radio_of(own).snr for own in by_class)
    bias = scenario.num_aps / (weakest * scenario.num_symbols)
    with np.errstate(divide="ignore"):
        return float(bias / np.median(gains.sum(axis=-1)))


def notes_after_playing(
    label: str, env_id: str, searched: Iterable[str], clipped: float
) -> list[str]:
    """Return the tuning notes `searched` under a policy's `label`, and any on clipped actions.

    `clipped` is the share of its actions that lay outside the action space of `env_id`.
    """
    return [*(f"{label}: {note}" for note in searched), *clipping_notes(label, env_id, [clipped])]


def clipping_notes(label: str, env_id: str, shares: Sequence[float]) -> list[str]:
    """Return a list with one note if any of a policy's actions were clipped, or else [].

    `shares` has the share of clipped actions in each evaluation of the policy, as in a sweep.
    """
    if not any(shares):
        return []
    amount = f"{100 * max(shares):.3g}%"
    if len(set(shares)) > 1:
        amount = f"up to {amount}"
    return [
        f"{label}: {amount} of its actions lay outside the action space of {env_id}, and were "
        "clipped. Check their scale, and the policy's env_id."
    ]


def metric_warnings(seeds: Sequence[Totals], frames_per_episode: int) -> dict[str, list[str]]:
    """Return the names of the metrics that may mislead, under "episode_length" or "rare_events".

    The first still change with the episode's length, and the second may have too narrow an
    interval.
    """
    found: dict[str, list[str]] = {}
    for name in seeds[0]:
        if not (tallies := defined_tallies(seeds, name)):
            continue
        if _is_unsettled(name, seeds, frames_per_episode):
            found.setdefault("episode_length", []).append(name)
        top, bottom = np.mean([(each.top, each.bottom) for each in tallies], axis=0)
        if _rests_on_rare_events(Tally(tallies[0].metric, top, bottom)):
            found.setdefault("rare_events", []).append(name)
    return found


def diluted_metrics(totals: Totals, scenario: Scenario) -> dict[str, list[str]]:
    """Return {"unlocated": the position miss rates' names} if only some UE classes are localized.

    Those rates then count UEs that can never miss. Otherwise return {}.
    """
    located = {each.scenario.localization != "none" for each in scenario.classes()}
    names = [name for name in ("peb_miss_rate", "fix_miss_rate") if defined_tallies([totals], name)]
    return {"unlocated": names} if names and len(located) > 1 else {}


def _is_unsettled(name: str, seeds: Sequence[Totals], frames_per_episode: int) -> bool:
    """Return whether deliveries are so rare that a metric still grows with the episode's length."""
    plain, dot, ue_class = name.partition(".")
    ages = defined_tallies(seeds, f"age_frames{dot}{ue_class}")
    if plain not in _UNSETTLED_AT or not ages:
        return False
    return bool(np.mean([each.mean for each in ages]) > _UNSETTLED_AT[plain] * frames_per_episode)


def _rests_on_rare_events(tally: Tally) -> bool:
    """Return whether a metric has too few events, or is too skewed, for Student's interval."""
    episodes, effects = len(tally.top), residuals(tally)
    if episodes < 2:
        return False
    plain = tally.metric.name.partition(".")[0]
    if plain == "position_rmse_m" and episodes < _EPISODES_FOR_GROSS_ERRORS:
        return True
    if tally.metric.kind == "share":
        rarer = min(tally.top.sum(), (tally.bottom - tally.top).sum())
        if 0 < rarer < _ENOUGH_EVENTS:
            return True
    if not tally.top.any():  # a user's metric may count something that has not happened yet
        return plain not in METRICS
    if effects.std() <= 1e-9 * abs(tally.mean):  # it is constant, but for rounding
        return False
    skewness = abs(np.mean((effects / effects.std()) ** 3))
    return bool(skewness > _CHANCE_SKEWNESS and episodes < _ENOUGH_EVENTS * skewness**2)


def warning_notes(
    by_policy: Sequence[tuple[str, MetricWarnings]], shown: Container[str] | None = None
) -> list[str]:
    """Return footer lines that warn of metrics, from (label, {reason: metric names}) pairs.

    Policies with the same reason and metrics share a line. If `shown` is given, other metrics are
    left out.
    """
    labels: dict[tuple[str, str], list[str]] = {}
    for label, warnings in by_policy:
        for reason, metrics in warnings.items():
            if names := ", ".join(name for name in metrics if shown is None or name in shown):
                labels.setdefault((reason, names), []).append(label)
    lines = []
    for (reason, names), own in labels.items():
        whose = "every policy" if len(own) == len(by_policy) > 2 else ", ".join(own)
        lines.append(f"{names} of {whose}: {_REASONS.get(reason, reason)}")
    return lines


def footer_notes(
    notes: Iterable[str],
    by_policy: Sequence[tuple[str, MetricWarnings]],
    shown: Container[str],
    left_out: Sequence[tuple[str, MetricWarnings]] = (),
) -> list[str]:
    """Return `notes` for a table's footer, each once, with the warnings on metrics rewritten.

    Those warnings then cover only the `shown` metrics of the policies in `by_policy`. It and
    `left_out`, the policies not in the table, hold (label, {reason: metric names}) pairs.
    """
    on_metrics = {line for each in (*by_policy, *left_out) for line in warning_notes([each])}
    others = (note for note in dict.fromkeys(notes) if note not in on_metrics)
    return [*others, *warning_notes(by_policy, shown)]
