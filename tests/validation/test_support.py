import json
from pathlib import Path

import numpy as np
import pytest

from validation import faults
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
    written = stored.stat().st_mtime_ns
    lab.runs(run)
    assert stored.stat().st_mtime_ns == written
    lab.version = "changed"
    lab.runs(run)
    assert len(list(Path("store").iterdir())) == 2


@pytest.mark.parametrize("name", faults.FAULTS)
def test_each_fault_can_still_be_planted(name):
    fault = faults.FAULTS[name]
    assert (faults.ROOT / fault.file).read_text(encoding="utf-8").count(fault.right) == 1
