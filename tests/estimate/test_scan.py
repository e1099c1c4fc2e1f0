import csv
import json
import re
from pathlib import Path

import numpy as np
import psutil
import pytest

import daoe
from daoe.evolve.evolution import Evolution

GRID = {"ell_star": 3, "gamma": 0.2, "chi": 6, "t_max": 3}
FLAGS = "--ell-star 3 --gamma 0.2 --chi 6 --t-max 3"


def test_the_command_gives_a_dataset_a_table_and_a_figure(cli):
    assert cli(f"scan ising --vary gz=0.5,0.9 {FLAGS}").status == 3
    alone = daoe.diffusion(daoe.models.ising(gz=0.9), **GRID)
    assert alone.dataset.attrs["computed_runs"] == 0
    rows = list(csv.DictReader(Path("ising-scan.csv").read_text().splitlines()))
    assert (rows[1]["gz"], float(rows[1]["D"]), rows[1]["verdict"]) == ("0.9", alone.D, "unconverged")
    assert (
        json.loads(cli(f"scan ising --vary gz=0.5,0.9 {FLAGS} --json").out)
        == daoe.load("ising-scan.nc").to_dict()
    )
    assert Path("ising-scan.png").exists()


def test_a_point_that_fails_loses_no_other(monkeypatch):
    def fail_at_one_filling(evolution, run, advance=Evolution.advance):
        if evolution.settings.filling == 0.2:
            raise daoe.RunError("planted")
        advance(evolution, run)

    monkeypatch.setattr(Evolution, "advance", fail_at_one_filling)
    found = daoe.scan(daoe.models.xxz(1, 0.5), vary={"filling": np.array([0.2, 0.4])}, **GRID | {"t_max": 8})
    assert [value is None for value in found.to_dict()["D"]] == [True, False]
    assert "at filling = 0.2: failed" in found.warnings[0] and "planted" in found.warnings[0]
    assert daoe.plot(found).axes[0].containers


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("gz", "one name and its values"),
        ("gy=1", "unknown parameter"),
        ("gz=1,x", "finite number"),
        ("filling=0.5,0.3", "at filling = 0.3: .*conserve Sz"),
    ],
)
def test_every_point_is_checked_before_any_is_computed(vary, message):
    with pytest.raises(daoe.InputError, match=message):
        daoe.scan("ising", vary=vary)
    assert not list(Path("store").iterdir())


@pytest.mark.full_tier
def test_a_worker_that_is_killed_while_idle_is_replaced(worker_processes):
    killed = []

    def kill(scan):
        if not killed:
            killed.extend(
                each for each in psutil.Process().children() if "popen_loky" in " ".join(each.cmdline())
            )
            for worker in killed:
                worker.kill()

    found = daoe.scan("ising", vary={"gz": [0.5, 0.6]}, report=kill, workers=1, **GRID)
    assert killed and np.isfinite(found.D).all()


def test_an_edited_parameter_is_refused():
    found = daoe.scan("ising", vary="gz=0.5", workers=1, **GRID)
    found.dataset.attrs["parameter"] = "=1+1"
    found.save("edited.nc")
    with pytest.raises(daoe.InputError, match="damaged"):
        daoe.load("edited.nc")


@pytest.mark.full_tier
def test_the_table_matches_its_digits_and_says_each_warning_once(cli):
    outcome = cli(f"scan ising --vary gz=0.5,0.7,0.9 {FLAGS}")
    pairs = re.findall(r"\d\.(\d+) ± \d\.(\d+)", outcome.out)
    assert len(pairs) == 3 and all(len(value) == len(error) for value, error in pairs)
    assert outcome.err.count("fewer than 3 values of chi") == outcome.err.count("above the tolerance") == 1
    row = next(csv.DictReader(Path("ising-scan.csv").read_text().splitlines()))
    assert (float(row["chi"]), float(row["t_max"]), row["transport"]) == (6, 3, "undecided")


@pytest.mark.parametrize(
    ("name", "values", "others"),
    [
        ("chi", [4, 8], {}),
        ("gamma", [0.2, 0.4], {"chi": 8, "ell_star": 2}),
        ("ell_star", [2, 3], {"chi": 8, "gamma": 0.3, "sites": 7}),
    ],
)
def test_each_point_of_a_scan_over_an_option_of_a_run_is_that_run(name, values, others):
    found = daoe.scan("ising", vary={name: values}, t_max=3, **others)
    for curve, value in zip(found.curve, values, strict=True):
        np.testing.assert_allclose(
            curve, daoe.run("ising", **{"sites": "inf", name: value} | others, t_max=3).diffusion
        )
    assert found.verdict.values.tolist() == ["single-run"] * 2 and (found.curve[:, -1] == found.D).all()
    assert daoe.scan("ising", vary={name: values}, **found.settings).dataset.equals(found.dataset)


def test_the_figure_of_a_scan_has_units_and_the_curves(cli):
    assert cli("scan ising --vary chi=4,8 --t-max 3").status == 0
    points, curves = daoe.plot("ising-scan.nc").axes
    assert (points.get_xlabel(), points.get_ylabel()) == ("bond dimension χ", "$D$ (sites² J/ħ)")
    assert curves.get_xlabel() == "time $t$ (ħ/J)" and len(curves.lines) == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--vary chi=4,8 --tolerance 1%", "no tolerance"),
        ("--vary chi=4,8 --gamma 0.1,0.2", "one value of gamma"),
        ("--vary chi=4.5", "integer"),
        ("--vary ell_star=2,3", "give gamma"),
        ("--vary gz=1,2 --sites 9", "infinite chain"),
    ],
)
def test_a_bad_scan_of_runs(cli, words, message):
    outcome = cli(f"scan ising {words}")
    assert outcome.status == 2 and message in outcome.err


def test_several_results_share_a_figure(cli):
    assert cli("run ising --sites 5 --t-max 2 -o run.nc").status == 0
    assert cli("exact ising --sites 5 --t-max 2 -o exact.nc").status == 0
    assert cli("plot run.nc exact.nc").status == 0 and Path("run-and-others.png").exists()
    figure = daoe.plot(["run.nc", daoe.load("exact.nc")])
    assert [len(axes.lines) for axes in figure.axes] == [2, 2]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "L = 5, χ = 64",
        "L = 5, exact (dense)",
    ]
