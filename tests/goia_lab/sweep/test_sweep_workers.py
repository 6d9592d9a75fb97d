"""The same CSV however a sweep is computed, and whatever is killed on the way."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import CancelledError
from pathlib import Path

import psutil
import pytest

from baselines import GOIA
from goia_env import GoiaError, Models, sites
from goia_lab import Sweep, sweep
from goia_lab._process import pool as _pool
from goia_lab._sweep import cluster as _cluster
from goia_lab._sweep.store import Store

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


MODELS = """
import os, pathlib, time
import neighbour
from goia_env import Models

def reward(world):
    here = pathlib.Path(FOLDER)
    if os.getpid() != PARENT:
        (here / f"pid-{os.getpid()}").touch()
        deadline = time.monotonic() + 100
        while len([*here.glob("pid-*")]) < WORKERS and time.monotonic() < deadline:
            time.sleep(0.01)
    return neighbour.FACTOR * world.last.delivered_voi

PARENT, FOLDER = os.getpid(), os.path.dirname(__file__)
MODELS = Models(
    reward=reward,
    push=lambda world, attempts: attempts.attempted,
    demand=lambda world, needs: 0 * needs.com_res + 1,
    metrics={"factor": lambda world: 0 * world.frame + neighbour.FACTOR},
)
"""


def sweep_with_a_neighbour(goia, folder, workers, *options):
    """The processes that computed the points."""
    (folder / "mine").mkdir()
    (folder / "mine/models.py").write_text(f"{MODELS}WORKERS = {workers}")
    (folder / "mine/neighbour.py").write_text("FACTOR = 3")
    command = "sweep goia --over theta=0.3,0.5 --episodes 2 --set frames_per_episode=2"
    models = f"{folder}/mine/models.py:MODELS"
    done = goia(*command.split(), "--models", models, "--out", folder / "own", *options)
    assert done.returncode == 0, done.stderr
    for row in Sweep.load(folder / "own"):
        assert row["reward"] == pytest.approx(3 * row["voi"])
        assert (row["push_success_rate"], row["pull_access_rate"]) == (1, 1)
        assert (row["factor"], row["factor_ci95_high"]) == (3, 3)
    return [*folder.glob("mine/pid-*")]


@pytest.mark.slow
def test_spawned_workers_share_the_work_of_a_models_file(goia, tmp_path):
    assert len(sweep_with_a_neighbour(goia, tmp_path, 2, "--workers", 2)) == 2


@pytest.mark.slow
def test_a_script_with_threads_is_neither_forked_nor_run_again(expected, tmp_path):
    Path(script := tmp_path / "script.py").write_text(
        "import os, threading, goia_lab\n"
        "os.register_at_fork(before=lambda: print('forked'))\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        f"print(goia_lab.sweep(['goia', 'viba'], {OVER}, None, {EPISODES}, workers=2).to_csv())"
    )
    assert subprocess.check_output([sys.executable, script], text=True) == expected + "\n"


def test_what_cannot_reach_a_spawned_worker_is_computed_here_with_a_note():
    policy = GOIA()
    policy.lock = threading.Lock()
    with pytest.warns(UserWarning, match="runs on one core"):
        assert len(sweep(policy, {"theta": [0.1, 0.2]}, episodes=2, workers=2)) == 2


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    monkeypatch.setattr(_pool, "sys", types.SimpleNamespace(platform="win32"))
    with _pool.process_pool(128, {}, "") as pool:
        assert pool._max_workers == 61


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=lambda stop: stop.name)
@pytest.mark.slow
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


@pytest.mark.slow
def test_a_dead_local_worker_is_reported(tmp_path):
    with pytest.raises(GoiaError, match="worker process died"):
        sweep(goia_that_kills_its_worker_once(tmp_path / "killed"), OVER, episodes=2, workers=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "status", "ending"),
    [
        ("sys.exit('bad config')", 1, "\nbad config\n"),
        ("raise NeedsTwo('bad', 'config')", 2, "line 6: RuntimeError: NeedsTwo: bad config. For"),
    ],
)
def test_a_policy_that_exits_in_a_local_worker_gives_its_message(
    tmp_path, statement, status, ending
):
    (tmp_path / "mine.py").write_text(
        "import sys\n"
        "class NeedsTwo(Exception):\n"
        "    def __init__(self, one, other): super().__init__(f'{one} {other}')\n"
        "class Policy:\n"
        "    def predict(self, seen, **_):\n"
        f"        {statement}\n"
    )
    command = "-m goia_lab sweep mine.py:Policy --over num_ues=10,20 --episodes 2 --workers 2"
    done = subprocess.run(
        [sys.executable, *command.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == status
    assert ending in done.stderr
    assert "Traceback" not in done.stderr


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


@pytest.fixture
def scheduler(dask, tmp_path):
    """A scheduler's process, with the attribute `address`."""
    file = tmp_path / "scheduler.json"
    process = dask("scheduler", "--port", 0, "--scheduler-file", file)
    wait_for(lambda: process.poll() or (file.exists() and file.read_text().endswith("}")))
    process.address = json.loads(file.read_text())["address"]
    return process


