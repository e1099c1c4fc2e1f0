"""The base of everything that users type: frozen, strict about keys, and with one-line errors."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from daoe.errors import InputError, suggest


def plain_number(value: Any) -> Any:
    """Turn NumPy scalars into Python's, and refuse booleans, which pydantic would read as 0 and 1."""
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {value}")
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real) else value


def lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Integer = Annotated[int, BeforeValidator(plain_number)]
Real = Annotated[float, BeforeValidator(plain_number), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
#: A dissipation strength: zero to infinity, both included.
Strength = Annotated[float, BeforeValidator(plain_number), Field(ge=0)]


class Schema(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(_one_line(error)) from None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = {}
        for key, value in data.items():
            name = normal_key(key)
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(name, cls.model_fields)}")
            if name in fields:
                raise ValueError(f"the key {name!r} is given twice; remove one")
            fields[name] = value
        return fields


def normal_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_")


def _one_line(error: ValidationError) -> str:
    first = error.errors()[0]
    place = " ".join(
        f"#{part + 1}" if isinstance(part, int) else part for part in first["loc"] if part != "<value>"
    )
    if first["type"] == "missing":
        return f"{place} is missing; add it"
    if first["type"] == "value_error":
        message = str(first["ctx"]["error"])
    else:
        message = f"{first['msg'].replace('Input should', 'must')}, not {first['input']!r:.60}"
    return f"{place}: {message}" if place else message
