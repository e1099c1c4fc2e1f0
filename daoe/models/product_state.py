"""The product state that a quench starts from, as users type it: "up down", "+x", "2 0" or "(pi/3, 0)".

Its entries repeat from site 0 on. A site with several legs takes one entry for each.
"""

import re
from typing import Any

import numpy as np

from daoe.errors import InputError
from daoe.models import ensemble
from daoe.models.definition import Definition
from daoe.models.local_sum import Matrix
from daoe.schema import read_number

MAX_TEXT = 1_000_000
_AXES = dict(zip("xyz", np.eye(3), strict=True))
#: word -> the direction in which the spin points
DIRECTIONS = (
    dict.fromkeys(("up", "↑"), _AXES["z"])
    | dict.fromkeys(("down", "↓"), -_AXES["z"])
    | {
        sign + name: axis * (-1 if sign == "-" else 1)
        for sign in ("+", "-", "")
        for name, axis in _AXES.items()
    }
)
_ENTRY = re.compile(r"\((?:[^()]|\([^()]*\))*\)|[^\s,;]+")


def as_text(state: Any) -> Any:
    """The state as one line. In Python it may also be a list of words, of numbers, or of pairs of angles."""
    if state is None:
        return None
    if not isinstance(state, str):
        listed = state if np.iterable(state) else [state]
        state = " ".join(
            f"({', '.join(map(str, each))})" if np.iterable(each) and not isinstance(each, str) else str(each)
            for each in listed
        )
    if not (entries := _ENTRY.findall(state[:MAX_TEXT].lower().replace("−", "-"))) or len(state) > MAX_TEXT:
        raise ValueError("must list the state of each site, as in 'up down'")
    return " ".join(" ".join(entry.split()) for entry in entries)


def vectors(model: Definition, state: str, sites: int) -> Matrix:
    """[site, leg, m]: the state of each spin of an open chain."""
    entries = _ENTRY.findall(state)
    if len(entries) > sites * model.legs:
        raise InputError(
            f"state: it has {len(entries)} entries, but {sites} sites take {sites * model.legs}; shorten it"
        )
    particles = model.particle_legs if model.has_fermions or model.bosons else []
    found = [
        (_occupation if k % model.legs in particles else _spin)(entries[k % len(entries)], model)
        for k in range(sites * model.legs)
    ]
    return np.reshape(found, (sites, model.legs, -1))


def _number(text: str) -> float:
    """NaN for what is no real number."""
    try:
        number = read_number(text)
    except ValueError:
        return np.nan
    return np.nan if number.imag else number.real


def _occupation(entry: str, model: Definition) -> Matrix:
    most = model.spin_states - 1
    if _number(entry) not in range(most + 1):
        raise InputError(
            f"state: {entry!r:.40} is no occupation of this site; give a whole number from 0 to {most}"
        )
    return np.eye(most + 1)[most - round(_number(entry))]


def _spin(entry: str, model: Definition) -> Matrix:
    values = (model.spin - np.arange(model.spin_states)).tolist()
    if _number(entry) in values:
        return np.eye(model.spin_states)[values.index(_number(entry))]
    direction = DIRECTIONS.get(entry)
    angles = [_number(part) for part in entry[1:-1].split(",")] if entry.startswith("(") else []
    if len(angles) == 2 and np.isfinite(angles).all():
        polar, azimuth = angles
        direction = np.r_[np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    if direction is None:
        raise InputError(
            f"state: {entry!r:.40} is no state of a spin {model.spin:g}; give up, down, a direction such as "
            f"+x or -y, a value of m from {-model.spin:g} to {model.spin:g}, or the two angles as in (pi/3, "
            "0)"
        )
    return ensemble.turn_z_to(direction[None], model.spin)[:, 0]
