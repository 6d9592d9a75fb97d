"""What a run has done so far, and reading that back. Nothing here unpickles."""

import contextlib
import csv
import dataclasses
import io
import json
from pathlib import Path
from typing import NamedTuple

from agents import _files as files
from agents._files import CHECKPOINT_FILE, LOG_FILE, MODEL_FILE, WEIGHTS_FILE, LostFileError
from goia_env import GoiaError
from goia_env._internal import check_format_version

# The checkpoint's members, beside its copies of the run's files.
PROGRESS, LATEST, REPLAY_BUFFER = "progress.json", "latest.zip", "replay_buffer.pkl"
_LOG_COLUMNS = ("steps", "training_reward", "checkpoint_reward", "checkpoint_voi", "seconds")


class LogRow(NamedTuple):
    """One periodic evaluation. Rewards and VoI are means per frame."""

    steps: int
    training_reward: float | None  # with exploration, since the row before
    checkpoint_reward: float  # with deterministic actions, on the checkpoint seeds
    checkpoint_voi: float
    seconds: float
    half_width: float | None = None  # of the 95% interval of checkpoint_reward
    checkpoint_twin_error: float | None = None  # where that is the objective


@dataclasses.dataclass
class Progress:
    """What a run has done, apart from its latest model."""

    reward_mean: float = 0.0
    reward_spread: float = 1.0
    resumes: int = 0
    log: list[LogRow] = dataclasses.field(default_factory=list)
    best_files: dict[str, bytes] = dataclasses.field(default_factory=dict)
    has_checkpoint: bool = False  # else the run is new, or has only its log and its best agent

    @property
    def steps(self) -> int:
        return self.log[-1].steps if self.log else 0

    @property
    def best(self) -> LogRow:
        """The log's row of highest checkpoint reward, ignoring step 0 unless it is the only row."""
        return max(self.log[1:] or self.log, key=lambda row: row.checkpoint_reward)

    def to_json(self) -> str:
        names = ("reward_mean", "reward_spread", "resumes", "log")
        state = {name: getattr(self, name) for name in names}
        return json.dumps({"format_version": files.FORMAT_VERSION, **state})

    def to_csv(self) -> str:
        twin = [] if self.log[0].checkpoint_twin_error is None else ["checkpoint_twin_error"]
        columns = [*_LOG_COLUMNS, "is_best", "format_version", *twin]
        text, best = io.StringIO(), self.best
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in self.log:
            marks = {"is_best": int(row is best), "format_version": files.FORMAT_VERSION}
            writer.writerow(row._asdict() | marks)
        return text.getvalue()


def _from_json(file: Path, content: bytes) -> Progress:
    state = json.loads(content)
    check_format_version(state["format_version"], files.FORMAT_VERSION, file)
    log = [LogRow(*row) for row in state["log"]]
    rewards = state["reward_mean"], state["reward_spread"]
    return Progress(*rewards, state["resumes"], log, has_checkpoint=True)


def _from_csv(_: Path, content: bytes) -> Progress:
    def number(text: str | None) -> float | None:
        return float(text) if text else None

    rows = list(csv.DictReader(content.decode("utf-8-sig").splitlines()))
    if not content.endswith(b"\n") or not any(row["is_best"] == "1" for row in rows):
        raise EOFError
    log = [
        LogRow(
            int(row["steps"]),
            number(row["training_reward"]),
            float(row["checkpoint_reward"]),
            float(row["checkpoint_voi"]),
            float(row["seconds"]),
            checkpoint_twin_error=number(row.get("checkpoint_twin_error")),
        )
        for row in rows
    ]
    return Progress(log=log)


def read_log(folder: Path) -> Progress:
    """Return a run's progress without any weights, from its checkpoint or else from log.csv."""
    with contextlib.suppress(LostFileError):
        return files.read_from_checkpoint(folder, PROGRESS, _from_json)
    return files.read_file(folder, LOG_FILE, _from_csv)


def read_progress(folder: Path) -> Progress | None:
    """Read all that a run needs to resume, or return None if it has saved nothing yet."""
    if not any((folder / name).exists() for name in (CHECKPOINT_FILE, WEIGHTS_FILE, MODEL_FILE)):
        return None
    names = (MODEL_FILE, WEIGHTS_FILE)
    try:
        progress = files.read_from_checkpoint(folder, PROGRESS, _from_json)
        files.read_from_checkpoint(folder, LATEST, files.steps_of_model)
        progress.best_files = {
            each: files.read_from_checkpoint(folder, each, files.as_bytes) for each in names
        }
        return progress
    except LostFileError as lost:
        with contextlib.suppress(LostFileError):
            progress = files.read_file(folder, LOG_FILE, _from_csv)
            files.read_file(folder, WEIGHTS_FILE, files.parse_weights)
            if files.read_file(folder, MODEL_FILE, files.steps_of_model) == progress.best.steps:
                progress.best_files = {each: (folder / each).read_bytes() for each in names}
                return progress
        raise GoiaError(f"{lost} Without it, its training cannot go on.") from None


def steps_done(folder: Path) -> int:
    """Return the steps that a run has saved, or 0 if it has no readable log."""
    try:
        return read_log(folder).steps
    except LostFileError:
        return 0
