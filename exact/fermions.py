"""Fermions as spins 1/2, with up as occupied, and the modes in the order of the spins."""

from .chain import Term

_SPIN = {"c": "-", "d": "+"}


def as_spins(term: Term) -> Term:
    """A product with an even number of c and d (its adjoint), and any number of n and of spin operators.

    Each c and d has to pass all earlier modes, and gets a sign from those that are occupied.
    """
    coefficient, factors = term
    # Before the first mode that changes, these signs cancel in pairs.
    first = min((index for name, index in factors if name in _SPIN), default=0)
    spins: list[tuple[str, int]] = []
    for name, index in factors:
        if name in _SPIN:
            coefficient *= (-2) ** (index - first)  # (−1)^n is −2 Sz
            spins += [*(("z", earlier) for earlier in range(first, index)), (_SPIN[name], index)]
        else:
            spins += [("+", index), ("-", index)] if name == "n" else [(name, index)]
    return coefficient, spins
