"""A term of a Hamiltonian, gate or density, and the small grammar that it is written in."""

import cmath
import functools
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, field_validator, model_validator

from daoe import arithmetic
from daoe.options import MAX_SITES
from daoe.schema import Number, Schema, as_json, read_number
from daoe.text import suggest

#: The text must hold a matrix on the widest gate, once that is written as products.
MAX_TEXT, MAX_TERMS = 1_000_000, 1000
#: The largest offset in a term that gates can evolve, and the largest in any term.
MAX_REACH, MAX_OFFSET = 4, 24

#: name -> (operator, multiple of it). Pauli matrices are twice the spin-1/2 operators.
OPERATORS = {
    "Sx": ("x", 1),
    "Sy": ("y", 1),
    "Sz": ("z", 1),
    "S+": ("+", 1),
    "S-": ("-", 1),
    "X": ("x", 2),
    "Y": ("y", 2),
    "Z": ("z", 2),
    "C": ("c", 1),
    "Cd": ("d", 1),
    "N": ("n", 1),
    "B": ("b", 1),
    "Bd": ("p", 1),
    "I": ("i", 2),
}
#: The operators that make a leg fermionic, and the occupation, which on a spin is the projector on up.
LADDER, OCCUPATION = ("c", "d"), "n"
#: The operators that annihilate and create a boson.
BOSONIC = "b", "p"

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER = rf"\((?:[^()]|\([^()]*\))*\)|{_REAL}(?:im|i|j)?"
_CONJUGATE = re.compile(r"\+\s*h\.?\s*c\.?\s*$", re.IGNORECASE)
_LEAD = re.compile(rf"\s*([+-])?\s*({_NUMBER})?")
_FACTOR = re.compile(r"\s*\*?\s*([A-Za-z]+[+-]?)(?:\s*\[\s*(\d{1,6})\s*(?:,\s*(\d{1,6})\s*)?\]|(\d{1,6}))\s*")


class Factor(NamedTuple):
    """One operator of a product, with its site and its leg."""

    operator: str  #: the spin operators x, y, z, + and -; c and d of fermions, b and p of bosons, and n
    site: int
    leg: int
    pauli: bool  #: it was written as a Pauli matrix; the factor 2 is in the product's coefficient


Product = tuple[complex, tuple[Factor, ...]]


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> tuple[Product, ...]:
    """Read a sum of products such as ``"Sx[0] Sx[1] - 0.5 Sz[0,1]"``."""
    names = {name.lower(): meaning for name, meaning in OPERATORS.items()}
    products: list[Product] = []
    position = 0
    while position < len(text) or not products:
        lead = _LEAD.match(text, position)
        assert lead is not None  # every part of the pattern is optional
        try:
            coefficient = _signed(lead[1], lead[2])
        except ValueError:
            coefficient = cmath.nan
        factors = []
        end = lead.end()
        while match := _FACTOR.match(text, end):
            if match[1].lower() not in names:
                raise ValueError(f"unknown operator {match[1]!r}; choose from {', '.join(OPERATORS)}")
            operator, multiple = names[match[1].lower()]
            for each in "zz" if operator == "i" else operator:  # the identity is the square of a Pauli matrix
                coefficient *= multiple
                factors.append(Factor(each, int(match[2] or match[4]), int(match[3] or 0), multiple == 2))
            end = match.end()
        if not factors or (products and not lead[1]) or not cmath.isfinite(coefficient):
            if re.match(r"\W*h\.?\s*c\b", text[position:], re.IGNORECASE):
                raise ValueError("'+ h.c.' must stand once, with a plus sign, at the end of the term")
            raise ValueError(
                f"cannot read {text[position:]!r:.40}; write operators as in "
                "'Sx[0] Sx[1] + 0.5 Sz[0]', or 'X0 X1', with [site] or [site,leg] counted from 0"
            )
        if sum(factor.operator in LADDER for factor in factors) % 2:
            raise ValueError(
                f"{text[position:end].strip()!r:.40} has an odd number of fermion operators; give C "
                f"and Cd in pairs"
            )
        products.append((coefficient, tuple(factors)))
        position = end
    return tuple(products)


