"""Drude weights of the XXZ chain at Δ = cos(π/m), from the thermodynamic Bethe ansatz without a field.

There are m kinds of particles: strings of 1 to m − 1 magnons, and single magnons of negative parity. Each
carries a dressed charge q at its effective velocity v, so <J(∞) J> = Σ ∫ ρ (1 − n) v² q², and the
susceptibility is the same without v².
"""

import numpy as np
import scipy.special

#: The grid of rapidities. Densities fall as exp(−2|λ|).
RAPIDITIES = np.linspace(-12, 12, 193)


def drude_weight(m, beta, density="spin"):
    """The late slope of D(t), for H = Σ SxSx + SySy + Δ SzSz and the density "spin" or "energy"."""
    angle, spacing = np.pi / m, RAPIDITIES[1] - RAPIDITIES[0]
    kinds = [*((length, 1) for length in range(1, m)), (1, -1)]

    def lorentzian(length, parity, x):
        if length % m == 0:
            return 0 * x
        return parity * np.sin(angle * length) / (np.cosh(2 * x) - parity * np.cos(angle * length)) / np.pi

    def scattering(one, other):
        lengths = range(abs(one[0] - other[0]), one[0] + other[0] + 1, 2)
        gaps = RAPIDITIES[:, None] - RAPIDITIES
        return sum(
            (1 + (n not in (lengths[0], lengths[-1]))) * lorentzian(n, one[1] * other[1], gaps)
            for n in lengths
        )

    def of_all(x):
        return np.concatenate([lorentzian(*kind, x) for kind in kinds])

    magnons, signs = np.repeat(kinds, len(RAPIDITIES), axis=0).T
    kernel = spacing * np.block([[scattering(one, other) for other in kinds] for one in kinds]) * signs
    states, energy = of_all(RAPIDITIES), -np.pi * np.sin(angle) * of_all(RAPIDITIES)
    slope = -np.pi * np.sin(angle) * of_all(RAPIDITIES + 1e-20j).imag / 1e-20

    def mismatch(pseudo):
        residual = pseudo - beta * energy - kernel @ np.logaddexp(0, -pseudo)
        return residual, np.eye(len(kernel)) + kernel * scipy.special.expit(-pseudo)

    pseudo = np.zeros(len(kernel))
    for _ in range(20):  # Newton's method
        residual, dressing = mismatch(pseudo)
        pseudo -= np.linalg.solve(dressing, residual)
    bare = np.transpose([states, slope, magnons if density == "spin" else energy])
    states, slope, charge = np.linalg.solve(dressing, bare).T
    occupation = scipy.special.expit(-pseudo)
    weights = signs * states * occupation * (1 - occupation) * charge**2
    return float(np.average((slope / (2 * np.pi * states)) ** 2, weights=weights))
