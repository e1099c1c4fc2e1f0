"""The search for conserved and nearly conserved quantities, among the sums of short strings.

Let U be the truncated propagator of one period. A sum O of norm 1 decays at about the rate

    (1 − ‖UO‖²)/2  +  ‖UO − O‖²/Ω.

The first part is what noise and truncation take. The second is the golden rule: a change of O stays coherent
for a time 1/Ω, where Ω is the fastest rate at which any string changes. This rate is a quadratic form in O.
Its null vectors are conserved, and its lowest other eigenvalue belongs to the slowest relaxation.

A Hamiltonian is the limit of a short period, in which the form becomes Σ κ ‖[K, O]‖²/2 + ‖[H, O]‖²/Ω.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from daoe.couplings import propagator
from daoe.couplings.propagator import Strings
from daoe.models import cell, chain, dynamics, staging
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.period import period_of

#: The search takes seconds up to this many strings: for a Hamiltonian, for layers, whose propagators have to
#: be multiplied, and for layers if the strings get a spare site to grow into.
MOST_STRINGS, MOST_FOR_LAYERS, MOST_WITH_A_SPARE_SITE = 8192, 4096, 2048
#: A quantity is conserved if it changes at less than this share of the fastest rate.
CONSERVED = 3e-7
#: The same for layers, as a share that is lost in a period. Their product has rounding errors of 1e-13.
CONSERVED_IN_A_PERIOD = 1e-11
#: Any wavenumber will do that no lattice singles out.
GENERIC_WAVENUMBER = 1.0
#: Inverse iteration finds the lowest rate well enough in so many steps.
ITERATIONS = 12


class SlowModes(NamedTuple):
    """What the search has found."""

    #: Whether some conserved sum of local terms is one site wider than a gate. A generic chain has none.
    is_integrable: bool = False
    #: Whether some operator on a few sites is conserved by itself, as a constraint is.
    is_constrained: bool = False
    #: The time in which the slowest sum of short strings decays, of those that do.
    relaxation_time: float = 0.0
    #: False if the sites and the cell are too large for any search. Nothing is then known about late times.
    has_looked: bool = True
    #: [sum, string]: the coefficients of the conserved sums, over ``strings_for(model)``.
    conserved: Matrix = np.zeros((0, 0))


class _Spectrum(NamedTuple):
    """The null vectors of a quadratic form, its lowest other eigenvalue, and the vector of that."""

    null_vectors: Matrix  #: [vector, string]
    lowest: float  #: of the other eigenvalues
    slowest: Matrix  #: [string]: the eigenvector of that one


def strings_for(model: Model) -> Strings | None:
    """The strings that the propagator acts on. None if too few are affordable to show anything.

    The sums that are tried span one site more than a gate. Between two layers they may grow by another site,
    and with less than two sites, one layer could not even undo another.
    """
    repeat, wanted = cell.length(model), chain.width(model) + 1

    def affordable(count: int) -> int:
        return int(math.log(count / repeat + 0.5, model.site_dimension**2))

    if not period_of(model).tick:
        return Strings(model, repeat, min(affordable(MOST_STRINGS), wanted))
    width = max(min(affordable(MOST_FOR_LAYERS), wanted), min(affordable(MOST_WITH_A_SPARE_SITE), wanted + 1))
    return Strings(model, repeat, width) if width > 1 else None


def stages_in_turn(model: Model) -> list[staging.Stage]:
    """The stages in the order in which they act on operators, from a start that the user's choice of the
    first layer does not change. Layers on the same sites stay together, as parts of one gate."""

    def key(stages: list[staging.Stage]) -> tuple[list[tuple[int, int]], list[str]]:
        shapes = [(each.layer.start, each.width) for each in stages if each.width > 1]
        return shapes, [repr(each.layer) for each in stages]

    stages = staging.stages(model)[::-1]
    return min((stages[first:] + stages[:first] for first in range(len(stages))), key=key)


@remembered
def find(model: Model) -> SlowModes:
    """Search a model's couplings, before any run."""
    if (strings := strings_for(model)) is None:
        return SlowModes(has_looked=False)
    gate = chain.width(model)
    tried, narrow = strings.up_to(gate + 1), strings.up_to(gate)

    def search(rates: csr_array, floor: float) -> tuple[_Spectrum, int]:
        """Also returns how many of the conserved sums are wider than a gate."""
        found = _spectrum(rates, tried, floor)
        if len(narrow) == len(tried):
            return found, 0
        return found, len(found.null_vectors) - len(_spectrum(rates, narrow, floor).null_vectors)

    rates, floor = _decay_rates(strings, 0.0)
    found, wide = search(rates, floor)
    constraints, lowest = 0, found.lowest
    if wide or len(found.null_vectors) > 1:
        # An operator that is conserved by itself gives a conserved sum at every wavenumber.
        modulated, wide_constraints = search(*_decay_rates(strings, GENERIC_WAVENUMBER))
        constraints, wide = len(modulated.null_vectors), wide - wide_constraints
    if _is_the_energy(strings, found):
        energy = csr_array(found.slowest[None])
        lowest = _spectrum(rates + energy.T @ energy, tried, floor).lowest
    return SlowModes(wide > 0, constraints > 0, 1 / lowest, conserved=found.null_vectors)


