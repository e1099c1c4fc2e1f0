"""Shares, durations, sizes and temperatures as people type them. The schemas check what is passed on."""

import contextlib
import math
import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import ByteSize, TypeAdapter

from daoe.errors import InputError
from daoe.schema import Schema, plain_number
from daoe.units import Units, plain_temperature

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


def read_share(value: Any) -> Any:
    """A number between 0 and 1, or a percentage."""
    share = value
    if isinstance(value, str) and (match := re.fullmatch(rf"({_NUMBER})\s*(%?)", value.strip().lower())):
        share = float(match[1]) / (100 if match[2] else 1)
    if isinstance(share, str) or (share is not None and not 0 < abs(plain_number(share)) < 1):
        raise ValueError(f"must be a share between 0 and 1, such as 0.005 or 0.5%, not {value!r:.40}")
    return share


def read_seconds(value: Any) -> Any:
    """A duration in seconds, from a number, a ``timedelta``, or a text such as 10m, 1h30m or 01:30:00."""
    if not isinstance(value, str):
        return value.total_seconds() if hasattr(value, "total_seconds") else value
    with contextlib.suppress(ValueError):
        return float(value)
    import pytimeparse2  # here, since most commands have no time limit

    if len(value) > 100 or (seconds := pytimeparse2.parse(value)) is None:
        raise ValueError(f"must be seconds, or a time such as 90s, 10m, 1h30m or 01:30:00, not {value!r:.40}")
    return seconds


def read_bytes(value: Any) -> Any:
    """A size in bytes, from a number or a text such as 500MB, 1.5GiB or inf. A text must name its unit."""
    if not isinstance(value, str):
        return value
    if value.strip().lower() == "inf":
        return math.inf
    with contextlib.suppress(ValueError):
        if value.strip()[-1:].isalpha() and (size := TypeAdapter(ByteSize).validate_python(value)):
            return int(size)
    raise ValueError(f"must be a size with its unit, such as 500MB or 20GB, or inf, not {value!r:.40}")


def inverse_temperature(temperature: Any) -> float:
    """β = 1/T, from a number or its text."""
    try:
        beta = 1 / float(plain_number(temperature))
    except (ValueError, TypeError, ArithmeticError):
        beta = math.nan
    if not math.isfinite(beta):
        raise InputError(f"temperature: must be inf, or a number other than 0, not {temperature!r:.40}")
    return beta or 0.0  # and not −0


class ThermalSchema(Schema):
    """A schema with the field ``beta``, which users may also give as a temperature."""

    @classmethod
    def from_options(cls, options: Mapping[str, Any], units: Units | None = None) -> Self:
        if options.get("temperature") is None:
            return super().from_options(options)
        if "beta" in options:
            raise InputError("beta and temperature are both given, and β = 1/T; leave out one of the two")
        beta = inverse_temperature(plain_temperature(options["temperature"], units))
        return super().from_options({**options, "beta": beta})
