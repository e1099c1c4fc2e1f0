"""Laboratory units: what a model's numbers mean in SI. No run depends on them. Pint reads their names."""

import functools
import re
from typing import Annotated, Any, Self

import scipy
from pydantic import Field, ValidationInfo, field_validator, model_validator

from daoe.errors import InputError
from daoe.schema import Schema

#: These are read in any letter case. For all others, the case tells milli from mega.
_IN_ANY_CASE = {"mev": "meV", "ev": "eV", "k": "K", "kelvin": "K"}
#: One unit, or its inverse, with at most a small power. Pint would evaluate any expression, however costly.
_UNIT = re.compile(r"(1?\s*/)?\s*([^\W\d¹²³]{1,30})\s*(?:(?:\^|\*\*)?(-?\d)|(⁻?[¹²³]))?")
_QUANTITY = re.compile(
    r"\s*([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?))\s*(.*?)\s*", re.I | re.S
)

Size = Annotated[float, Field(gt=1e-30, lt=1e30)]


@functools.cache
def _registry() -> Any:
    import pint  # which takes half a second, so only a model with units waits for it

    return pint.UnitRegistry()


def _size_of(unit: str, wanted: str) -> float | None:
    """One ``unit`` as a multiple of the ``wanted`` one. None if it is unknown, or measures something else."""
    if not (match := _UNIT.fullmatch(unit.strip().replace("−", "-"))):
        return None
    inverse, name, power, raised_power = match.groups()
    text = f"{'1/' if inverse else ''}{name}{f'**{power}' if power else raised_power or ''}"
    try:
        zero, one = (_registry().Quantity(number, text).m_as(wanted) for number in (0.0, 1.0))
    except (AttributeError, TypeError, ValueError):  # the base classes of Pint's errors
        return None
    return None if zero else float(one)  # a scale such as Celsius is no multiple of kelvin


def joules_of(unit: str) -> float:
    """The energy that a unit stands for."""
    if unit.strip() == "MeV":
        raise ValueError("'MeV' is 10⁹ meV; write meV, or megaelectron_volt if that is meant")
    unit = _IN_ANY_CASE.get(unit.strip().lower(), unit)
    # An energy E may also be given as a temperature E/k, a frequency E/h or a wavenumber E/hc.
    k, h, c = scipy.constants.k, scipy.constants.h, scipy.constants.c
    for wanted, joules in {"J": 1.0, "K": k, "Hz": h, "1/m": h * c}.items():
        if size := _size_of(unit, wanted):
            return size * joules
    raise ValueError(
        f"{unit!r:.40} is no unit of energy; use one such as meV, µeV, K, mK, GHz or cm-1, in that letter "
        "case"
    )


def _number_and_unit(value: Any) -> tuple[float, str] | None:
    """The number and the unit of a text such as "0.4 nm". None for anything else."""
    match = isinstance(value, str) and len(value) < 100 and _QUANTITY.fullmatch(value)
    return (float(match[1]), match[2]) if match and match[2] else None


def _converted(value: Any, wanted: str, example: str) -> float:
    quantity = _number_and_unit(value)
    if not (quantity and (size := _size_of(quantity[1], wanted))):
        raise ValueError(f"must be a number with its unit, such as {example!r}, not {value!r:.40}")
    return quantity[0] * size


class Units(Schema):
    """The table ``units`` of a model."""

    energy: str | None = None  #: the unit of the couplings
    spacing: Size | None = None  #: the distance between two sites, in Å
    area: Size | None = None  #: the part of the crystal's cross-section that falls to one chain, in Å²
    period: str | None = None  #: how long one period of a circuit lasts, with its unit

    @field_validator("energy")
    @classmethod
    def _an_energy(cls, unit: str | None) -> str | None:
        if unit is not None:
            joules_of(unit)
        return unit and _IN_ANY_CASE.get(unit.strip().lower(), unit.strip())

    @field_validator("spacing", "area", mode="wrap")
    @classmethod
    def _in_angstrom(cls, value: Any, validate: Any, info: ValidationInfo) -> Any:
        wanted, example = ("Å", "0.4 nm") if info.field_name == "spacing" else ("Å**2", "0.5 nm^2")
        return validate(_converted(value, wanted, example) if _number_and_unit(value) else value)

    @field_validator("period", mode="before")
    @classmethod
    def _a_time(cls, value: Any) -> Any:
        if value is not None and not 1e-30 < _converted(value, "s", "20 ns") < 1e30:
            raise ValueError(f"must be a positive time, not {value!r:.40}")
        return value

    @model_validator(mode="after")
    def _sets_a_time(self) -> Self:
        if not (self.energy or self.period):
            raise ValueError("energy is missing; add it, or for a circuit its 'period'")
        return self

    @property
    def joules(self) -> float | None:
        """The unit of the couplings in joules, if it is given."""
        return joules_of(self.energy) if self.energy else None

    def seconds(self, duration: float | None) -> float | None:
        """One unit of a run's time in seconds. ``duration`` is its length in units of ħ / ``energy``."""
        if self.period:
            return _converted(self.period, "s", "20 ns")
        return duration * scipy.constants.hbar / self.joules if duration and self.joules else None


def plain_temperature(temperature: Any, units: Units | None) -> Any:
    """A temperature such as "8K" as a number, in the unit of the couplings. One without a unit stays as it
    is.
    """
    if not (quantity := _number_and_unit(temperature)):
        return temperature
    try:
        joules = quantity[0] * joules_of(quantity[1])
    except ValueError as error:
        raise InputError(f"temperature: {error}") from None
    if not (units and units.joules):
        raise InputError(
            f"temperature: {temperature!r} has a unit, but the model has none; add [units] with the "
            'unit of its couplings, as in energy = "meV", or give a plain number in that unit'
        )
    return joules / units.joules


def in_kelvin(beta: float, units: Units | None) -> float | None:
    """The temperature, if the model has a unit of energy."""
    if not (units and units.joules):
        return None
    return units.joules / scipy.constants.k / beta if beta else float("inf")


def describe_beta(beta: float, units: Units | None) -> str:
    """A temperature for a message: in kelvin if the model has units, and else as β."""
    kelvin = in_kelvin(beta, units)
    return f"β = {beta:.3g}" if kelvin is None else f"T = {kelvin:.3g} K"
