"""The same CSV however a sweep is computed, and whatever is killed on the way."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from baselines import GOIA
from goia_env import GoiaError, Models
from goia_lab import sweep
from goia_lab._sweep import cluster as _cluster

OVER, EPISODES, DISTINCT_POINTS = {"theta": "0:1:0.1"}, 60, 12
COMMAND = ["sweep", "goia", "viba", "--over", "theta=0:1:0.1", "--episodes", str(EPISODES)]

# Dask listens on every interface unless told otherwise; this stops it if the flags ever fail.
DASK_ON_LOOPBACK = """
import os, sys

def guard(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        if arguments[1][0] not in ("127.0.0.1", "::1"):
            print("not on loopback:", event, arguments[1], file=sys.stderr, flush=True)
            os._exit(1)

sys.addaudithook(guard)
from dask.__main__ import main
main()
"""


@pytest.fixture(scope="module")
def expected():
    return sweep(["goia", "viba"], OVER, episodes=EPISODES, workers=1).to_csv()


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def goia_that_kills_its_worker_once(marker):
    class Fatal(GOIA):
        def _act(self, observations):
            if self.theta == 0.5 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return super()._act(observations)

    return Fatal()


def test_two_workers(expected):
    assert sweep(["goia", "viba"], OVER, episodes=EPISODES, workers=2).to_csv() == expected


def test_workers_that_are_spawned_as_on_macos_and_windows(expected, monkeypatch):
    monkeypatch.setattr("goia_lab._pool.CAN_FORK", False)
    assert sweep(["goia", "viba"], OVER, episodes=EPISODES, workers=2).to_csv() == expected


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=lambda stop: stop.name)
def test_a_stopped_sweep_leaves_no_worker_and_resumes(expected, goia, tmp_path, stop):
    def saved():
        return list(tmp_path.glob("points/[!.]*.json"))

    arguments = [*COMMAND, "--workers", "2", "--out", str(tmp_path)]
    # A shell that starts the tests in the background makes them ignore SIGINT.
    start = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('goia_lab', run_name='__main__')"
    )
    with subprocess.Popen([sys.executable, "-c", start, *arguments]) as parent:
        wait_for(lambda: saved() or parent.poll() is not None)
        workers = psutil.Process(parent.pid).children()
        parent.send_signal(stop)
    assert len(workers) >= 2
    wait_for(lambda: all(map(has_ended, workers)))
    kept = len(saved())
    assert 0 < kept < DISTINCT_POINTS
    assert not (tmp_path / "sweep.csv").exists()

    assert f"Reusing {kept} of {DISTINCT_POINTS}" in goia(*arguments).stderr
    assert (tmp_path / "sweep.csv").read_text() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="a local class reaches only forked workers")
def test_a_dead_local_worker_is_reported(tmp_path):
    with pytest.raises(GoiaError, match="worker process died"):
        sweep(goia_that_kills_its_worker_once(tmp_path / "killed"), OVER, episodes=2, workers=2)


@pytest.fixture
def dask(tmp_path):
    """Starts `dask scheduler` or `dask worker` on loopback, and ends it after the test."""
    started = []

    def start(*arguments):
        quiet = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        command = [sys.executable, "-c", DASK_ON_LOOPBACK, *map(str, arguments), *quiet]
        started.append(subprocess.Popen(command, cwd=tmp_path))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_a_real_dask_cluster(expected, goia, dask, tmp_path, monkeypatch):
    from distributed import Client

    file = tmp_path / "scheduler.json"
    scheduler = dask("scheduler", "--port", 0, "--scheduler-file", file)
    wait_for(lambda: scheduler.poll() or (file.exists() and file.read_text().endswith("}")))
    address = json.loads(file.read_text())["address"]
    with monkeypatch.context() as patch:
        patch.setattr(_cluster, "_WORKER_SECONDS", 0.1)
        assert "has no workers" in goia(*COMMAND, "--cluster", address, "--out", tmp_path).stderr

    options = "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path
    workers = [dask("worker", address, *options) for _ in range(2)]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=240)
    assert goia(*COMMAND, "--cluster", address, "--out", tmp_path).returncode == 0
    assert (tmp_path / "sweep.csv").read_text() == expected

    doubled = Models(reward=lambda world: 2 * world.last.delivered_voi)
    (row,) = sweep("goia", {"theta": [0.5]}, episodes=2, models=doubled, cluster=address).rows
    assert row["reward"] == pytest.approx(2 * row["voi"])

    with monkeypatch.context() as patch:
        patch.setattr(_cluster.key, "CODE_DIGEST", "another version")
        with pytest.raises(GoiaError, match="other code"):
            sweep("goia", OVER, cluster=address)

    policies = {"goia": goia_that_kills_its_worker_once(tmp_path / "killed"), "viba": "viba"}
    assert sweep(policies, OVER, episodes=EPISODES, cluster=address).to_csv() == expected
    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}


@pytest.mark.parametrize("listens", [False, True], ids=["refuses", "stays silent"])
def test_a_cluster_that_does_not_answer(goia, tmp_path, monkeypatch, listens):
    monkeypatch.setattr(_cluster, "_ANSWER_SECONDS", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        done = goia(*COMMAND, "--cluster", address, "--out", tmp_path)
    assert done.returncode == 2
    assert f"No Dask scheduler answers at {address}" in done.stderr
    assert not list(tmp_path.glob("points/*"))
