"""Writing a run: its checkpoint, replaced whole, and then the files that follow from it."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from agents._algorithms import MODEL_CLASSES
from agents._files import CHECKPOINT_FILE, LOG_FILE, as_bytes, read_copy
from agents._progress import LATEST, PROGRESS, REPLAY_BUFFER, Progress
from goia_env._internal import HeldFolder, atomic_path, write_bytes


def model_file_bytes(model: BaseAlgorithm) -> bytes:
    buffer = io.BytesIO()
    model.save(buffer)
    return buffer.getvalue()


def save_checkpoint(
    run: HeldFolder,
    recipe_files: dict[str, bytes],
    model: BaseAlgorithm,
    latest: bytes,
    progress: Progress,
) -> None:
    """`latest` is the file of `model`."""
    members = {**recipe_files, **progress.best_files}
    with atomic_path(run.path / CHECKPOINT_FILE) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(PROGRESS, progress.to_json())
        archive.writestr(LATEST, latest)
        for name, content in members.items():
            archive.writestr(name, content)
        if isinstance(model, OffPolicyAlgorithm):
            buffer = io.BytesIO()
            model.save_replay_buffer(buffer)
            archive.writestr(REPLAY_BUFFER, buffer.getbuffer())
    publish(run, recipe_files, progress)


def publish(
    run: HeldFolder, recipe_files: dict[str, bytes], progress: Progress, *, last: bool = False
) -> None:
    """Bring the recipe, the best agent and the log up to date, as files of their own.

    The checkpoint holds them all, so a failure is only noted. The `last` time, the agent's must
    be written.
    """
    log = progress.to_csv().encode()
    for name, content in {**recipe_files, **progress.best_files, LOG_FILE: log}.items():
        file = run.path / name
        with contextlib.suppress(OSError):
            if file.read_bytes() == content:
                continue
        with contextlib.nullcontext() if last and name != LOG_FILE else dispensable():
            write_bytes(file, content)


@contextlib.contextmanager
def dispensable() -> Iterator[None]:
    """Around the writing of a file that the run can do without."""
    try:
        yield
    except OSError as problem:
        warnings.warn(
            f"Could not write {problem.filename}: {problem.strerror}. Close any program that has "
            "it open, and check the disk space. The run goes on without it.",
            stacklevel=1,
        )


def load_latest(folder: Path, algo: str, env: VecEnv) -> BaseAlgorithm:
    """The latest model with its counters, optimiser and replay buffer. This unpickles."""
    model = load_model(read_copy(folder, LATEST, as_bytes), algo, env)
    if isinstance(model, OffPolicyAlgorithm):
        model.load_replay_buffer(io.BytesIO(read_copy(folder, REPLAY_BUFFER, as_bytes)))
    return model


def load_model(content: bytes, algo: str, env: VecEnv) -> BaseAlgorithm:
    model: BaseAlgorithm = MODEL_CLASSES[algo].load(io.BytesIO(content), env, device="cpu")
    return model
