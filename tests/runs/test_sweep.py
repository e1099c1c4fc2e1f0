import collections
import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import daoe
from daoe.engines.evolution import Evolution
from daoe.estimation import forecast, refinement, series
from daoe.models import Model, Term
from daoe.runs import backends, slices
from daoe.storage import checkpoints, provenance

GRID = {"ell_star": 3, "gamma": (0.4, 0.2), "chi": (8, 12), "t_max": 4}


@pytest.fixture
def in_process(monkeypatch):
    """Runs that are computed here, where their operations can be counted and made to fail."""
    operations, failing, advance = collections.Counter(), [], Evolution.advance

    def counted(evolution, run):
        if (evolution.settings.gamma, evolution.settings.chi) in failing:
            raise daoe.RunError("planted")
        operations[evolution.settings] += 1
        advance(evolution, run)

    monkeypatch.setattr(Evolution, "advance", counted)
    monkeypatch.setattr(backends, "local", backends.Threads)
    return operations, failing


def stored():
    return sorted(Path("store").glob("*.nc"))


def test_only_what_is_missing_is_computed():
    def new_runs(**changes):
        return daoe.diffusion("ising", **GRID | changes).dataset.attrs["computed_runs"]

    assert new_runs() == 4 + 3  # the grid, and the runs that measure the step and the weight
    assert new_runs() == 0
    assert new_runs(gamma=(0.4, 0.3, 0.2)) == 2
    for path in stored():
        if daoe.load(path).settings["gamma"] == 0.4:
            content = bytearray(path.read_bytes())
            content[len(content) // 2] ^= 1
            path.write_bytes(content)
    for path in Path("store").glob("*.checkpoint"):
        path.write_bytes(path.read_bytes()[:100])
    assert new_runs() == 2


def test_other_numerics_do_not_use_the_store(in_process, monkeypatch):
    daoe.diffusion("ising", **GRID)
    monkeypatch.setattr(provenance, "numerics_version", lambda: "changed")
    assert daoe.diffusion("ising", **GRID).dataset.attrs["computed_runs"] == 7


def test_slices_and_longer_runs_continue_and_change_nothing(in_process, monkeypatch):
    operations, _ = in_process
    whole = daoe.diffusion("ising", **GRID, store="whole")
    needed = operations.total()
    monkeypatch.setattr(slices, "SLICE_SECONDS", 0.02)
    daoe.diffusion("ising", **GRID | {"t_max": 2})
    assert daoe.diffusion("ising", **GRID).dataset.identical(whole.dataset)
    assert operations.total() == 2 * needed


def test_an_interrupted_sweep_keeps_its_finished_runs():
    def interrupt(share):
        if len(stored()) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        daoe.diffusion("ising", **GRID, progress=interrupt)
    assert daoe.diffusion("ising", **GRID).dataset.attrs["computed_runs"] == 3


def test_a_failed_run_is_reported_and_loses_no_other(in_process):
    _, failing = in_process
    failing.append((0.4, 12))
    estimate = daoe.diffusion("ising", **GRID)
    assert estimate.verdict == "unconverged"
    assert "the run at ℓ* = 3, γ = 0.4, χ = 12 failed: planted" in estimate.warnings
    assert "missing" in repr(estimate)
    failing.clear()
    assert daoe.diffusion("ising", **GRID).dataset.attrs["computed_runs"] == 1


def test_a_time_limit_shorter_than_a_slice_keeps_the_progress():
    clocks = [0]
    for _ in range(2):
        with pytest.raises(daoe.RunError, match="repeat the command"):
            daoe.diffusion("ising", chi=16, ell_star=3, gamma=0.2, t_max=50_000, time_limit=5, workers=1)
        clocks.append(sum(checkpoints.read(path).state.clock for path in Path("store").glob("*.checkpoint")))
    assert clocks[0] < clocks[1] < clocks[2]


def test_the_number_of_workers_changes_no_estimate(monkeypatch):
    options = {"tolerance": 1e-9, "t_max": 2, "step": 0.5, "ell_star": 3, "gamma": (0.1, 0.2)}
    monkeypatch.setattr(refinement, "WORTHWHILE", 0)
    monkeypatch.setattr(series, "LARGEST_CHI", 150)
    alone = daoe.diffusion("ising", **options, workers=1, store="alone")
    many = daoe.diffusion("ising", **options, workers=3)
    assert many.dataset.equals(alone.dataset)
    assert many.series_chi[-1] == 148


def test_multiplying_h_by_four_multiplies_d_by_four():
    terms = "Z[0] Z[1]", "1.4 X[0]", "0.9 Z[0]"
    one, four = (
        daoe.diffusion(
            Model(terms=[Term(t, scale) for t in terms], density="energy"),
            chi=8,
            ell_star=3,
            gamma=0.2,
            t_max=4 / scale,
        )
        for scale in (1, 4)
    )
    assert pytest.approx(4, rel=1e-6) == four.D / one.D


def test_a_crashed_process_loses_no_other_task():
    tasks = [(os._exit, 1), (functools.partial(divmod, 1), 0), (abs, -2), (lambda _: threadpool_info(), None)]
    with contextlib.closing(backends.local(1)) as backend:
        for index, (function, data) in enumerate(tasks):
            backend.submit(index, function, data)
        outcomes = dict(backend.next_finished() for _ in tasks)
    assert "killed" in str(outcomes[0])
    assert isinstance(outcomes[1], ZeroDivisionError)
    assert outcomes[2] == 2
    assert all(library["num_threads"] == 1 for library in outcomes[3])


def test_two_sweeps_share_a_store():
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: daoe.diffusion("ising", **GRID, workers=1), range(2))
    assert first.dataset.equals(second.dataset)
    assert len([daoe.load(path) for path in stored()]) == 7


