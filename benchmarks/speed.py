"""Frames a second through the public API, beside CartPole-v1 and mobile-env.

The cases take turns, and each ratio is the median of the ratios within a round, so that a noisy
machine slows both sides alike. Resets are included.
"""

import itertools
import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import goia_env
from goia_env import ENV_IDS, observation_layout

ROUNDS = 11
TURN_S = 0.15
THETA = 0.7
BATCH, LARGE_BATCH = 256, 1024
CARTPOLE = "CartPole-v1"
VECTOR_CARTPOLE = "CartPole-v1, native batch"
BEST_THETAS = {
    "paper": 0.546,
    "bursty": 0.78,
    "drift": 0.2,
    "isac": 0.52,
    "twin": 0.076,
    "factory": 0.913,
    "hall": 0.52,
    "field": 0.009,
    "fleet": 0.528,
    "alarms": 0.08,
}
SCHEDULE, UE_THRESHOLD = "GoiaSchedule-v0", "GoiaUeThreshold-v0"
UE_BATCHES = ("twin", "field", "fleet")
CLASSES: dict[str, dict[str, Any]] = {
    "robots": {"count": 10, "peb_target_m": 0.3, "mean_size_bytes": 128},
    "meters": {"count": 40, "peb_target_m": "none", "tx_power_dbm": 6, "max_speed_kmh": 0},
}

# Plays a whole episode, or a stretch of a slow one, and returns the number of frames.
Case = Callable[[], int]


def goia_action(space: gym.Space[Any], theta: float = THETA) -> Any:
    """θ in each id's terms; for admission, the same share of the UEs."""
    if isinstance(space, gym.spaces.Discrete):
        return round(50 * theta)
    if isinstance(space, gym.spaces.MultiBinary):
        return (np.arange(space.shape[0]) >= theta * space.shape[0]).astype(np.int8)
    return np.full(space.shape or (), 2 * theta - 1, np.float32)


