import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.special
import xarray as xr
from _pytest._io.saferepr import saferepr

import daoe

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "test_my_solver.py"))
XX, OPTIONS = daoe.models.xxz(delta=0), {"chi": 8, "threads": 1}
TIME, SITES = np.linspace(0, 3, 13), np.arange(-12, 13)
MSD = TIME**2 / 2


@pytest.mark.parametrize(
    "curve",
    [
        {"time": TIME, "msd": MSD},
        {"t": TIME.tolist(), "D": (TIME / 2).tolist(), "chi": 64, "note": "mine"},
        pd.DataFrame({"time": TIME, "msd": MSD}),
        pd.DataFrame({"msd": MSD}, pd.Index(TIME, name="t")),
        xr.Dataset({"msd": ("time", MSD)}, {"time": TIME}),
        xr.Dataset(
            {"C": (("site", "time"), scipy.special.jv(SITES[:, None], TIME) ** 2)},
            {"time": TIME, "site": SITES},
        ),
        np.c_[TIME, MSD],
    ],
    ids=["arrays", "lists", "frame", "index", "dataset", "profile", "table"],
)
def test_a_curve_needs_no_file(curve):
    assert daoe.check(curve, XX, **OPTIONS)
    assert not daoe.check(curve, daoe.models.xxz(delta=2), **OPTIONS)


def test_a_result_brings_its_settings():
    assert daoe.check(daoe.exact("ising", sites=5, t_max=2), "ising", chi=16)


@pytest.mark.parametrize(
    ("curve", "options", "reason"),
    [
        (3, {}, "expected a file, a mapping"),
        ({"time": TIME, "msd": MSD[:5]}, {}, "the curve: has"),
        ({"time": TIME, "msd": MSD}, {"ring": True}, "give sites"),
        (
            {"time": TIME, "msd": MSD},
            {"ring": True, "sites": 6, "gamma": 0.1, "ell_star": 3},
            "no dissipator",
        ),
    ],
)
def test_what_is_no_curve_is_refused(curve, options, reason):
    with pytest.raises(daoe.InputError, match=reason):
        daoe.check(curve, XX, **options)


def test_a_failed_assertion_shows_where_the_curve_parts():
    found = daoe.check({"time": TIME, "msd": MSD * (1 + (TIME >= 2))}, XX, **OPTIONS)
    assert saferepr(found).startswith("the curves part at t = 2: 4 for 2")


def test_a_ring_is_not_the_infinite_chain_nor_another_ring():
    EXAMPLE["test_my_solver"]()
    times = np.linspace(0, 8, 33)
    curve = {"time": times, "D": EXAMPLE["my_solver"](1.5, 6, times)}
    found = daoe.check(curve, daoe.models.xxz(delta=1.5), ring=True, sites=8, chi=8)
    assert 2 < found.departs_at < 8 and "ring of 8, exact" in repr(found)
