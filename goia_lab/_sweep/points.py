"""Plans a sweep: checks each policy at each combination of swept values, and makes its job."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from baselines import Baseline
from goia_env import GoiaError, Scenario, load_scenario
from goia_env._internal import (
    ModelsLike,
    ScenarioLike,
    accounting,
    check_grid_size,
    from_version_1,
    grid_points,
    grid_size,
    read_axes,
    read_fields,
    value_text,
)
from goia_lab._evaluate import accountings, numbered
from goia_lab._policies.arguments import checked_episodes, owners_of
from goia_lab._policies.loading import LoadedPolicy, Policies, label_of, load_policies
from goia_lab._policies.tested_policy import common_scenario, prepare_policy
from goia_lab._report.rows import Row, assignments_text, make_row
from goia_lab._results import Result, metric_columns
from goia_lab._sweep.axes import OPTIONS, Axes, Over, setting_cells
from goia_lab._sweep.job import Job
from goia_lab._sweep.key import CODE_DIGEST, content_key, digest, scenario_data


class Point(NamedTuple):
    """One policy at one combination of a sweep's values, with the job that evaluates it."""

    label: str
    setting: dict[str, Any]
    job: Job
    metrics: list[str]  # the columns of every policy's metrics

    def row(self, result: Result) -> Row:
        """Return `result` as a row of the sweep's CSV, with the policy's label and swept values."""
        played = {
            "env_id": self.job.tested.env_id,
            "parameters": assignments_text(result.parameters),
            "protocol": assignments_text(self.job.tested.protocol),
            "episodes": self.job.episodes,
            "seed": self.job.seed,
            "models": assignments_text(self.job.tested.models.names()),
        }
        metrics = dict.fromkeys(self.metrics) | result.metrics
        row = make_row({"policy": self.label, **setting_cells(self.setting)}, metrics, played)
        row.setdefault("delivery", result.delivery)
        return row


class Grid(NamedTuple):
    """A sweep's plan: the swept values, and a `Point` for each policy at each combination."""

    axes: Axes
    points: list[Point]  # by policy, then by setting
    scenario: Scenario  # at the first setting, before each baseline's protocol switches


def make_grid(
    policies: Policies,
    over: Over,
    scenario: ScenarioLike | None,
    fields: Mapping[str, Any],
    *,
    episodes: int,
    seed: int,
    models: ModelsLike = None,
    audit: bool = False,
) -> Grid:
    """Return a sweep's plan, with a job for each policy at each combination of values in `over`.

    The arguments are those of `sweep`. Raise `GoiaError` if any combination cannot be played.
    """
    episodes = checked_episodes(episodes, seed)
    loaded = load_policies(policies, models, scenario)
    axes, fixed = read_axes(over, fields, OPTIONS), read_fields(fields)
    if not axes:
        raise GoiaError("Name at least one thing to sweep over, such as theta=0:1:0.1.")
    check_grid_size(len(loaded) * grid_size(axes), "This sweep")
    metrics = metric_columns((each.models for each in loaded), axes)
    loaded = _relabelled(loaded, [name for name in axes if name in OPTIONS])

    named = None if scenario is None else load_scenario(scenario)
    scenarios, meanings = [], set()
    for setting, swept in zip(grid_points(axes), grid_points(axes, OPTIONS), strict=True):
        with _errors_at(setting):
            scenarios.append((setting, common_scenario(loaded, named, fixed, swept)))
            meanings |= accountings(loaded, scenarios[-1][1])
    for name in ("num_ues", "num_aps"):  # which give way to swept classes or AP places
        if fixed.get(name) and all(getattr(each, name) != fixed[name] for _, each in scenarios):
            raise GoiaError(f"{name} would have no effect: it follows from what is swept. Drop it.")

    if len(meanings) > 1:
        scenarios = [
            (setting, each.replace(delivery=each.delivery or "verified"))
            for setting, each in scenarios
        ]

    # Hashed first, since a policy may change when it is attached to an environment.
    contents = [*map(_content_key, loaded)]
    how = episodes, int(seed), bool(audit)
    jobs: dict[str, Job] = {}  # points with the same inputs share one
    points = []
    for entry, content in zip(loaded, contents, strict=True):
        for setting, common in scenarios:
            with _errors_at(setting):
                policy, options = entry.policy, {}
                if isinstance(policy, Baseline):
                    own = (name for name in setting if name in policy._axes)
                    policy = policy._with({n: float(policy._read(n, setting[n])) for n in own})
                    options, common = policy._asked, policy.apply_protocol(common)
                inputs = content or [entry.label], options, scenario_data(common), how
                if (key := digest([CODE_DIGEST, inputs])) not in jobs:
                    tested = prepare_policy(entry._replace(policy=policy), common)
                    jobs[key] = Job(tested, *how, key, reusable=content is not None)
            points.append(Point(entry.label, setting, jobs[key], metrics))
    # The scenario as `Sweep.load` will give it: with `delivery`, unless that goes without saying.
    first, tested = scenarios[0][1], points[0].job.tested
    played = first.to_dict() | {"delivery": accounting(tested.scenario, tested.models)}
    return Grid(axes, points, first.replace(delivery=from_version_1(played)["delivery"]))


def _content_key(entry: LoadedPolicy) -> str | None:
    """Return a hash of a policy, or of its seeds, and its models; None if a user's code runs."""
    stages = {name.partition(".")[0] for name in entry.models.names()}
    seeds = [(each.policy, getattr(each.policy, "_asked", {})) for each in entry.seeds]
    models = {name: getattr(entry.models, name) for name in stages}
    return content_key([seeds or entry.policy, models])


def _relabelled(loaded: list[LoadedPolicy], swept: list[str]) -> list[LoadedPolicy]:
    """Return the policies with the `swept` baseline options removed from their labels.

    Raise `GoiaError` if no policy has such an option, or a policy's text also sets it.
    """
    for option in swept:
        if not any(isinstance(e.policy, Baseline) and option in e.policy._axes for e in loaded):
            owners = ", ".join(owners_of(option))
            raise GoiaError(f"None of these policies has {option}. It belongs to {owners}.")
        for text in (entry.text for entry in loaded):
            written = [part.partition("=")[0] for part in text.partition(":")[2].split(",")]
            if option in (name.strip().lower() for name in written):
                raise GoiaError(f"{option} is swept, but {text} fixes it. Drop that option.")
    return numbered([entry._replace(label=_label_without(entry, swept)) for entry in loaded])


def _label_without(entry: LoadedPolicy, swept: list[str]) -> str:
    """Return a label without the swept options: "goia" for "goia:theta=0.7" if θ is swept."""
    policy, (stem, at, models) = entry.policy, entry.label.partition("@")
    if not isinstance(policy, Baseline) or stem != label_of(policy):
        return entry.label
    return label_of(policy, swept) + at + models


@contextlib.contextmanager
def _errors_at(setting: Mapping[str, Any]) -> Iterator[None]:
    """Prefix the swept values, as in "At theta=0.5:", to any `GoiaError` raised in the block."""
    try:
        yield
    except GoiaError as problem:
        where = " ".join(f"{name}={value_text(value)}" for name, value in setting.items())
        raise type(problem)(f"At {where}: {problem}") from None
