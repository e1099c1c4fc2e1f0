"""What a model's numbers mean in a laboratory. No run depends on it."""

import re
from typing import Annotated, Any

from pydantic import Field, field_validator
from scipy import constants

from daoe.errors import InputError
from daoe.schema import Schema

JOULES = {"meV": constants.milli * constants.eV, "eV": constants.eV, "K": constants.k}
_SPELLINGS = {name.lower(): name for name in JOULES} | {"kelvin": "K"}
_WITH_UNIT = re.compile(rf"\s*(.*?[\d.]|[+-]?inf)\s*({'|'.join(_SPELLINGS)})\s*", re.IGNORECASE)

Size = Annotated[float, Field(gt=1e-30, lt=1e30)]


class Units(Schema):
    energy: str  #: of the couplings
    spacing: Size | None = None  #: between two sites, in Å
    area: Size | None = None  #: of the crystal's cross-section that falls to one chain, in Å²

    @field_validator("energy", mode="before")
    @classmethod
    def _known(cls, name: Any) -> str:
        if (known := _SPELLINGS.get(str(name).strip().lower())) is None:
            raise ValueError(f"must be one of {', '.join(JOULES)}, not {name!r:.40}")
        return known

    @property
    def joules(self) -> float:
        return JOULES[self.energy]


def plain_temperature(temperature: Any, units: Units | None) -> Any:
    """One like "8K" as a number, in the unit of the couplings. Anything else stays as it is."""
    match = isinstance(temperature, str) and len(temperature) < 100 and _WITH_UNIT.fullmatch(temperature)
    if not match:
        return temperature
    if units is None:
        raise InputError(
            f"temperature: {temperature!r} has a unit, but the model has none; add [units] with "
            'energy = "meV", "eV" or "K" to it, or give a plain number in the unit of its couplings'
        )
    try:
        return float(match[1]) * (JOULES[_SPELLINGS[match[2].lower()]] / units.joules)
    except ValueError:
        return temperature