def _signed(sign: str | None, number: str | None) -> complex:
    return read_number(number or 1) * (-1 if sign == "-" else 1)


def _read_coupling(value: Any) -> float | complex | str:
    """A coupling as a number. Text with a name in it stays text, since the model's parameters decide what the
    name means.
    """
    try:
        names = arithmetic.names_in(value.strip()) if isinstance(value, str) else set()
        if names and not {name.lower() for name in names} & {"inf", "infinity", "nan"}:
            return value.strip()
        return read_number(value)
    except ValueError:
        if isinstance(value, bool):
            raise
        raise ValueError(
            "must be a finite number such as 0.5 or '0.6+0.8j', a parameter's name, or arithmetic such as "
            f"'-0.5*J' or 'pi/4', not {value!r:.40} (lists go in 'pattern' or 'by_site')"
        ) from None


Coupling = Annotated[
    float | complex | str, PlainValidator(_read_coupling), PlainSerializer(as_json, when_used="json")
]
Numbers = Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_SITES)]


def _complex_rows(rows: Any) -> Any:
    rows = rows.toarray() if hasattr(rows, "toarray") else rows  # a sparse matrix
    try:
        return [[complex(read_number(x)) for x in row] for row in np.asarray(rows, dtype=object)]
    except (ValueError, TypeError):
        raise ValueError("must be rows of numbers; write a complex one as '0.6+0.8j'") from None


Rows = Annotated[tuple[tuple[complex, ...], ...], BeforeValidator(_complex_rows)]


