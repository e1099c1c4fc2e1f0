"""A real scheduler and two workers, started here on the loopback interface."""

import contextlib
import functools
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import daoe
from daoe.runs import cluster as dask_backend
from daoe.runs import machine

distributed = pytest.importorskip("distributed")

GRID = {"ell_star": (3, 4), "gamma": (0.4, 0.2, 0.1), "chi": (12, 16), "t_max": 8}


@pytest.fixture
def cluster():
    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        process = subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL
        )
        stack.callback(stop, psutil.Process(process.pid))
        return process

    with contextlib.ExitStack() as stack:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        deadline, address = time.monotonic() + 60, None
        while not address:
            assert time.monotonic() < deadline
            time.sleep(0.1)
            with contextlib.suppress(OSError, ValueError):
                address = json.loads(Path("scheduler.json").read_text())["address"]
        start("worker", address, "--nworkers", "2", "--nthreads", "1", "--memory-limit", "2GB")
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield address, client


def stop(process):
    family = [process, *process.children(recursive=True)]
    for member in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


def test_the_manuals_cluster(cluster):
    """One test, since a cluster takes seconds to start. Its workers run under a nanny."""
    address, client = cluster
    local = daoe.diffusion("ising", **GRID, store="local")

    grid = "--ell-star 3,4 --gamma 0.4,0.2,0.1 --chi 12,16 --t-max 8"
    command = [sys.executable, "-m", "daoe", *f"diffusion ising {grid} --json --scheduler {address}".split()]
    assert json.loads(subprocess.run(command, capture_output=True).stdout) == local.to_dict()

    as_task = client.submit(functools.partial(daoe.diffusion, "ising", **GRID, store=Path("task").resolve()))
    assert as_task.result().to_dict() == local.to_dict()
    assert client.submit(machine.available_memory).result() < 2e9

    # A sweep that is stopped frees the workers, or the last one below would wait for hours.
    with subprocess.Popen([*command, "--t-max", "100000"], stderr=subprocess.DEVNULL) as endless:
        while not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
            assert endless.poll() is None
            time.sleep(0.1)
        endless.terminate()
    assert endless.returncode == 143

    victims = list(client.run(os.getpid).values())[:1]

    def kill_halfway(share):
        if share > 0.4 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    survived = daoe.diffusion("ising", **GRID, store="killed", scheduler=client, progress=kill_halfway)
    assert not victims
    assert survived.dataset.identical(local.dataset)
    assert client.status == "running"

    # With no worker left, the time limit still holds.
    def kill_all(share):
        if share > 0.4:
            for worker in workers:
                with contextlib.suppress(psutil.NoSuchProcess):
                    worker.kill()

    client.wait_for_workers(2, timeout=60)
    workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    workers += [worker.parent() for worker in workers]
    stopped = daoe.diffusion("ising", **GRID, store="none", scheduler=client, progress=kill_all, time_limit=8)
    assert "the time limit was reached" in " ".join(stopped.warnings)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "hangs"])
def test_the_estimate_so_far_outlives_the_scheduler(cluster, number):
    address, client = cluster
    scheduler = client.run_on_scheduler(os.getpid)
    client.close()
    command = (
        f"diffusion ising --tolerance 0.001% --t-max 2 --time-limit 24 --scheduler {address} -o estimate.nc"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "daoe", *command.split()], stderr=subprocess.PIPE, text=True
    ) as process:
        while len(list(Path("store").glob("*.nc"))) < 8:
            assert process.poll() is None
            time.sleep(0.1)
        os.kill(scheduler, number)
        assert "Traceback" not in process.communicate(timeout=45)[1]
    assert process.returncode == 3
    assert "repeat the command" in " ".join(daoe.load("estimate.nc").warnings)


@pytest.mark.parametrize("command", ["diffusion ising", "scan ising --vary gz=1,2"])
def test_an_address_where_nothing_answers(cli, monkeypatch, command):
    monkeypatch.setattr(dask_backend, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        outcome = cli(f"{command} --scheduler tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert [path.name for path in Path().iterdir()] == ["store"]
    assert outcome.status == 2
    assert outcome.err.startswith("error: no Dask scheduler answers")
