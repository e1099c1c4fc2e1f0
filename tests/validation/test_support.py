import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import daoe
from validation import faults
from validation.figures import drawings, summaries
from validation.support import report
from validation.support.claims import Claim
from validation.support.lab import Lab


@pytest.fixture
def claim():
    return Claim("<script>name", "topic", "statement", "look closer")


def test_a_failure_says_what_was_measured_expected_and_to_try(claim):
    assert claim.failure() == "the claim made no check"
    claim.equal("fine", [1, 2], [1.05, 2], 0.1, "origin")
    assert not claim.failure()
    claim.equal("D", [1, 2.5], [1.05, 2], 0.1, "a paper")
    assert claim.failure() == "D\n  measured: 2.5\n  expected: = 2 ± 0.1 (a paper)\n  try:      look closer"


def test_a_nan_fails_every_check_and_the_report_keeps_text_as_text(claim):
    claim.equal("a", [0, np.nan], 0, 1, "")
    claim.below("b", np.nan, 1, "")
    claim.above("c", np.nan, 1, "")
    report.write(Path(), "quick", [claim])
    checks = json.loads(Path("report.json").read_text())["claims"][0]["checks"]
    assert [(check["holds"], check["measured"]) for check in checks] == [(False, None)] * 3
    assert "<script>" not in Path("report.html").read_text(encoding="utf-8")


def test_stored_runs_are_reused_until_the_numerics_change():
    run = {"model": "ising", "sites": 3, "t_max": 1}
    lab = Lab("full", Path("store").resolve())
    lab.runs(run)
    (stored,) = Path("store").iterdir()
    written = stored.stat().st_ino
    lab.runs(run)
    assert stored.stat().st_ino == written
    lab.version = "changed"
    lab.runs(run)
    assert len(list(Path("store").iterdir())) == 2


def test_a_grid_puts_each_run_at_its_coordinates():
    data = Lab("quick", Path("store").resolve()).grid(
        lambda gx, gz: {"model": daoe.models.ising(gx, gz), "sites": 3, "t_max": 1},
        lambda result: result.dataset[["msd"]],
        gx=(2, 1, 3),
        gz=(0.5, 4),
    )
    xr.testing.assert_allclose(
        *xr.broadcast(data.msd.sel(time=0, drop=True), 0.5 / (data.gx**2 + data.gz**2 + 1))
    )


def test_a_summary_keeps_its_numbers_and_gaps_and_refuses_a_later_format():
    data, path = xr.Dataset({"msd": ("time", [np.pi * 1e-9, np.nan])}, {"time": [0, 0.25]}), Path("msd.json")
    summaries.write(data, path, "quick")
    xr.testing.assert_allclose(summaries.read(path), data, rtol=1e-5, atol=0)
    path.write_text(path.read_text().replace('"format_version":1', '"format_version":2'))
    with pytest.raises(daoe.InputError, match="upgrade daoe"):
        summaries.read(path)


@pytest.mark.parametrize("path", sorted(faults.ROOT.glob("docs/figures/*.json")), ids=lambda path: path.stem)
def test_a_figure_of_the_manual_is_drawn_from_a_summary_of_the_full_tier(path):
    assert json.loads(path.read_text(encoding="utf-8"))["tier"] == "full"
    assert all(axes.has_data() and axes.get_xlabel() for axes in drawings.draw(summaries.read(path)).axes)


@pytest.mark.parametrize("name", faults.FAULTS)
def test_each_fault_can_still_be_planted(name):
    fault = faults.FAULTS[name]
    assert (faults.ROOT / fault.file).read_text(encoding="utf-8").count(fault.right) == 1
