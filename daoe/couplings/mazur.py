"""Mazur's lower bound on the Drude weight.

The part of the current J that lies along conserved quantities Q_a never decays. So the Drude weight is at
least

    Σ_ab <J Q_a> (C⁻¹)_ab <Q_b J> / χ₀,     where C_ab = <Q_a Q_b>,

for any set of them. All correlations are connected, and for one site. The Q_a here are those that
``slow_modes`` has found.
"""

import numpy as np

from daoe.couplings import propagator, slow_modes
from daoe.models import density, dynamics
from daoe.models.definition import remembered
from daoe.models.local_sum import LocalSum, Matrix
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.thermal import gibbs

#: The correlations of more conserved sums than this would take long. Fewer still give a bound.
MOST_SUMS = 32
#: What is smaller than this share of its neighbours is rounding.
ROUNDING = 1e-9
#: At so small a wavenumber, the imaginary part of a propagator is its derivative times that wavenumber.
SMALL_WAVENUMBER = 1e-8


@remembered
def lower_bound(model: Model, beta: float, filling: float | None) -> float:
    """Mazur's bound. It is 0 if the current overlaps with no conserved sum of short strings."""
    charges, strings = slow_modes.find(model).conserved, slow_modes.strings_for(model)
    if not (strings and len(charges)):
        return 0.0
    by_site, state = density.by_site(model, None), gibbs.state(model, beta, filling)

    def as_sum(vector: Matrix) -> LocalSum:
        return strings.as_sum(np.where(np.abs(vector) > ROUNDING * np.abs(vector).max(), vector, 0))

    def correlations(sums: list[LocalSum]) -> Matrix:
        return np.asarray(state.moments([density.Density(1, {0: each}) for each in sums])[0])

    # For each stage: the current that it adds, and the conserved sums as they are after it.
    stages, parts = slow_modes.stages_in_turn(model), []
    charges = np.linalg.qr(charges.T)[0].T
    for stage in stages:
        if not period_of(model).tick:
            current = dynamics.current(model, by_site)
        else:
            # The stage adds UP − P to the displacement, with P = Σ x q_x. That is a derivative by k.
            matrix = propagator.of_stage(strings, stage, SMALL_WAVENUMBER)
            current = as_sum((matrix @ strings.as_vector(by_site.total())).imag / SMALL_WAVENUMBER)
            charges = (matrix.real @ charges.T).T
        parts.append((current, charges))

    # The mixture that is best at infinite temperature comes first, so that it is never left out.
    best = sum(each @ strings.as_vector(current) for current, each in parts)
    mixtures = np.eye(len(charges))[:MOST_SUMS]
    if len(charges) > MOST_SUMS and np.any(best):
        mixtures[0] = best / np.linalg.norm(best)
    found = [correlations([current, *map(as_sum, mixtures @ each)]) for current, each in parts]
    overlaps = sum(each[0, 1:] for each in found)
    weight = overlaps @ np.linalg.pinv(found[-1][1:, 1:], rcond=1e-6, hermitian=True) @ overlaps
    if weight <= ROUNDING * sum(each[0, 0] for each in found):
        return 0.0
    return float(weight / correlations([by_site.total()])[0, 0])
