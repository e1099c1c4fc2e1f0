"""The names and the units of the axes that several figures share. Lengths are in sites, and ħ = 1."""

import xarray as xr

from daoe import arithmetic
from daoe.models import chain
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.storage import results

MSD = "MSD (sites²)"
#: What a scan can vary beside the parameters of its model.
OPTIONS = {
    "filling": "filling",
    "chi": "bond dimension χ",
    "gamma": "damping γ for each period",
    "ell_star": "longest undamped string ℓ*",
}


def energy_unit(model: Model) -> str:
    """The unit of the couplings. J stands for the one in which they were written."""
    return model.units.energy if model.units and model.units.energy else "J"


def time(model: Model) -> str:
    """The label of an axis of time."""
    return f"time $t$ ({'periods' if period_of(model).tick else f'ħ/{energy_unit(model)}'})"


def diffusion(model: Model, name: str = "$D$") -> str:
    """The label of an axis of D."""
    return f"{name} (sites² {'per period' if period_of(model).tick else f'{energy_unit(model)}/ħ'})"


def varied(scan: xr.Dataset) -> str:
    """The label of what a scan varies.

    A parameter that scales terms of a Hamiltonian by itself is an energy.
    """
    model, name = results.model_of(scan), str(scan.attrs["parameter"])
    if option := results.varied_option(scan):
        return OPTIONS.get(option, name)
    couplings = (term.coupling for terms in chain.hamiltonians(model) for term in terms)
    is_energy = any(isinstance(each, str) and arithmetic.names_in(each) == {name} for each in couplings)
    return f"{name} ({energy_unit(model)})" if is_energy and not period_of(model).tick else name
