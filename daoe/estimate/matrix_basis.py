"""The densities of a diffusion matrix: those that are reported, and the uncorrelated ones to evolve."""

from dataclasses import dataclass

import numpy as np

from daoe.couplings import conserved
from daoe.couplings.conserved import Terms
from daoe.evolve.physics import Physics
from daoe.linalg.charges import Array
from daoe.models import chain, density, ensemble
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.models.terms import Term
from daoe.thermal import gibbs

#: A smaller correlation between two densities is one that a symmetry forbids, or the error of the state.
UNCORRELATED = 1e-4


@dataclass(frozen=True)
class MatrixBasis:
    """The densities that are evolved, and how the reported densities are combined from them."""

    evolved: list[Terms]
    names: list[str]  #: of those that are reported, with the model's own first
    reported: Array  #: [name, evolved]: as combinations of the evolved ones, each of susceptibility 1
    covariance_error: Array  #: [name, name]
    #: The same for the charge and the energy, if both are conserved.
    thermoelectric: Array | None
    beta: float
    log_fugacity: float  #: βμ

    def derived(self, normalised: Array) -> dict[str, Array]:
        """The reported quantities, from the Onsager matrix of the evolved densities, whose covariance is
        1."""
        onsager = self.reported @ normalised @ self.reported.T
        found = {
            "D": onsager[0, 0] / np.sum(self.reported[0] ** 2),
            "onsager": onsager,
            "modes": np.sort(np.linalg.eigvals(normalised).real),
        }
        if self.thermoelectric is not None:
            (of_charge, mixed), _ = self.thermoelectric @ normalised @ self.thermoelectric.T
            found["seebeck"] = self.beta * mixed / (of_charge or 1) - self.log_fugacity
        return found

    def scales(self, normalised: Array) -> dict[str, Array]:
        """The size to which the tolerance refers, for each quantity. For one that may vanish, that is its
        upper bound.
        """
        found = {name: np.abs(value) for name, value in self.derived(normalised).items()}
        diagonal = np.sqrt(found["onsager"].diagonal())
        found["onsager"] = np.outer(diagonal, diagonal)
        if self.thermoelectric is not None:
            of_charge, of_energy = np.abs(
                np.diagonal(self.thermoelectric @ normalised @ self.thermoelectric.T)
            )
            found["seebeck"] = abs(self.beta) * np.sqrt(of_energy / (of_charge or 1))
        return found


def basis(model: Model, physics: Physics) -> MatrixBasis:
    """Chooses uncorrelated densities that span the model's conserved ones."""
    own, charges = chain.density_terms(model), conserved.charge_terms(model)
    has_energy = period_of(model).conserves_energy
    # Without its idle field, the energy is no small difference of large charges.
    plain = conserved.independent(model, [*conserved.charges_and_energy(model).values(), own])
    named = (
        {_own_name(model): own}
        | charges
        | ({"energy": model.terms} if has_energy and model.density != "energy" else {})
    )
    kept = conserved.independent(model, list(named.values()))
    named = {name: terms for name, terms in named.items() if any(terms is each for each in kept)}

    def covariance(accuracy: gibbs.Accuracy) -> Array:
        state = gibbs.state(model, physics.beta, physics.filling, accuracy)
        return np.asarray(
            state.moments([density.by_site(model, None, terms) for terms in plain])[0] / model.group
        )

    def in_plain(sets: list[Terms]) -> Array:
        vectors = conserved.vectors_of([chain.local_sum(model, terms, None) for terms in (*plain, *sets)])
        sizes = np.linalg.norm(vectors[: len(plain)], axis=1)
        return np.asarray(
            np.linalg.lstsq(vectors[: len(plain)].T / sizes, vectors[len(plain) :].T)[0].T / sizes
        )

    fine = covariance(gibbs.FINE)
    sizes = np.sqrt(fine.diagonal())
    correlation = fine / np.outer(sizes, sizes)
    #: [plain, evolved]
    root = sizes[:, None] * np.linalg.cholesky(np.where(np.abs(correlation) > UNCORRELATED, correlation, 0))
    mixtures = root.diagonal()[:, None] * np.linalg.inv(root)
    evolved = [
        tuple(
            _times(model, term, float(share))
            for terms, share, size in zip(plain, row, sizes, strict=True)
            for term in terms
            if abs(share) * size > 1e-12 * sizes[k]
        )
        for k, row in enumerate(mixtures)
    ]
    reported, thermoelectric = in_plain(list(named.values())), None
    if has_energy and charges:
        filled = (
            conserved.spin_terms(model, ensemble.charge(model)) if any(ensemble.filled(model)) else plain[0]
        )
        thermoelectric = in_plain([filled, model.terms]) @ root
    # At infinite temperature the state is exact.
    state_error = covariance(gibbs.COARSE) - root @ root.T if physics.beta else 0 * fine
    return MatrixBasis(
        evolved=evolved,
        names=list(named),
        reported=reported @ root,
        covariance_error=np.abs(reported @ state_error @ reported.T),
        thermoelectric=thermoelectric,
        beta=physics.beta,
        log_fugacity=gibbs.log_fugacity(model, physics.beta, physics.filling),
    )


def _own_name(model: Model) -> str:
    return model.density if isinstance(model.density, str) else "density"


def _times(model: Model, term: Term, factor: float) -> Term:
    return term.model_copy(update={"coupling": term.strength(model.parameters) * factor})
