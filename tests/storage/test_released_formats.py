"""Files that a released daoe wrote must open in every later one. Add to them; never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import daoe

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
GROUPED = daoe.models.Model(terms=[daoe.models.Term("Sx[0] Sx[1] + Sy[0] Sy[1]")], density="spin", group=2)
GROUPED_RUN = {"sites": "inf", "chi": 16, "t_max": 3, "step": 0.25}


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.parent.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_results_open_whole(path):
    result = daoe.load(path)
    assert json.loads(path.with_suffix(".json").read_text()).items() <= result.to_dict().items()
    result.save("table.csv")
    for key, variable in xr.load_dataset(path).items():
        if "weight" in variable.dims:  # each χ was run with both weights, and now stands twice
            assert result.series_weight.values.tolist() == variable.weight.values.tolist() * len(variable)
            np.testing.assert_array_equal(result[key].values.reshape(variable.shape), variable)
        else:
            assert result[key].equals(variable)
    assert result.model.name in repr(result)
    assert daoe.plot(result).axes
    if not isinstance(result, daoe.Validation):  # which has neither
        assert (result.settings["filling"], result.settings["beta"]) == (0.5, 0)
    if path.parent == FIXTURES:  # these name no dissipator
        assert result.settings["dissipator"] == "spin"


@pytest.mark.parametrize(
    ("name", "model", "options"),
    [
        ("finite", FIXTURES / "model.toml", {"sites": 3, "chi": 16}),
        ("infinite", daoe.models.xxz(delta=0), {"sites": "inf", "chi": 8, "blocks": True}),
    ],
)
def test_checkpoints_go_on(name, model, options):
    """Each was stopped inside its second period, and truncates nothing."""
    shutil.copy(FIXTURES / f"{name}.checkpoint", "checkpoint")
    run = {"ell_star": 2, "gamma": 0.3, "t_max": 3, "step": 0.25} | options
    shares = []
    resumed = daoe.run(model, **run, checkpoint="checkpoint", progress=shares.append)
    assert shares[0] > 1 / 3
    np.testing.assert_allclose(resumed.msd, daoe.run(model, **run).msd, atol=1e-5)


def test_a_checkpoint_of_format_2_goes_on():
    """It has a U(1), a Z₂ and a spin flip, and was stopped inside its second period."""
    shutil.copy(FIXTURES.with_name("format-2") / "ladder.checkpoint", "checkpoint")
    run = {"sites": 3, "ell_star": 2, "gamma": 0.3, "t_max": 3, "step": 0.25, "blocks": True}
    shares = []
    resumed = daoe.run("xx-ladder", **run, checkpoint="checkpoint", progress=shares.append)
    assert shares[0] > 1 / 3
    np.testing.assert_allclose(resumed.msd, daoe.run("xx-ladder", **run | {"blocks": False}).msd, atol=1e-5)


def test_the_model_file_means_what_it_meant():
    stored = daoe.load(FIXTURES / "run.nc")
    assert daoe.models.load(FIXTURES / "model.toml") == stored.model
    exact = daoe.exact(FIXTURES / "model.toml", sites=3, ell_star=2, gamma=0.3, t_max=2)
    np.testing.assert_allclose(exact.correlation, stored.correlation, atol=1e-5)


def test_a_checkpoint_of_format_3_goes_on():
    """It has groups, and was stopped inside its second period."""
    shutil.copy(FIXTURES.with_name("format-3") / "grouped.checkpoint", "checkpoint")
    shares = []
    resumed = daoe.run(GROUPED, **GROUPED_RUN, checkpoint="checkpoint", progress=shares.append)
    assert shares[0] > 1 / 3
    np.testing.assert_allclose(resumed.msd, resumed.time**2 / 2, atol=1e-4)


def test_a_checkpoint_with_a_wrong_current_starts_again():
    """That of the same run at format 2 put both sites of a group at one position."""
    shutil.copy(FIXTURES.with_name("format-2") / "grouped.checkpoint", "checkpoint")
    resumed = daoe.run(GROUPED, **GROUPED_RUN, checkpoint="checkpoint")
    assert "started again" in resumed.warnings[0]
    np.testing.assert_allclose(resumed.msd, resumed.time**2 / 2, atol=1e-4)


def test_an_estimate_that_ended_in_its_first_round_opens():
    """Some of its curves are missing, and its warnings have no codes."""
    estimate = daoe.load(FIXTURES.with_name("unfinished") / "estimate.netcdf")
    assert "missing" in repr(estimate) and daoe.plot(estimate).axes
    assert estimate.warning_codes == ["unspecified"] * 5


def test_a_checkpoint_of_format_4_goes_on():
    """It is of a variational run, and was stopped in the second half."""
    shutil.copy(FIXTURES.with_name("format-4") / "variational.checkpoint", "checkpoint")
    shares = []
    resumed = daoe.run(
        GROUPED, **GROUPED_RUN, variational=True, checkpoint="checkpoint", progress=shares.append
    )
    assert shares[0] > 1 / 2
    np.testing.assert_allclose(resumed.msd, resumed.time**2 / 2, atol=1e-3)


def test_a_checkpoint_of_format_5_goes_on():
    """A plain run had taken the place of the variational one, and ended at t = 96."""
    shutil.copy(FIXTURES.with_name("format-5") / "fallback.checkpoint", "checkpoint")
    run = {"sites": "inf", "variational": True, "truncation_weight": 1.5, "chi": 24, "period": 4, "step": 2}
    shares = []
    resumed = daoe.run(daoe.models.xxz(0), **run, t_max=120, checkpoint="checkpoint", progress=shares.append)
    assert shares[0] >= 0.8 and "read-plainly" in resumed.warning_codes
    np.testing.assert_allclose(resumed.diffusion, resumed.interval / 2, rtol=2e-3)


def test_a_purified_checkpoint_goes_on():
    """It ended at t = 4. The XX chain conserves its current, so D(t) is a straight line."""
    shutil.copy(FIXTURES.with_name("format-5") / "purified.checkpoint", "checkpoint")
    run = {"sites": "inf", "beta": 1, "variational": True, "chi": 24, "period": 2, "step": 0.5}
    shares = []
    resumed = daoe.run(daoe.models.xxz(0), **run, t_max=8, checkpoint="checkpoint", progress=shares.append)
    waves = np.pi * (np.arange(64) + 0.5) / 64
    weight = np.average(np.sin(waves) ** 2, weights=np.cosh(np.cos(waves) / 2) ** -2)
    assert shares[0] >= 0.5
    np.testing.assert_allclose(resumed.diffusion, weight * resumed.interval, rtol=0.01)


def test_a_structure_factor_of_the_other_sign_is_converted():
    """Its chain has a hopping with a phase, so S(k, ω) is not even in ω."""
    stored = daoe.load(FIXTURES.with_name("00ec108") / "chiral-structure-factor.netcdf")
    today = daoe.spectrum(daoe.exact(stored.model, sites=5, t_max=2, sample_every=0.25))
    np.testing.assert_allclose(stored.structure_factor, today.structure_factor, atol=1e-9)
    assert "converted" in stored.warning_codes
    stored.save("again.nc")
    assert daoe.load("again.nc").structure_factor.equals(stored.structure_factor)


def test_an_estimate_with_each_run_under_both_weights_opens():
    """Each run then stands once, with its own weight."""
    path = FIXTURES.with_name("71ba61c") / "diffusion.netcdf"
    stored, estimate = xr.load_dataset(path, engine="h5netcdf"), daoe.load(path)
    assert estimate.series_weight.values.tolist() == [1.3, 1.5, 1.3]
    for name in ("series_diffusion", "series_last", "series_limit"):
        np.testing.assert_array_equal(estimate[name], stored[name].isel(weight=0))
    assert estimate.D == stored.D and "weight" not in estimate.dataset.dims
    assert "D = " in repr(estimate) and daoe.plot(estimate).axes


def test_a_checkpoint_of_format_6_goes_on():
    """Its tensors are packed, with real and complex sectors. It ended at t = 1."""
    shutil.copy(FIXTURES.with_name("format-6") / "packed.checkpoint", "checkpoint")
    run = {"sites": "inf", "chi": 24, "sample_every": 0.5, "step": 0.25, "blocks": True, "t_max": 2}
    shares = []
    resumed = daoe.run(daoe.models.xxz(1, 0.5), **run, checkpoint="checkpoint", progress=shares.append)
    assert shares[0] >= 0.5
    np.testing.assert_allclose(resumed.msd, daoe.run(daoe.models.xxz(1, 0.5), **run).msd, atol=1e-5)


@pytest.mark.parametrize("options", [{"sites": "inf"}, {"sites": 5}], ids=["infinite", "finite"])
def test_a_checkpoint_rounds_nothing(options):
    """Otherwise a result would depend on where its run was stopped."""
    run = {"chi": 24, "step": 0.25, "blocks": True, **options}
    daoe.run(daoe.models.xxz(1, 0.5), **run, t_max=2, checkpoint="checkpoint")
    resumed = daoe.run(daoe.models.xxz(1, 0.5), **run, t_max=4, checkpoint="checkpoint")
    assert resumed.dataset.equals(daoe.run(daoe.models.xxz(1, 0.5), **run, t_max=4).dataset)
