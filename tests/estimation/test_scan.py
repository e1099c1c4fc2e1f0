import csv
import json
from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.engines.evolution import Evolution
from daoe.runs import backends

GRID = {"ell_star": 3, "gamma": 0.2, "chi": 6, "t_max": 3}
FLAGS = "--ell-star 3 --gamma 0.2 --chi 6 --t-max 3"


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    monkeypatch.setattr(backends, "is_guest", lambda: True)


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