def add_workers(dask, address, folder, count):
    from distributed import Client

    options = "--no-nanny", "--nthreads", 1, "--local-directory", folder
    workers = [dask("worker", address, *options) for _ in range(count)]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=240)
    return workers


@pytest.mark.slow
def test_a_jobs_own_error_is_not_blamed_on_the_cluster(dask, scheduler, tmp_path):
    (worker,) = add_workers(dask, scheduler.address, tmp_path, 1)

    class Failing(GOIA):
        def _act(self, observations):
            raise self.error("the policy's own")

    for error in SystemExit, TimeoutError, ValueError, ConnectionResetError, CancelledError:
        Failing.error = error
        with pytest.raises(error, match="the policy's own"):
            sweep(Failing(), {"theta": [0.5]}, episodes=1, cluster=scheduler.address)
    assert worker.poll() is None


# It stops the scheduler, whose id is the first argument, as soon as one point is saved.
SWEEP_THAT_LOSES_ITS_SCHEDULER = """
import os, runpy, sys, time
from goia_lab._sweep import cluster, store

pid, stop, pause = map(int, sys.argv[1:4])
del sys.argv[1:4]
cluster._ANSWER_SECONDS = 2
save = store.Store.save

def save_and_stop(*arguments):
    save(*arguments)
    store.Store.save, cluster._SILENCE_SECONDS = save, 2
    os.kill(pid, stop)
    time.sleep(pause)

store.Store.save = save_and_stop
runpy.run_module("goia_lab", run_name="__main__")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "pause"),
    [(signal.SIGKILL, 0), (signal.SIGKILL, 5), (signal.SIGTERM, 2), (signal.SIGSTOP, 0)],
    ids=["killed", "killed, and the client has closed", "shut down", "frozen"],
)
def test_a_lost_scheduler_gets_one_line_and_finished_points_stay(
    dask, scheduler, tmp_path, stop, pause
):
    add_workers(dask, scheduler.address, tmp_path, 1)
    command = [
        sys.executable,
        "-c",
        SWEEP_THAT_LOSES_ITS_SCHEDULER,
        scheduler.pid,
        int(stop),
        pause,
    ]
    command += ["sweep", "goia", "--over", "theta=0:1:0.01", "--episodes", 20]
    command += ["--cluster", scheduler.address, "--out", tmp_path]
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=240)
    progress = "sweep:", "Compiling"
    (line,) = (each for each in done.stderr.splitlines() if each and not each.startswith(progress))
    assert line.startswith("goia: error: The cluster failed: its scheduler was lost")
    assert done.returncode == 2
    assert list(tmp_path.glob("points/*.json"))


@pytest.mark.slow
def test_a_real_dask_cluster(expected, goia, dask, scheduler, tmp_path, monkeypatch):
    address = scheduler.address
    with monkeypatch.context() as patch:
        patch.setattr(_cluster, "_WORKER_SECONDS", 1)
        assert "has no workers" in goia(*COMMAND, "--cluster", address, "--out", tmp_path).stderr

    workers = add_workers(dask, address, tmp_path, 2)
    assert goia(*COMMAND, "--cluster", address, "--out", tmp_path).returncode == 0
    assert (tmp_path / "sweep.csv").read_text() == expected

    doubled = Models(reward=lambda world: 2 * world.last.delivered_voi)
    plain, row = sweep(["goia", ("goia", doubled)], {"theta": [0.5]}, episodes=2, cluster=address)
    assert row["reward"] == pytest.approx(2 * row["voi"]) == 2 * plain["reward"]

    assert sweep_with_a_neighbour(goia, tmp_path, 1, "--cluster", address)

    # This site is in no file, so the workers can only get it with the job.
    on_site = {"scenario": "hall", "episodes": 2, "site": sites.survey("hall", "hall", cell_m=30)}
    here = sweep("goia", {"theta": [0.5]}, workers=1, **on_site)
    assert sweep("goia", {"theta": [0.5]}, cluster=address, **on_site) == here

    with monkeypatch.context() as patch:
        patch.setattr(_cluster.key, "CODE_DIGEST", "another version")
        with pytest.raises(GoiaError, match="other code"):
            sweep("goia", OVER, cluster=address)

    policies = {"goia": goia_that_kills_its_worker_once(tmp_path / "killed"), "viba": "viba"}
    assert sweep(policies, OVER, episodes=EPISODES, cluster=address).to_csv() == expected
    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}

    monkeypatch.setattr(_cluster, "_WORKER_SECONDS", 1)
    save = Store.save
    monkeypatch.setattr(Store, "save", lambda *a: [save(*a), *(each.kill() for each in workers)])
    with pytest.raises(GoiaError, match="The cluster has no workers"):
        sweep("goia", {"theta": "0:1:0.02"}, episodes=50, cluster=address, out=tmp_path / "left")
    assert list(tmp_path.glob("left/points/*.json"))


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
