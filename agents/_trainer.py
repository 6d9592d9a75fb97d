"""The training loop of one run: periodic evaluation, checkpoints, logs and stopping."""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecMonitor

from agents import _files as files
from agents._agent import Agent
from agents._algorithms import GLOBAL_GENERATORS, new_model, one_torch_thread, weights_of
from agents._checkpoint import (
    load_latest,
    load_state,
    model_file_bytes,
    save_checkpoint,
    write_run_files,
)
from agents._progress import LogRow, Progress, read_progress
from agents._recipe import Recipe, read_recipe_files
from agents._scaling import measure_scales, set_observation_scale
from agents._tensorboard import Events
from agents._training_env import ScaledRewards, TrainingEnv
from goia_env import GoiaError, Scenario, base_seed
from goia_env._internal import (
    HeldFolder,
    ModelsLike,
    Policy,
    Totals,
    play_episodes,
    student_half_width,
)

# Called between updates with the steps done and the latest evaluation. True stops the run.
Watcher = Callable[[int, LogRow], bool]

_CHECKPOINTS, _MAX_CHECKPOINT_STEPS, _MIN_CHECKPOINT_STEPS = 10, 500_000, 10_000
_LOG_POINTS = 200
_SELECTION_FRAMES, _MIN_SELECTION_EPISODES = 12_800, 4


class Scores(NamedTuple):
    """A policy's means per frame on the episodes that choose a run's best checkpoint."""

    reward: float
    half_width: float  # of the reward's 95% interval
    voi: float
    twin_error: float | None  # where that is the objective


class _Stopped(Exception):
    """Raised to end `learn` between an update and the next rollout, which a callback cannot do."""


def run_training(run: HeldFolder, models: ModelsLike, watcher: Watcher) -> None:
    """Train the run in the folder `run` from its checkpoint, if any, until done or told to stop."""
    (recipe, recipe_files), progress = read_recipe_files(run.path), read_progress(run.path)
    if progress is not None:
        write_run_files(run, recipe_files, progress)  # a kill may have followed the checkpoint
    if progress is None or progress.steps < recipe.steps:
        with GLOBAL_GENERATORS, one_torch_thread():
            progress = _Trainer(run, recipe, recipe_files, models, progress, watcher).train()
    write_run_files(run, recipe_files, progress, last=True)


