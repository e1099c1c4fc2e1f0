"""Fermions as spins 1/2, with up as occupied. The signs come from putting the operators in order."""

from collections.abc import Collection, Iterable

from .chain import Term

#: The operators that anticommute: c and its adjoint d.
LADDER = "c", "d"
_AS_SPIN = {"c": "-", "d": "+", "n": "+-"}


def modes(terms: Iterable[Term], legs: int) -> list[int]:
    """The legs on which particles are created or annihilated. Spin number i lies on leg i mod ``legs``."""
    return sorted({index % legs for _, factors in terms for name, index in factors if name in LADDER})


def as_spins(term: Term, legs: int, fermion_legs: Collection[int]) -> Term:
    """A product with an even number of c and d, and any number of n and of spin operators.

    A basis state is made by creating its particles in rising order, the lowest leftmost. So an operator on
    mode j has to pass the particles below j. It passes no spin.
    """
    coefficient, factors = term
    spins = [(letter, index) for name, index in factors for letter in _AS_SPIN.get(name, name)]
    changed = sorted(index for name, index in factors if name in LADDER)
    # All signs are read off the state before the product acts. It differs from the state that an operator
    # meets by the flips, of fermions or as spins, that stand to its right.
    for place, (name, index) in enumerate(factors):
        if name in LADDER:
            earlier = (j for other, j in factors[place + 1 :] if other not in "nz" and j < index)
            coefficient *= (-1) ** sum(j % legs in fermion_legs for j in earlier)
    # A particle is passed an odd number of times only if it lies between the two operators of a pair.
    for first, second in zip(changed[::2], changed[1::2], strict=True):
        passed = [j for j in range(first, second) if j % legs in fermion_legs]
        coefficient *= (-2) ** len(passed)  # (−1)^n is −2 Sz
        spins += [("z", j) for j in passed]
    return coefficient, spins
