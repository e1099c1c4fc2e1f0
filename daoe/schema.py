"""The base of everything that users type: frozen, strict about keys, and with one-line errors."""

import cmath
import functools
import numbers
import os
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from daoe import arithmetic
from daoe.errors import InputError
from daoe.options import plain_types
from daoe.text import suggest


def plain_number(value: Any) -> Any:
    """Turn the scalars of NumPy and xarray into Python's. Refuse what pydantic would misread as a number."""
    if value is None or type(value) in (int, float):
        return value
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value)[()]
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {value}")
    if np.iterable(value) and not isinstance(value, str):
        raise ValueError("must be one number, not a list")
    if isinstance(value, np.float16 | np.float32 | np.complex64):
        value = complex(str(value))  # the decimal that was meant: 0.3, and not 0.30000001
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Complex):
        return complex(value) if value.imag else float(value.real)
    return value


def read_number(value: Any) -> float | complex:
    """A finite number: a float unless it has an imaginary part, which text writes as 2j, 2i or 2im.

    Text may also be arithmetic, such as "pi/4".
    """
    number = plain_number(value)
    try:
        number = arithmetic.evaluate(number.strip()) if isinstance(number, str) else complex(number)
    except (ValueError, TypeError, OverflowError):
        number = cmath.nan
    if not cmath.isfinite(number):
        raise ValueError(f"must be a finite number, such as 0.5, 'pi/4' or '0.6+0.8j', not {value!r:.40}")
    return number if number.imag else number.real


def as_json(number: Any) -> Any:
    """JSON has no complex numbers, so they are stored as the text that ``read_number`` reads."""
    return f"{number.real!r}{number.imag:+}j" if isinstance(number, complex) else number


def lower_case(value: Any) -> Any:
    """Text in lower case and without surrounding space. Any other value stays as it is."""
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float | complex, PlainValidator(read_number), PlainSerializer(as_json, when_used="json")]


class Schema(BaseModel):
    """A frozen record of what a user has typed. Bad input raises an ``InputError`` of one line."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(_one_line(error)) from None

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """The record from a mapping of options, of which it takes those that are its fields."""
        return cls(**{name: value for name, value in options.items() if name in cls.model_fields})

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any, info: ValidationInfo) -> Any:
        types, is_choice = _types_of(cls, str(info.field_name))
        if types <= {int, float}:
            return plain_number(value)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return lower_case(value) if is_choice else value

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields, known = {}, cls.model_fields
        for key, value in data.items():
            name = normal_key(key)
            if name not in known:
                raise ValueError(f"unknown key {key!r}; {suggest(name, known)}")
            if name in fields:
                raise ValueError(f"the key {name!r} is given twice; remove one")
            fields[name] = value
        return fields


@functools.cache
def _types_of(schema: type[Schema], field: str) -> tuple[set[type], bool]:
    """The types that a field takes, and whether it is a choice among words."""
    annotation = schema.model_fields[field].annotation
    types = plain_types(annotation)
    return types, types == {str} and annotation not in (str, str | None)


def normal_key(key: object) -> str:
    """A key as the code spells it: in lower case, with underscores."""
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
        demand = first["msg"].replace("Input should", "must").replace("less than inf", "finite")
        message = f"{demand}, not {first['input']!r:.60}"
    return f"{place}: {message}" if place else message
