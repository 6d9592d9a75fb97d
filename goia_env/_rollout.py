"""Playing whole episodes with a policy, and totalling each."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from goia_env._envs._tasks import task_for
from goia_env._envs._vector import GoiaVectorEnv
from goia_env._jit import Floats
from goia_env._models import ModelsLike, as_models
from goia_env._scenario import Scenario
from goia_env._simulator._state import bytes_per_world

_MAX_BATCH = 1024
_BATCH_BYTES = 32 * 2**20

# For each key of `info`, and for "reward", each episode's sum over its frames. Also
# "request_frames", the frames in which S was not empty, and "access", the sum over those frames
# of scheduled / |S|.
Totals = dict[str, Floats]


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
    each = bytes_per_world(scenario, task_for(env_id).layout, as_models(None), record=False)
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
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def _play_batch(policy: Policy, env: GoiaVectorEnv, seed: int, *, deterministic: bool) -> Totals:
    observations, info = env.reset(seed=seed)
    info_keys = [key for key in info if not key.startswith("_")]
    totals = {
        key: np.zeros(env.num_envs) for key in (*info_keys, "reward", "request_frames", "access")
    }
    state = None
    for frame in range(env.scenario.frames_per_episode):
        actions, state = policy.predict(
            observations,
            state=state,
            episode_start=np.full(env.num_envs, frame == 0),
            deterministic=deterministic,
        )
        observations, rewards, _, _, info = env.step(actions)
        for key in info_keys:
            totals[key] += info[key]
        totals["reward"] += rewards
        totals["request_frames"] += info["successes"] > 0
        totals["access"] += info["scheduled"] / np.maximum(info["successes"], 1)
    return totals
