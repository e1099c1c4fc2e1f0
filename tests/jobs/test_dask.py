"""A real scheduler and two workers, started here on the loopback interface."""

import contextlib
import functools
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import daoe
from daoe.jobs import cluster as dask_backend
from daoe.jobs import machine, sweep

distributed = pytest.importorskip("distributed")

GRID = {"ell_star": 3, "gamma": (0.4, 0.2), "chi": (8, 12), "t_max": 2}
FLAGS = "--ell-star 3 --gamma 0.4,0.2 --chi 8,12 --t-max 2"
#: Only a test's own clock reaches it.
LIMIT = 1e6


class Cluster:
    """Its workers run under a nanny, as in the manual."""

    def __init__(self, folder):
        self.file, self.processes = folder / "scheduler.json", []

    def start(self, wait_for):
        self.file.unlink(missing_ok=True)
        self.scheduler = self._start("scheduler", "--port", "0")
        self._start("worker", "--nworkers", "2", "--nthreads", "1", "--memory-limit", "2GB")
        wait_for(self.file.exists, self.scheduler)
        self.client = distributed.Client(scheduler_file=str(self.file), set_as_default=False, timeout=LIMIT)
        self.address = self.client.scheduler.address

    def _start(self, *words):
        command = [sys.executable, "-m", "dask", *words, "--scheduler-file", self.file, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        # One death more than this fails a task. The default, 3, would only take longer.
        environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "2"}
        self.processes.append(psutil.Popen(command, stderr=subprocess.DEVNULL, env=environment))
        return self.processes[-1]

    def stop(self):
        with contextlib.suppress(Exception):
            self.client.close(timeout=1)
        while self.processes:
            process = self.processes.pop()
            with contextlib.suppress(psutil.NoSuchProcess):
                for member in (*process.children(recursive=True), process):
                    with contextlib.suppress(psutil.NoSuchProcess):
                        member.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    made = Cluster(tmp_path_factory.mktemp("dask"))
    yield made
    made.stop()


@pytest.fixture
def cluster(shared, wait_for):
    """One serves all tests, until one of them ends it."""
    if not shared.processes:
        shared.start(wait_for)
    shared.client.wait_for_workers(2)
    return shared


def stored():
    return len(list(Path("store").glob("*.nc")))


@pytest.mark.full_tier
def test_the_command_and_a_task_give_the_local_result(cluster, cli):
    local = daoe.diffusion("ising", **GRID, store="local").to_dict()
    assert json.loads(cli(f"diffusion ising {FLAGS} --json --scheduler {cluster.address}").out) == local
    task = functools.partial(daoe.diffusion, "ising", **GRID, store=Path("task").resolve())
    assert cluster.client.submit(task).result().to_dict() == local
    assert cluster.client.submit(machine.available_memory).result() < 2e9


@pytest.mark.full_tier
def test_a_sweep_that_is_stopped_frees_the_workers(cluster, wait_for):
    def is_busy():
        return any(cluster.client.run(lambda dask_worker: dask_worker.state.executing_count).values())

    def stop_once_busy(share):
        wait_for(is_busy)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        daoe.diffusion(
            "ising", **GRID | {"t_max": 100_000}, scheduler=cluster.client, progress=stop_once_busy
        )
    wait_for(lambda: not is_busy())


@pytest.mark.full_tier
def test_a_worker_that_is_killed_changes_nothing(cluster):
    victims = list(cluster.client.run(os.getpid).values())[:1]

    def kill_one(share):
        if stored() and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    survived = daoe.diffusion("ising", **GRID, scheduler=cluster.client, progress=kill_one)
    assert not victims and cluster.client.status == "running"
    assert survived.dataset.identical(daoe.diffusion("ising", **GRID, store="local").dataset)


@pytest.mark.full_tier
def test_a_task_that_kills_its_workers_counts_each_of_them(cluster):
    with contextlib.closing(dask_backend.Dask(cluster.client)) as backend:
        backend.submit("fatal", os._exit, 1)
        assert backend.next_finished()[1].workers == 3 == sweep.MOST_LOSSES


def test_the_time_limit_holds_while_the_scheduler_hangs(cluster, clock):
    def hang(share):
        if stored() > 3:  # so one of them is on the grid
            cluster.scheduler.suspend()
            clock.now += LIMIT

    try:
        found = daoe.diffusion("ising", **GRID, time_limit=LIMIT, scheduler=cluster.address, progress=hang)
    finally:
        cluster.scheduler.resume()
    assert "time-limit" in found.warning_codes


@pytest.mark.full_tier
def test_the_estimate_so_far_outlives_the_scheduler(cluster, interpreter, wait_for):
    grid = "--chi 4,512 --t-max 40 --ell-star 3 --gamma 0.2"  # the wide runs would take many minutes
    command = f"diffusion ising {grid} --scheduler {cluster.address} -o estimate.nc --json"
    process = interpreter("-m", "daoe", *command.split())
    wait_for(stored, process)  # the narrow run is done first
    cluster.stop()
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 3
    assert "incomplete" in daoe.load("estimate.nc").warning_codes


@pytest.mark.parametrize("command", ["diffusion ising", "scan ising --vary gz=1,2"])
def test_an_address_where_nothing_answers(cli, monkeypatch, command):
    monkeypatch.setattr(dask_backend, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        outcome = cli(f"{command} --scheduler tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert [path.name for path in Path().iterdir()] == ["store"]
    assert outcome.status == 2
    assert outcome.err.startswith("error: no Dask scheduler answers")