class Term(Schema):
    """``coupling * operators``, repeated on every site of the chain on which it fits.

    Args:
        operators: A sum of products, such as ``"Sx[0] Sx[1] + Sy[0] Sy[1]"``. Each factor carries
            ``[site]`` or ``[site,leg]``, with sites from 0 to 24.
            ``Sx Sy Sz S+ S-`` are spin operators, and ``X Y Z I`` Pauli matrices. ``"Z0 Z1"`` is short for
            ``"Z[0] Z[1]"``. ``C Cd`` annihilate and create a fermion, and ``B Bd`` a boson. ``N`` counts
            either, or on a spin 1/2 is Sz + 1/2.
            ``+ h.c.`` at the end adds the Hermitian conjugate of the whole term, with all its multipliers.
        coupling: A real or complex number, or arithmetic with ``pi`` and the model's parameters: ``"-J"``,
            ``"theta/2"``, ``"cos(pi/5)"``.
        matrix: In place of ``operators``: the term on one or more sites, in the basis ``|m0, m1, ...>`` with
            each m falling from +spin, or each occupation from the most. A model rewrites it as operators.
        power_law: An exponent α, as a number or like a coupling. The term must join the sites 0 and 1. It is
            then repeated for each distance r between the two, with the factor r^(−α).
        range: The largest distance of a power law. Default: none.
        pattern: Multipliers that repeat along the chain, from site 0: ``(1, -1)`` staggers the term.
        by_site: One multiplier for each place that the term takes on a finite chain.
        random: Each copy draws a further multiplier: ``"uniform"`` in [-1, 1], ``"normal"`` with variance 1,
            or ``"binary"`` ±1. A random term has the same multipliers in all layers in which it stands.
        draw: Give it different numbers in different layers, and they draw independently.

    Example:
        >>> from daoe.models import Term
        >>> Term("Sz[0]", 0.5, pattern=(1, -1)).amplitudes({}, 3).real.tolist()
        [0.5, -0.5, 0.5]
    """

    operators: Annotated[str, Field(max_length=MAX_TEXT)] = ""
    coupling: Coupling = 1.0
    matrix: Rows = ()
    power_law: Coupling | None = None
    range: Annotated[int, Field(ge=1, le=MAX_SITES)] | None = None
    pattern: Numbers | None = None
    by_site: Numbers | None = None
    random: Literal["uniform", "normal", "binary"] | None = None
    draw: Annotated[int, Field(ge=0)] = 0

    def __init__(
        self, operators: str | None = None, coupling: complex | str | None = None, **fields: Any
    ) -> None:
        # Leave out what was not given, so that a key in another letter case does not count twice.
        if operators is not None:
            fields["operators"] = operators
        if coupling is not None:
            fields["coupling"] = coupling
        super().__init__(**fields)

    @field_validator("operators")
    @classmethod
    def _readable(cls, text: str) -> str:
        text = " ".join(text.split())
        if text:
            parse(_CONJUGATE.sub("", text))
        return text

    @model_validator(mode="after")
    def _written_once(self) -> Self:
        if self.operators and self.matrix:
            raise ValueError("a term has both 'operators' and a 'matrix'; leave out one of the two")
        if not (self.operators or self.matrix):
            raise ValueError("operators is missing; add it, as in 'Sz[0] Sz[1]', or give a matrix")
        return self

    @model_validator(mode="after")
    def _drawn_or_given(self) -> Self:
        if self.random and self.by_site:
            raise ValueError(
                "'random' and 'by_site' both give each copy a multiplier; leave out one of the two"
            )
        if self.draw and not self.random:
            raise ValueError("'draw' numbers the draws of a random term; add 'random', or leave it out")
        return self

    @model_validator(mode="after")
    def _a_whole_power_law(self) -> Self:
        if self.range and self.power_law is None:
            raise ValueError("'range' ends a power law; add 'power_law', which is 0 for equal couplings")
        if self.power_law is not None and (self.random or self.by_site):
            raise ValueError("a term with a power law is the same all along the chain; give it a 'pattern'")
        return self

    @property
    def products(self) -> tuple[Product, ...]:
        """The products of operators, without those that ``+ h.c.`` adds."""
        return parse(self.without_conjugate)

    @property
    def adds_conjugate(self) -> bool:
        return bool(_CONJUGATE.search(self.operators))

    @property
    def without_conjugate(self) -> str:
        """Its operators without ``+ h.c.``"""
        return _CONJUGATE.sub("", self.operators)

    @property
    def factors(self) -> list[Factor]:
        """The factors of all its products."""
        return [factor for _, factors in self.products for factor in factors]

    @property
    def reach(self) -> int:
        """The largest site index in the term."""
        return max(factor.site for factor in self.factors)

    def strength(self, parameters: Mapping[str, complex]) -> complex:
        """The coupling as a number."""
        return value_of(self.coupling, parameters)

    def amplitudes(self, parameters: Mapping[str, complex], copies: int) -> NDArray[np.complex128]:
        """The coupling times ``pattern`` and ``by_site``, for the copies that start on the sites 0, 1, ..."""
        repeating = np.tile(np.array(self.pattern or [1], complex), -(-copies // len(self.pattern or [1])))
        return self.strength(parameters) * repeating[:copies] * np.array(self.by_site or 1)


Terms = Annotated[tuple[Term, ...], Field(max_length=MAX_TERMS)]


def value_of(coupling: complex | str, parameters: Mapping[str, complex]) -> complex:
    """A coupling as a number. A parameter that is called pi hides the constant."""

    def look_up(word: str) -> complex:
        if word.lower() in arithmetic.CONSTANTS.keys() - map(str.lower, parameters):
            return arithmetic.constant(word)
        return parameters[parameter_name(word, parameters)]

    return arithmetic.evaluate(coupling, look_up) if isinstance(coupling, str) else coupling


def parameter_name(word: str, parameters: Mapping[str, object]) -> str:
    """The parameter that a word means. Letter case matters only where it tells two apart."""
    matches = [word] if word in parameters else [n for n in parameters if n.lower() == word.lower()]
    if len(matches) != 1:
        raise ValueError(f"unknown parameter {word!r}; {suggest(word, parameters)}")
    return matches[0]
