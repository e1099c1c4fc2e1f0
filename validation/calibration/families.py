"""The families that the calibration's models are drawn from. Each draw has a seed of its own."""

import numpy as np
import scipy.special

from daoe._exact import one_body
from daoe.models import Model, Term, floquet, ising, xxz
from validation.calibration.protocol import Case

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
LEGS_HOP = "S+[0,0] S-[1,0] + S+[0,1] S-[1,1] + h.c."


class Draw:
    """The couplings depend on the order in which they are asked for."""

    def __init__(self, seed):
        self._random = np.random.default_rng(seed)

    def __call__(self, low, high):
        return round(float(self._random.uniform(low, high)), 2)


def _chain(name, *terms, density="spin", **fields):
    return Model(name=name, terms=terms, density=density, **fields)


def _dimerised(draw):
    pattern = 1, draw(0.4, 0.7)
    terms = Term(HOP, pattern=pattern), Term("Sz[0] Sz[1]", draw(0.8, 1.4), pattern=pattern)
    return _chain("dimerised XXZ chain", *terms)


def _xyz(draw):
    terms = {"Sx[0] Sx[1]": 1, "Sy[0] Sy[1]": draw(0.2, 0.6), "Sz[0] Sz[1]": draw(-1.2, -0.6)}
    terms["Sx[0] + Sz[0]"] = draw(0.3, 0.7)
    return _chain("XYZ chain in a field", *map(Term, terms, terms.values()), density="energy")


def _ising(draw):
    return ising(draw(0.8, 1.6), draw(0.5, 1.1))


def _staggered(draw, transport="spin"):
    return xxz(draw(0.7, 1.4), draw(0.3, 0.7), transport)


def hot(draw):
    """Twelve at infinite temperature. The first four have one conserved density."""
    models = {
        "ising": _ising(draw),
        "xyz": _xyz(draw),
        "spin-1-ising": _chain(
            "spin-1 Ising chain",
            Term("Sz[0] Sz[1]"),
            Term("Sx[0]", draw(0.6, 1.2)),
            Term("Sz[0]", draw(0.3, 0.8)),
            spin=1,
            density="energy",
        ),
        "circuit": floquet(1, draw(0.8, 4), draw(0.8, 2.5), draw(0, 1)),
        "staggered-spin": _staggered(draw),
        "staggered-energy": _staggered(draw, "energy"),
        "dimerised": _dimerised(draw),
        "fermions": _chain(
            "spinless fermions",
            Term("Cd[0] C[1] + h.c.", -0.5),
            Term("N[0] N[1]", draw(0.8, 1.4), pattern=(1, draw(0, 0.4))),
            density="charge",
        ),
        "spin-1": _chain(
            "spin-1 chain with anisotropy",
            Term(HOP),
            Term("Sz[0] Sz[1]", draw(0.9, 1.5)),
            Term("Sz[0] Sz[0]", draw(0.4, 1)),
            spin=1,
        ),
        "ladder": _chain(
            "XXZ ladder",
            Term(LEGS_HOP, 0.5),
            Term("S+[0,0] S-[0,1] + h.c.", draw(0.3, 0.6)),
            Term("Sz[0,0] Sz[1,0] + Sz[0,1] Sz[1,1] + Sz[0,0] Sz[0,1]", draw(0.4, 1.4)),
            legs=2,
        ),
        "next-nearest": _chain(
            "XXZ chain with next-nearest SzSz",
            Term(HOP),
            Term("Sz[0] Sz[1]", draw(0.8, 1.6)),
            Term("Sz[0] Sz[2]", draw(0.6, 1.2)),
            group=2,
        ),
    }
    cases = {name: Case(model, {}) for name, model in models.items()}
    return cases | {"filling": Case(_staggered(draw), {"filling": draw(0.3, 0.42)})}