def test_ctrl_c_prints_and_saves_the_estimate_so_far():
    command = "diffusion ising --tolerance 0.01% --t-max 12 --json -o estimate.nc"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-m", "daoe", *command.split()], **pipes, start_new_session=True
    ) as process:
        assert any(line.startswith("so far: D = ") for line in process.stderr)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        printed, messages = process.communicate(timeout=60)
    assert (process.returncode, json.loads(printed)["verdict"]) == (130, "unconverged")
    assert daoe.load("estimate.nc").to_dict() == json.loads(printed)
    assert "Traceback" not in messages


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(f"import daoe\nprint(daoe.diffusion('ising', **{GRID}).verdict)")
    assert (
        subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout
        == "unconverged\n"
    )


def test_a_dry_run_counts_only_what_the_store_lacks(cli):
    def seconds(t_max):
        command = f"diffusion ising --ell-star 3 --gamma 0.2,0.4 --chi 8,12 --t-max {t_max} --workers 1"
        return json.loads(cli(f"{command} --dry-run --json").out)["seconds"] - forecast.START_SECONDS

    short, long = seconds(4), seconds(8)
    daoe.diffusion("ising", **GRID)
    assert (seconds(4), seconds(8)) == pytest.approx((0, long - short))


def test_a_command_whose_time_was_up_can_be_repeated_as_typed(cli):
    command = "diffusion ising --tolerance 0.001% --time-limit 5 -o estimate.nc --plot figure.png"
    for _ in range(2):
        outcome = cli(command)
        assert outcome.status == 3 and "repeat the command" in outcome.err
    assert cli(f"{command} --set gz=0.5").status == 2  # another calculation
    with Path("estimate.nc").open("ab") as edited:
        edited.write(b"mine")
    assert cli(command).status == 2


def test_commands_that_share_a_folder_take_different_names():
    command = [sys.executable, "-m", "daoe", "diffusion", "ising", "--workers=1", "--chi=6", "--t-max=2"]
    processes = [
        subprocess.Popen([*command, f"--set=gz={gz}"], stderr=subprocess.DEVNULL) for gz in (0.5, 0.6)
    ]
    assert [process.wait() for process in processes] == [3, 3]
    assert {path.name for path in Path().glob("*.png")} == {"ising-diffusion.png", "ising-diffusion-2.png"}


@pytest.mark.parametrize("seconds", [0.15, 0.5, 1.0])
def test_ctrl_c_while_the_libraries_load(seconds):
    code = "from daoe.cli import main; print(flush=True); main(['diffusion', 'ising'])"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes, start_new_session=True) as process:
        process.stdout.readline()
        time.sleep(seconds)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
