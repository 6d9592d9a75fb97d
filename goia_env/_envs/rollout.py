"""Playing whole episodes with a policy, and totalling each."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._engine.simulator import Simulator, simulator_of
from goia_env._engine.table import make_plan
from goia_env._envs.tasks import task_for
from goia_env._envs.vector import GoiaVectorEnv
from goia_env._frame.metrics import Info, Metric, Term
from goia_env._models.interface import ModelsLike, as_models
from goia_env._scenario.fields import Scenario

_MAX_BATCH = 1024
_BATCH_BYTES = 32 * 2**20


class Tally(NamedTuple):
    """A metric's numerator `top` and denominator `bottom`, summed within each of E episodes.

    For a percentile, `top[e, k]` counts the deliveries of episode e with a latency of k + 1 frames.
    """

    metric: Metric
    top: Floats  # (E,), or (E, longest latency) for a percentile
    bottom: Floats  # (E,) its cases: the frames, unless the metric says otherwise

    @property
    def mean(self) -> float:
        """The metric over all episodes: the sum of its numerators over that of its denominators."""
        return float(self.top.sum() / self.bottom.sum())


def joined(tallies: Sequence[Tally]) -> Tally:
    """Return one tally of a metric with the episodes of all `tallies`, in turn."""
    tops = [each.top for each in tallies]
    if tallies[0].metric.kind == "percentile":
        tops = [_widened(each, max(top.shape[1] for top in tops)) for each in tops]
    return Tally(tallies[0].metric, np.concatenate(tops), np.hstack([t.bottom for t in tallies]))


def _widened(counts: Floats, longest: int) -> Floats:
    """Return the counts of latencies (E, any), padded with zeros up to the `longest` latency."""
    return np.pad(counts, [(0, 0), (0, longest - counts.shape[1])])


# By name, each metric that the environment counts, a user's metrics included.
Totals = dict[str, Tally]


class Policy(Protocol):
    """Anything with the `predict` of a Stable-Baselines3 model.

    If it also has `attach(env)`, that is called with each environment that it will play.
    """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]: ...


def episode_batches(
    scenario: Scenario, env_id: str, first_seed: int, episodes: int
) -> Iterator[range]:
    """Yield ranges that split the `episodes` seeds from `first_seed` on into batches to play.

    A neural network's rounding can depend on its batch, so the batch size depends only on
    `scenario` and `env_id`.
    """
    # Without localisation: the built-in gains may locate nobody where a user's do.
    plain = scenario.replace(localization="none")
    each = make_plan(plain, task_for(env_id).action, as_models(None)).bytes_per_world()
    size = max(1, min(_MAX_BATCH, _BATCH_BYTES // each))
    for start in range(first_seed, first_seed + episodes, size):
        yield range(start, min(start + size, first_seed + episodes))


class Frame(NamedTuple):
    """One step of a vector environment: what the policy saw, what it did, and the `info` after."""

    observations: Any  # those that the policy saw
    actions: Any
    info: dict[str, Any]  # with the key "reward" too


def play_frames(
    policy: Policy, env: GoiaVectorEnv, seed: int, *, deterministic: bool = True
) -> Iterator[Frame]:
    """Play one episode with `policy` in the worlds from `seed` on, and yield each `Frame`.

    If the policy has a method `attach`, that is first called with `env`.
    """
    if hasattr(policy, "attach"):
        policy.attach(env)
    observations, state = env.reset(seed=range(seed, seed + env.num_envs))[0], None
    for frame in range(env.scenario.frames_per_episode):
        actions, state = policy.predict(
            observations,
            state=state,
            episode_start=np.full(env.num_envs, frame == 0),
            deterministic=deterministic,
        )
        following, rewards, _, _, info = env.step(actions)
        yield Frame(observations, actions, {"reward": rewards} | info)
        observations = following


def play_episodes(
    policy: Policy,
    scenario: Scenario,
    env_id: str,
    first_seed: int,
    episodes: int,
    *,
    models: ModelsLike = None,
    audit: bool = False,
    threads: int | None = None,
    deterministic: bool = True,
) -> Totals:
    """Play one episode with `policy` for each of the `episodes` seeds from `first_seed` on.

    Returns, by metric name, the sums of its numerator and of its denominator in each episode.
    """
    batches: list[Totals] = []
    env = None
    for seeds in episode_batches(scenario, env_id, first_seed, episodes):
        if env is None or env.num_envs != len(seeds):
            env = GoiaVectorEnv(
                len(seeds), scenario, env_id=env_id, models=models, audit=audit, threads=threads
            )
        frames = play_frames(policy, env, seeds[0], deterministic=deterministic)
        batches.append(_totals_of(frames, env))
    return {name: joined([batch[name] for batch in batches]) for name in batches[0]}


def _totals_of(frames: Iterator[Frame], env: GoiaVectorEnv) -> Totals:
    """Return, by metric name, its numerator and denominator summed over each episode of `env`.

    `frames` are the episodes' steps. A metric marked `at_end` counts only the last.
    """
    simulator = simulator_of(env)
    blank_info, totals = simulator.info() | {"reward": 0}, {}
    for metric in simulator.metrics:
        with contextlib.suppress(KeyError):  # a metric that this environment does not count
            _count(metric.top, blank_info)
            shape = (env.num_envs, 1) if metric.kind == "percentile" else env.num_envs
            totals[metric.name] = Tally(metric, np.zeros(shape), np.zeros(env.num_envs))
    for played, frame in enumerate(frames, 1):
        for name, (metric, top, bottom) in totals.items():
            if played == env.scenario.frames_per_episode or not metric.at_end:
                bottom += _count(metric.bottom, frame.info)
                if metric.kind == "percentile":
                    totals[name] = Tally(metric, _with_latencies(top, simulator, name), bottom)
                else:
                    top += _count(metric.top, frame.info)
    return totals


def _with_latencies(counts: Floats, simulator: Simulator, metric: str) -> Floats:
    """Add the last frame's deliveries to the `counts` by latency: all, or those of one class."""
    classes = {
        each.name: slice(each.ues.start, each.ues.stop) for each in simulator.scenario.classes()
    }
    latencies = simulator.state.latencies[:, classes.get(metric.partition(".")[2], slice(None))]
    worlds, ues = np.nonzero(latencies)
    places = latencies[worlds, ues] - 1
    if (longest := places.max(initial=0) + 1) > counts.shape[1]:
        counts = _widened(counts, longest)
    np.add.at(counts, (worlds, places), 1)
    return counts


def _count(term: Term | None, info: Info) -> Any:
    """Return a metric's numerator or denominator for one frame.

    That is `info[term]` for a string, `term(info)` for a function, and 1 for None.
    """
    if term is None:
        return 1.0
    return info[term] if isinstance(term, str) else term(info)
