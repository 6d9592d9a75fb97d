"""From policies and axes to checked points, each with the job that computes it."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from baselines import BASELINES, Baseline
from goia_env import GoiaError, Models, Scenario, base_seed, load_scenario
from goia_env._internal import (
    FIELDS,
    ModelsLike,
    Policy,
    ScenarioLike,
    as_models,
    read_fields,
    whole_number,
)
from goia_lab._evaluate import MAX_EPISODES
from goia_lab._loading import Policies, label_of, listed, load_policies
from goia_lab._policies import common_scenario, make_contender, refuse_environments
from goia_lab._results import check_metric_names
from goia_lab._sweep.grid import OPTIONS, Axes, place_text, places, read_axes
from goia_lab._sweep.job import Figures, Job
from goia_lab._sweep.key import CODE_DIGEST, content_key, digest
from goia_lab._tables import Row, make_row, settings_text


@dataclasses.dataclass(frozen=True)
class Point:
    """One policy at one place of the grid."""

    label: str
    place: dict[str, Any]
    job: Job

    def row(self, figures: Figures) -> Row:
        """The columns have the names that they have in `goia evaluate --csv`."""
        played = {
            "env_id": self.job.contender.env_id,
            "parameters": settings_text(figures["parameters"]),
            "protocol": settings_text(self.job.contender.protocol),
            "episodes": self.job.episodes,
            "seed": self.job.seed,
        }
        return make_row({"policy": self.label, **self.place}, figures, played)


@dataclasses.dataclass(frozen=True)
class Plan:
    axes: Axes
    points: list[Point]  # by policy, then by place
    scenario: Scenario  # at the first place, before each baseline's protocol switches


def make_plan(
    policies: Policies,
    over: Iterable[tuple[str, Any]],
    scenario: ScenarioLike | None,
    fields: Mapping[str, Any],
    *,
    episodes: int,
    seed: int,
    models: ModelsLike = None,
    audit: bool = False,
) -> Plan:
    """Every point of a sweep. Whatever is wrong with one of them is raised here."""
    refuse_environments(scenario, fields)
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    base_seed("evaluation", seed)
    loaded = load_policies(policies)
    axes, fixed = read_axes(over, len(loaded)), read_fields(fields)
    check_metric_names(as_models(models).names(), axes)
    for name in axes:
        if name in fixed:
            raise GoiaError(f"{name} is both set and swept. Keep one of them.")
    loaded = _with_open_options(loaded, policies, [name for name in axes if name in OPTIONS])

    named = None if scenario is None else load_scenario(scenario)
    grid = []
    for place in places(axes):
        with _naming(place):
            swept = {name: value for name, value in place.items() if name not in OPTIONS}
            grid.append((place, common_scenario(loaded, named, fixed | swept)))

    jobs = _Jobs([policy for _, policy in loaded], episodes, int(seed), as_models(models), audit)
    points = []
    for label, policy in loaded:
        for place, common in grid:
            with _naming(place):
                points.append(Point(label, place, jobs.at(label, policy, place, common)))
    return Plan(axes, points, grid[0][1])


class _Jobs:
    """Makes jobs, and only one for all the points that must come out the same."""

    def __init__(
        self, policies: list[Policy], episodes: int, seed: int, models: Models, audit: bool
    ) -> None:
        self._episodes, self._seed, self._models, self._audit = episodes, seed, models, bool(audit)
        # Taken first, since a policy may change when it is attached to an environment.
        self._contents = {id(policy): content_key(policy) for policy in policies}
        stages = {name.partition(".")[0] for name in models.names()}
        self._contents[id(models)] = content_key({name: getattr(models, name) for name in stages})
        self._by_key: dict[str, Job] = {}

    def at(self, label: str, policy: Policy, place: Mapping[str, Any], scenario: Scenario) -> Job:
        contents = {id(thing): self._contents[id(thing)] for thing in (policy, self._models)}
        options = {}
        if isinstance(policy, Baseline):
            swept = [name for name in place if name in policy._axes]
            policy = policy._with({name: float(policy._read(name, place[name])) for name in swept})
            options, scenario = policy._asked, policy.apply_protocol(scenario)
        decisive = [
            CODE_DIGEST,
            [known or f"object {address}" for address, known in contents.items()],
            options,
            self._decisive_fields(policy, scenario),
            [self._episodes, self._seed, self._audit],
        ]
        key = digest(decisive)
        if key not in self._by_key:
            contender = make_contender(label, policy, scenario, self._models)
            lasting = all(contents.values())
            self._by_key[key] = Job(
                contender, self._episodes, self._seed, self._models, self._audit, key, lasting
            )
        return self._by_key[key]

    def _decisive_fields(self, policy: Policy, scenario: Scenario) -> dict[str, Any]:
        fields = scenario.to_dict()
        # Without localisation, only the audit or a user's code can read ε.
        all_built_in = type(policy) in BASELINES.values() and not self._models.names()
        if scenario.localization == "none" and all_built_in and not self._audit:
            fields["peb_target_m"] = FIELDS["peb_target_m"].default
        return fields


def _with_open_options(
    loaded: list[tuple[str, Policy]], policies: Policies, swept: list[str]
) -> list[tuple[str, Policy]]:
    """The policies, once it is known that no label claims a value for an option that is swept."""
    texts = [each for each in listed(policies) if isinstance(each, str)]
    for option in swept:
        if not any(isinstance(each, Baseline) and option in each._axes for _, each in loaded):
            owners = ", ".join(name for name, kind in BASELINES.items() if option in kind._axes)
            raise GoiaError(f"None of these policies has {option}. It belongs to {owners}.")
        for text in texts:
            written = [part.partition("=")[0] for part in text.partition(":")[2].split(",")]
            if option in (name.strip().lower() for name in written):
                raise GoiaError(f"{option} is swept, but {text} fixes it. Drop that option.")
    relabelled = [(_open_label(label, policy, swept), policy) for label, policy in loaded]
    labels = [label for label, _ in relabelled]
    for label in labels:
        if labels.count(label) > 1:
            raise GoiaError(
                f"Two policies are called {label!r}. Drop one, or pass a mapping from labels."
            )
    return relabelled


def _open_label(label: str, policy: Policy, swept: list[str]) -> str:
    """`GOIA()` is "goia:theta=0.7", which it no longer is once θ is swept."""
    if not isinstance(policy, Baseline) or label != label_of(policy):
        return label
    kept = ",".join(f"{name}={value}" for name, value in policy._asked.items() if name not in swept)
    return f"{policy.name}:{kept}" if kept else policy.name


@contextlib.contextmanager
def _naming(place: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except GoiaError as problem:
        raise type(problem)(f"At {place_text(place)}: {problem}") from None
