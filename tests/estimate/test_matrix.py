import json
from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.estimate import matrix_basis
from daoe.evolve.physics import Physics

FILE = Path(__file__).parents[2] / "examples" / "xxz_in_a_field.toml"


@pytest.mark.full_tier
def test_the_command(cli):
    flags = "--matrix --t-max 1 --period 0.5 --step 0.5 --tolerance 90% --workers 1"
    printed = json.loads(cli(f"diffusion {flags} --time-limit 10m --json -o matrix.nc", str(FILE)).out)
    assert printed["densities"] == ["spin", "energy"]
    # The energy has the variance (2 + 1.2²)/16 + (0.6² + h²)/4, and shares h/4 with the spin.
    np.testing.assert_allclose(printed["covariance"], [[0.25, 0.125], [0.125, 0.3675]], atol=1e-12)
    modes = np.linalg.eigvals(np.array(printed["onsager"]) @ np.linalg.inv(printed["covariance"]))
    np.testing.assert_allclose(printed["modes"], np.sort(modes))
    assert np.min(printed["modes_error"]) > 0 and np.shape(printed["onsager_error"]) == (2, 2)
    assert (printed["seebeck"], printed["verdict"]) == (0, "unconverged")
    assert "densities-mix" not in printed["warning_codes"]

    stored = daoe.load("matrix.nc")
    assert stored.to_dict() == printed and stored.settings["matrix"]
    assert cli("plot matrix.nc").status == cli("export matrix.nc").status == 0
    assert "modes" in Path("matrix.csv").read_text()


@pytest.mark.parametrize(
    ("model", "names", "has_seebeck"),
    [
        (daoe.models.ising(), ["energy"], False),
        (daoe.models.floquet(), ["spin"], False),
        (daoe.models.xxz(1, 0.5, "energy"), ["energy", "Sz"], True),
        (daoe.models.hubbard(), ["charge", "Sz[0,0]", "energy"], True),
    ],
)
def test_the_densities(model, names, has_seebeck):
    basis = matrix_basis.basis(model, Physics(sites=None, t_max=1))
    assert (basis.names, basis.thermoelectric is not None) == (names, has_seebeck)


@pytest.mark.parametrize("options", [{"chi": 32}, {"protocol": "paper"}])
def test_a_fixed_grid_is_refused(options):
    with pytest.raises(daoe.InputError, match="variational method only"):
        daoe.diffusion("ising", matrix=True, **options)
