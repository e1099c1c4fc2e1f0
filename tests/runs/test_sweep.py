import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import daoe
from daoe.engines.settings import Settings
from daoe.models import Model, Term
from daoe.runs import backends, single
from daoe.runs.sweep import sweep
from daoe.storage import provenance
from daoe.storage.store import Store

GRID = {"ell_star": 3, "gamma": (0.4, 0.2), "chi": (8, 12), "t_max": 6}


@pytest.fixture
def in_process(monkeypatch):
    """Runs that are computed here, where they can be counted and made to fail."""
    computed, failing = [], []
    compute = single.compute

    def counted(model, settings, **options):
        if (settings.gamma, settings.chi) in failing:
            computed.append(settings)
            raise daoe.RunError("planted")
        data = compute(model, settings, **options)
        computed.append(settings)
        return data

    monkeypatch.setattr(single, "compute", counted)
    monkeypatch.setattr(backends, "is_guest", lambda: True)
    return computed, failing


def test_only_what_is_missing_is_computed(in_process, monkeypatch):
    computed, _ = in_process

    def new_runs(**changes):
        computed.clear()
        daoe.diffusion("ising", **GRID | changes)
        return len(computed)

    assert new_runs() == 4 + 2  # the grid, and the two runs that measure the Trotter error
    assert new_runs() == 0
    assert new_runs(gamma=(0.4, 0.2, 0.1)) == 2
    for path in Path("store").iterdir():
        if daoe.load(path).settings["gamma"] == 0.4:
            path.write_bytes(path.read_bytes()[:100])
    assert new_runs() == 2
    monkeypatch.setattr(provenance, "numerics_version", lambda: "changed")
    assert new_runs() == 6


def test_an_interrupted_sweep_keeps_its_finished_runs(in_process):
    def interrupt(share):
        if len(list(Path("store").iterdir())) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        daoe.diffusion("ising", **GRID, progress=interrupt)
    assert daoe.diffusion("ising", **GRID).dataset.attrs["computed_runs"] == 2


def test_a_failed_run_is_reported_and_loses_no_other(in_process):
    computed, failing = in_process
    failing.append((0.2, 12))
    estimate = daoe.diffusion("ising", **GRID)
    assert estimate.verdict == "unconverged"
    assert "the run at ℓ* = 3, γ = 0.2, χ = 12 failed: planted" in estimate.warnings
    assert "failed" in repr(estimate)
    failing.clear()
    daoe.diffusion("ising", **GRID)
    assert len(computed) == 7


def test_multiplying_h_by_four_multiplies_d_by_four(in_process):
    terms = "Z[0] Z[1]", "1.4 X[0]", "0.9 Z[0]"
    one, four = (
        daoe.diffusion(
            Model(terms=[Term(t, scale) for t in terms], density="energy"), effort="quick", chi=12, ell_star=3
        )
        for scale in (1, 4)
    )
    assert pytest.approx(4, rel=1e-6) == four.D / one.D


def test_a_crashed_process_loses_no_other_task():
    tasks = [(os._exit, (1,)), (divmod, (1, 0)), (abs, (-2,)), (threadpool_info, ())]
    with backends.opened(1) as backend:
        for index, (function, arguments) in enumerate(tasks):
            backend.submit(index, function, *arguments)
        outcomes = dict(backend.next_finished() for _ in tasks)
    assert "killed" in str(outcomes[0])
    assert isinstance(outcomes[1], ZeroDivisionError)
    assert outcomes[2] == 2
    assert all(library["num_threads"] == 1 for library in outcomes[3])


def test_two_sweeps_share_a_store():
    runs = [Settings(sites=None, ell_star=3, gamma=0.4, chi=chi, t_max=2) for chi in (6, 8, 10)]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: sweep(daoe.models.ising(), runs, Store(), workers=1), range(2))
    assert all(first.finished[run].identical(second.finished[run]) for run in runs)
    assert sorted(daoe.load(path).settings["chi"] for path in Path("store").iterdir()) == [6, 8, 10]


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(f"import daoe\nprint(daoe.diffusion('ising', **{GRID}).verdict)")
    assert (
        subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout
        == "unconverged\n"
    )
