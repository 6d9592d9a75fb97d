"""Turning a request to end the process into one to save and stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from goia_env._internal import ENDING_SIGNALS


def install_handler(numbers: list[Any], handler: Any) -> dict[Any, Any]:
    """Install `handler` for these signals, and return the previous handlers.

    A signal that is ignored, as under nohup, stays ignored.
    """
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    return {number: signal.signal(number, handler) or signal.SIG_DFL for number in heeded}


@contextlib.contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C, SIGTERM or SIGHUP sets. A second Ctrl-C interrupts as usual.

    A second SIGTERM does not: `timeout` and job schedulers send it to the process and its group.
    """
    stop = threading.Event()

    def request_stop(number: int, _: object) -> None:
        stop.set()
        if number == signal.SIGINT:
            signal.signal(number, usual[number])

    in_main_thread = threading.current_thread() is threading.main_thread()
    usual = install_handler(
        [signal.SIGINT, *ENDING_SIGNALS] if in_main_thread else [], request_stop
    )
    try:
        yield stop
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
