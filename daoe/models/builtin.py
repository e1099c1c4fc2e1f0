"""The models of the paper, the XXZ chain and the Hubbard chain."""

from collections.abc import Callable
from math import sqrt

from daoe.errors import InputError
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.schema import lower_case

_HOPPING = "Sx[0] Sx[1] + Sy[0] Sy[1]"


def ising(gx: float = 1.4, gz: float = 0.9045) -> Model:
    """Energy transport in the tilted-field Ising chain, Σ gx X + gz Z + ZZ, in Pauli matrices.

    Example:
        >>> import daoe
        >>> print(daoe.models.ising(gz=0.5))
        ising (gx=1.4, gz=0.5, energy)
    """
    return Model(
        name="ising",
        parameters={"gx": gx, "gz": gz},
        terms=(Term("X[0]", "gx"), Term("Z[0]", "gz"), Term("Z[0] Z[1]")),
        density="energy",
    )


def xx_ladder(j_rung: float = 1.0) -> Model:
    """Spin transport in the two-leg XX ladder, in spin operators. A site is a rung.

    Example:
        >>> import daoe
        >>> print(daoe.models.xx_ladder(j_rung=2))
        xx-ladder (j_rung=2, spin)
    """
    return Model(
        name="xx-ladder",
        legs=2,
        parameters={"j_rung": j_rung},
        terms=(
            Term("Sx[0,0] Sx[1,0] + Sy[0,0] Sy[1,0] + Sx[0,1] Sx[1,1] + Sy[0,1] Sy[1,1]"),
            Term("Sx[0,0] Sx[0,1] + Sy[0,0] Sy[0,1]", "j_rung"),
        ),
        density="spin",
    )


def floquet(
    spin: float = 0.5, jxy: float = 2 * sqrt(7), jzz: float = 2 * sqrt(5), g: float = 2 * sqrt(3)
) -> Model:
    """Spin transport in a brick wall of gates exp(-i[jxy (SxSx + SySy) + jzz SzSz + g (Sz1 - Sz2)]).

    Example:
        >>> import daoe
        >>> print(daoe.models.floquet(spin=1, jxy=1, jzz=2, g=0))
        floquet (spin 1, jxy=1, jzz=2, g=0, spin)
    """
    return Model(
        name="floquet",
        spin=spin,
        parameters={"jxy": jxy, "jzz": jzz, "g": g},
        gate=(Term(_HOPPING, "jxy"), Term("Sz[0] Sz[1]", "jzz"), Term("Sz[0] - Sz[1]", "g")),
        density="spin",
    )


def xxz(delta: float = 1.5, stagger: float = 0.0, transport: str = "spin") -> Model:
    """Spin or energy transport in Σ SxSx + SySy + delta SzSz + stagger (-1)^j Sz, in spin operators.

    Example:
        >>> import daoe
        >>> print(daoe.models.xxz(delta=2, transport="energy"))
        xxz (delta=2, stagger=0, energy)
    """
    return Model(
        name="xxz",
        parameters={"delta": delta, "stagger": stagger},
        terms=(Term(_HOPPING), Term("Sz[0] Sz[1]", "delta"), Term("Sz[0]", "stagger", pattern=(1, -1))),
        density=_density(transport, "spin", "energy"),
    )


def hubbard(U: float = 4.0, V: float = 1.0, transport: str = "charge") -> Model:
    """Charge, spin or energy transport in the Hubbard chain with hopping 1, on-site U and neighbouring V.

    Example:
        >>> import daoe
        >>> print(daoe.models.hubbard(U=8))
        hubbard (U=8, V=1, charge)
    """
    return Model(
        name="hubbard",
        legs=2,
        parameters={"U": U, "V": V},
        terms=(
            Term("Cd[0,0] C[1,0] + Cd[0,1] C[1,1] + h.c.", -1),
            # Sz is n − 1/2.
            Term("Sz[0,0] Sz[0,1]", "U"),
            Term("Sz[0,0] Sz[1,0] + Sz[0,0] Sz[1,1] + Sz[0,1] Sz[1,0] + Sz[0,1] Sz[1,1]", "V"),
        ),
        density=_density(transport, "charge", "spin", "energy"),
    )


def _density(transport: str, *choices: str) -> str:
    if (density := lower_case(transport)) not in choices:
        raise InputError(f"transport: must be {' or '.join(map(repr, choices))}, not {transport!r}")
    return str(density)


BUILT_IN: dict[str, Callable[..., Model]] = {
    "ising": ising,
    "xx-ladder": xx_ladder,
    "floquet": floquet,
    "xxz": xxz,
    "hubbard": hubbard,
}
