"""Variational runs as a product: their options, blocks and threads. Their physics is in `validation/`."""

import numpy as np
import pytest

import daoe

RUN = {"sites": "inf", "variational": True, "truncation_weight": 1.3}


def test_a_finite_chain_is_refused():
    with pytest.raises(daoe.InputError, match="give sites = inf"):
        daoe.run("ising", sites=9, t_max=2, variational=True)


@pytest.mark.parametrize("taper", [False, True])
def test_a_conserved_current_gives_a_straight_line_at_all_times(taper):
    """For the XX chain D(t) = t/2, which also the sparse readings of a long run must give."""
    found = daoe.run(daoe.models.xxz(delta=0), **RUN, chi=16, t_max=100, taper=taper)
    np.testing.assert_allclose(found.diffusion, found.interval / 2, rtol=2e-3)


def test_blocks_and_threads_change_nothing():
    run = RUN | {"model": "xx-ladder", "chi": 32, "t_max": 1}
    one, two = (daoe.run(**run, blocks=True, threads=threads) for threads in (1, 2))
    assert len(one.symmetries) == 3 and one.dataset.equals(two.dataset)
    np.testing.assert_allclose(daoe.run(**run, blocks=False).msd, one.msd, atol=1e-4)


def test_a_small_chi_is_warned_of():
    run = RUN | {"model": daoe.models.xxz(1.2, 0.6), "period": 4}
    assert "truncation" in daoe.run(**run, chi=12, t_max=48).warning_codes
    assert daoe.run(**run, chi=48, t_max=4).warning_codes == []
