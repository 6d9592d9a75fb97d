"""`benchmark`, which plays policies and the two references on the named tasks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from baselines import BASELINES, Baseline
from goia_env import TASK_IDS, GoiaError, Scenario, load_scenario
from goia_env._internal import ADMISSION, NAMED_TASKS, THRESHOLD, THRESHOLD_DISCRETE, suggest
from goia_lab._benchmark.scores import Benchmark
from goia_lab._benchmark.tasks import SETTINGS
from goia_lab._evaluate import compare, prepare
from goia_lab._policies.arguments import checked_episodes
from goia_lab._policies.loading import Policies
from goia_lab._policies.per_ue import PerUe
from goia_lab._policies.tested_policy import PolicyUnderTest
from goia_lab._results import Evaluation


def benchmark(
    policies: Mapping[str, Policies] | None = None,
    episodes: int = 1000,
    seed: int = 0,
    *,
    variants: bool = False,
    threads: int | None = None,
) -> Benchmark:
    """Score policies on the named tasks: 0 at the best constant θ, 1 at the strongest local rule.

    On each task, the policies and those two references play the same held-out episodes. Nobody
    pushes on GoiaPull-v0, so `max_age` scores 0 there.

    Args:
        policies: for each of some ids in `goia_env.TASK_IDS`, a policy or several, in any form that
            `evaluate` takes. Give `Seeds` to count the spread between trainings. A policy must use
            its task's action space, or set one θ. By default, each task's pretrained agent plays.
        episodes: the number of episodes for each policy.
        seed: chooses the episodes.
        variants: also play each task's three variants, which have references of their own. A
            baseline's "best" options are searched for on each.
        threads: the most threads to use. No result depends on it.

    Returns:
        A `Benchmark`, with a row for each policy on each task or variant.

    Raises:
        GoiaError: for an unknown id, or a policy that changes its task's actions, scenario or
            dynamics. This is checked before anything is played.
    """
    episodes = checked_episodes(episodes, seed)
    if policies is None:
        policies = {task: f"pretrained:{each.scenario}" for task, each in NAMED_TASKS.items()}
    if not isinstance(policies, Mapping) or not policies:
        raise GoiaError("Give a mapping from tasks to policies, like {'GoiaField-v0': policy}.")
    prepared: dict[tuple[str, str], list[PolicyUnderTest]] = {}
    for written, given in policies.items():
        if (task := str(written).removeprefix("goia_env:")) not in TASK_IDS:
            raise GoiaError(f"There is no task {written!r}. {suggest(task, TASK_IDS)}")
        listed = [*given] if isinstance(given, Iterator) else given
        for variant in SETTINGS[task] if variants else [""]:
            if (task, variant) not in prepared:
                prepared[task, variant] = _prepare(task, variant, SETTINGS[task][variant].ends())
            prepared[task, variant] += _prepare(task, variant, listed)
    evaluations, reaches = {}, {}
    for (task, variant), tested in sorted(prepared.items(), key=lambda item: bool(item[0][1])):
        name = f"{task}/{variant}".removesuffix("/")
        results = compare(tested, episodes, seed, threads=threads)
        scenario = load_scenario(task, **SETTINGS[task][variant].fields)
        evaluations[name] = Evaluation(results, scenario, episodes, int(seed), {})
        reaches[name] = [*map(_reach, tested[2:])]
    return Benchmark(evaluations, episodes, int(seed), reaches)


def _prepare(task: str, variant: str, policies: Policies) -> list[PolicyUnderTest]:
    """Load policies, and return them ready to play a benchmark task, or its `variant` if not "".

    Raise a `GoiaError` that names the task if one cannot play it, or would change it.
    """
    try:
        common, prepared = prepare(policies, task, None, SETTINGS[task][variant].fields)
        for member in (member for each in prepared for member in each.members):
            if cause := _departure(member, task, common):
                raise GoiaError(f"{member.label} {cause}. Compare it with `goia evaluate`.")
    except GoiaError as problem:
        raise type(problem)(f"On {task}{variant and '/'}{variant}: {problem}") from None
    return prepared


def _departure(tested: PolicyUnderTest, task: str, scenario: Scenario) -> str:
    """Return a phrase on how a policy changes a task's actions, scenario or models, or else ""."""
    env_id = NAMED_TASKS[task].env_id
    if tested.env_id.removeprefix("goia_env:") not in (env_id, THRESHOLD, THRESHOLD_DISCRETE):
        return f"plays {tested.env_id}, but the task has the actions of {env_id}"
    # An agent needs the reward that it was trained with, which changes no score.
    stages = (name for name in tested.models.names() if not name.startswith(("reward", "metrics.")))
    fields = tested.protocol if tested.scenario != scenario else {}
    changed = ", ".join([*fields, *stages])
    return changed and f"changes the task's {changed}, so it has no score"


def _reach(tested: PolicyUnderTest) -> str:
    """Return "local" if each UE is known to decide alone, else "central"; "" if none decides."""
    deciding = [each.policy for each in tested.members if each.env_id.endswith(ADMISSION)]
    return "" if not deciding else "local" if all(map(_is_local, deciding)) else "central"


def _is_local(policy: object) -> bool:
    if isinstance(policy, Baseline):
        return type(policy) in BASELINES.values() and not policy.is_central
    is_agent = hasattr(policy, "_recipe")  # whose class would cost the import of torch
    return isinstance(policy, PerUe) or (is_agent and getattr(policy, "reach", None) == "local")
