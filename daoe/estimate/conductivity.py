"""What follows from D: the conductivity, and both in SI if the model has units."""

from __future__ import annotations

import numpy as np
import scipy

from daoe.caveats import Caveat
from daoe.couplings import conserved
from daoe.lazy import xr
from daoe.models import chain, disorder, staging
from daoe.models.model import Model
from daoe.units import in_kelvin


def with_conductivity(data: xr.Dataset, model: Model, beta: float) -> xr.Dataset:
    """Adds the conductivity of one site. It is β²χ₀D for the energy, and βχ₀D for any other density."""
    factor = beta ** (2 if conserved.is_energy(model) else 1) * data.susceptibility
    return data.assign(conductivity=factor * data.D, conductivity_error=abs(factor) * data.error)


def seconds_of(model: Model) -> float | None:
    """One unit of the model's time in seconds, if its units say."""
    return model.units.seconds(staging.duration(model)) if model.units else None


def notes(model: Model) -> list[Caveat]:
    """A warning, if a model with a lattice spacing gets no D in SI since its period has no duration."""
    if not (model.units and model.units.spacing) or seconds_of(model):
        return []
    text = (
        "gates take no time, so the period has no length in seconds, and D is not given in m²/s; add one to "
        '[units], as in period = "20 ns"'
    )
    return [Caveat("no-duration", text)]


def in_si(data: xr.Dataset, model: Model, beta: float) -> xr.Dataset:
    """Adds the values in SI, as far as the model's units determine them."""
    if (units := model.units) is None:
        return data
    data = data.assign(temperature_si=in_kelvin(beta, units) or np.inf)
    if not (units.spacing and (seconds := seconds_of(model))):
        return data
    spacing, rate = units.spacing * scipy.constants.angstrom, 1 / seconds
    data = data.assign(D_si=spacing**2 * rate * data.D, D_si_error=spacing**2 * rate * data.error)
    if units.area is None or "conductivity" not in data:
        return data
    model = disorder.for_a_run(model, 0, None)
    if _is_heat(model):
        quantum, unit = scipy.constants.k * rate, "W/(m K)"
    elif _is_charge(model):
        quantum, unit = scipy.constants.e**2 / scipy.constants.hbar, "S/m"
    else:
        return data
    factor = quantum * spacing / (units.area * scipy.constants.angstrom**2)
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
