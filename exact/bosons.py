"""A site with at most N bosons as a spin N/2, whose m is the occupation n less N/2.

S⁻ takes n to n − 1 with the amplitude √(n (N − n + 1)), and B does so with √n. So B is S⁻ times a function of
Sz, which on finitely many states is a polynomial.
"""

import itertools
import math

import numpy as np

from .chain import Term


def as_spins(term: Term, spin: float) -> list[Term]:
    """A product that may hold b, its adjoint p, and the occupation n, as a sum of products of spin
    operators."""
    coefficient, factors = term
    choices = [
        [(size, [(letter, j) for letter in word]) for size, word in _words(name, spin)] for name, j in factors
    ]
    return [
        (coefficient * math.prod(size for size, _ in choice), [each for _, own in choice for each in own])
        for choice in itertools.product(*choices)
    ]


def _words(name: str, spin: float) -> list[tuple[float, str]]:
    """One operator as a sum of words of the letters +, - and z. For two states, fermions keep their own n."""
    if name not in "bpn" or (name == "n" and spin == 0.5):
        return [(1.0, name)]
    m = np.arange(spin, -spin, -1)  # of the states that hold a boson
    values = (spin - m + 1) ** (-1.0 if name == "n" else -0.5)
    pattern = {"b": "-{}", "p": "{}+", "n": "+-{}"}[name]
    sizes = np.linalg.solve(np.vander(m, increasing=True), values)
    return [(float(size), pattern.format("z" * power)) for power, size in enumerate(sizes)]
