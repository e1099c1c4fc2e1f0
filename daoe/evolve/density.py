"""The conserved density in an operator basis."""

from daoe.evolve import symmetries
from daoe.evolve.physics import Physics
from daoe.models import chain
from daoe.models.model import Model


def longest_string(model: Model, physics: Physics) -> int:
    """The length of the longest string in the density. The dissipator spares it if ℓ* reaches this."""
    basis = symmetries.basis(model, (), physics.mean_filling, physics.counts_majoranas(model))
    density = chain.sample(model, chain.density_terms(model)).in_alphabet(basis.bare)
    return int(basis.damped_lengths(density.letters).max())


def damped_density(model: Model, physics: Physics) -> str | None:
    """The reason, if the dissipator damps the density itself."""
    if (
        physics.gamma == 0
        or physics.operator
        or physics.ell_star is None
        or physics.ell_star >= (longest := longest_string(model, physics))
    ):
        return None
    return (
        f"ell_star = {physics.ell_star} damps the density, which has strings of length {longest}, so it is "
        f"not conserved; use ell_star >= {longest}"
    )
