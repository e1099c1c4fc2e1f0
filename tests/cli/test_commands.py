import errno
import json
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import daoe
from daoe.cli import progress
from daoe.evolve.evolution import Evolution
from daoe.jobs.cost import product_rate
from daoe.storage import results

RUN = "run ising --sites 5 --ell-star 2 --gamma 0.3 --t-max 2"
EXACT = "exact ising --sites 5 --t-max 2"
SHARED = {"time", "msd", "diffusion", "warnings", "warning_codes"}
FINITE = SHARED | {"correlation", "sum_rule_error"}


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (f"{RUN} --weights 3", FINITE | {"entropy", "weights", "discarded_weight", "max_chi"}),
        (
            f"{RUN} --sites inf --chi 8 --gamma inf",
            SHARED | {"discarded_weight", "max_chi", "energy", "susceptibility"},
        ),
        (f"{EXACT} --method dense --ell-star 2 --gamma 0.3", FINITE | {"entropy"}),
        (f"{EXACT} --method typicality", FINITE | {"msd_error", "correlation_error", "diffusion_error"}),
    ],
)
def test_json_files_and_figures(cli, command, keys):
    outcome = cli(f"{command} --json -o result.nc")
    printed = json.loads(outcome.out)
    assert (outcome.status, printed.keys()) == (0, keys)
    assert printed == daoe.load("result.nc").to_dict()
    np.testing.assert_allclose(printed["diffusion"], np.diff(printed["msd"]) / 2)
    assert cli("plot result.nc").out == "wrote result.png\n"
    assert cli("export result.nc").out == "wrote result.csv\n"
    assert Path("result.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_is_the_python_call(cli):
    printed = json.loads(cli(f"{RUN} --set gx=1 --set gz=0.5 --order 2 --sample-every 0.5 --json").out)
    options = {"sites": 5, "ell_star": 2, "gamma": 0.3, "t_max": 2, "order": 2, "sample_every": 0.5}
    assert printed == daoe.run(daoe.models.ising(1, 0.5), **options).to_dict()


def test_the_summary_gives_d_on_the_last_whole_period(cli):
    outcome = cli(f"{RUN} --sample-every 0.5 --t-max 2.5 -o result.nc")
    msd = daoe.load("result.nc").msd
    assert f"D(t) = {float(msd.sel(time=2) - msd.sel(time=1)) / 2:#.5g} on t in [1, 2]" in outcome.out
    assert "warning: the profile reaches the edge" in outcome.err


def test_diffusion_prints_draws_and_exits_with_3_unless_converged(cli):
    command = "diffusion xxz --set delta=0 --chi 4,6,8 --gamma 0.4,0.2,0.1 --ell-star 2"
    command += " --t-max 4 --period 1 --workers 1"
    outcome = cli(f"{command} -o estimate.nc")
    assert (outcome.status, outcome.out.splitlines()[-1]) == (3, "no diffusion constant, not-diffusive")
    assert json.loads(cli(f"{command} --json").out).keys() == {
        "D",
        "error",
        "budget",
        "verdict",
        "conductivity_error",
        "transport",
        *results.OF_TRANSPORT,
        "warnings",
        "warning_codes",
        *results.THERMODYNAMICS,
    }
    cli(command), cli("export estimate.nc")
    assert {path.name for path in Path().glob("*.png")} == {
        "estimate.png",
        "xxz-diffusion.png",
    }
    assert len(Path("estimate.csv").read_text().splitlines()) == 1 + 9


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run isng --sites 5 --t-max 1", "did you mean 'ising'"),
        ("run none.toml --sites 5 --t-max 1", "no model file"),
        ("run ising --sites 5", "--t-max"),
        ("run ising --sites 5 --t-max 1 --gamma 0.1", "needs ell_star"),
        ("run floquet --sites 5 --t-max 1 --period 0.5", "whole time steps"),
        ("rnu ising", "rnu"),
        (f"{RUN} --chii 3", "--chii"),
        (f"{RUN} --chi many", "--chi"),
        (f"{RUN} --chi 0", "chi: must be greater"),
        (f"{RUN} --sites 1", "sites: must be greater"),
        (f"{RUN} --sites 2.5", "sites: must be a valid integer"),
        (f"{RUN} --gamma -1", "gamma"),
        (f"{RUN} --gamma nan", "gamma"),
        (f"{RUN} --ell-star -1", "ell_star"),
        (f"{RUN} --t-max inf", "t_max"),
        (f"{RUN} --t-max 2.5", "try 3"),
        (f"{RUN} --period 0", "period"),
        (f"{RUN} --period 1e-320", "samples|divide"),
        (f"{RUN} --step 0", "step"),
        (f"{RUN} --step 1e-9", "raise the step"),
        (f"{RUN} --sample-every 0.3", "must divide the period"),
        (f"{RUN} --order 3", "order"),
        (f"{RUN} --threads 0", "threads"),
        (f"{RUN} --set gx", "NAME=VALUE"),
        (f"{RUN} --set gx=big", "gx"),
        (f"{RUN} --set gy=1", "unknown parameter 'gy'"),
        (f"{RUN} -o missing/result.nc", "does not exist"),
        (f"{RUN} -o .", "folder"),
        (f"{RUN} -o taken.nc", "--overwrite"),
        (f"{RUN} -o taken.nc/result.nc", "does not exist"),
        (f"{RUN} -o result.png", "end the name with .nc"),
        (f"{RUN} -o same --checkpoint same", "different files"),
        (f"{RUN} --plot figure.doc", ".png"),
        (f"{RUN} --checkpoint missing/file", "does not exist"),
        (f"{RUN} --sites 101 --t-max 50 --chi 60000", r"needs about [\d.]+ TB"),
        (f"{EXACT} --sites inf", "finite chain"),
        (f"{EXACT} --sites 20", r"needs about [\d.]+ TB"),
        (f"{EXACT} --sites 36 --method typicality", r"needs about [\d.]+ TB"),
        (f"{EXACT} --sites 5000", "memory"),
        (f"{EXACT} --method typicality --samples 1", "samples"),
        (f"{EXACT} --method typicality --gamma 1 --ell-star 2", "no gamma"),
        (f"{EXACT} --method magic", "'dense' or 'typicality'"),
        ("diffusion ising --tolerance 2", "such as 0.005 or 0.5%"),
        ("diffusion ising --tolerance 0,5%", "such as 0.005 or 0.5%"),
        ("diffusion ising --time-limit soon", "such as 90s, 10m, 1h30m"),
        ("diffusion ising --time-limit 0", "time_limit"),
        ("diffusion ising --effort huge", "effort"),
        ("diffusion ising --gamma 0.1,x", "gamma #2"),
        ("diffusion ising --gamma 0", "gamma"),
        ("diffusion ising --ell-star 1,2", "damps the density"),
        ("diffusion ising --t-max 0", "t_max"),
        ("diffusion ising --chi 60000", "memory"),
        ("diffusion ising --store taken.nc", "cannot store"),
        ("diffusion ising --tolerance 1.2.3", "such as 0.005 or 0.5%"),
        ("scan ising --vary gz=1,2 --vary gx=1,2", "more than once"),
        ("scan ising --vary gz=1,2 --set GZ=1", "both set and varied"),
        ("scan xxz --vary filling=0.2,0.3 --filling 0.4", "both given and varied"),
        (f"{RUN} --sites inf --beta 0.1 --temperature 10", "both given"),
        ("diffusion ising --beta 0 --temperature inf", "both given"),
        ("diffusion ising --temperature 0", "other than 0"),
        (f"{EXACT} --ring --temperature nan", "temperature"),
        ("scan ising --vary temperature=1,0", "other than 0"),
        ("scan ising --vary beta=0.1 --temperature 5", "both given and varied"),
        (f"{RUN} --sites inf --beta 0.1 --filling 0.5", "a filling needs"),
        ("plot taken.nc", "not a daoe result"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(cli, monkeypatch, command, message):
    monkeypatch.setattr(Evolution, "advance", lambda *_: pytest.fail("the work was started"))
    Path("taken.nc").write_text("precious")
    outcome = cli(command)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert re.search(message, outcome.err)
    assert Path("taken.nc").read_text() == "precious"


@pytest.mark.parametrize(
    "command",
    [f"{RUN} --sites 51 --t-max 100 --chi 2048", f"{EXACT} --sites 14", "diffusion ising --workers 2"],
)
def test_a_dry_run_only_prints_the_cost(cli, command):
    assert "of memory and about" in cli(f"{command} --dry-run -o result.nc").out
    cost = json.loads(cli(f"{command} --dry-run --json").out)
    assert cost["memory_bytes"] > 2e8 and cost["seconds"] * product_rate() > 1e11  # flops
    assert not list(Path().iterdir())


def test_a_result_that_cannot_be_saved_is_rescued(cli, monkeypatch, tmp_path):
    def write(data, path, overwrite, write=results.write):
        if path.name == "full.nc":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(data, path, overwrite)

    monkeypatch.setattr(results, "write", write)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    outcome = cli(f"{RUN} -o full.nc")
    assert outcome.status == 1
    assert len(daoe.load(outcome.err.split("'")[-2]).time) == 3


def test_help_loads_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "daoe", "--help"], capture_output=True, text=True
    )
    assert "diffusion" in run.stdout
    assert not re.search("numpy|scipy|xarray|matplotlib|quspin|pydantic", run.stderr)


def test_models_are_listed_with_their_parameters(cli):
    assert all(word in cli("models").out for word in ("xx-ladder", "gz=0.9045", "transport=spin", "jxy"))


def test_plain_progress_gives_the_time_left(capsys, monkeypatch):
    clock = iter([0, 1, 30])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with progress.shown() as report:
        for share in (0.0, 0.01, 0.25):
            report(share)
    assert capsys.readouterr().err == "  0% done\n 25% done, about 0:01:30 left\n"


def test_runs_that_finish_together_do_not_fool_the_time_left(capsys, monkeypatch):
    clock = iter([0, 590, 600])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with progress.shown() as report:
        for share in (0.0, 0.25, 0.5):
            report(share)
    assert capsys.readouterr().err.endswith(" 50% done, about 0:10:00 left\n")


def test_a_period_that_is_replaced_is_said_to_be(cli):
    command = "run xxz --sites inf --chi 8 --t-max 1.5 --period 2 --truncation-weight 1.3 --sample-every"
    assert "so the period is 0.75" in cli(f"{command} 0.75").err
    assert "the period" not in cli(f"{command} 0.5").err
