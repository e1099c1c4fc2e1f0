"""A real scheduler and two workers, started here on the loopback interface."""

import contextlib
import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import daoe
from daoe.runs import backends

distributed = pytest.importorskip("distributed")

GRID = {"ell_star": (3, 4), "gamma": (0.4, 0.2, 0.1), "chi": (12, 16), "t_max": 8}


@pytest.fixture
def cluster():
    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        process = subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL
        )
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    with contextlib.ExitStack() as stack:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        deadline, address = time.monotonic() + 60, None
        while not address:
            assert time.monotonic() < deadline
            time.sleep(0.1)
            with contextlib.suppress(OSError, ValueError):
                address = json.loads(Path("scheduler.json").read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(distributed.Client(address))
        client.wait_for_workers(2, timeout=60)
        yield address, client, workers


def test_dask_equals_local_even_when_a_worker_is_killed(cluster, cli):
    address, client, workers = cluster
    local = daoe.diffusion("ising", **GRID, store="local")

    grid = "--ell-star 3,4 --gamma 0.4,0.2,0.1 --chi 12,16 --t-max 8"
    assert json.loads(cli(f"diffusion ising {grid} --json --scheduler {address}").out) == local.to_dict()

    def kill_halfway(share):
        if 0.4 < share < 0.9:
            workers[0].kill()

    survived = daoe.diffusion("ising", **GRID, store="killed", scheduler=client, progress=kill_halfway)
    assert workers[0].wait(10) == -9
    assert survived.dataset.identical(local.dataset)
    assert client.status == "running"


def test_an_address_where_nothing_answers(cli, monkeypatch):
    monkeypatch.setattr(backends, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        outcome = cli(f"diffusion ising --scheduler tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert outcome.status == 2
    assert outcome.err.startswith("error: no Dask scheduler answers")
