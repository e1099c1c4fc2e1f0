"""A Hamiltonian from QuSpin's lists of operators, with the cell in which it repeats."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from daoe.errors import InputError
from daoe.models.definition import Definition
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.options import MAX_SITES
from daoe.schema import plain_number, read_number

#: QuSpin's letter -> our operator. A particle's z is its occupation less half of the most.
SPINS = {"x": "Sx", "y": "Sy", "z": "Sz", "+": "S+", "-": "S-"}
FERMIONS = {"+": "Cd", "-": "C", "n": "N", "z": "Sz"}
BOSONS = {"+": "Bd", "-": "B", "n": "N", "z": "Sz"}
#: QuSpin's ``pauli`` -> the letters that it makes twice as large as the operators of a spin 1/2.
DOUBLED = {0: "", 1: "xyz+-", -1: "xyz"}

#: (site, leg, operator) for each factor of a product
Factors = tuple[tuple[int, int, str], ...]


def from_quspin(
    static: Iterable[Sequence[Any]],
    sites: int,
    *,
    pauli: int = 1,
    spin: float | str = 0.5,
    fermions: bool = False,
    bosons: int | None = None,
    density: Any = "energy",
    name: str = "imported chain",
) -> Model:
    """The model of a chain that is written for QuSpin, with open or with periodic ends.

    If its couplings repeat, the model has any length, and so a diffusion constant. Otherwise it is an open
    chain of this length.

    Args:
        static: QuSpin's list, such as ``[["zz", [[J, i, i + 1], ...]], ...]``.
        sites: The length that the list was written for.
        pauli: As in ``spin_basis_1d``, and with its default. For a spin 1/2, 1 makes x, y and z Pauli
        matrices
            and ± = x ± iy; -1 makes ± half of that; and 0 makes all of them spin operators.
        spin: QuSpin's ``S``.
        fermions: Whether the letters are those of fermions. With a bar, as in ``"+-|"``, there are two legs.
        bosons: The most bosons on a site, which is QuSpin's ``sps`` less 1.
        density: As in ``Model``.
        name: As in ``Model``.

    Example:
        >>> from daoe.models import from_quspin
        >>> bonds, fields = [[1.0, i, i + 1] for i in range(7)], [[0.5 * (-1) ** i, i] for i in range(8)]
        >>> model = from_quspin([["xx", bonds], ["yy", bonds], ["z", fields]], 8, pauli=0, density="spin")
        >>> model.terms[-1].pattern
        (0.5, -0.5)
    """
    site = Definition(spin=spin, bosons=bosons)
    if not (isinstance(sites := plain_number(sites), int) and 2 <= sites <= MAX_SITES):
        raise InputError(f"sites: must be a whole number from 2 to {MAX_SITES}, not {sites!r:.40}")
    if pauli not in DOUBLED or (fermions and bosons):
        raise InputError("pauli must be 1, 0 or -1, and a chain has either fermions or bosons")
    letters = FERMIONS if fermions else BOSONS if bosons else SPINS
    doubled = DOUBLED[pauli] if letters is SPINS and site.spin == 0.5 else ""
    #: a product that starts on site 0 -> the coupling of its copy on each site
    copies: dict[Factors, Matrix] = defaultdict(lambda: np.zeros(sites, complex))
    for coupling, factors in _products(static, sites, letters, doubled):
        origin, sign, shape = _from_its_first_site(factors, sites)
        copies[shape][origin] += sign * coupling
    copies = {shape: row for shape, row in copies.items() if row.any()}
    if not copies:
        raise InputError("the list has no operator but the identity; give one")
    legs = 1 + max(leg for shape in copies for _, leg, _ in shape)
    fields = {"name": name, "spin": site.spin, "bosons": bosons, "legs": legs, "density": density}
    return Model(**fields, terms=_terms(copies, sites))


def _products(
    static: Iterable[Sequence[Any]], sites: int, letters: dict[str, str], doubled: str
) -> Iterator[tuple[complex, Factors]]:
    """Each entry of the list that is not the identity."""
    for entry in static:
        try:
            word, rows = entry
            on_legs = [(leg, letter) for leg, part in enumerate(word.split("|")) for letter in part]
            couplings = [(read_number(row[0]), list(map(plain_number, row[1:]))) for row in rows]
        except (ValueError, TypeError, AttributeError, IndexError):
            raise InputError(
                f"cannot read {entry!r:.60}; write each entry as in ['zz', [[1.0, 0, 1], [1.0, 1, 2]]]"
            ) from None
        if unknown := {letter for _, letter in on_legs} - {*letters, "I"}:
            raise InputError(
                f"{word!r:.20} has the unknown letter {min(unknown)!r}; choose from {', '.join(letters)} and "
                "I, or say fermions or bosons"
            )
        size = math.prod(2 for _, letter in on_legs if letter in doubled)
        for coupling, places in couplings:
            if len(places) != len(on_legs) or any(place not in range(sites) for place in places):
                raise InputError(
                    f"{word!r:.20} has the sites {places!r:.40}; give {len(on_legs)}, each from 0 to "
                    f"{sites - 1}"
                )
            pairs = zip(places, on_legs, strict=True)
            if factors := tuple(
                (int(j), leg, letters[letter]) for j, (leg, letter) in pairs if letter != "I"
            ):
                yield size * coupling, factors


def _from_its_first_site(factors: Factors, sites: int) -> tuple[int, int, Factors]:
    """The first site of a product, the sign from sorting its factors, and those factors counted from that
    site.

    A product that joins the two ends of a ring starts near the right end.
    """
    places = sorted({site for site, _, _ in factors})
    origin = min(places, key=lambda first: max((site - first) % sites for site in places))
    moved = [((site - origin) % sites, leg, name) for site, leg, name in factors]
    modes = [factor[:2] for factor in moved if factor[2] in ("C", "Cd")]
    swaps = sum(earlier > later for earlier, later in itertools.combinations(modes, 2))
    return origin, (-1) ** swaps, tuple(sorted(moved, key=lambda factor: factor[:2]))


def _terms(copies: dict[Factors, Matrix], sites: int) -> list[Term]:
    """One term for each product, with a pattern if all couplings repeat."""
    fitting = {shape: sites - shape[-1][0] for shape in copies}
    is_ring = any(row[fitting[shape] :].any() for shape, row in copies.items())
    rows = {shape: row if is_ring else row[: fitting[shape]] for shape, row in copies.items()}
    # A ring repeats after its whole length at the latest. An open chain must show its cell twice.
    lengths = [n for n in range(1, sites + 1) if sites % n == 0]
    lengths = lengths if is_ring else list(range(1, max(min(fitting.values()) // 2, 1) + 1))

    def repeats(cell: int) -> bool:
        return all(
            np.allclose(row[cell:], row[:-cell], rtol=0, atol=1e-12 * abs(row).max()) for row in rows.values()
        )

    cell, terms = next(filter(repeats, lengths), None), []
    for shape, row in rows.items():
        text = " ".join(f"{name}[{site},{leg}]" if leg else f"{name}[{site}]" for site, leg, name in shape)
        if cell is None:
            terms.append(Term(text, by_site=row.tolist()))
        elif np.allclose(row, row[0], rtol=1e-12, atol=0):
            terms.append(Term(text, row[0].item()))
        else:
            terms.append(Term(text, pattern=row[:cell].tolist()))
    return terms
