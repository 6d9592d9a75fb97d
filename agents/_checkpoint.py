"""A run's checkpoint: one file, replaced whole, from which the folder's other files follow."""

import csv
import dataclasses
import io
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from agents._agent import LOG_FILE, WEIGHTS_FILE
from agents._algorithms import MODEL_CLASSES
from agents._recipe import FORMAT_VERSION, check_version
from goia_env import GoiaError
from goia_env._internal import atomic_path, write_text

CHECKPOINT_FILE, MODEL_FILE = "checkpoint.zip", "model.zip"
_PROGRESS, _LATEST, _REPLAY_BUFFER = "progress.json", "latest.zip", "replay_buffer.pkl"


class LogRow(NamedTuple):
    """One periodic evaluation. Rewards and VoI are means per frame."""

    steps: int
    training_reward: float | None  # with exploration, since the row before
    checkpoint_reward: float  # with deterministic actions, on the checkpoint seeds
    checkpoint_voi: float
    seconds: float


@dataclasses.dataclass
class Progress:
    """What a run has done, apart from its latest model."""

    reward_mean: float
    reward_spread: float
    resumes: int = 0
    log: list[LogRow] = dataclasses.field(default_factory=list)
    best_files: dict[str, bytes] = dataclasses.field(default_factory=dict)

    @property
    def steps(self) -> int:
        return self.log[-1].steps if self.log else 0

    @property
    def best(self) -> LogRow:
        """The untrained network counts only until there is a trained one."""
        return max(self.log[1:] or self.log, key=lambda row: row.checkpoint_reward)


def model_file_bytes(model: BaseAlgorithm) -> bytes:
    buffer = io.BytesIO()
    model.save(buffer)
    return buffer.getvalue()


def save_checkpoint(folder: Path, model: BaseAlgorithm, progress: Progress) -> None:
    state = {name: value for name, value in vars(progress).items() if name != "best_files"}
    with atomic_path(folder / CHECKPOINT_FILE) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_PROGRESS, json.dumps({"format_version": FORMAT_VERSION, **state}))
        archive.writestr(_LATEST, model_file_bytes(model))
        for name, content in progress.best_files.items():
            archive.writestr(name, content)
        if isinstance(model, OffPolicyAlgorithm):
            buffer = io.BytesIO()
            model.save_replay_buffer(buffer)
            archive.writestr(_REPLAY_BUFFER, buffer.getbuffer())
    publish(folder, progress)


def publish(folder: Path, progress: Progress) -> None:
    """Write the best agent and the log as files of their own."""
    for name, content in progress.best_files.items():
        with atomic_path(folder / name) as file:
            file.write_bytes(content)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*LogRow._fields, "is_best", "format_version"])
    writer.writerows([*row, int(row is progress.best), FORMAT_VERSION] for row in progress.log)
    write_text(folder / LOG_FILE, text.getvalue())


def read_progress(folder: Path) -> Progress | None:
    """The progress of the last whole checkpoint, if there is one. This unpickles nothing."""
    file = folder / CHECKPOINT_FILE
    if not file.exists():
        if (folder / WEIGHTS_FILE).exists():
            raise GoiaError(f"{folder} has no {CHECKPOINT_FILE}, so its training cannot go on.")
        return None
    try:
        with zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
            state: dict[str, Any] = json.loads(archive.read(_PROGRESS))
            check_version(file, state["format_version"])
            return Progress(
                state["reward_mean"],
                state["reward_spread"],
                state["resumes"],
                [LogRow(*row) for row in state["log"]],
                {name: archive.read(name) for name in (MODEL_FILE, WEIGHTS_FILE)},
            )
    except (zipfile.BadZipFile, json.JSONDecodeError, KeyError, TypeError, EOFError):
        raise GoiaError(f"{file} is cut off or damaged. Copy the run again.") from None


def load_latest(folder: Path, algo: str, env: VecEnv) -> BaseAlgorithm:
    """The latest model with its counters, optimiser and replay buffer. This unpickles."""
    with zipfile.ZipFile(folder / CHECKPOINT_FILE) as archive:
        latest = io.BytesIO(archive.read(_LATEST))
        model: BaseAlgorithm = MODEL_CLASSES[algo].load(latest, env, device="cpu")
        if isinstance(model, OffPolicyAlgorithm):
            model.load_replay_buffer(io.BytesIO(archive.read(_REPLAY_BUFFER)))
    return model
