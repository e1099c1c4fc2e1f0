"""A problem as two matrices, for methods that share no other code with daoe."""

import numpy as np

from daoe.models import cell, chain, dynamics


def bond_matrices(problem):
    """The Hamiltonian and the density, each as a matrix on two sites whose copies add up to the whole."""
    model = problem.model
    if problem.options or model.is_circuit or chain.width(model) > 2 or cell.period(model) > 1:
        raise NotImplementedError("it is set up for uniform Hamiltonians at infinite temperature")
    hamiltonian, density = (
        chain.local_sum(model, terms, None) for terms in (model.terms, chain.density_terms(model))
    )
    if density.width > 1:
        return hamiltonian.window(0, 2), density.window(0, 2)
    return hamiltonian.window(0, 2), np.kron(density.part(0, 1), np.eye(model.site_dimension))


def steps(problem, duration, angle):
    """The fewest steps for that time, of which none is longer than ``angle`` over a bond's spectral width."""
    return int(np.ceil(duration * dynamics.frequency(problem.model) / angle))
