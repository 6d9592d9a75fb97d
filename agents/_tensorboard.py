"""A run's TensorBoard events."""

import io
import numbers
import time
from typing import Any

from stable_baselines3.common.logger import KVWriter
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from agents._checkpoint import dispensable
from goia_env._internal import HeldFolder


class Events(KVWriter):
    """Appends to the run's folder wherever it is now.

    PyTorch's writer has a thread of its own, which dies with a traceback on a full disk or a
    renamed folder.
    """

    def __init__(self, run: HeldFolder, first_step: int) -> None:
        self._run, self._name = run, f"events.out.tfevents.{time.time():.6f}"
        self._append(Event(file_version="brain.Event:2"))
        # This hides what a killed run logged after its last checkpoint.
        self._append(Event(step=first_step, session_log=SessionLog(status=SessionLog.START)))

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        event = Event(step=step)
        for key, value in key_values.items():
            if isinstance(value, numbers.Real) and "tensorboard" not in key_excluded[key]:
                event.summary.value.add(tag=key, simple_value=float(value))
        self._append(event)

    def _append(self, event: Any) -> None:
        event.wall_time, record = time.time(), io.BytesIO()
        RecordWriter(record).write(event.SerializeToString())
        file = self._run.path / "tensorboard" / self._name
        with dispensable():
            try:
                file.parent.mkdir(exist_ok=True)
                with file.open("ab") as stream:
                    stream.write(record.getvalue())
            except OSError as problem:
                raise OSError(problem.errno, problem.strerror, str(file.parent)) from None

    def close(self) -> None:
        pass
