import collections
import contextlib
import functools
import json
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import daoe
from daoe.estimate.plans import forecast, plan, refinement
from daoe.evolve.evolution import Evolution
from daoe.jobs import backends, slices
from daoe.results import plots
from daoe.storage import checkpoints, provenance

GRID = {"ell_star": 3, "gamma": (0.4, 0.2), "chi": (8, 12), "t_max": 2, "workers": 1}


@pytest.fixture
def in_process(monkeypatch, clock):
    """The operations of the runs are counted, and can be made to fail. Each takes 0.01 s on the clock."""
    operations, failing, advance = collections.Counter(), [], Evolution.advance

    def counted(evolution, run):
        if (evolution.settings.gamma, evolution.settings.chi) in failing:
            raise daoe.RunError("planted")
        operations[evolution.settings] += 1
        clock.now += 0.01
        advance(evolution, run)

    monkeypatch.setattr(Evolution, "advance", counted)
    return operations, failing


def stored():
    return sorted(Path("store").glob("*.nc"))


@pytest.mark.full_tier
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


@pytest.mark.full_tier
def test_slices_and_longer_runs_continue_and_change_nothing(in_process, monkeypatch):
    operations, _ = in_process
    whole = daoe.diffusion("ising", **GRID, store="whole")
    needed = operations.total()
    monkeypatch.setattr(slices, "SLICE_SECONDS", 0.305)
    daoe.diffusion("ising", **GRID | {"t_max": 1})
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


def test_a_time_limit_shorter_than_a_slice_keeps_the_progress(in_process):
    clocks = [0]
    for _ in range(2):
        with pytest.raises(daoe.RunError, match="repeat the command"):
            daoe.diffusion("ising", chi=16, ell_star=3, gamma=0.2, t_max=50_000, time_limit=1, workers=1)
        clocks.append(sum(checkpoints.read(path).state.clock for path in Path("store").glob("*.checkpoint")))
    assert clocks[0] < clocks[1] < clocks[2]


@pytest.mark.full_tier
def test_the_number_of_workers_changes_no_estimate(monkeypatch, worker_processes):
    options = {"tolerance": 1e-9, "t_max": 1, "step": 0.5}
    monkeypatch.setattr(refinement, "WORTHWHILE", 0)
    monkeypatch.setattr(plan, "LARGEST_CHI", 150)
    alone = daoe.diffusion("ising", **options, workers=1, store="alone")
    many = daoe.diffusion("ising", **options, workers=3)
    assert many.dataset.equals(alone.dataset)
    assert many.series_chi[-1] == 148


def test_a_crashed_process_loses_no_other_task(worker_processes):
    tasks = [(os._exit, 1), (functools.partial(divmod, 1), 0), (abs, -2), (lambda _: threadpool_info(), None)]
    with contextlib.closing(backends.local(1)) as backend:
        backend.submit("begun in this process", abs, 0)
        backend.next_finished()
        for index, (function, data) in enumerate(tasks):
            backend.submit(index, function, data)
        outcomes = dict(backend.next_finished() for _ in tasks)
    assert "killed" in str(outcomes[0])
    assert isinstance(outcomes[1], ZeroDivisionError)
    assert outcomes[2] == 2
    assert all(library["num_threads"] == 1 for library in outcomes[3])


@pytest.mark.full_tier
def test_two_sweeps_share_a_store():
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: daoe.diffusion("ising", **GRID), range(2))
    assert first.dataset.equals(second.dataset)
    assert len([daoe.load(path) for path in stored()]) == 7


def test_ctrl_c_prints_and_saves_the_estimate_so_far(interpreter, wait_for):
    command = "diffusion ising --tolerance 0.01% --t-max 2 --workers 1 --json -o estimate.nc"
    process = interpreter("-m", "daoe", *command.split())
    wait_for(lambda: len(stored()) >= 2, process)  # the first is reported before the second is stored
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    printed, messages = process.communicate()
    assert (process.returncode, json.loads(printed)["verdict"]) == (130, "unconverged")
    assert daoe.load("estimate.nc").to_dict() == json.loads(printed)
    assert "Traceback" not in messages and "incomplete" in json.loads(printed)["warning_codes"]


@pytest.mark.full_tier
def test_a_script_needs_no_main_guard_and_its_processes_change_no_number(interpreter):
    Path("script.py").write_text(f"import daoe\nprint(daoe.diffusion('ising', **{GRID}).D)")
    assert float(interpreter("script.py").communicate()[0]) == daoe.diffusion("ising", **GRID, store="own").D


def test_a_store_that_is_deleted_on_the_way_is_made_again():
    def clear_once(share):
        if len(stored()) == 2 and not cleared:
            cleared.append(shutil.rmtree("store"))

    cleared = []
    assert "not-stored" not in daoe.diffusion("ising", **GRID, progress=clear_once).warning_codes
    assert cleared and len(stored()) == 7 - 2


def test_a_dry_run_counts_only_what_the_store_lacks(cli):
    def seconds(t_max):
        command = f"diffusion ising --ell-star 3 --gamma 0.2,0.4 --chi 8,12 --t-max {t_max} --workers 1"
        return json.loads(cli(f"{command} --dry-run --json").out)["seconds"] - forecast.START_SECONDS

    short, long = seconds(2), seconds(8)
    daoe.diffusion("ising", **GRID)
    assert (seconds(2), seconds(8)) == pytest.approx((0, long - short))


@pytest.mark.full_tier
def test_a_command_whose_time_was_up_can_be_repeated_as_typed(cli, in_process):
    command = "diffusion ising --tolerance 0.001% --t-max 2 --workers 1 --time-limit 2"
    command += " -o estimate.nc --plot figure.png"
    for _ in range(2):
        outcome = cli(command)
        assert outcome.status == 3 and "time-limit" in daoe.load("estimate.nc").warning_codes
    assert cli(f"{command} --set gz=0.5").status == 2  # another calculation
    with Path("estimate.nc").open("ab") as edited:
        edited.write(b"mine")
    assert cli(command).status == 2


def test_a_name_that_another_command_takes_meanwhile_is_left_to_it(cli, monkeypatch):
    def save_after_the_other(figure, path, overwrite, save=plots.save):
        Path("ising-diffusion.png").write_text("theirs")
        save(figure, path, overwrite)

    monkeypatch.setattr(plots, "save", save_after_the_other)
    assert cli("diffusion ising --chi 6 --t-max 1 --gamma 0.2 --ell-star 3").status == 3
    assert Path("ising-diffusion.png").read_text() == "theirs" and Path("ising-diffusion-2.png").exists()


@pytest.mark.parametrize("library", ["typer", "numpy._core._multiarray_umath", "scipy.linalg._fblas"])
def test_ctrl_c_while_the_libraries_load(interpreter, library):
    code = f"""
import signal, sys
from daoe.cli import main

class Interrupter:
    def find_spec(self, name, *rest):
        if name == {library!r}:
            signal.raise_signal(signal.SIGINT)

sys.meta_path.insert(0, Interrupter())
main(["diffusion", "ising"])
"""
    process = interpreter("-c", code)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
