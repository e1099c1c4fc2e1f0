"""Models whose D is known from outside. Only they can show a bias that all of daoe's runs share."""

import numpy as np

from daoe.models import Model, Term

#: Two sites are swapped if either has m = 0.
_IMAGES = [3 * b + a if 1 in (a, b) else 3 * a + b for a in range(3) for b in range(3)]
AUTOMATON = Model(name="XXC automaton", spin=1, gate_matrix=np.eye(9)[_IMAGES], density="spin")

#: m = 0 is a hole, and the hopping is 1.
_HOP = Term("Sz[0] S+[0] S-[1] Sz[1] + S+[0] Sz[0] Sz[1] S-[1] + h.c.", 0.5)
HUBBARD_INFINITE_U = Model(name="t-0 chain", spin=1, terms=[_HOP], density="spin")


def dephased_xx(rate):
    hopping, jump = Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", rate)
    return Model(name="dephased XX chain", terms=[hopping], dephasing=[jump], density="spin")


def gapped_xxz(delta):
    """The spin's D at infinite temperature, as a sum over bound states of s magnons.

    In a region of magnetisation m, each carries the spin w·m, with w = 2(s + 1)²/3. In the time t it crosses
    |v|t sites, over which m has the variance χ₀/(|v|t). So D = ½ Σ_s w² ∫ ρ(1 − n)|v| du.

    The Bethe ansatz at infinite temperature gives the occupation n = 1/(s + 1)², and ρ = nσ with the density
    of states σ = (s + 1)/2 · (a_s/s − a_(s+2)/(s + 2)). Here a_s(u) = sinh(sη) / π(cosh(sη) − cos 2u) and
    Δ = cosh η. Since σv = −sinh(η) σ′/2, the integral of σ|v| is sinh η times the range of σ.
    """
    eta, s = np.arccosh(delta), np.arange(1, 100)
    range_of_a = {k: 2 / (np.pi * np.sinh((s + k) * eta)) for k in (0, 2)}
    range_of_states = (s + 1) / 2 * (range_of_a[0] / s - range_of_a[2] / (s + 2))
    occupation, spin = 1 / (s + 1) ** 2, 2 * (s + 1) ** 2 / 3
    return float(np.sum(spin**2 * occupation * (1 - occupation) * np.sinh(eta) * range_of_states) / 2)