def single(env_id: str, steps: int = 100, **keywords: Any) -> Case:
    env = gym.make(env_id, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    ours = env_id in ENV_IDS
    actions = itertools.cycle(
        [goia_action(env.action_space) if ours else env.action_space.sample() for _ in range(1000)]
    )

    def play() -> int:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return play


def batch(
    env_id: str, size: int = BATCH, threads: int = 1, theta: float = THETA, **fields: Any
) -> Case:
    """Under admission too, the UEs with V > θ push. A scheduler weighs by V, or else by age."""
    envs: Any = gym.make_vec(env_id, size, threads=threads, **fields)
    observations: Any = envs.reset(seed=0)[0]
    constant = np.stack([goia_action(envs.single_action_space, theta)] * size)
    admits = isinstance(envs.single_action_space, gym.spaces.MultiBinary)
    layout = observation_layout(env_id, envs.unwrapped.scenario)

    def act(observations: Any) -> Any:
        if admits:
            return layout.ues(observations)[..., layout.ue_features.index("voi")] > theta
        if env_id == SCHEDULE:
            weight = "voi" if envs.scenario.push_slots else "delivery_age"
            return layout.ues(observations)[..., layout.ue_features.index(weight)] + 1e-6
        return constant

    def play() -> int:
        nonlocal observations
        frames, truncated = 0, np.zeros(1, bool)
        while not truncated[0]:
            observations, _, _, truncated, _ = envs.step(act(observations))
            frames += 1
        observations = envs.step(constant)[0]  # the autoreset takes a step, and plays no frame
        return frames * size

    return play


def native_and_ue_batch(scenario: str, size: int = 64) -> tuple[Case, Case]:
    """Both replay the same episodes, in which the UEs with V above the best θ push."""
    native: Any = gym.make_vec("GoiaAdmission-v0", size, threads=1, scenario=scenario)
    layout = observation_layout("GoiaAdmission-v0", scenario)
    observations, masks = native.reset(seed=0)[0], []
    for _ in range(native.scenario.frames_per_episode):
        values = layout.ues(observations)[..., layout.ue_features.index("voi")]
        masks.append(values > BEST_THETAS[scenario])
        observations = native.step(masks[-1])[0]

    def replay(envs: Any) -> Case:
        def play() -> int:
            envs.reset(seed=0)
            for mask in masks:
                envs.step(mask.reshape(envs.action_space.shape))
            return len(masks) * size

        return play

    # Not imported by name, since beside.py loads this file with releases that lack it.
    return replay(native), replay(goia_env.ue_batch(size, scenario, threads=1))


def vector_cartpole(steps: int = 100) -> Case:
    envs = gym.make_vec(CARTPOLE, LARGE_BATCH, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def play() -> int:
        for action in actions:
            envs.step(action)
        return steps * LARGE_BATCH

    return play


def _at_its_best(scenario: str, env_id: str = ENV_IDS[0], **fields: Any) -> Callable[[], Case]:
    return lambda: batch(env_id, theta=BEST_THETAS[scenario], scenario=scenario, **fields)


HEADLINE_CASES: dict[str, Callable[[], Case]] = {
    CARTPOLE: lambda: single(CARTPOLE),
    "single": lambda: single(ENV_IDS[0]),
    **{name: _at_its_best(name) for name in BEST_THETAS},
    **{
        f"{name}-admission": _at_its_best(name, "GoiaAdmission-v0")
        for name in ("paper", "twin", "field", "fleet")
    },
    "paper-ue-threshold": _at_its_best("paper", UE_THRESHOLD),
    "isac-400": lambda: batch(ENV_IDS[0], theta=0.9, scenario="isac", num_ues=400),
    "pull": lambda: batch(SCHEDULE, scenario="pull"),
    "isac-classes": _at_its_best("isac", ue_classes=CLASSES),
    "paper-polled": _at_its_best("paper", polled_res=50),
    "field-twin-scheduler": _at_its_best("field", scheduler="twin"),
}


def frames_per_second(play: Case) -> float:
    frames, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < TURN_S:
        frames += play()
    return frames / elapsed


def take_turns(cases: dict[str, Case], rounds: int) -> dict[str, list[float]]:
    for play in cases.values():
        play()  # compiles
    turns = [[frames_per_second(play) for play in cases.values()] for _ in range(rounds)]
    return dict(zip(cases, map(list, zip(*turns, strict=True)), strict=True))


def median_ratio(tops: list[float], bottoms: list[float]) -> float:
    return statistics.median(top / bottom for top, bottom in zip(tops, bottoms, strict=True))


def report_speed() -> None:
    main_id, *other_ids = ENV_IDS
    cases = {name: make() for name, make in HEADLINE_CASES.items()}
    one_core, two_cores = "batch of 1,024, 1 core", "batch of 1,024, 2 cores"
    cases |= {
        one_core: batch(main_id, LARGE_BATCH),
        two_cores: batch(main_id, LARGE_BATCH, threads=2),
        VECTOR_CARTPOLE: vector_cartpole(),
    }
    for env_id in other_ids:
        cases |= {f"{env_id}, single": single(env_id), f"{env_id}, batch": batch(env_id)}
    for env_id in (UE_THRESHOLD, SCHEDULE):
        cases[f"{env_id}, isac"] = batch(env_id, scenario="isac")
    for name in UE_BATCHES:
        cases[f"{name}, native of 64"], cases[f"{name}, ue_batch"] = native_and_ue_batch(name)
    cases |= {
        "isac, single": single(main_id, scenario="isac"),
        "capture, batch": batch(main_id, push="capture"),
        "irsa, batch": batch(main_id, push="irsa"),
        "isac, tracked, batch": batch(main_id, scenario="isac", localization="tracked"),
        "waveform, single": single(main_id, phy="waveform"),
        "waveform, batch of 32": batch(main_id, 32, phy="waveform"),
        "mobile-env small": single("mobile_env:mobile-small-central-v0", 10),
        "mobile-env large": single("mobile_env:mobile-large-central-v0", 2),
    }
    rates = take_turns(cases, ROUNDS)
    print(f"{'case':36}{'frames/s':>12}{'x CartPole':>12}")
    for name, measured in rates.items():
        ratio = median_ratio(measured, rates[CARTPOLE])
        print(f"{name:36}{statistics.median(measured):12,.0f}{ratio:12.3g}")
    low, median, high = statistics.quantiles(np.divide(rates[two_cores], rates[one_core]))
    print(f"two cores over one: {median:.2f} (quartiles {low:.2f} and {high:.2f})")
    ahead = median_ratio(rates[VECTOR_CARTPOLE], rates[one_core])
    print(f"CartPole's native batch over ours: {ahead:.1f}")
    for name in UE_BATCHES:
        share = median_ratio(rates[f"{name}, ue_batch"], rates[f"{name}, native of 64"])
        print(f"ue_batch over the native batch on {name}: {share:.2f}")
    longer = median_ratio(rates["isac-400"], rates["alarms"])
    print(f"time of alarms over that of isac with 400 UEs: {longer:.2f}")
    for name in ("batch", "isac"):
        share = median_ratio(rates[f"{SCHEDULE}, {name}"], rates[f"{UE_THRESHOLD}, {name}"])
        print(f"{SCHEDULE} over {UE_THRESHOLD}, {name}: {share:.2f}")
