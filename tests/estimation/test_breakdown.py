"""An estimate whose variational runs break down."""

import numpy as np

import daoe


def test_plain_runs_take_over_in_a_chain_of_free_fermions():
    """The XX chain's current is conserved, so D(t) = t/2. Its strings never decay."""
    found = daoe.diffusion(daoe.models.xxz(delta=0), t_max=32, ell_star=3, workers=1)
    assert found.verdict == "not-diffusive" and "run-failed" in found.warning_codes
    assert np.allclose(found.series_diffusion, found.series_interval / 2, rtol=1e-3)
