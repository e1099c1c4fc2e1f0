"""A problem as two matrices, for methods that share no other code with daoe."""

import numpy as np

from daoe.models import chain, dynamics


def bond_matrices(problem):
    """The Hamiltonian and the density, each as a matrix on two sites whose copies add up to the whole."""
    model = problem.model
    alternates = any(term.pattern and term.strength(model.parameters) for term in model.terms)
    if problem.options or model.is_circuit or alternates:
        raise NotImplementedError("it is set up for uniform Hamiltonians at infinite temperature")
    hamiltonian, density = (
        chain.local_sum(model, terms, chain.SAMPLE_SITES)
        for terms in (model.terms, chain.density_terms(model))
    )
    if density.bonds[chain.BULK].any():
        return hamiltonian.folded(chain.BULK), density.folded(chain.BULK)
    return hamiltonian.folded(chain.BULK), np.kron(density.onsite[chain.BULK], np.eye(model.site_dimension))


def steps(problem, duration, angle):
    """The fewest steps for that time, of which none is longer than ``angle`` over a bond's spectral width."""
    return int(np.ceil(duration * dynamics.frequency(problem.model) / angle))
