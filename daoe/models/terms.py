"""A term of a Hamiltonian, gate or density, and the small grammar that it is written in."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, field_validator

from daoe.errors import suggest
from daoe.schema import Real, Schema, plain_number

MAX_SITES = 100_000
MAX_TEXT = 10_000

#: name -> (spin operator, multiple of it). Pauli matrices are twice the spin-1/2 operators.
OPERATORS = {
    "Sx": ("x", 1),
    "Sy": ("y", 1),
    "Sz": ("z", 1),
    "S+": ("+", 1),
    "S-": ("-", 1),
    "X": ("x", 2),
    "Y": ("y", 2),
    "Z": ("z", 2),
}

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_LEAD = re.compile(rf"\s*([+-])?\s*({_NUMBER})?")
_FACTOR = re.compile(r"\s*\*?\s*([A-Za-z]+[+-]?)\s*\[\s*(\d{1,6})\s*(?:,\s*(\d{1,6})\s*)?\]\s*")
_COUPLING = re.compile(rf"([+-])?\s*(?:({_NUMBER})\s*\*\s*)?([^\W\d]\w*)")


class Factor(NamedTuple):
    operator: str  #: x, y, z, + or -: always a spin operator
    site: int
    leg: int
    pauli: bool  #: it was written as a Pauli matrix; the factor 2 is in the product's coefficient


Product = tuple[float, tuple[Factor, ...]]


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> tuple[Product, ...]:
    """Read a sum of products such as ``"Sx[0] Sx[1] - 0.5 Sz[0,1]"``."""
    names = {name.lower(): meaning for name, meaning in OPERATORS.items()}
    products: list[Product] = []
    position = 0
    while position < len(text) or not products:
        lead = _LEAD.match(text, position)
        assert lead is not None  # every part of the pattern is optional
        coefficient = float((lead[1] or "") + (lead[2] or "1"))
        factors = []
        end = lead.end()
        while match := _FACTOR.match(text, end):
            if match[1].lower() not in names:
                raise ValueError(f"unknown operator {match[1]!r}; choose from {', '.join(OPERATORS)}")
            operator, multiple = names[match[1].lower()]
            coefficient *= multiple
            factors.append(Factor(operator, int(match[2]), int(match[3] or 0), multiple == 2))
            end = match.end()
        if not factors or (products and not lead[1]) or not math.isfinite(coefficient):
            raise ValueError(
                f"cannot read {text[position:]!r:.40}; write operators as in "
                "'Sx[0] Sx[1] + 0.5 Sz[0]', with [site] or [site,leg] counted from 0"
            )
        products.append((coefficient, tuple(factors)))
        position = end
    return tuple(products)


def _read_coupling(value: Any) -> float | str:
    value = plain_number(value)
    if isinstance(value, str | int | float):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            if _COUPLING.fullmatch(str(value).strip()):
                return str(value).strip()
        else:
            if math.isfinite(number):
                return number
    raise ValueError(
        f"must be a finite number, a parameter's name or a multiple such as '-0.5*J', not {value!r:.40} "
        "(lists go in 'pattern' or 'by_site')"
    )


Numbers = Annotated[tuple[Real, ...], Field(min_length=1, max_length=MAX_SITES)]


class Term(Schema):
    """``coupling * operators``, repeated on every site of the chain on which it fits.

    Args:
        operators: A sum of products, such as ``"Sx[0] Sx[1] + Sy[0] Sy[1]"``. Each factor carries
            ``[site]`` or ``[site,leg]``. ``Sx Sy Sz S+ S-`` are spin operators, ``X Y Z`` Pauli matrices.
        coupling: A number, or a parameter of the model: ``"J"``, ``"-J"``, ``"0.5*J"``.
        pattern: Multipliers that repeat along the chain, from site 0: ``(1, -1)`` staggers the term.
        by_site: One multiplier for each place that the term takes on a finite chain.
    """

    operators: Annotated[str, Field(max_length=MAX_TEXT)]
    coupling: Annotated[float | str, BeforeValidator(_read_coupling)] = 1.0
    pattern: Numbers | None = None
    by_site: Numbers | None = None

    def __init__(
        self, operators: str | None = None, coupling: float | str | None = None, **fields: Any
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
        parse(text)
        return text

    @property
    def products(self) -> tuple[Product, ...]:
        return parse(self.operators)

    @property
    def reach(self) -> int:
        """The largest site index in the term."""
        return max(factor.site for _, factors in self.products for factor in factors)

    def strength(self, parameters: Mapping[str, float]) -> float:
        """The coupling as a number."""
        if not isinstance(self.coupling, str):
            return self.coupling
        match = _COUPLING.fullmatch(self.coupling)
        assert match is not None  # checked on construction
        name = parameter_name(match[3], parameters)
        return float((match[1] or "") + (match[2] or "1")) * parameters[name]

    def multiplier(self, site: int) -> float:
        """What ``pattern`` and ``by_site`` make of the copy that starts on a site."""
        repeating = self.pattern[site % len(self.pattern)] if self.pattern else 1.0
        return repeating * (self.by_site[site] if self.by_site else 1.0)


def parameter_name(word: str, parameters: Mapping[str, object]) -> str:
    """The parameter that a word means. Letter case matters only where it tells two apart."""
    matches = [word] if word in parameters else [n for n in parameters if n.lower() == word.lower()]
    if len(matches) != 1:
        raise ValueError(f"unknown parameter {word!r}; {suggest(word, parameters)}")
    return matches[0]
