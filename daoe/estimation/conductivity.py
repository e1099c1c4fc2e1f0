"""What follows from D: the conductivity, and both in SI if the model has units."""

import numpy as np
import xarray as xr
from scipy import constants

from daoe.estimation import conserved
from daoe.models import chain
from daoe.models.model import Model


def with_conductivity(data: xr.Dataset, model: Model, beta: float) -> xr.Dataset:
    """For one site. It is β²χD for the energy, and βχD for any other density."""
    factor = beta ** (2 if conserved.is_energy(model) else 1) * data.susceptibility
    return data.assign(conductivity=factor * data.D, conductivity_error=abs(factor) * data.error)


def in_si(data: xr.Dataset, model: Model, beta: float) -> xr.Dataset:
    """Adds what the model's units determine. Its unit of time is ħ over its unit of energy."""
    if (units := model.units) is None:
        return data
    data = data.assign(temperature_si=units.joules / constants.k / beta if beta else np.inf)
    if units.spacing is None:
        return data
    spacing, rate = units.spacing * constants.angstrom, units.joules / constants.hbar
    data = data.assign(D_si=spacing**2 * rate * data.D, D_si_error=spacing**2 * rate * data.error)
    if units.area is None or "conductivity" not in data:
        return data
    if _is_heat(model):
        quantum, unit = constants.k * rate, "W/(m K)"
    elif _is_charge(model):
        quantum, unit = constants.e**2 / constants.hbar, "S/m"
    else:
        return data
    factor = quantum * spacing / (units.area * constants.angstrom**2)
    data = data.assign(
        conductivity_si=factor * data.conductivity, conductivity_si_error=factor * data.conductivity_error
    )
    return data.assign_attrs(conductivity_unit=unit)


def _is_heat(model: Model) -> bool:
    """Whether the density is H itself, apart from conserved charges, and no multiple of it."""
    charges = list(conserved.charge_terms(model).values())
    return conserved.is_energy(model) and conserved.differs_only_by(model, model.terms, charges)


def _is_charge(model: Model) -> bool:
    number = chain.density_terms(model.model_copy(update={"density": "charge"}))
    return model.has_fermions and conserved.differs_only_by(model, number, [])
