"""The training loop of one run: periodic evaluation, checkpoints, logs and stopping."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecMonitor
from torch.utils.tensorboard import SummaryWriter

from agents._agent import WEIGHTS_FILE, weights_file_bytes
from agents._algorithms import new_model, one_torch_thread
from agents._checkpoint import (
    MODEL_FILE,
    LogRow,
    Progress,
    load_latest,
    model_file_bytes,
    publish,
    read_progress,
    save_checkpoint,
)
from agents._curve import draw_curve
from agents._recipe import Recipe, read_recipe
from agents._scaling import ScaledRewards, measure_scales, set_observation_scale
from agents._vec_env import GoiaVecEnv
from goia_env import GoiaError, base_seed
from goia_env._internal import ModelsLike, Policy, play_episodes

# Told the steps done and the latest evaluation between updates. True stops the run.
Watcher = Callable[[int, LogRow], bool]

_CHECKPOINTS, _MAX_CHECKPOINT_STEPS, _MIN_CHECKPOINT_STEPS = 10, 500_000, 10_000
_LOG_POINTS = 200
_SELECTION_FRAMES, _MIN_SELECTION_EPISODES = 12_800, 4


class _Stopped(Exception):
    """A callback has no other way to end `learn` between an update and the next rollout."""


class _ResumableTensorBoard(TensorBoardOutputFormat):
    """Hides what a killed run logged after its last checkpoint."""

    def __init__(self, folder: Path, first_step: int) -> None:
        self.writer = SummaryWriter(str(folder), purge_step=first_step)
        self._is_closed = False


def run_training(folder: Path, models: ModelsLike, watcher: Watcher) -> None:
    """Train the run in `folder` from where it stands, until its last step or a stop."""
    recipe, progress = read_recipe(folder), read_progress(folder)
    for leftover in folder.glob(".partial-*"):
        leftover.unlink()
    if progress is not None:
        publish(folder, progress)  # a kill may have come between the checkpoint and these files
    if progress is None or progress.steps < recipe.steps:
        with one_torch_thread():
            progress = _Trainer(folder, recipe, models, progress, watcher).train()
    draw_curve(folder, recipe, progress)


def checkpoint_scores(policy: Policy, recipe: Recipe, models: ModelsLike) -> tuple[float, float]:
    """The mean reward and VoI of a frame, on the episodes that choose a run's best checkpoint."""
    frames = recipe.scenario.frames_per_episode
    totals = play_episodes(
        policy,
        recipe.scenario,
        recipe.env_id,
        base_seed("checkpoint", recipe.seed),
        max(_MIN_SELECTION_EPISODES, _SELECTION_FRAMES // frames),
        models=models,
        threads=1,
    )
    return totals["reward"].mean, totals["voi"].mean


class _Trainer(BaseCallback):
    def __init__(
        self,
        folder: Path,
        recipe: Recipe,
        models: ModelsLike,
        progress: Progress | None,
        watcher: Watcher,
    ) -> None:
        super().__init__()
        self._folder, self._recipe, self._models, self._watcher = folder, recipe, models, watcher
        self.model = self._start() if progress is None else self._carry_on(progress)
        self._started = time.monotonic() - (progress.log[-1].seconds if progress else 0.0)
        self._logged_at = self._progress.steps

    def _make_env(self) -> None:
        recipe, progress = self._recipe, self._progress
        batch = GoiaVecEnv(
            recipe.settings["n_envs"],
            recipe.scenario,
            env_id=recipe.env_id,
            models=self._models,
            frame_info=False,
            threads=1,
        )
        batch._skipped_worlds = progress.resumes * batch.num_envs  # never the same episodes again
        self._env = ScaledRewards(VecMonitor(batch), progress.reward_mean, progress.reward_spread)

    def _start(self) -> BaseAlgorithm:
        observations, rewards = measure_scales(self._recipe, self._models)
        self._progress = Progress(float(rewards.mean), float(rewards.spread))
        self._make_env()
        model = new_model(self._recipe, self._env)
        set_observation_scale(model.policy, observations)
        return model

    def _carry_on(self, progress: Progress) -> BaseAlgorithm:
        self._progress = progress
        progress.resumes += 1
        self._make_env()
        model = load_latest(self._folder, self._recipe.algo, self._env)
        # Loading seeds the generators as at the start, which would repeat the same exploration.
        seed = int(
            np.random.SeedSequence([self._recipe.seed, progress.resumes]).generate_state(1)[0]
        )
        set_random_seed(seed)
        model.action_space.seed(seed)
        return model

    def train(self) -> Progress:
        model, progress = self.model, self._progress
        first_step = progress.steps + 1 if progress.log else 0
        tensorboard = _ResumableTensorBoard(self._folder / "tensorboard", first_step)
        model.set_logger(Logger(None, [tensorboard]))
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
        finally:
            tensorboard.close()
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
        model, recipe, progress = self.model, self._recipe, self._progress
        reward, voi = checkpoint_scores(model, recipe, self._models)
        seconds = round(time.monotonic() - self._started, 2)
        progress.log.append(
            LogRow(model.num_timesteps, self._env.take_mean(), reward, voi, seconds)
        )
        if progress.best is progress.log[-1]:
            progress.best_files = {
                MODEL_FILE: model_file_bytes(model),
                WEIGHTS_FILE: weights_file_bytes(model.policy),
            }
        self.logger.record("checkpoint/reward", reward)
        self.logger.record("checkpoint/voi", voi)
        self._dump_logs()
        save_checkpoint(self._folder, model, progress)

    def _dump_logs(self) -> None:
        self._logged_at = self.model.num_timesteps
        self.model.dump_logs()

    def _require_finite_weights(self) -> None:
        if not all(each.isfinite().all() for each in self.model.policy.parameters()):
            raise GoiaError(
                f"Training diverged at step {self.model.num_timesteps}; {self._folder} keeps the "
                "checkpoint before. Train again with a lower learning_rate."
            ) from None
