"""``operator``, and the structure factor, as users meet them."""

import json
from pathlib import Path

import numpy as np
import pytest

import daoe

RUN = {"sites": 5, "t_max": 2, "period": 0.25, "threads": 1}


def test_it_has_no_msd_and_is_stored_drawn_and_transformed(cli):
    outcome = cli("run xxz --sites 7 --t-max 2 --period 0.25 --operator Sx[0] --json -o sx.nc")
    assert {"correlation", "time"} <= json.loads(outcome.out).keys()
    assert not {"msd", "diffusion", "sum_rule_error"} & json.loads(outcome.out).keys()
    stored = daoe.load("sx.nc")
    assert stored.model == daoe.models.xxz()
    assert "operator Sx[0]" in repr(stored) and "D =" not in repr(stored)
    again = daoe.run(stored.model, **stored.settings)
    np.testing.assert_allclose(again.correlation, stored.correlation, atol=1e-12)

    printed = json.loads(cli("spectrum sx.nc --json -o s.nc").out)
    assert np.shape(printed["structure_factor"]) == (len(printed["wavenumber"]), len(printed["frequency"]))
    assert np.shape(printed["trusted"]) == np.shape(printed["structure_factor"])
    assert daoe.load("s.nc").to_dict() == printed
    assert "resolution of 3.14" in repr(daoe.load("s.nc"))
    for name in ("sx", "s"):
        assert cli(f"plot {name}.nc").status == cli(f"export {name}.nc").status == 0


@pytest.mark.parametrize("verb", [daoe.run, daoe.exact])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"operator": "C[0]"}, "odd number of fermion operators"),
        ({"operator": "S+[0]"}, r"not Hermitian.*h\.c\."),
        ({"operator": "Sq[0]"}, "unknown operator"),
        ({"operator": ""}, "operators is missing"),
        ({"operator": "Sz[0,1]"}, "leg 1"),
        ({"operator": "Sz[0] Sz[0]"}, "identity"),
        ({"operator": "Sz[0] Sz[3]"}, "does not fit"),
        ({"operator": "Sx[0]", "filling": 0.3}, "filling needs"),
        ({"operator": "Sz[0]", "sites": "inf"}, "finite chain"),
    ],
)
def test_refusals(verb, options, message):
    with pytest.raises(daoe.InputError, match=message):
        verb("xxz", **RUN | options)


def test_a_checkpoint_belongs_to_its_operator():
    daoe.run("xxz", operator="Sx[0]", checkpoint="run.checkpoint", **RUN)
    with pytest.raises(daoe.InputError, match="belongs to a run with"):
        daoe.run("xxz", operator="Sy[0]", checkpoint="run.checkpoint", **RUN)


def test_the_structure_factor_of_unequal_sites_carries_a_warning():
    assert "one-centre" in daoe.spectrum(daoe.exact(daoe.models.xxz(stagger=0.5), **RUN)).warning_codes
    assert "one-centre" not in daoe.spectrum(daoe.exact("xxz", **RUN)).warning_codes


@pytest.mark.parametrize("density", ["", 'density = "spin"'])
def test_noise_that_leaves_nothing_gives_zero(cli, density):
    """The density is not conserved, and an operator needs none."""
    jumps = ", ".join(f'{{ operators = "{each}[0]", coupling = 10 }}' for each in "XYZ")
    layers = f'[{{ terms = [{{ operators = "Z[0] Z[1]" }}] }}, {{ dephasing = [{jumps}] }}]'
    Path("model.toml").write_text(f"{density}\nlayers = {layers}")
    assert cli("run model.toml --sites 5 --operator X[0] --t-max 2 -o run.nc").status == 0
    np.testing.assert_allclose(daoe.load("run.nc").correlation[1:], 0, atol=1e-12)
