"""The conserved density in an operator basis."""

import numpy as np

from daoe.engines import symmetries
from daoe.engines.settings import Physics
from daoe.models import chain
from daoe.models.model import Model
from daoe.tensors.basis import Array

#: A coefficient below this share of the largest is rounding.
NEGLIGIBLE = 1e-12


def significant(coefficients: Array, scale: float | None = None) -> Array:
    sizes = np.abs(coefficients)
    return np.where(sizes > NEGLIGIBLE * (scale or sizes.max()), coefficients, 0)


def longest_string(model: Model, physics: Physics) -> int:
    """The length of the longest string in the density. The dissipator spares it if ℓ* reaches this."""
    basis = symmetries.basis(model, (), physics.mean_filling, physics.counts_majoranas(model))
    density = chain.local_sum(model, chain.density_terms(model), chain.sample_sites(model))
    used = sum(np.abs(basis.coefficients(density.folded(j), 2)) for j in chain.representative_bonds(model))
    return int(basis.damped_lengths()[significant(np.asarray(used)) != 0].max())


def damped_density(model: Model, physics: Physics) -> str | None:
    """The reason, if the dissipator damps the density itself."""
    if (
        physics.gamma == 0
        or physics.ell_star is None
        or physics.ell_star >= (longest := longest_string(model, physics))
    ):
        return None
    return (
        f"ell_star = {physics.ell_star} damps the density, which has strings of length {longest}, so it is "
        f"not conserved; use ell_star >= {longest}"
    )
