"""Models with each kind of symmetry, and the symmetries that each is known to have."""

import daoe
from daoe.models import Model, Term

HEISENBERG = "Sx[0] Sx[1] + Sy[0] Sy[1] + Sz[0] Sz[1]"
LEGS = "S+[0,0] S-[1,0] + S+[0,1] S-[1,1] + h.c."
XYZ = Term("Sx[0] Sx[1] + 0.6 Sy[0] Sy[1] + 1.3 Sz[0] Sz[1]", pattern=(1, 0.7))
RUNG = "S+[0,0] S-[0,1] + h.c."


def _ladder(*terms, density="spin"):
    return Model(legs=2, terms=[Term(LEGS, 0.5), *terms], density=density)


def _energy_difference(chain):
    """Two copies of a chain, in which @ stands for the leg, and the difference of their energies."""
    first, second = (chain.replace("@", leg) for leg in "01")
    return Model(legs=2, terms=[Term(first), Term(second)], density=[Term(first), Term(second, -1)])


#: name -> (model, the symmetries that it has and that blocks can use together)
MODELS = {
    "u1": (daoe.models.xxz(1.2, 0.4), ("Sz",)),
    "u1-flip": (daoe.models.xxz(1.2), ("Sz", "spin flip")),
    "u1-flip-energy": (daoe.models.xxz(1.2, 0, "energy"), ("Sz", "spin flip")),
    "u1-about-x": (
        Model(terms=[Term(HEISENBERG), Term("Sx[0]", 0.4, pattern=(1, -1))], density=[Term("Sx[0]")]),
        ("Sx",),
    ),
    "u1-circuit": (daoe.models.floquet(spin=1), ("Sz",)),
    "ladder": (daoe.models.xx_ladder(0.8), ("Sz", "leg exchange", "spin flip")),
    "flux-ladder": (
        _ladder(Term(RUNG, 0.5), Term("S+[0,0] S-[1,0] + h.c.", 0.3j), Term("Sz[0,0]", 0.3)),
        ("Sz",),
    ),
    "u1-z2-complex": (
        _ladder(Term(RUNG, 0.5), Term("Sz[0,0] + Sz[0,1]", 0.3, pattern=(1, -1))),
        ("Sz", "leg exchange"),
    ),
    "u1-u1": (
        _ladder(Term("Sz[0,0] Sz[0,1]"), density=[Term("Sz[0,0] - Sz[0,1]")]),
        ("Sz", "Sz[0,0]", "spin flip"),
    ),
    "z2": (daoe.models.ising(1.1, 0), ("spin flip",)),
    "z2-z2": (Model(terms=[XYZ], density="energy"), ("parity", "spin flip")),
    "z2-z2-spin-1": (Model(spin=1, terms=[XYZ], density="energy"), ("parity", "spin flip")),
    "odd-density": (_energy_difference("0.5 Z[0,@] Z[1,@] + 0.45 X[0,@] + 0.3 Z[0,@]"), ("leg exchange",)),
    "odd-three-site-current": (
        _energy_difference("Sx[0,@] Sx[1,@] + 0.5 Sy[0,@] Sy[1,@] + 0.7 Sx[0,@] + 0.4 Sz[0,@]"),
        ("leg exchange",),
    ),
    "broken-by-1e-6": (_ladder(Term(RUNG, 0.5), Term("Sz[0,0]", 1e-6, pattern=(1, -1))), ("Sz",)),
    "broken-by-a-lone-weak-field": (daoe.models.xxz(1.2, 1e-6), ("Sz",)),
}
