"""The models of the calibration. The present rules were developed on them, so a test needs another seed."""

import numpy as np

from daoe.models import Model, Term, floquet, ising, xxz
from validation.calibration.protocol import Case

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
LEGS_HOP = "S+[0,0] S-[1,0] + S+[0,1] S-[1,1] + h.c."
_random = np.random.default_rng(20261222)


def _draw(low, high):
    return round(float(_random.uniform(low, high)), 2)


def _chain(name, *terms, density="spin", **fields):
    return Model(name=name, terms=terms, density=density, **fields)


def _dimerised(density):
    pattern = 1, _draw(0.4, 0.7)
    terms = Term(HOP, pattern=pattern), Term("Sz[0] Sz[1]", _draw(0.8, 1.4), pattern=pattern)
    return _chain("dimerised XXZ chain", *terms, density=density)


def _xyz():
    terms = {"Sx[0] Sx[1]": 1, "Sy[0] Sy[1]": _draw(0.2, 0.6), "Sz[0] Sz[1]": _draw(-1.2, -0.6)}
    terms["Sx[0] + Sz[0]"] = _draw(0.3, 0.7)
    return _chain("XYZ chain in a field", *map(Term, terms, terms.values()), density="energy")


def _at_infinite_temperature(model, **options):
    return Case(model, {"tolerance": 0.01, "time_limit": 180} | options)


def _thermal(model, low, high):
    return Case(model, {"tolerance": 0.02, "time_limit": 100, "beta": _draw(low, high)})


_ONE_DENSITY = {
    "ising": ising(_draw(0.8, 1.6), _draw(0.5, 1.1)),
    "xyz": _xyz(),
    "spin-1-ising": _chain(
        "spin-1 Ising chain",
        Term("Sz[0] Sz[1]"),
        Term("Sx[0]", _draw(0.6, 1.2)),
        Term("Sz[0]", _draw(0.3, 0.8)),
        spin=1,
        density="energy",
    ),
    "circuit": floquet(1, _draw(0.8, 4), _draw(0.8, 2.5), _draw(0, 1)),
}
_TWO_DENSITIES = {
    "staggered-spin": xxz(_draw(0.7, 1.4), _draw(0.3, 0.7)),
    "staggered-energy": xxz(_draw(0.7, 1.4), _draw(0.3, 0.7), "energy"),
    "dimerised": _dimerised("spin"),
    "fermions": _chain(
        "spinless fermions",
        Term("Cd[0] C[1] + h.c.", -0.5),
        Term("N[0] N[1]", _draw(0.8, 1.4), pattern=(1, _draw(0, 0.4))),
        density="charge",
    ),
    "spin-1": _chain(
        "spin-1 chain with anisotropy",
        Term(HOP),
        Term("Sz[0] Sz[1]", _draw(0.9, 1.5)),
        Term("Sz[0] Sz[0]", _draw(0.4, 1)),
        spin=1,
    ),
    "ladder": _chain(
        "XXZ ladder",
        Term(LEGS_HOP, 0.5),
        Term("S+[0,0] S-[0,1] + h.c.", _draw(0.3, 0.6)),
        Term("Sz[0,0] Sz[1,0] + Sz[0,1] Sz[1,1] + Sz[0,0] Sz[0,1]", _draw(0.4, 1.4)),
        legs=2,
    ),
    "next-nearest": _chain(
        "XXZ chain with next-nearest SzSz",
        Term(HOP),
        Term("Sz[0] Sz[1]", _draw(0.8, 1.6)),
        Term("Sz[0] Sz[2]", _draw(0.6, 1.2)),
        group=2,
    ),
}
INFINITE_TEMPERATURE = {
    name: _at_infinite_temperature(model) for name, model in (_ONE_DENSITY | _TWO_DENSITIES).items()
} | {"filling": _at_infinite_temperature(xxz(_draw(0.7, 1.4), _draw(0.3, 0.7)), filling=_draw(0.3, 0.42))}
THERMAL = {
    "warm-ising": _thermal(ising(_draw(0.8, 1.6), _draw(0.5, 1.1)), 0.1, 0.25),
    "negative-xyz": _thermal(_xyz(), -0.8, -0.3),
    "warm-dimerised": _thermal(_dimerised("spin"), 0.3, 0.8),
    "warm-staggered-energy": _thermal(xxz(_draw(0.7, 1.4), _draw(0.3, 0.7), "energy"), 0.3, 0.8),
}
CASES = INFINITE_TEMPERATURE | THERMAL
