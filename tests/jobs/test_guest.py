"""daoe inside other people's programs, and under their limits."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import loky
import psutil
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import daoe
from daoe.jobs import backends, cost, machine, threads

SCRIPT = """
import multiprocessing, sys
import daoe, exact

def point(gz):
    return daoe.diffusion(daoe.models.ising(gz=gz), ell_star=3, gamma=0.4, chi=8, t_max=2, workers=1)

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        (estimate,) = pool.map(point, [0.71])
    result = daoe.exact("ising", sites=4, t_max=3, ell_star=1, gamma=0.1)
    print(estimate, result, result.sum_rule_error, result.warnings, estimate.warnings)
    print(repr(estimate.D), exact.MINE, sep="\\n")
"""


@pytest.mark.full_tier
def test_in_a_pool_beside_an_exact_py_on_a_latin_1_terminal():
    Path("script.py").write_text(SCRIPT)
    Path("exact.py").write_text("MINE = 'mine'")
    run = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "latin-1"}
    )
    assert run.returncode == 0, run.stderr
    *text, value, mine = run.stdout.decode("latin-1").splitlines()
    assert "gamma = 0.1" in "".join(text) and mine == "mine"
    assert float(value) == daoe.diffusion(daoe.models.ising(gz=0.71), ell_star=3, gamma=0.4, chi=8, t_max=2).D


def test_nothing_is_installed_under_the_bare_name_exact():
    assert subprocess.run([sys.executable, "-I", "-c", "import exact"], capture_output=True).returncode == 1


@pytest.mark.full_tier("SIGTERM", "SIGKILL")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_a_killed_sweep_leaves_no_worker(number, interpreter, wait_for):
    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    command = "diffusion ising --t-max 2 --tolerance 0.0001% --workers 1 --json"
    sweep = interpreter("-m", "daoe", *command.split())
    wait_for(lambda: any(Path("store").glob("*.nc")), sweep)
    children = psutil.Process(sweep.pid).children(recursive=True)
    sweep.send_signal(number)
    assert children and sweep.wait() in (128 + signal.SIGTERM, -signal.SIGKILL)
    wait_for(lambda: all(map(has_ended, children)))


def test_every_thread_limits_blas_for_itself(monkeypatch):
    limited, limit = set(), ThreadpoolController.limit

    def noted(self, **options):
        limited.add(threading.get_ident())
        return limit(self, **options)

    monkeypatch.setattr(ThreadpoolController, "limit", noted)
    with threads.mapper(2) as run:
        assert set(run(lambda _: threading.get_ident(), range(20))) <= limited


def test_overlapping_runs_give_the_users_blas_threads_back():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2):
        before, first, second = counts(), threads.mapper(1), threads.mapper(1)
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_blas_has_one_thread_before_the_run_too(monkeypatch):
    seen, estimate = set(), cost.estimate

    def watched(*arguments):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        return estimate(*arguments)

    monkeypatch.setattr(cost, "estimate", watched)
    with threadpool_limits(2):
        daoe.run("ising", sites="inf", chi=4, t_max=1)
    assert seen == {1}


def test_the_dense_reference_obeys_threads():
    seen = set()
    with threadpool_limits(2):
        daoe.exact(
            "ising",
            sites=3,
            t_max=1,
            threads=1,
            progress=lambda _: seen.update(
                i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"
            ),
        )
    assert seen == {1}


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "900000000",
                "job/memory.current": "700000000",
                "job/memory.stat": "anon 1\ninactive_file 100000000",
            },
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {
                "memory/job/memory.limit_in_bytes": "900000000",
                "memory/job/memory.usage_in_bytes": "600000000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_cgroup_limits(monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(machine, "MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(machine, "CGROUPS", Path())
    assert machine.available_memory() == 3e8


def test_typicality_without_quspin(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "quspin.basis", None)
    outcome = cli("exact ising --sites 4 --t-max 1 --method typicality")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert "QuSpin" in outcome.err


@pytest.mark.full_tier("standard")
@pytest.mark.parametrize("pool", [ProcessPoolExecutor, loky.ProcessPoolExecutor], ids=["standard", "loky"])
def test_a_worker_of_any_pool_uses_one_core(pool):
    options = {"mp_context": multiprocessing.get_context("spawn")} if pool is ProcessPoolExecutor else {}
    with pool(1, **options) as workers:
        assert workers.submit(backends.default_workers).result() == 1


def test_a_limit_on_the_address_space_counts(interpreter):
    code = "import resource; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)"
    process = interpreter("-c", f"{code}; from daoe.jobs import machine; print(machine.available_memory())")
    assert 0 < float(process.communicate()[0]) < 3e9
