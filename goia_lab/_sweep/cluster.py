"""A Dask cluster as the executor of a sweep's jobs."""

import asyncio
import logging
import time
import warnings
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from goia_env import GoiaError
from goia_lab._sweep import key
from goia_lab._sweep.executor import Finished, run_jobs
from goia_lab._sweep.job import Job

_ANSWER_SECONDS = _WORKER_SECONDS = 10
_SILENCE_SECONDS = 60  # a scheduler that is at work gets longer to answer
_RUN_AGAIN = "Run the sweep again; it carries on from its saved points."


def compute_on_cluster(jobs: list[Job], address: str) -> Generator[Finished, None, None]:
    """Run a sweep's jobs on the Dask scheduler at `address`, and yield each as it finishes.

    A dead worker's jobs go to another. Raise `GoiaError` if the scheduler or every worker is lost.
    """
    try:
        import distributed
    except ImportError:
        raise GoiaError("--cluster needs Dask. Run: pip install 'goia-env[dask]'") from None
    client = _connect(distributed, address)
    # Dask would log a traceback for each failure that we report in one line.
    with distributed.utils.silence_logging_cmgr(logging.CRITICAL), client:
        try:
            _count_threads(client)
            for fault in client.run(key.require_code, key.CODE_DIGEST, on_error="return").values():
                if fault is not None and not isinstance(fault, OSError):  # or it has just left
                    raise GoiaError(key.OTHER_CODE)
            executor = client.get_executor(pure=False)
            yield from run_jobs(jobs, executor, lambda: _count_threads(client))
        except GoiaError:
            raise
        except Exception as problem:  # a client without its scheduler raises errors of any type
            cause = f"its scheduler was lost ({_summary(problem)}). Restart it"
            if isinstance(problem, distributed.KilledWorker):
                cause = "a point killed every worker that tried it. Check their memory"
            raise GoiaError(f"The cluster failed: {cause}. {_RUN_AGAIN}") from None


def _connect(distributed: Any, address: str) -> Any:
    """Return a Dask client, or raise `GoiaError` unless a scheduler answers at `address`."""

    # Dask's own timeout does not cover a port that accepts a connection and then says nothing.
    async def greet() -> None:
        security = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address, connection_args=security) as server:
            if (await server.identity())["type"] in ("Worker", "Nanny"):
                raise ValueError("that is a worker")

    # Without an address, Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise GoiaError(f"cluster must be an address like tcp://127.0.0.1:8786, not {address!r}.")
    try:
        with ThreadPoolExecutor(1) as thread:  # this one may already run a loop, as in Jupyter
            thread.submit(asyncio.run, asyncio.wait_for(greet(), _ANSWER_SECONDS)).result()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")  # we check what matters
            return distributed.Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as problem:
        raise GoiaError(
            f"No Dask scheduler answers at {address} ({_summary(problem)}). Check the address, "
            "or drop --cluster."
        ) from None


def _count_threads(client: Any) -> int:
    """Return how many jobs a cluster can run at once. Raise `GoiaError` if it stays without any."""
    for _ in range(_WORKER_SECONDS):
        if threads := sum(client.nthreads(callback_timeout=_SILENCE_SECONDS).values()):
            return int(threads)
        time.sleep(1)
    raise GoiaError(f"The cluster has no workers. Start some with `dask worker`. {_RUN_AGAIN}")


def _summary(problem: BaseException) -> str:
    """Return the first line of an exception's message, or else the name of its type."""
    return str(problem).partition("\n")[0].rstrip(".") or type(problem).__name__
