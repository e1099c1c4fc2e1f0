"""What a model's own couplings show of its late times: further conserved quantities, and nearly such.

All comes from the map that takes a sum of short strings to its rate of change. Its strings span one site
more than a gate, as far as that is affordable.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import xarray as xr
from scipy.sparse import csr_array

from daoe.caveats import Caveat
from daoe.engines import symmetries
from daoe.engines.settings import Settings
from daoe.estimation.budget import Budget, share_cut
from daoe.models import cell, chain, commutators, dynamics
from daoe.models.definition import remembered
from daoe.models.local_sum import LocalSum, Matrix, distinct, stripped
from daoe.models.model import Model
from daoe.models.period import brick_gate
from daoe.tensors.gates import conjugation
from daoe.tensors.window import window

#: Of the search, which takes seconds up to here: for Hamiltonians, and for circuits.
MOST_UNKNOWNS = {False: 2 * 4**6, True: 2 * 3**6}
#: A quantity is conserved if it changes at less than this share of the fastest rate.
CONSERVED = 3e-7
#: Any wavenumber will do that no lattice singles out.
GENERIC_WAVENUMBER = 1.0
#: Inverse iteration finds the lowest rate well enough in so many steps.
ITERATIONS = 12
#: A run resolves no drift of D(t) below this many times what it has cut, or its cutoff.
RESOLUTION = 10


class SlowModes(NamedTuple):
    #: Whether some conserved sum of local terms is one site wider than a gate. A generic chain has none.
    is_integrable: bool = False
    #: Whether some operator on a few sites is conserved by itself, as a constraint is.
    is_constrained: bool = False
    #: In which the slowest sum of short strings decays, of those that do.
    relaxation_time: float = 0.0
    has_looked: bool = True


class _Spectrum(NamedTuple):
    nullity: int
    lowest: float  #: of the other eigenvalues


@remembered
def find(model: Model) -> SlowModes:
    size, period, wanted = model.site_dimension**2, cell.period(model), chain.width(model) + 1
    width = min(int(math.log(MOST_UNKNOWNS[model.is_circuit] / period + 0.5, size)), wanted)
    if model.is_circuit and (period > 2 or width < wanted or brick_gate(model) is None):
        return SlowModes(has_looked=False)
    if width < 1:
        return SlowModes()

    def conserved(wavenumber: float) -> tuple[_Spectrum, int]:
        """Also returns how many of those that are conserved need the whole width."""
        rates = _of_a_circuit(model) if model.is_circuit else _of_a_generator(model, width, wavenumber)
        shorter = np.flatnonzero(np.arange(rates.shape[0]) % size == 0)
        floor = CONSERVED**2 * abs(rates.diagonal()).max()
        whole = _spectrum(rates, floor)
        return whole, whole.nullity - _spectrum(rates[shorter][:, shorter], floor).nullity

    whole, widest = conserved(0.0)
    constraints = 0
    if not model.is_circuit and (widest or whole.nullity > 1):
        # An operator that is conserved by itself gives a conserved sum at every wavenumber.
        modulated, widest_constraints = conserved(GENERIC_WAVENUMBER)
        constraints, widest = modulated.nullity, widest - widest_constraints
    return SlowModes(widest > 0 and width == wanted, constraints > 0, 1 / whole.lowest)


def allow_for(budget: Budget, model: Model, end: float, run: Settings, data: xr.Dataset) -> None:
    """Widen the error from time, if the run that it rests on ends before the slowest relaxation.

    That can take all of D, and until it does, D(t) may rest on a plateau or grow. It is ruled out only if the
    run is so precise that its start would show.
    """
    slow = find(model)
    if end >= slow.relaxation_time or (slow.is_integrable and budget.fast_transport):
        return
    cut = share_cut(data) + run.cutoff
    unresolved = RESOLUTION * cut * float(np.abs(data.diffusion).max()) * slow.relaxation_time / end
    unseen = min(abs(budget.value) * (1 - end / slow.relaxation_time), unresolved)
    budget.measured["time"] = max(budget.errors["time"], unseen)
    budget.fast_transport, budget.unreached = {}, slow.relaxation_time
    text = (
        f"a weak coupling, or a quantity that is nearly conserved, relaxes only by about t = "
        f"{slow.relaxation_time:.2g}, and the runs end at t = {end:g}; until then D(t) can rest on a plateau"
    )
    budget.slow = Caveat("slow-relaxation", text)


def broken_integrability(model: Model, data: xr.Dataset) -> float:
    """Truncation breaks it, which puts all of D(t) in doubt, unless next to nothing was cut."""
    share = min(RESOLUTION * share_cut(data), 1)
    return share * float(np.abs(data.diffusion).max()) if find(model).is_integrable else 0.0


def _of_a_generator(model: Model, width: int, wavenumber: float) -> csr_array:
    """[string, string]: the rate of decay of a sum O, as a quadratic form.

    A jump K adds ‖[K, O]‖²/2. What H makes of O lives for about 1/Ω, with Ω the fastest local rate, and so
    by the golden rule adds ‖[H, O]‖²/Ω.
    """
    terms, period = dynamics.hamiltonian(model, None), cell.period(model)
    unknown = np.array([each for each in np.ndindex((len(terms.alphabet),) * width) if each[0]])
    fastest = dynamics.frequency(model) + dynamics.dephasing_rate(model)
    changes = [_commutator(terms, unknown, period, wavenumber) / fastest**0.5]
    for jump, first, rate in _jumps(model, period):
        # Each copy acts by itself, so its strings are told apart by where it lies.
        changes.append(_commutator(jump, unknown, period, wavenumber, first) * (rate / 2) ** 0.5)
    change = scipy.sparse.vstack(changes, format="csr")
    return csr_array(change.conj().T @ change)


def _jumps(model: Model, period: int) -> Iterator[tuple[LocalSum, int, float]]:
    """Each copy in the cell, with its first site and its rate."""
    for jump in chain.jumps(model, None):
        for first in range(period):
            if rate := jump.rates[first % len(jump.rates)].real:
                yield jump.operator, first, float(rate)


def _commutator(
    terms: LocalSum, unknown: Matrix, period: int, wavenumber: float, only_at: int | None = None
) -> csr_array:
    """[new string, string]: the map i[terms, ·]. A string is known by its first site and its letters.

    The terms repeat, unless they stand ``only_at`` one site of each cell.
    """
    found = list(commutators.of_strings(terms.letters, unknown, terms.alphabet))
    letters, leading = stripped(np.vstack([each.letters for each in found]))
    of_term, of_string = np.repeat([each.starts for each in found], [len(each.m) for each in found], axis=0).T
    m, n, factors = (np.hstack([getattr(each, name) for each in found]) for name in ("m", "n", "factors"))
    # [copy, entry]: where the term's string starts, and with it the new string and the old.
    copies = np.arange(period if only_at is None else terms.sites)[:, None]
    new, old = (copies + (only_at or 0) - of_term + offset for offset in (leading, of_string))
    places = new % period if only_at is None else new - new.min(initial=0)
    rows = distinct(letters)[1] * (places.max(initial=0) + 1) + places
    values = terms.on(copies[:, 0])[:, m].real * factors
    if wavenumber:
        values = values * np.exp(1j * wavenumber * (old - new))
    shape = rows.max(initial=0) + 1, period * len(unknown)
    return csr_array((values.ravel(), (rows.ravel(), (old % period * len(unknown) + n).ravel())), shape=shape)


def _of_a_circuit(model: Model) -> csr_array:
    """The same form: a step that turns O into UO takes ‖UO − O‖²/2 from it."""
    basis = symmetries.basis(model)
    size, gate = basis.size, _sparse(conjugation(chain.gates(model)[0], window(basis, 2))[0].real)
    layers, columns = [(gate, gate), (-gate.T, gate.T)], []
    for start in (0, 1):
        # Two gates of a layer cover four sites: the string's three, and an identity after or before them.
        aligned = scipy.sparse.kron(layers[start][0], layers[start][1][:, ::size], "csr")
        shifted = scipy.sparse.kron(layers[1 - start][0][:, :size], layers[1 - start][1], "csr")
        columns.append(
            (_by_start(size, start) @ aligned + _by_start(size, 1 - start) @ shifted)[:, size**2 :]
        )
    change = scipy.sparse.hstack(columns, format="csr")  # one layer less the other's inverse
    return csr_array(change.T @ change / 2)


def _sparse(matrix: Matrix) -> csr_array:
    return csr_array(np.where(np.abs(matrix) > 1e-13 * np.abs(matrix).max(), matrix, 0))


def _by_start(size: int, parity: int) -> csr_array:
    """Strips the leading identities from strings on four sites, the first of which has this parity."""
    strings = np.arange(1, size**4)
    leading = np.sum([strings < size**digits for digits in (1, 2, 3)], axis=0)
    rows = (parity + leading) % 2 * size**4 + strings * size**leading
    return csr_array((np.ones(len(strings)), (rows, strings)), shape=(2 * size**4, size**4))


def _spectrum(form: csr_array, floor: float) -> _Spectrum:
    """Symmetries cut the matrix into blocks, whose ranks pivoted Cholesky finds."""
    count, labels = scipy.sparse.csgraph.connected_components(form != 0, directed=False)
    nullity, lowest = 0, math.inf
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        block, rank = form[members][:, members].toarray(), 0
        if block.real.max() > floor:
            factor, _, rank, _ = scipy.linalg.get_lapack_funcs("pstrf", [block])(
                block, floor, overwrite_a=True
            )
            lowest = min(lowest, _lowest_eigenvalue(factor[:rank], rank))
        nullity += len(members) - rank
    return _Spectrum(nullity, lowest)


def _lowest_eigenvalue(rows: Matrix, rank: int) -> float:
    """Of R†R other than 0, where R = [U, V] has full rank and U is triangular. That is the lowest of RR†."""
    triangle = np.asfortranarray(rows[:, :rank])
    # RR† = U (1 + WW†) U†, and W has few columns.
    null = scipy.linalg.solve_triangular(triangle, rows[:, rank:], check_finite=False)
    correction = np.linalg.solve(np.eye(null.shape[1]) + null.conj().T @ null, null.conj().T)
    vector = np.random.default_rng(0).standard_normal(rank)
    for _ in range(ITERATIONS):
        vector = scipy.linalg.solve_triangular(triangle, vector / np.linalg.norm(vector), check_finite=False)
        vector -= null @ (correction @ vector)
        vector = scipy.linalg.solve_triangular(triangle, vector, "C", check_finite=False)
    return 1 / float(np.linalg.norm(vector))
