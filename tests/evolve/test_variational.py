"""Variational runs as a product: their options, blocks and threads. Their physics is in `validation/`."""

import numpy as np
import pytest

import daoe
from daoe.models import Model, Term

RUN = {"sites": "inf", "variational": True, "truncation_weight": 1.3}


def test_a_finite_chain_is_refused():
    with pytest.raises(daoe.InputError, match="give sites = inf"):
        daoe.run("ising", sites=9, t_max=2, variational=True)


@pytest.mark.parametrize("taper", [False, True])
def test_a_conserved_current_gives_a_straight_line_at_all_times(taper):
    """For the XX chain D(t) = t/2, which also the sparse readings of a long run must give."""
    found = daoe.run(daoe.models.xxz(delta=0), **RUN, chi=16, t_max=100, taper=taper)
    np.testing.assert_allclose(found.diffusion, found.interval / 2, rtol=2e-3)


@pytest.mark.full_tier
def test_blocks_and_threads_change_nothing():
    run = RUN | {"model": "xx-ladder", "chi": 32, "t_max": 1}
    one, two = (daoe.run(**run, blocks=True, threads=threads) for threads in (1, 2))
    assert len(one.symmetries) == 3 and one.dataset.equals(two.dataset)
    np.testing.assert_allclose(daoe.run(**run, blocks=False).msd, one.msd, atol=1e-4)


def test_a_small_chi_is_warned_of():
    run = RUN | {"model": daoe.models.xxz(1.2, 0.6), "period": 4}
    assert "truncation" in daoe.run(**run, chi=12, t_max=48).warning_codes
    assert daoe.run(**run, chi=48, t_max=4).warning_codes == ["not-settled"]


def test_a_sum_that_diverges_gives_way_to_the_plain_value():
    """The strings of free fermions do not decay. A checkpoint goes on with the plain run."""
    run = RUN | {"model": daoe.models.xxz(0), "truncation_weight": 1.5, "chi": 24, "period": 4, "step": 2}
    for t_max in (92, 96):
        found = daoe.run(**run, t_max=t_max, checkpoint="run.checkpoint")
        assert "read-plainly" in found.warning_codes
        np.testing.assert_allclose(found.diffusion, found.interval / 2, rtol=2e-3)


@pytest.mark.full_tier
def test_a_slow_oscillation_is_read_densely():
    """One leg is a dephased XX chain, and the other a row of slow dimers."""
    terms = (
        Term("Sx[0,0] Sx[1,0] + Sy[0,0] Sy[1,0]"),
        Term("Sx[0,1] Sx[1,1] + Sy[0,1] Sy[1,1]", 0.25, pattern=(1, 0)),
    )
    model = Model(legs=2, terms=terms, dephasing=[Term("Sz[0,0]", 1)], density="spin")
    found = daoe.run(model, **RUN | {"truncation_weight": 1}, chi=8, period=2, step=1, t_max=160)
    msd = (found.time + np.expm1(-found.time)) / 2 + (1 - np.cos(found.time / 4)) / 4
    np.testing.assert_allclose(found.diffusion[4:], np.diff(msd)[4:] / 4, rtol=3e-3)


def test_a_rise_within_one_step_is_integrated():
    model = Model(**dict(daoe.models.xxz(0), dephasing=[Term("Sz[0]", 30)]))
    found = daoe.run(model, **RUN, chi=16, t_max=2, sample_every=0.5)
    np.testing.assert_allclose(found.msd, (found.time + np.expm1(-30 * found.time) / 30) / 30, rtol=1e-3)
