"""A run's TensorBoard events."""

import numbers
import time
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import KVWriter
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from agents._checkpoint import optional_write


class Events(KVWriter):
    """Appends scalars to an event file. A failure to write does not end the run.

    PyTorch's `SummaryWriter` writes from a thread, whose errors cannot be caught.
    """

    def __init__(self, run: Path, first_step: int) -> None:
        self._file = run / "tensorboard" / f"events.out.tfevents.{time.time():.6f}"
        # This hides what a killed run logged after its last checkpoint.
        restart = Event(step=first_step, session_log=SessionLog(status=SessionLog.START))
        self._opening = [Event(file_version="brain.Event:2"), restart]

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        event = Event(wall_time=time.time(), step=step)
        for key, value in key_values.items():
            if isinstance(value, numbers.Real) and "tensorboard" not in key_excluded[key]:
                event.summary.value.add(tag=key, simple_value=value)
        with optional_write(self._file):
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with self._file.open("ab") as file:
                for each in [event] if file.tell() else [*self._opening, event]:
                    RecordWriter(file).write(each.SerializeToString())
