"""Writing a run's checkpoint and the files that are copied from it, and loading its model."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from agents._files import CHECKPOINT_FILE, LOG_FILE, read_from_checkpoint
from agents._progress import LATEST, PROGRESS, REPLAY_BUFFER, Progress
from agents._sb3_files import read_attributes, read_model
from goia_env._internal import HeldFolder, atomic_path, write_bytes

# The attributes that training changes, in a model and in its replay buffer.
_COUNTERS = ("num_timesteps", "_n_updates", "_n_calls", "_episode_num", "exploration_rate")
_REPLAYED = (
    "observations", "next_observations", "actions", "rewards", "dones", "timeouts", "pos", "full",
)  # fmt: skip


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
    """Write a run's checkpoint archive, then update its run.json, best agent and log.

    `latest` is `model` as bytes. `recipe_files` holds run.json and the run's sites, by file name.
    """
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
    write_run_files(run, recipe_files, progress)


def write_run_files(
    run: HeldFolder, recipe_files: dict[str, bytes], progress: Progress, *, last: bool = False
) -> None:
    """Write a run's `recipe_files` (run.json and sites), best agent and log, where they differ.

    A failed write only warns, since the checkpoint has a copy and a later call tries again. In a
    run's `last` call it raises, unless the file is the log.
    """
    log = progress.to_csv().encode()
    for name, content in {**recipe_files, **progress.best_files, LOG_FILE: log}.items():
        file = run.path / name
        with contextlib.suppress(OSError):
            if file.read_bytes() == content:
                continue
        with contextlib.nullcontext() if last and name != LOG_FILE else optional_write(file):
            write_bytes(file, content)


@contextlib.contextmanager
def optional_write(file: Path) -> Iterator[None]:
    """Turn an `OSError` into a warning, while writing a `file` that the run can do without."""
    try:
        yield
    except OSError as problem:
        warnings.warn(
            f"Could not write {file}: {problem.strerror}. Close any program that has "
            "it open, and check the disk space. The run goes on without it.",
            stacklevel=1,
        )


def load_latest(model: BaseAlgorithm, folder: Path) -> None:
    """Give a run's new `model` the state of the checkpoint's latest, with its replay buffer."""
    read_from_checkpoint(folder, LATEST, lambda _, content: load_state(model, content))
    if isinstance(model, OffPolicyAlgorithm):
        saved = read_from_checkpoint(
            folder, REPLAY_BUFFER, lambda _, content: read_attributes(content, _REPLAYED)
        )
        vars(model.replay_buffer).update(saved)


def load_state(model: BaseAlgorithm, content: bytes) -> None:
    """Give `model` the weights, optimisers and counters in the bytes of a saved model."""
    data, tensors = read_model(io.BytesIO(content))
    for name, saved in tensors.pop("pytorch_variables").items():  # SAC's entropy coefficient
        getattr(model, name).data = saved.data
    model.set_parameters(tensors)
    vars(model).update({name: data[name] for name in _COUNTERS if name in data})