def thermal(draw):
    return {
        "warm-ising": Case(_ising(draw), {"beta": draw(0.1, 0.25)}),
        "negative-xyz": Case(_xyz(draw), {"beta": draw(-0.8, -0.3)}),
        "warm-dimerised": Case(_dimerised(draw), {"beta": draw(0.3, 0.8)}),
        "warm-staggered-energy": Case(_staggered(draw, "energy"), {"beta": draw(0.3, 0.8)}),
        "cold-ising": Case(_ising(draw), {"beta": draw(0.3, 0.45)}),
        "cold-xyz": Case(_xyz(draw), {"beta": draw(1, 2)}),
    }


def wide(draw):
    """Two with a longer range, and two with a larger cell."""
    weak_bond = 1, 1, draw(0.4, 0.7)
    models = {
        "j1-j2": _chain(
            "J1-J2 chain",
            Term(HOP),
            Term("Sz[0] Sz[1]", draw(1.2, 1.8)),
            Term("Sx[0] Sx[2] + Sy[0] Sy[2]", draw(0.3, 0.6)),
            Term("Sz[0] Sz[2]", draw(0.6, 1.2)),
        ),
        "cluster-ising": _chain(
            "cluster-Ising chain",
            Term("Z[0] Z[1]"),
            Term("Z[0] X[1] Z[2]", draw(0.3, 0.6)),
            Term("X[0]", draw(0.8, 1.6)),
            Term("Z[0]", draw(0.5, 1.1)),
            density="energy",
        ),
        "trimerised": _chain(
            "trimerised XXZ chain",
            Term(HOP, pattern=weak_bond),
            Term("Sz[0] Sz[1]", draw(1.2, 1.8), pattern=weak_bond),
        ),
        "random-cell": _chain(
            "Ising chain with a cell of four",
            Term("Z[0] Z[1]"),
            Term("X[0]", pattern=[draw(1.0, 1.6) for _ in range(4)]),
            Term("Z[0]", pattern=[draw(0.5, 1.1) for _ in range(4)]),
            density="energy",
        ),
    }
    return {name: Case(model, {}) for name, model in models.items()}


def dephased_free(bonds, fields, rate):
    """With its exact D."""
    terms = Term(HOP, pattern=bonds), Term("Sz[0]", pattern=fields)
    model = _chain("dephased free chain", *terms, dephasing=[Term("Sz[0]", rate)])
    return Case(model, {}, one_body.diffusion_constant([np.divide(bonds, 2)], fields, [rate] * len(bonds)))


def free(draw):
    """Twenty, with cells of two to six sites."""
    cases = {}
    for k in range(20):
        bonds, fields = ([draw(low, 1) for _ in range(2 + k % 5)] for low in (0.1, -1))
        cases[f"free-{k:02}"] = dephased_free(bonds, fields, draw(0.1, 0.7))
    return cases


#: Steps in the tangent space are slower, and are asked for less.
FAR_LIMITS = {0.15: 75}


def in_the_tangent_space(cases):
    """The same chains with the other stepper. What gates have found for them judges it."""
    return {
        f"tangent-{name}": Case(case.model, case.state | {"stepper": "tangent"}, None, FAR_LIMITS, name)
        for name, case in cases.items()
    }


def far(draw):
    """Dephased fermions that hop by a power law: three without an end, and three with a range and a field."""
    cases = {}
    for k in range(6):
        alpha, rate, reach = draw(2.2, 3.5), draw(0.3, 1.5), None if k < 3 else 3 + k
        fields = [draw(-1, 1) for _ in range(2)] if reach else [0.0]
        terms = Term("Cd[0] C[1] + h.c.", 0.5, power_law=alpha, range=reach), Term("N[0]", pattern=fields)
        model = _chain("far hops", *terms, density="charge", dephasing=[Term("N[0]", rate)])
        if reach:
            hops = [[0.5 * r**-alpha] * 2 for r in range(1, reach + 1)]
            exact = one_body.diffusion_constant(hops, fields, [rate] * 2)
        else:
            exact = float(scipy.special.zeta(2 * alpha - 2)) / (2 * rate)
        cases[f"far-{k}"] = Case(model, {}, exact, {0.01: 60, 0.15: 20})
    return cases
