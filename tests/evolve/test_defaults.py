"""A default run is our best run, and says what its last value is."""

import numpy as np
import pytest

import daoe

RUN = {"model": "ising", "sites": "inf", "chi": 12, "t_max": 2}


@pytest.mark.parametrize(
    ("options", "variational", "weight"),
    [
        ({}, True, 1.3),
        ({"variational": False}, False, 1),
        ({"truncation_weight": 1.1}, True, 1.1),
        ({"gamma": 0.1, "ell_star": 3}, False, 1),
        ({"sites": 5}, False, 1),
    ],
)
def test_what_is_left_open(options, variational, weight):
    settings = daoe.run(**RUN | options).settings
    assert (settings["variational"], settings["truncation_weight"]) == (variational, weight)


def test_a_plain_checkpoint_goes_on_as_one(cli):
    assert (
        cli("run ising --sites inf --chi 12 --t-max 1 --no-variational --checkpoint checkpoint").status == 0
    )
    resumed = daoe.run(**RUN, checkpoint="checkpoint")
    np.testing.assert_array_equal(resumed.msd, daoe.run(**RUN, variational=False).msd)


@pytest.mark.parametrize(("t_max", "moves"), [(1, True), (8, False)])
def test_a_run_says_if_d_still_moves(t_max, moves):
    """The dephased XX chain has D(t) = (1 − exp(−κt)) / 2κ."""
    noise = [daoe.models.Term("Sz[0]", 2)]
    model = daoe.models.Model(**dict(daoe.models.xxz(0), dephasing=noise))
    found = daoe.run(model, sites="inf", t_max=t_max, sample_every=0.25)
    assert "D(t) = " in repr(found) and ("still rises" in repr(found)) == moves
    assert found.warning_codes == ["not-settled"] * moves
