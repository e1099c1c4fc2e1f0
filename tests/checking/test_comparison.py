"""The curves come from full matrices or a closed form, with and without a planted slip."""

import json
from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.models import Model, Term, xxz

TIME = np.array([0, 0.37, 0.9, 1.41, 2.2, 3])
DAMPED = {"sites": 5, "ell_star": 2, "gamma": 0.4, "period": 0.5}


def check(columns, header, model, **options):
    np.savetxt("curve.txt", np.column_stack(columns), header=header)
    return daoe.check("curve.txt", model, chi=36, threads=1, **options)


@pytest.mark.parametrize(
    ("values", "header"), [(TIME**2 / 2, "t msd"), (TIME / 2, "t D"), (TIME**2 / 2, ""), (TIME / 2, "")]
)
def test_the_free_chain_agrees_at_any_times(values, header):
    found = check([TIME, values], header, xxz(0))
    assert (found.agrees, found.departs_at, found.hints, len(found.warnings)) == (
        True,
        None,
        [],
        0 if header else 1,
    )


@pytest.mark.parametrize(
    ("values", "header", "hint"),
    [
        (TIME, "t D", "factor of 2"),
        (TIME / 4, "t D", "factor of 2"),
        (8 * TIME**2, "t msd", "Pauli matrices, but"),
        (TIME**2 / 2 + 100, "t msd", "uncentred"),
    ],
)
def test_slips_on_the_free_chain(values, header, hint):
    found = check([TIME, values], header, xxz(0))
    assert found.agrees is False and hint in " ".join(found.hints)


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({}, None),
        ({"ell_star": 3}, "off by one"),
        ({"gamma": 0.2}, "rate γ/Δt"),
        ({"renormalised": True}, "renormalised"),
    ],
)
@pytest.mark.full_tier("changes3-renormalised")
def test_slips_of_the_dissipator(changes, hint):
    renormalised = changes.pop("renormalised", False)
    exact = daoe.exact("ising", **DAMPED | changes, t_max=2, weights=5, sample_every=0.25)
    msd = exact.msd / exact.weights.sum("length") ** (0.5 * renormalised)
    found = check([exact.time, msd], "t msd", "ising", **DAMPED)
    assert found.agrees == (hint is None)
    assert [hint in text for text in found.hints] == [True] * bool(hint)


def test_a_curve_that_goes_wrong_later(cli):
    np.savetxt(
        "curve.csv", np.c_[TIME, TIME**2 / 2 * np.where(TIME > 2, 0.9, 1)], delimiter=",", header="t,msd"
    )
    outcome = cli("check curve.csv xxz --set delta=0 --chi 8 -o check.nc")
    assert outcome.status == 3 and "the curves part at t = 2.2" in outcome.out and Path("check.png").exists()
    assert (
        json.loads(cli("check curve.csv xxz --set delta=0 --chi 8 --json").out)
        == daoe.load("check.nc").to_dict()
    )


@pytest.mark.full_tier
def test_our_own_export_of_a_profile_agrees():
    model = Model(
        terms=[Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", by_site=[1, 0, -1, 0.5, 0.2])], density="spin"
    )
    daoe.exact(model, sites=5, t_max=2).save("exact.csv")
    assert all(
        daoe.check("exact.csv", model, sites=5, quantity=q, chi=36).agrees
        for q in ("msd", "diffusion", "correlation")
    )


def test_where_our_error_is_too_large_it_says_so():
    ring = daoe.exact("ising", sites=9, t_max=3, ring=True)
    np.savetxt("curve.txt", np.c_[ring.time, ring.msd], header="t msd")
    found = daoe.check("curve.txt", "ising", chi=5)
    assert found.agrees is None and not found and "too large to tell" in found.warnings[0]


def test_a_check_is_true_only_if_it_agrees():
    assert check([TIME, TIME / 2], "t D", xxz(0))
    assert not check([TIME, TIME], "t D", xxz(0))


@pytest.mark.full_tier
def test_a_rate_of_dephasing_for_z_is_named():
    """With the rate κ of Sz, the MSD is (t − (1 − exp(−κt)) / κ) / κ."""
    model = Model(**dict(xxz(0), dephasing=[Term("Sz[0]", 0.5)]))
    found = check([TIME, (TIME + np.expm1(-2 * TIME) / 2) / 2], "t msd", model)
    assert len(found.hints) == 1 and "4 times too large" in found.hints[0]


@pytest.mark.parametrize("delta", [1.1, 1.6])
@pytest.mark.full_tier("1.1", "1.6")
def test_a_wrong_coupling_gets_no_hint(delta):
    ring = daoe.exact(xxz(delta), sites=10, ring=True, t_max=3, sample_every=0.25)
    found = check([ring.time, ring.msd], "t msd", xxz(1))
    assert (found.agrees, found.hints) == (False, [])


@pytest.mark.full_tier
def test_the_curve_of_one_centre_is_named():
    model = Model(terms=[Term("Sx[0] Sx[1] + Sy[0] Sy[1]", pattern=(1, 1, 0.4))], density="spin")
    exact = daoe.exact(model, sites=9, t_max=2, sample_every=0.25)
    assert "--sites" in check([exact.time, exact.msd], "t msd", model).hints[0]
