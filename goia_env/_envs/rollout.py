"""Playing whole episodes with a policy, and totalling each."""

import contextlib
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._engine.sharing import follow, world_key
from goia_env._engine.simulator import simulator_of
from goia_env._engine.table import make_plan
from goia_env._engine.unattended import can_play_unattended, play_unattended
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
    each = make_plan(plain, task_for(env_id).layout(plain), as_models(None)).bytes_per_world()
    size = max(1, min(_MAX_BATCH, _BATCH_BYTES // each))
    for start in range(first_seed, first_seed + episodes, size):
        yield range(start, min(start + size, first_seed + episodes))


class Frame(NamedTuple):
    """One step of a batch."""

    observations: Any  # those that the policy saw
    actions: Any
    info: dict[str, Any]  # with the key "reward" too


def play_frames(
    policy: Policy, env: GoiaVectorEnv, seed: int, *, deterministic: bool = True
) -> Iterator[Frame]:
    """Attach the policy, and play episode 0 of the worlds `seed`, `seed + 1`, ... in `env`."""
    if hasattr(policy, "attach"):
        policy.attach(env)
    observations, state = env.reset(seed=seed)[0], None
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
    """Play episode 0 of the worlds `first_seed`, `first_seed + 1`, ..., and total each."""
    (totals,) = play_together(
        [(policy, scenario, env_id)],
        first_seed,
        episodes,
        deterministic=deterministic,
        models=models,
        audit=audit,
        threads=threads,
    )
    return totals


def sharing_key(env: GoiaVectorEnv) -> Hashable | None:
    """Equal for settings that `play_together` takes at once; None if these must play alone."""
    world = world_key(simulator_of(env))
    return world and (world, next(episode_batches(env.scenario, env.env_id, 0, _MAX_BATCH)))


def play_together(
    players: Sequence[tuple[Policy, Scenario, str]],
    first_seed: int,
    episodes: int,
    *,
    deterministic: bool = True,
    constant: bool = False,
    **settings: Any,
) -> list[Totals]:
    """`play_episodes` for each of several players with one `sharing_key`, in less time.

    `constant` promises that each policy only ever repeats its first action.
    """
    batches: list[list[Totals]] = []
    envs: list[GoiaVectorEnv] = []
    for seeds in episode_batches(*players[0][1:], first_seed, episodes):
        if not envs or envs[0].num_envs != len(seeds):
            envs = [
                GoiaVectorEnv(len(seeds), scenario, env_id=env_id, **settings)
                for _, scenario, env_id in players
            ]
            for (policy, *_), env in zip(players, envs, strict=True):
                if env is not envs[-1]:
                    follow(simulator_of(env), simulator_of(envs[-1]))
                if hasattr(policy, "attach"):
                    policy.attach(env)
        games = [
            _play_batch(policy, env, seeds[0], deterministic=deterministic)
            for (policy, *_), env in zip(players, envs, strict=True)
        ]
        frames = zip(*games, strict=True)  # one by one, the leader last
        if constant and all(can_play_unattended(simulator_of(env)) for env in envs):
            _, totals = itertools.islice(frames, 2)
            _play_the_rest(envs, totals)
        else:
            *_, totals = frames
        batches.append(list(totals))
    return [
        {
            name: Tally(tally.figure, *np.hstack([batch[name][1:] for batch in own]))
            for name, tally in own[0].items()
        }
        for own in zip(*batches, strict=True)
    ]


def _play_batch(
    policy: Policy, env: GoiaVectorEnv, seed: int, *, deterministic: bool
) -> Iterator[Totals]:
    """The totals so far, after the reset and after each frame."""
    observations, info = env.reset(seed=seed)
    totals: Totals = {}
    for figure in simulator_of(env).figures:
        with contextlib.suppress(KeyError):
            _count(figure.top, info | {"reward": 0})
            totals[figure.name] = Tally(figure, *np.zeros((2, env.num_envs)))
    yield totals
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
                bottom += _count(figure.bottom, info)
        yield totals


def _play_the_rest(envs: Sequence[GoiaVectorEnv], totals: Sequence[Totals]) -> None:
    """From the second frame on, with the first one's actions."""
    left, worlds = envs[0].scenario.frames_per_episode - 1, envs[0].num_envs
    for logs in play_unattended([*map(simulator_of, envs)], left):
        left -= len(logs[0]["reward"])
        for log, own in zip(logs, totals, strict=True):
            info = {name: rows.ravel() for name, rows in log.items()}
            for figure, top, bottom in own.values():
                if figure.at_end and left:
                    continue
                for total, term in (top, figure.top), (bottom, figure.bottom):
                    counted = np.broadcast_to(_count(term, info), info["reward"].shape)
                    # In order, so that the sums are rounded as when played one by one.
                    for row in counted.reshape(-1, worlds)[-figure.at_end :]:
                        total += row


def _count(term: Term | None, info: Info) -> Any:
    if term is None:
        return 1.0
    return info[term] if isinstance(term, str) else term(info)
