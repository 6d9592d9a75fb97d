"""Running a sweep's jobs on a Dask cluster."""

import asyncio
import contextlib
import logging
import pickle
import sys
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

from goia_env import GoiaError
from goia_lab._process.user_code import pack
from goia_lab._sweep import key
from goia_lab._sweep.job import Job, JobResult, compute

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_ANSWER_SECONDS = _WORKER_SECONDS = 10
_SILENCE_SECONDS = 60  # a scheduler that is at work gets longer to answer
# Each job carries its policy and models, so only this many wait beyond those that can run.
_SPARE_JOBS = 32
_POLL_SECONDS, _COUNT_SECONDS = 0.02, 1
_RUN_AGAIN = "Run the sweep again; it carries on from its saved points."
_INSTALL_ALIKE = "Install the same Python, goia-env, NumPy, SciPy and Numba on every machine."


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a Dask client of the scheduler at `address`.

    Raise `GoiaError` if none answers, it has no workers, or their code or versions differ from
    ours.
    """
    distributed = _distributed()
    # Without an address, Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise GoiaError(f"cluster must be an address like tcp://127.0.0.1:8786, not {address!r}.")
    try:
        with ThreadPoolExecutor(1) as thread:  # this one may already run a loop, as in Jupyter
            thread.submit(asyncio.run, _greet(address)).result()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")  # we check what matters
            client = distributed.Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as problem:
        raise GoiaError(
            f"No Dask scheduler answers at {address} ({_first_line(problem)}). Check the address, "
            "or drop --cluster."
        ) from None
    # Dask would log a traceback for each failure that we report in one line.
    with distributed.utils.silence_logging_cmgr(logging.CRITICAL), client:
        with _blamed_on_cluster():
            _check_workers(client, address)
        yield client


def compute_on_cluster(
    jobs: Sequence[Job], client: Any
) -> Generator[tuple[Job, JobResult], None, None]:
    """Run a sweep's jobs on a Dask cluster, and yield (job, result) as each finishes.

    A dead worker's jobs go to another. Raise `GoiaError` if the scheduler or every worker is lost.
    """
    by_label = {job.tested.label: job for job in jobs}
    pack(list(by_label.values()))  # to refuse at once a policy that cannot be sent
    running: dict[Any, Job] = {}
    waiting, threads = list(jobs), 0
    next_count = last_seen_worker = time.monotonic()
    while waiting or running:
        with _blamed_on_cluster():
            if time.monotonic() >= next_count:
                threads = sum(client.nthreads(callback_timeout=_SILENCE_SECONDS).values())
                next_count = time.monotonic() + _COUNT_SECONDS
                last_seen_worker = time.monotonic() if threads else last_seen_worker
            free = max(threads + _SPARE_JOBS - len(running), 0)
            sent, waiting = waiting[:free], waiting[free:]
            for job, packed in zip(sent, pack([*sent]) if sent else (), strict=True):
                running[client.submit(_compute, packed, key.CODE_DIGEST, pure=False)] = job
        # Those that succeeded come first, so that they are saved before an error is raised.
        ended = [future for future in running if future.done()]
        for future in sorted(ended, key=lambda each: each.status != "finished"):
            if (result := _fetch(future)) is not None:
                yield running.pop(future), result
        if not threads and running and time.monotonic() - last_seen_worker > _WORKER_SECONDS:
            raise GoiaError(f"Every worker of the cluster has died. Start new ones. {_RUN_AGAIN}")
        time.sleep(0 if ended else _POLL_SECONDS)


def _fetch(future: Any) -> JobResult | None:
    """Return the result of a Dask future that has ended, or None if its worker has died since.

    The job's own errors are raised again, and a missing module or a cluster failure becomes a
    `GoiaError`. Job and cluster can both raise `OSError`, so the future's status tells them apart.
    """
    try:
        return cast("JobResult", future.result(timeout=_ANSWER_SECONDS))
    except ModuleNotFoundError as problem:
        raise GoiaError(
            f"A worker lacks the module {problem.name or problem}. Install it there. If it is your "
            "own, import it at the top of your file, and it travels with the work."
        ) from None
    except Exception as problem:
        if future.status == "error" and not isinstance(problem, _distributed().KilledWorker):
            raise
        if isinstance(problem, TimeoutError):
            return None
        raise _cluster_failure(problem) from None


@contextlib.contextmanager
def _blamed_on_cluster() -> Iterator[None]:
    """Turn any exception in the block, except a `GoiaError`, into one that blames the cluster.

    A Dask client that has lost its scheduler raises errors of many types, and plain `Exception`
    too.
    """
    try:
        yield
    except GoiaError:
        raise
    except Exception as problem:
        raise _cluster_failure(problem) from None


def _cluster_failure(problem: Exception) -> GoiaError:
    """Return a `GoiaError` that explains Dask's `problem`: killed workers, or a lost scheduler."""
    if isinstance(problem, _distributed().KilledWorker):
        cause = "a point killed every worker that tried it. Check their memory"
    else:
        cause = f"its scheduler was lost ({_first_line(problem).rstrip('.')}). Restart it"
    return GoiaError(f"The cluster failed: {cause}. {_RUN_AGAIN}")


