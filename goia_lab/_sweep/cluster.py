"""Jobs on a Dask cluster."""

import asyncio
import contextlib
import itertools
import pickle
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from goia_env import GoiaError
from goia_lab._sweep import key
from goia_lab._sweep.job import Figures, Job

_ANSWER_SECONDS = _WORKER_SECONDS = 10
# Each job carries its policy and models, so only this many wait beyond those that can run.
_SPARE_JOBS = 32
_INSTALL_ALIKE = "Install the same goia-env, NumPy, SciPy and Numba on every machine."


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, once its workers are known to run this code."""
    distributed = _distributed()
    # Without an address, Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise GoiaError(f"cluster must be an address like tcp://127.0.0.1:8786, not {address!r}.")
    try:
        with ThreadPoolExecutor(1) as thread:  # this one may already run a loop, as in Jupyter
            thread.submit(asyncio.run, _greet(address)).result()
        client = distributed.Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as problem:
        raise GoiaError(
            f"No Dask scheduler answers at {address} ({_first_line(problem)}). Check the address, "
            "or drop --cluster."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise GoiaError(
                f"The cluster at {address} has no workers. Start some with `dask worker`."
            ) from None
        answers = client.run(_check_code, key.CODE_DIGEST, on_error="return")
        for worker, fault in answers.items():
            if fault is not None and not isinstance(fault, OSError):  # or it has just left
                advice = "" if isinstance(fault, GoiaError) else f". {_INSTALL_ALIKE}"
                raise GoiaError(f"{worker}: {_first_line(fault)}{advice}")
        yield client


def compute_on_cluster(
    jobs: Sequence[Job], client: Any
) -> Generator[tuple[Job, Figures], None, None]:
    """Each job with its figures, as they finish. Dask moves the jobs of a worker that dies."""
    distributed = _distributed()
    for job in {id(job.contender.policy): job for job in jobs}.values():
        _packed(job)
    running: dict[Any, Job] = {}
    waiting, finished = iter(jobs), distributed.as_completed(loop=client.loop)
    try:
        while True:
            room = sum(client.nthreads().values()) + _SPARE_JOBS - len(running)
            for job in itertools.islice(waiting, max(room, 0)):
                future = client.submit(_compute, _packed(job), key.CODE_DIGEST, pure=False)
                running[future] = job
                finished.add(future)
            if not running:
                return
            for future in finished.next_batch():
                yield running.pop(future), future.result()
    except (distributed.KilledWorker, CancelledError, OSError) as problem:
        raise GoiaError(
            f"The cluster failed ({_first_line(problem)}). Run the sweep again; it carries on "
            "from its saved points."
        ) from None


async def _greet(address: str) -> None:
    """Dask's own timeout does not cover a port that accepts a connection and then says nothing."""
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
    try:
        import distributed
    except ImportError:
        raise GoiaError("--cluster needs Dask. Run: pip install 'goia-env[dask]'") from None
    return distributed


def _packed(job: Job) -> bytes:
    import cloudpickle  # type: ignore[import-untyped, unused-ignore]

    try:
        return bytes(cloudpickle.dumps(job))
    except (pickle.PicklingError, TypeError, AttributeError) as problem:
        raise GoiaError(
            f"{job.contender.label} or a model cannot be sent to a cluster ({problem}). Make it "
            "picklable, or drop --cluster."
        ) from None


def _check_code(code_digest: str) -> None:
    if code_digest != key.CODE_DIGEST:
        raise GoiaError(f"A worker runs other code than this machine. {_INSTALL_ALIKE}")


def _compute(packed: bytes, code_digest: str) -> Figures:
    _check_code(code_digest)  # this worker may have joined since the start
    job: Job = pickle.loads(packed)
    return job.compute()


def _first_line(problem: BaseException) -> str:
    return str(problem).partition("\n")[0] or type(problem).__name__