def checkpoint_totals(
    policy: Policy, scenario: Scenario, env_id: str, recipe: Recipe, models: ModelsLike
) -> Totals:
    """Play the episodes that rank a run's checkpoints on `scenario`; return each metric's sums."""
    frames = sum(each.frames_per_episode for each in recipe.scenarios)
    episodes = max(_MIN_SELECTION_EPISODES, _SELECTION_FRAMES // frames)
    first = base_seed("checkpoint", recipe.seed)
    return play_episodes(policy, scenario, env_id, first, episodes, models=models, threads=1)


def checkpoint_scores(policy: Policy, recipe: Recipe, models: ModelsLike) -> Scores:
    """Return a policy's mean scores on the fixed episodes that choose a run's best checkpoint.

    If the run trains on several scenarios, they count equally.
    """
    env_id = getattr(policy, "env_id", recipe.env_id)
    totals = [checkpoint_totals(policy, each, env_id, recipe, models) for each in recipe.scenarios]

    def mean(name: str) -> float:
        return float(np.mean([each[name].mean for each in totals]))

    rewards = np.mean([each["reward"].top / each["reward"].bottom for each in totals], axis=0)
    twin_error = mean("twin_error") if recipe.lowers_twin_error else None
    return Scores(mean("reward"), student_half_width(rewards), mean("voi"), twin_error)


def untrained_agent(recipe: Recipe, models: ModelsLike) -> Agent:
    """Return the network that a run starts from. This seeds the global generators."""
    with GLOBAL_GENERATORS, one_torch_thread():
        model = new_model(recipe, TrainingEnv(recipe, models, 0), recipe.seed)
        set_observation_scale(model.policy, measure_scales(recipe, models)[0])
    return Agent("untrained", recipe, weights_of(model.policy), recipe.steps)


class _Trainer(BaseCallback):
    """The callback that evaluates, logs and checkpoints a model while it learns."""

    def __init__(
        self,
        run: HeldFolder,
        recipe: Recipe,
        recipe_files: dict[str, bytes],
        models: ModelsLike,
        progress: Progress | None,
        watcher: Watcher,
    ) -> None:
        super().__init__()
        self._run, self._recipe, self._recipe_files = run, recipe, recipe_files
        self._models, self._watcher = models, watcher
        self._progress = progress = progress or Progress()
        progress.resumes += bool(progress.log)
        if not progress.has_checkpoint:
            observations, rewards = measure_scales(recipe, models)
            progress.reward_mean = float(rewards.mean)
            progress.reward_spread = float(rewards.spread)
        batch = VecMonitor(TrainingEnv(recipe, models, progress.resumes))
        self._env = ScaledRewards(batch, progress.reward_mean, progress.reward_spread)
        self.model = new_model(recipe, self._env, recipe.seed)
        if progress.log:
            self._restore()
        else:
            set_observation_scale(self.model.policy, observations)
        self._started = time.monotonic() - (progress.log[-1].seconds if progress.log else 0.0)
        self._logged_at = progress.steps

    def _restore(self) -> None:
        """Load the checkpoint into the new model, or the best agent if the checkpoint is lost."""
        model, progress = self.model, self._progress
        if progress.has_checkpoint:
            load_latest(model, self._run.path)
        else:
            warnings.warn(
                f"{self._run.path / files.CHECKPOINT_FILE} is missing or damaged. Training goes "
                f"on from {files.MODEL_FILE}, the best agent, at step {progress.best.steps:,}.",
                stacklevel=1,
            )
            del progress.log[progress.log.index(progress.best) + 1 :]
            files.read_file(self._run.path, files.MODEL_FILE, lambda _, m: load_state(model, m))
        # The run's own seed would repeat the exploration of its start.
        seed = int(
            np.random.SeedSequence([self._recipe.seed, progress.resumes]).generate_state(1)[0]
        )
        set_random_seed(seed)
        model.action_space.seed(seed)

    def train(self) -> Progress:
        model, progress = self.model, self._progress
        first_step = progress.steps + 1 if progress.log else 0
        model.set_logger(Logger(None, [Events(self._run.path, first_step)]))
        try:
            model.learn(
                self._recipe.steps - model.num_timesteps,
                self,
                log_interval=None,  # type: ignore[arg-type]
                reset_num_timesteps=False,
            )
            self._checkpoint()
            self._watcher(model.num_timesteps, progress.log[-1])
        except _Stopped:
            pass
        except (ValueError, RuntimeError):
            self._require_finite_weights()
            raise
        return progress

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps, total, progress = self.model.num_timesteps, self._recipe.steps, self._progress
        interval = min(max(total // _CHECKPOINTS, _MIN_CHECKPOINT_STEPS), _MAX_CHECKPOINT_STEPS)
        if not progress.log or steps // interval > progress.steps // interval:
            self._checkpoint()
        elif steps - self._logged_at >= total / _LOG_POINTS:
            self._dump_logs()
        if self._watcher(steps, progress.log[-1]):
            if steps > progress.steps:
                self._checkpoint()
            raise _Stopped

    def _checkpoint(self) -> None:
        self._require_finite_weights()
        model, progress = self.model, self._progress
        reward, half_width, voi, twin_error = checkpoint_scores(model, self._recipe, self._models)
        steps, seconds = model.num_timesteps, round(time.monotonic() - self._started, 2)
        row = LogRow(steps, self._env.take_mean(), reward, voi, seconds, half_width, twin_error)
        progress.log.append(row)
        latest = model_file_bytes(model)
        if progress.best is row:
            weights = files.weights_bytes(weights_of(model.policy))
            progress.best_files = {files.MODEL_FILE: latest, files.WEIGHTS_FILE: weights}
        for name, value in {"twin_error": twin_error, "reward": reward, "voi": voi}.items():
            self.logger.record(f"checkpoint/{name}", value)
        self._dump_logs()
        save_checkpoint(self._run, self._recipe_files, model, latest, progress)

    def _dump_logs(self) -> None:
        self._logged_at = self.model.num_timesteps
        self.model.dump_logs()

    def _require_finite_weights(self) -> None:
        if not all(each.isfinite().all() for each in self.model.policy.parameters()):
            raise GoiaError(
                f"Training diverged at step {self.model.num_timesteps}; {self._run.path} keeps "
                "the checkpoint before. Train again with a lower learning_rate."
            ) from None