def _check_workers(client: Any, address: str) -> None:
    """Raise `GoiaError` if a Dask cluster has no worker, or other code or Python than we run."""
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise GoiaError(
            f"The cluster at {address} has no workers. Start some with `dask worker`."
        ) from None
    versions = client.get_versions()  # this sends no code, on which another Python could crash
    for name, own in {"The scheduler": versions["scheduler"], **versions["workers"]}.items():
        # Users' code travels as bytecode, which each minor version of Python changes.
        if not (python := own["host"]["python"]).startswith(f"{_PYTHON}."):
            raise GoiaError(
                f"{name} runs Python {python}, and this machine {_PYTHON}. {_INSTALL_ALIKE}"
            )
    for worker, fault in client.run(_check_code, key.CODE_DIGEST, on_error="return").items():
        if fault is not None and not isinstance(fault, OSError):  # or it has just left
            advice = "" if isinstance(fault, GoiaError) else f". {_INSTALL_ALIKE}"
            raise GoiaError(f"{worker}: {_first_line(fault)}{advice}")


async def _greet(address: str) -> None:
    """Raise unless a Dask scheduler answers at `address` in time.

    Dask's own timeout does not cover a port that accepts a connection and then says nothing.
    """
    distributed = _distributed()
    security = distributed.Security().get_connection_args("client")
    async with (
        asyncio.timeout(_ANSWER_SECONDS),
        distributed.rpc(address, connection_args=security) as server,
    ):
        kind = (await server.identity())["type"]
    if kind in ("Worker", "Nanny"):
        raise ValueError("that is a worker")


def _distributed() -> Any:
    """Import and return Dask's module `distributed`, which is optional."""
    try:
        import distributed
    except ImportError:
        raise GoiaError("--cluster needs Dask. Run: pip install 'goia-env[dask]'") from None
    return distributed


def _check_code(code_digest: str) -> None:
    """In a Dask worker, raise `GoiaError` unless its code and versions hash to `code_digest`."""
    if code_digest != key.CODE_DIGEST:
        raise GoiaError(f"A worker runs other code than this machine. {_INSTALL_ALIKE}")


def _compute(packed: bytes, code_digest: str) -> JobResult:
    """In a Dask worker, unpickle a sweep's `Job`, evaluate it, and return its result.

    Raise `GoiaError` unless the worker's goia-env source and versions hash to `code_digest`.
    """
    _check_code(code_digest)  # this worker may have joined since the start
    return compute(pickle.loads(packed))


def _first_line(problem: BaseException) -> str:
    """Return the first line of an exception's message, or else the name of its type."""
    return str(problem).partition("\n")[0] or type(problem).__name__
