import signal
import subprocess
import sys
import time
from types import SimpleNamespace
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from daoe.cli import main
from daoe.jobs import backends, threads

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch, request):
    """Every test has a folder and a store of its own, and leaves the other cores to the other tests.

    Its sweeps run on threads, as they do inside a pool's worker, since a process takes a second to start.
    """
    if "worker_processes" not in request.fixturenames:
        monkeypatch.setattr(backends, "local", backends.Threads)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DAOE_STORE", str(tmp_path / "store"))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with threads.libraries().limit(limits=1):
        yield


@pytest.fixture
def worker_processes():
    """With this, the test's sweeps start processes, as they do for most users."""


@pytest.fixture
def clock(monkeypatch):
    """Time limits see a clock that stands still, until the test adds to ``clock.now``."""
    fake = SimpleNamespace(now=time.time())
    fake.monotonic = fake.time = lambda: fake.now
    for module in ("jobs.sweep", "jobs.slices", "estimate.loop", "cli.commands", "cli.estimating"):
        monkeypatch.setattr(f"daoe.{module}.time", fake)
    return fake


@pytest.fixture
def interpreter():
    """Starts Python in a session of its own, where Ctrl-C works even if the tests run in the background."""
    started = []

    def start(*words, **options):
        def heed_ctrl_c():
            signal.signal(signal.SIGINT, signal.SIG_DFL)

        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *map(str, words)]
        started.append(
            subprocess.Popen(command, **pipes | options, start_new_session=True, preexec_fn=heed_ctrl_c)
        )
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def wait_for():
    """Until something has happened. A process that ends before it is a failure, and so is a hang."""

    def wait(condition, process=None):
        hung_at = time.monotonic() + 300
        while not condition():
            assert process is None or process.poll() is None
            assert time.monotonic() < hung_at, "it never happened"
            time.sleep(0.005)

    return wait


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command in this process. Give it one string of words, and then any that hold spaces."""

    def call(words, *more):
        with pytest.raises(SystemExit) as stop:
            main([*words.split(), *map(str, more)])
        return Outcome(stop.value.code, *capsys.readouterr())

    return call