def _is_the_energy(strings: Strings, found: _Spectrum) -> bool:
    """Whether the slowest sum is mostly the sum of the layers' Hamiltonians, as it is for Trotter steps.

    Such layers heat up very slowly. But an energy carries no current (Bloch's theorem), so it makes no
    plateau, just as that of a Hamiltonian makes none.
    """
    if not period_of(strings.model).tick or strings.model.jump_terms:
        return False
    energy = sum(propagator.hamiltonian(strings, stage) for stage in staging.stages(strings.model))
    conserved = found.null_vectors.T
    energy = energy - conserved @ np.linalg.lstsq(conserved, energy)[0]
    return bool((found.slowest @ energy) ** 2 > energy @ energy / 2)


def _decay_rates(strings: Strings, wavenumber: float) -> tuple[csr_array, float]:
    """The quadratic form of this module's docstring, and the rate below which a sum is conserved."""
    model, stages = strings.model, stages_in_turn(strings.model)
    if not period_of(model).tick:
        _, change, noise = propagator.generator(strings, stages[0], wavenumber)
        rates = noise + change / (dynamics.frequency(model) + dynamics.dephasing_rate(model))
        return rates, CONSERVED**2 * abs(rates.diagonal()).max()

    layers = [propagator.of_stage(strings, stage, wavenumber) for stage in stages]
    whole = propagator.by_blocks(lambda *blocks: functools.reduce(np.matmul, blocks[::-1]), *layers)
    fastest = math.sqrt(np.max(2 - 2 * whole.diagonal().real)) or 1.0

    def form(block: Matrix) -> Matrix:
        one, kept = np.eye(len(block)), block.conj().T @ block
        return (one - kept) / 2 + (one + kept - block - block.conj().T) / fastest

    return propagator.by_blocks(form, whole), CONSERVED_IN_A_PERIOD / min(fastest, 1)


def _spectrum(form: csr_array, strings: Matrix, floor: float) -> _Spectrum:
    """The spectrum of the form on some of its strings. Pivoted Cholesky finds the rank of each block."""
    null_vectors, lowest, slowest = [], math.inf, np.zeros(form.shape[0], form.dtype)
    form = form[strings][:, strings]
    for members in propagator.blocks_of(form):
        block, order, null = form[members][:, members].toarray(), members, np.zeros((0, len(members)))
        if block.real.max() > floor:
            factor, pivots, rank, _ = scipy.linalg.get_lapack_funcs("pstrf", [block])(
                block, floor, overwrite_a=True
            )
            triangle, order = np.asfortranarray(factor[:rank, :rank]), members[pivots - 1]
            null = scipy.linalg.solve_triangular(triangle, factor[:rank, rank:], check_finite=False)
            value, vector = _lowest_eigenvalue(triangle, null)
            if value < lowest:
                lowest, slowest[:] = value, 0
                slowest[strings[order]] = vector
        vectors = np.zeros((null.shape[1], len(slowest)), null.dtype)
        vectors[:, strings[order]] = np.hstack([-null.T, np.eye(null.shape[1])])
        null_vectors.append(vectors)
    return _Spectrum(np.vstack(null_vectors), lowest, slowest)


def _lowest_eigenvalue(triangle: Matrix, null: Matrix) -> tuple[float, Matrix]:
    """The lowest eigenvalue of R†R other than 0, with its eigenvector. R = U [1, W], where U is the
    ``triangle`` and W is ``null``.

    That is the lowest eigenvalue of RR† = U (1 + WW†) U†, and W has few columns.
    """
    correction = np.linalg.solve(np.eye(null.shape[1]) + null.conj().T @ null, null.conj().T)
    vector = np.random.default_rng(0).standard_normal(len(triangle))
    for _ in range(ITERATIONS):
        halfway = scipy.linalg.solve_triangular(triangle, vector / np.linalg.norm(vector), check_finite=False)
        halfway -= null @ (correction @ halfway)
        vector = scipy.linalg.solve_triangular(triangle, halfway, "C", check_finite=False)
    eigenvector = np.r_[halfway, null.conj().T @ halfway]  # R† times the vector
    return 1 / float(np.linalg.norm(vector)), eigenvector / np.linalg.norm(eigenvector)
