"""Playing whole episodes with a policy, and totalling each."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._engine.simulator import simulator_of
from goia_env._engine.table import make_plan
from goia_env._envs.tasks import task_for
from goia_env._envs.vector import GoiaVectorEnv
from goia_env._models.interface import ModelsLike, as_models
from goia_env._scenario.fields import Scenario
from goia_env._stages.figures import Figure, Info, Term

_MAX_BATCH = 1024
_BATCH_BYTES = 32 * 2**20


class Tally(NamedTuple):
    """One figure's sums over each of E episodes."""

    figure: Figure
    top: Floats  # (E,)
    bottom: Floats  # (E,) its cases: the frames, unless the figure says otherwise

    @property
    def mean(self) -> float:
        """The quotient, pooled over the episodes."""
        return float(self.top.sum() / self.bottom.sum())


# By name, each figure that the environment counts, a user's metrics included.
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
    """The seeds of each batch. A network's rounding can depend on its batch, so the split
    depends on the scenario and the id alone."""
    # Without localisation: the built-in gains may locate nobody where a user's do.
    plain = scenario.replace(localization="none")
    each = make_plan(plain, task_for(env_id).layout, as_models(None)).bytes_per_world()
    size = max(1, min(_MAX_BATCH, _BATCH_BYTES // each))
    for start in range(first_seed, first_seed + episodes, size):
        yield range(start, min(start + size, first_seed + episodes))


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
    """Play episode 0 of the worlds `first_seed`, `first_seed + 1`, ..., and total each."""
    batches: list[Totals] = []
    env = None
    for seeds in episode_batches(scenario, env_id, first_seed, episodes):
        if env is None or env.num_envs != len(seeds):
            env = GoiaVectorEnv(
                len(seeds), scenario, env_id=env_id, models=models, audit=audit, threads=threads
            )
            if hasattr(policy, "attach"):
                policy.attach(env)
        batches.append(_play_batch(policy, env, seeds[0], deterministic=deterministic))
    return {
        name: Tally(tally.figure, *np.hstack([batch[name][1:] for batch in batches]))
        for name, tally in batches[0].items()
    }


def _play_batch(policy: Policy, env: GoiaVectorEnv, seed: int, *, deterministic: bool) -> Totals:
    observations, info = env.reset(seed=seed)
    totals: Totals = {}
    for figure in simulator_of(env).figures:
        with contextlib.suppress(KeyError):
            _count(figure.top, info | {"reward": 0})
            totals[figure.name] = Tally(figure, *np.zeros((2, env.num_envs)))
    state, frames = None, env.scenario.frames_per_episode
    for frame in range(frames):
        actions, state = policy.predict(
            observations,
            state=state,
            episode_start=np.full(env.num_envs, frame == 0),
            deterministic=deterministic,
        )
        observations, info["reward"], _, _, counted = env.step(actions)
        info |= counted
        for figure, top, bottom in totals.values():
            if frame == frames - 1 or not figure.at_end:
                top += _count(figure.top, info)
                bottom += 1 if figure.bottom is None else _count(figure.bottom, info)
    return totals


def _count(term: Term, info: Info) -> Any:
    return info[term] if isinstance(term, str) else term(info)
