"""The models on which the rules of the error bar were developed. They are no test of it."""

import numpy as np

from daoe.models import Model, Term, floquet, ising, xx_ladder, xxz

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
_random = np.random.default_rng(2026)


def _draw(low, high):
    return round(float(_random.uniform(low, high)), 2)


def _own(name, terms, **fields):
    """Each term is (operators, the range of its coupling)."""
    parameters = {f"c{k}": _draw(*bounds) for k, (_, bounds) in enumerate(terms)}
    terms = [Term(operators, name) for (operators, _), name in zip(terms, parameters, strict=True)]
    return Model(name=name, parameters=parameters, terms=terms, **fields)


ONE = 1, 1
MODELS = {
    "ising-a": ising(_draw(0.8, 1.6), _draw(0.5, 1.1)),
    "ising-b": ising(_draw(0.8, 1.6), _draw(0.5, 1.1)),
    "xyz-energy": _own(
        "XYZ chain in a field",
        [
            ("Sx[0] Sx[1]", ONE),
            ("Sy[0] Sy[1]", (0.2, 0.6)),
            ("Sz[0] Sz[1]", (-1.2, -0.6)),
            ("Sx[0] + Sz[0]", (0.3, 0.7)),
        ],
        density="energy",
    ),
    "xxz-energy": xxz(_draw(0.8, 1.6), _draw(0.4, 0.8), "energy"),
    "xxz-spin": xxz(_draw(0.8, 1.6), _draw(0.4, 0.8)),
    "xx-ladder": xx_ladder(_draw(1.2, 1.8)),
    "xxz-ladder": _own(
        "XXZ ladder",
        [
            ("S+[0,0] S-[1,0] + S+[0,1] S-[1,1] + h.c.", (0.5, 0.5)),
            ("S+[0,0] S-[0,1] + h.c.", (0.3, 0.6)),
            ("Sz[0,0] Sz[1,0] + Sz[0,1] Sz[1,1] + Sz[0,0] Sz[0,1]", (0.4, 1.6)),
        ],
        legs=2,
        density="spin",
    ),
    "spin-1-energy": _own(
        "spin-1 Ising chain",
        [("Sz[0] Sz[1]", ONE), ("Sx[0]", (0.6, 1.2)), ("Sz[0]", (0.3, 0.8))],
        spin=1,
        density="energy",
    ),
    "spin-1-spin": _own(
        "spin-1 XXZ chain", [(HOP, ONE), ("Sz[0] Sz[1]", (0.3, 0.8))], spin=1, density="spin"
    ),
    "circuit-a": floquet(1, _draw(0.8, 2), _draw(0.8, 2.5), _draw(0, 1)),
    "circuit-b": floquet(1, _draw(2, 5), _draw(0.8, 2.5), _draw(0, 1)),
    "j1-j2": _own(
        "J1-J2 chain",
        [(HOP, ONE), ("Sz[0] Sz[1]", (0.8, 1.6)), ("Sz[0] Sz[2]", (0.6, 1.2))],
        group=2,
        density="spin",
    ),
}
