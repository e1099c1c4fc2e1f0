"""The current J = i[H, P] with P = Σ x q_x, as the product of two forms.

P does not repeat, but J does, since the total of q is conserved. So each string of J may measure x from its
own first site. The form of P that serves such a string has a second waiting state, which counts the sites
that pass before q starts.
"""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from daoe.linalg.basis import Basis
from daoe.linalg.charges import Array
from daoe.models import chain, density, power_law
from daoe.models.model import Model
from daoe.mps.strings import arranged
from daoe.sums.periodic_sum import PeriodicSum
from daoe.tangent import forms
from daoe.tangent.forms import ENDED, OPEN, WAITING, Form
from daoe.tangent.generator import power_laws


def current(model: Model, commutator: Form, basis: Basis, matrices: Array, scale: float) -> PeriodicSum:
    """J times a ``scale``, which should bring its norm near 1. Positions count the sites of the product."""
    position = _position(model, basis, matrices, len(commutator.tensors))
    product = _Product(commutator, position, basis)
    return forms.canonical(forms.as_sum(product.without_outer_identities(scale), basis))


def _position(model: Model, basis: Basis, matrices: Array, cell: int) -> Form:
    """P, with x counted from the site on which the form is entered. The counting state comes last."""
    near, far = power_law.split(chain.density_terms(model))
    nothing = chain.local_sum(model, (), None)
    parts = density.by_site(model, None, near).parts if near else {}
    total = sum(parts.values(), nothing)
    offsets = sum((part * offset for offset, part in parts.items()), nothing)
    plain, moments = ([forms.of_strings(each, basis, matrices, cell)] for each in (total, offsets))
    for terms, couplings in power_laws(model, far, None):
        plain.append(forms.of_power_law(model, terms, couplings, basis, matrices, cell))
        weighted = couplings.times_distance()  # a pair stands half-way between its sites
        halved = weighted._replace(last=weighted.last / 2)
        moments.append(forms.of_power_law(model, terms, halved, basis, matrices, cell))
    own = forms.added(basis, plain)
    whole = forms.added(basis, [own, *moments, Form.empty(basis, [[0]] * cell)])
    for tensor, alone in zip(whole.tensors, own.tensors, strict=True):
        # A density that starts from the counting state has the weight of the sites that have passed.
        started = slice(ENDED, alone.shape[2])
        tensor[WAITING, :, started] -= alone[WAITING, :, started]
        tensor[-1, :, started] = model.group * alone[WAITING, :, started]
        tensor[WAITING, 0, -1] = tensor[-1, 0, -1] = 1
    return whole


class _Product:
    """The paths of the commutator and of P together. Its states are the pairs in which either is open."""

    def __init__(self, commutator: Form, position: Form, basis: Basis) -> None:
        self.basis, self.cell, group = basis, len(commutator.tensors), basis.group
        #: For each bond, the charges of the states, and the map from all pairs to the states.
        self.charges, self._into = [], []
        for of_g, of_p in zip(commutator.charges, position.charges, strict=True):
            m, a = np.divmod(np.arange(len(of_g) * len(of_p)), len(of_p))
            is_waiting = (a == WAITING) | (a == len(of_p) - 1)
            # The commutator gives 0 unless its term meets that of P.
            is_dead = (m == WAITING) & (a == ENDED) | (m == ENDED) & is_waiting
            is_outside = (m == WAITING) & is_waiting | (m == ENDED) & (a == ENDED)
            pairs = np.flatnonzero(~(is_dead | is_outside))
            adjoints = _adjoints(of_g, basis)[m] * len(of_p) + _adjoints(of_p, basis)[a]
            charges, unitary = arranged(group.add(of_g[m], of_p[a])[pairs], pairs, adjoints[pairs], group)
            self.charges.append(charges)
            self._into.append(unitary @ scipy.sparse.eye_array(len(m), format="csr")[pairs])
        self._factors = list(zip(commutator.tensors, position.tensors, strict=True))

    def _letter(self, site: int, letter: int) -> scipy.sparse.csr_array:
        """[pair, pair]: the paths across a site that give one letter."""
        of_g, of_p = self._factors[site]
        each = (scipy.sparse.kron(of_g[:, letter, s], of_p[:, s], "csr") for s in range(self.basis.size))
        return scipy.sparse.csr_array(sum(each))

    def without_outer_identities(self, scale: float) -> Form:
        """The same strings, with the identities before their first letter and after their last summed up."""
        cell, sites = self.cell, range(self.cell)
        #: [site][letter]: the paths between the states, from the two waiting pairs, and to the ended pair
        inner, starts, counted, ends, alone = ([list[Any]() for _ in sites] for _ in range(5))
        for j in sites:
            into, out = self._into[j], self._into[(j + 1) % cell].conj().T
            size, _, after = self._factors[j][1].shape
            for letter in range(self.basis.size):
                paths = self._letter(j, letter)
                first, second = paths[[WAITING, size - 1]].toarray()
                inner[j].append(into @ paths @ out)
                starts[j].append(first @ out)
                counted[j].append(second @ out)
                ends[j].append(into @ paths[:, [ENDED * after + ENDED]].toarray()[:, 0])
                alone[j].append(first[ENDED * after + ENDED])

        # A cell of identities, as one matrix on the states of all bonds.
        blocks = [[inner[j][0] if k == (j + 1) % cell else None for k in sites] for j in sites]
        passing = scipy.sparse.block_array(blocks, format="csc")
        series = scipy.sparse.linalg.splu(scipy.sparse.eye_array(passing.shape[0], format="csc") - passing)
        edges = np.cumsum([len(each) for each in self.charges])[:-1]

        def arriving(rows: list[list[Array]]) -> Array:
            return np.hstack([rows[j - 1][0] for j in sites])

        # Each identity before the first letter moves the origin of x on by one site.
        unweighted = series.solve(arriving(counted), "T")
        before = np.split(series.solve(arriving(starts) - unweighted, "T"), edges)
        later = np.split(series.solve(np.hstack([each[0] for each in ends])), edges)

        form = Form.empty(self.basis, [each.tolist() for each in self.charges])
        for j, tensor in enumerate(form.tensors):
            tensor[OPEN, 0, OPEN] = inner[j][0].toarray()
            for letter in range(1, self.basis.size):
                paths, rest = inner[j][letter], later[(j + 1) % cell]
                begun = starts[j][letter] + before[j] @ paths
                tensor[OPEN, letter, OPEN] = paths.toarray()
                tensor[OPEN, letter, ENDED] = ends[j][letter] + paths @ rest
                tensor[WAITING, letter, OPEN] = scale * begun
                single = alone[j][letter] + before[j] @ ends[j][letter] + begun @ rest
                tensor[WAITING, letter, ENDED] = scale * single
        return form


def _adjoints(charges: Array, basis: Basis) -> Array:
    """For each state of a form's bond, the number of its adjoint."""
    found = np.arange(len(charges))
    for q in set(charges.tolist()):
        found[charges == q] = np.flatnonzero(charges == basis.group.partner(q))
    return found
