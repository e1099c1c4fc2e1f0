"""Recognises random couplings that can come near zero on a bond.

The current across a bond is linear in the multipliers of the random terms there. If n conditions on those
multipliers make it vanish, then it is smaller than ε with a probability of about εⁿ. The bond's resistance
goes as 1/ε², so its mean is infinite for n ≤ 2, and then D = 0. A few samples would not show that.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy

from daoe.models import cell, chain, density, disorder, staging
from daoe.models.commutators import commutator
from daoe.models.definition import remembered
from daoe.models.local_sum import LocalSum, Matrix, aligned
from daoe.models.model import Model
from daoe.models.terms import Term

#: The bond that is looked at has so many sites on each side, which hold every term that matters to it.
SIDE = 2 * chain.MAX_REACH
#: The signs of up to so many binary multipliers on one bond are tried in all combinations.
MOST_SIGNS = 12
#: A current that is smaller than this share of its parts vanishes.
VANISHING = 1e-9
BOUNDS = {"uniform": 1.0, "normal": np.inf}

#: One copy of a random term: the row of its multipliers, and its site. None stands for all fixed terms.
Copy = tuple[int, int] | None


@remembered
def conditions_for_a_cut(model: Model) -> float:
    """The n of the module's docstring, at the weakest bond. It is 0 if a share of all bonds is cut exactly,
    and infinite if none can be."""
    repeat = cell.length(disorder.clean(model))
    bonds = range(SIDE, SIDE + repeat)
    return min(_conditions(*each) for bond in bonds for each in _currents(model, bond, 2 * SIDE + repeat))


def _currents(model: Model, bond: int, sites: int) -> Iterator[tuple[Matrix, Matrix, list[str]]]:
    """The current across the bond before a site: its fixed part, [multiplier, k] what each multiplier adds,
    and their distributions.

    The energy's current is i[H on the right, H on the left]. So each side is varied while the other has
    typical values.
    """
    clean = disorder.clean(model)
    gates_alone = clean.model_copy(
        update={"terms": (), "layers": tuple(each for each in clean.layers if each.has_gates)}
    )
    total = density.by_site(clean, None).total()
    if staging.moved_across(gates_alone, total, bond) > VANISHING * total.norms().max():
        # Gates are never random, so the bond stays open.
        yield np.ones(1), np.zeros((0, 1)), []
        return
    is_left, everywhere = np.arange(sites)[:, None] < bond, np.ones((sites, 1))
    typical = disorder.drawn(model, disorder.Draw(0, 0, sites * model.group))
    conserved = density.by_site(typical, None).total().restricted(range(sites))
    sides = (
        [(is_left, ~is_left), (~is_left, is_left)] if model.density == "energy" else [(everywhere, is_left)]
    )
    hamiltonians, distributions = _parts_near(model, bond, sites)
    nothing = chain.local_sum(clean, (), sites)
    for varied, fixed in sides:
        columns = [
            aligned(
                [
                    commutator(parts.get(key, nothing) * varied, conserved * fixed)
                    for key in (None, *distributions)
                ]
            )
            for parts in hamiltonians
        ]
        found = np.hstack([each.real.reshape(len(each), -1) for _, each in columns])
        matters = np.abs(found[1:]).max(axis=1, initial=0) > VANISHING * np.abs(found).max(initial=0)
        yield found[0], found[1:][matters], list(itertools.compress(distributions.values(), matters))


def _parts_near(model: Model, bond: int, sites: int) -> tuple[list[dict[Copy, LocalSum]], dict[Copy, str]]:
    """For each Hamiltonian, its fixed part and the copies of its random terms near a bond. Also the
    distribution of each copy's multiplier."""
    clean = disorder.clean(model)
    near = range((bond - chain.MAX_REACH) * model.group, (bond + chain.MAX_REACH) * model.group)
    hamiltonians: list[dict[Copy, LocalSum]] = []
    distributions: dict[Copy, str] = {}
    for terms, rows in zip(chain.hamiltonians(model), disorder.rows(model), strict=True):
        fixed_terms = tuple(each for each in terms if not each.random)
        hamiltonians.append({None: chain.local_sum(clean, fixed_terms, sites)})
        for term, row in zip(terms, rows, strict=True):
            for origin in near if term.random else ():
                hamiltonians[-1][row, origin] = _one_copy(clean, term, origin, sites)
                distributions[row, origin] = str(term.random)
    return hamiltonians, distributions


def _one_copy(model: Model, term: Term, origin: int, sites: int) -> LocalSum:
    """One copy of a random term, with the multiplier 1."""
    places = np.arange(sites * model.group - term.reach)
    alone = term.model_copy(update={"random": None, "by_site": tuple((1.0 * (places == origin)).tolist())})
    return chain.local_sum(model, (alone,), sites)


def _conditions(fixed: Matrix, added: Matrix, distributions: list[str]) -> float:
    is_binary = np.array([each == "binary" for each in distributions], bool)
    if not distributions or is_binary.sum() > MOST_SIGNS:
        return math.inf
    scale = np.linalg.norm(fixed) + np.linalg.norm(added)
    smooth = added[~is_binary].T / scale
    bounds = np.array([BOUNDS[each] for each in distributions if each != "binary"])

    def can_vanish(rest: Matrix, limits: Matrix) -> bool:
        if len(limits):
            rest = scipy.optimize.lsq_linear(smooth, -rest, (-limits, limits), "bvls", tol=1e-14).fun
        return bool(np.linalg.norm(rest) < VANISHING)

    fewest = math.inf
    for signs in itertools.product((1, -1), repeat=int(is_binary.sum())):
        rest = (fixed + np.array(signs) @ added[is_binary]) / scale
        if len(bounds) and can_vanish(rest, bounds * (1 - 1e-6)):
            fewest = min(fewest, int(np.linalg.matrix_rank(smooth, VANISHING)))
        elif can_vanish(rest, bounds):  # only in a corner, where each multiplier has to be near its bound
            fewest = min(fewest, len(bounds))
    return fewest
