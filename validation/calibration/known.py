"""Models whose D is known from outside. Only they can show a bias that all of daoe's runs share."""

import numpy as np

from daoe.models import Model, Term, xxz


def _hard_core_gas():
    """Two sites are swapped if either has m = 0."""
    images = [3 * b + a if 1 in (a, b) else 3 * a + b for a in range(3) for b in range(3)]
    return Model(name="XXC automaton", spin=1, gate_matrix=np.eye(9)[images], density="spin")


def _gapped_xxz(delta):
    """The spin's D at infinite temperature, by generalised hydrodynamics (arXiv:1812.00767, 1812.02701)."""
    eta, s = np.arccosh(delta), np.arange(1, 100)
    strings = (1 + s) * ((s + 2) / np.sinh(eta * s) - s / np.sinh(eta * (s + 2)))
    return float(2 * np.sinh(eta) / (9 * np.pi) * strings.sum())


_T0 = Term("Sz[0] S+[0] S-[1] Sz[1] + S+[0] Sz[0] Sz[1] S-[1] + h.c.", 0.5)
#: name -> (the model, its D)
KNOWN = {
    "automaton": (_hard_core_gas(), 1 / 2),  # arXiv:1705.04636
    "hubbard-infinite-u": (Model(name="t-0 chain", spin=1, terms=[_T0], density="spin"), 1 / np.pi),
    "gapped-xxz": (xxz(2), _gapped_xxz(2)),
}
