"""Shares, durations, sizes and temperatures as people type them. The schemas check what is passed on."""

import math
import re
from collections.abc import Mapping
from typing import Any, Self

from daoe.errors import InputError
from daoe.schema import Schema, plain_number
from daoe.units import Units, plain_temperature

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_UNIT = r"days?|d|hours?|hrs?|h|minutes?|mins?|m|seconds?|secs?|s"


def read_share(value: Any) -> Any:
    """A number between 0 and 1, or a percentage."""
    share = value
    if isinstance(value, str) and (match := re.fullmatch(rf"({_NUMBER})\s*(%?)", value.strip().lower())):
        share = float(match[1]) / (100 if match[2] else 1)
    if isinstance(share, str) or (share is not None and not 0 < abs(plain_number(share)) < 1):
        raise ValueError(f"must be a share between 0 and 1, such as 0.005 or 0.5%, not {value!r:.40}")
    return share


def read_seconds(value: Any) -> Any:
    """600, 10m, 1h30m, 1h30, or any form of Slurm's with a colon or days."""
    if not isinstance(value, str):
        return value.total_seconds() if hasattr(value, "total_seconds") else value
    text = value.strip().lower()
    if re.fullmatch(rf"{_NUMBER}|inf|infinity", text):
        return float(text)
    if match := re.fullmatch(r"(\d+)-(\d+)(?::(\d\d?))?(?::(\d\d?))?|()(?:(\d+):)?(\d+):(\d\d?)", text):
        counts = match.groups()[:4] if match[1] else match.groups()[4:]
        return sum(int(count or 0) * size for count, size in zip(counts, _SECONDS.values(), strict=True))
    part = rf"({_NUMBER})\s*({_UNIT})\s*"
    if len(text) < 100 and (match := re.fullmatch(rf"(?:{part})+(\d+)?", text)):
        seconds = sum(float(count) * _SECONDS[unit[0]] for count, unit in re.findall(part, text))
        # A last number without a unit has the next smaller one.
        smaller = [size for size in _SECONDS.values() if size < _SECONDS[match[2][0]]]
        if not match[3]:
            return seconds
        if smaller:
            return seconds + int(match[3]) * smaller[0]
    raise ValueError(f"must be seconds, or a time such as 90s, 10m or 2h, or 01:30:00, not {value!r:.40}")


def read_bytes(value: Any) -> Any:
    """500MB, 20G, 1.5GiB or inf. As text, a bare number would leave its unit in doubt."""
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if text == "inf":
        return float(text)
    if (match := re.fullmatch(rf"({_NUMBER})\s*([kmgt])(i?)b?", text)) and float(match[1]):
        return float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1)
    raise ValueError(f"must be a size with its unit, such as 500MB or 20GB, or inf, not {value!r:.40}")


def inverse_temperature(temperature: Any) -> float:
    try:
        beta = 1 / float(plain_number(temperature))
    except (ValueError, TypeError, ArithmeticError):
        beta = math.nan
    if not math.isfinite(beta):
        raise InputError(f"temperature: must be inf, or a number other than 0, not {temperature!r:.40}")
    return beta or 0.0  # and not −0


class ThermalSchema(Schema):
    """One with the field ``beta``, which users may give as a temperature."""

    @classmethod
    def from_options(cls, options: Mapping[str, Any], units: Units | None = None) -> Self:
        if options.get("temperature") is None:
            return super().from_options(options)
        if "beta" in options:
            raise InputError("beta and temperature are both given, and β = 1/T; leave out one of the two")
        beta = inverse_temperature(plain_temperature(options["temperature"], units))
        return super().from_options({**options, "beta": beta})
