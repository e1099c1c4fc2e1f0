"""The reading of a quench: the expectation value of the evolved operator in a product state."""

import functools

import numpy as np

from daoe.evolve.finite import FiniteEvolution
from daoe.evolve.reading.finite import FiniteReading
from daoe.linalg.blocks import to_dense
from daoe.models import chain, product_state


class ExpectationReading(FiniteReading):
    """Takes ⟨ψ|O(t)|ψ⟩ at the end of each interval. Each site of ψ closes one tensor of O(t)."""

    def __init__(self, run: FiniteEvolution) -> None:
        model = run.model
        assert run.settings.state
        by_leg = product_state.vectors(model, run.settings.state, run.sites // model.snake)
        by_site = by_leg.reshape(run.sites, -1, model.spin_states)
        vectors = np.array([functools.reduce(np.kron, site) for site in by_site])
        #: [site, σ]: the mean of what each stored coefficient multiplies
        self._means = np.einsum("ja,sab,jb->js", vectors.conj(), run.stored.matrices(0), vectors)
        #: The tensors leave out the operator's part along the identity, which no evolution changes.
        self._constant = chain.identity_part(model, chain.density_terms(model)[0]).real
        super().__init__(run)

    def _sample(self) -> None:
        run, row = self.run, np.ones(1)
        for site in run.reached:
            row = self._means[site] @ np.tensordot(row, to_dense(run.state.tensors[site]), 1)
        run.sample({"expectation": self._constant + run.state.amplitude * (run.basis.phase * row[0]).real})
