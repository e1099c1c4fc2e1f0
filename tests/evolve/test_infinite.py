import json
import math

import numpy as np
import pytest
import xarray as xr

import daoe
from daoe import evolve
from daoe.evolve.settings import Settings
from daoe.evolve.warnings import truncation_error
from daoe.linalg.blocks import to_dense
from daoe.models import Model, Term
from daoe.sums.norms import LOOSEST_TOLERANCE


def test_the_initial_msd_of_overlapping_densities():
    result = daoe.run(daoe.models.ising(1.1, 0.3), sites="inf", variational=False, t_max=1, chi=8)
    assert result.msd[0] == pytest.approx(0.5 / (1.1**2 + 0.3**2 + 1))


@pytest.mark.parametrize("gamma", [0.5, math.inf])
def test_samples_inside_a_period_equal_the_finite_chain(gamma):
    run = {"ell_star": 2, "gamma": gamma, "t_max": 1.75, "period": 0.5, "sample_every": 0.25, "step": 0.125}
    infinite, finite = (daoe.run("ising", sites=sites, **run) for sites in ("inf", 17))
    np.testing.assert_allclose(infinite.msd, finite.msd, atol=2e-5)


@pytest.mark.parametrize(
    "model",
    [daoe.models.xxz(1, 0.4), daoe.models.xxz(1, 0.4, "energy"), daoe.models.floquet()],
    ids=["spin", "energy", "circuit"],
)
def test_blocks_and_weights_change_nothing_where_nothing_is_truncated(model):
    run = {"sites": "inf", "ell_star": 2, "gamma": 1.0, "t_max": 2, "chi": 128, "cutoff": 1e-6}
    plain = daoe.run(model, **run, blocks=False)
    for changes in ({"blocks": True}, {"blocks": False, "truncation_weight": 1.3}):
        np.testing.assert_allclose(daoe.run(model, **run, **changes).msd, plain.msd, atol=2e-5)


def test_blocks_are_used_by_themselves_and_save_work():
    run = {"sites": "inf", "ell_star": 3, "gamma": 0.4, "t_max": 3}
    blocks, dense = daoe.run("xx-ladder", **run), daoe.run("xx-ladder", **run, blocks=False)
    assert blocks.settings["blocks"]
    flops = [json.loads(result.dataset.attrs["work"])["flops"] for result in (blocks, dense)]
    assert flops[0] < flops[1] / 4
    assert blocks.discarded_weight[-1] == pytest.approx(float(dense.discarded_weight[-1]), rel=0.3)


def test_a_tapered_run_narrows_to_half_after_its_peak():
    run = {"sites": "inf", "ell_star": 3, "gamma": 0.2, "t_max": 20, "truncation_weight": 1.3}
    tapered, wide, narrow = (
        daoe.run("ising", **run, chi=chi, taper=taper)
        for chi, taper in ((48, True), (48, False), (24, False))
    )
    assert (tapered.max_chi, tapered.bond_dimension[-1]) == (48, 24)
    np.testing.assert_array_equal(tapered.msd[:5], wide.msd[:5])
    assert abs(tapered.diffusion - wide.diffusion).max() < abs(narrow.diffusion - wide.diffusion).max() / 2


def test_a_tapered_run_goes_on_from_a_checkpoint():
    run = {"sites": "inf", "ell_star": 2, "gamma": 0.4, "chi": 16, "taper": True}
    assert daoe.run("ising", **run, t_max=10, checkpoint="checkpoint").bond_dimension[-1] < 16
    resumed = daoe.run("ising", **run, t_max=14, checkpoint="checkpoint")
    np.testing.assert_array_equal(resumed.msd, daoe.run("ising", **run, t_max=14).msd)


def test_only_the_infinite_chain_tapers():
    with pytest.raises(daoe.InputError, match="infinite chain only"):
        daoe.run("ising", sites=5, t_max=1, taper=True)


def test_a_model_without_a_current():
    result = daoe.run(daoe.models.ising(gx=0), sites="inf", ell_star=2, gamma=0.3, t_max=3)
    np.testing.assert_allclose(result.diffusion, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        ("ising", {"ell_star": 1, "gamma": 0.1}, "damps the density.*use ell_star >= 2"),
        ("xx-ladder", {"ell_star": 0, "gamma": 0.1}, "use ell_star >= 1"),
        ("ising", {"weights": 3}, "finite chain only"),
        ("ising", {"blocks": True}, "conserves Sz"),
        (Model(terms=[Term("Z[0]", by_site=(1, 2, 3))], density="energy"), {}, "sites = 3"),
    ],
)
def test_refusals_give_the_reason(model, options, reason):
    with pytest.raises(daoe.InputError, match=reason):
        daoe.run(model, sites=math.inf, t_max=1, **options)


def weakly_damped_ladder(t_max):
    settings = Settings(
        sites=None,
        variational=False,
        t_max=t_max,
        period=2,
        step=1,
        ell_star=4,
        gamma=0.025,
        chi=24,
        truncation_weight=1.3,
        blocks=True,
    )
    return evolve.start(daoe.models.xx_ladder(), settings)


@pytest.mark.full_tier
def test_weak_damping_leaves_rows_that_cannot_grow_along_the_chain():
    evolution = weakly_damped_ladder(24)
    squares = []
    while not evolution.done:
        evolution.advance()
        if evolution.time % 2 == 0:
            for j in (0, 1):
                rows = to_dense(evolution.operator.tensors[j])[1:]
                squares.append(np.linalg.norm(rows.reshape(len(rows), -1), 2) ** 2)
    assert max(squares) == pytest.approx(1, abs=LOOSEST_TOLERANCE)


def test_an_operator_that_grows_along_the_chain_stops_the_run():
    evolution = weakly_damped_ladder(2)
    for _ in evolution.substeps:
        evolution.advance()
    for tensor in evolution.operator.tensors:
        tensor.matrix(0)[1, 1] = 1.04  # the identity, between the first open states
    with pytest.raises(daoe.RunError, match="grows from site to site"):
        evolution.advance()


def test_the_summary_and_the_result_name_the_symmetries():
    result = daoe.run("xx-ladder", sites="inf", variational=False, t_max=1, chi=8, blocks=True)
    assert result.symmetries == ["Sz", "leg exchange", "spin flip"]
    assert "symmetries used: Sz, leg exchange, spin flip" in repr(result)
    assert daoe.run(result.model, **result.settings).msd.equals(result.msd)


def test_late_losses_of_a_slow_current_are_warned_of():
    """Both discard the same in all: in one peak like the Ising chain, or steadily like XXZ."""
    time = np.arange(33.0)
    peak = 0.006 * (1 - np.exp(-((time / 5) ** 3)))

    def error(discarded):
        return truncation_error(
            xr.Dataset(
                {"discarded_weight": ("time", discarded), "diffusion": ("interval", np.ones(32))},
                {"interval": time[1:] - 0.5},
            ),
            1.3,
        )

    assert error(peak) < 0.01 < 0.03 < error(0.5 * peak + 0.003 * time / 32)
