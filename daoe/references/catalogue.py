"""Finds a problem by its name, or by its physics. Each is a stored result of the kind "problem"."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daoe.engines.settings import Physics
from daoe.errors import InputError
from daoe.models import chain, ensemble
from daoe.models.model import Model
from daoe.storage import results
from daoe.tensors.basis import Array
from daoe.text import suggest

FOLDER = Path(__file__).with_name("stored")
#: Two models are the same if their matrices agree to this, which is far below the error of any reference.
SAME = 1e-9


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.nc"))


def read(name: str) -> xr.Dataset:
    known = str(name).strip().lower().replace("_", "-")
    if known not in names():
        raise InputError(f"unknown problem {name!r:.60}; {suggest(known, names())}")
    return results.read(FOLDER / f"{known}.nc")


def state_options(filling: float | None, beta: float) -> dict[str, Any]:
    """Those that differ from their defaults."""
    options = {"beta": beta} if beta else {}
    if filling is not None and (beta or filling != ensemble.HALF):
        options["filling"] = filling
    return options


def options_of(problem: xr.Dataset) -> dict[str, Any]:
    settings = results.settings_of(problem)
    return state_options(settings["filling"], settings["beta"])


def matching(model: Model, physics: Physics) -> xr.Dataset | None:
    """The problem with this curve, however its model is spelt."""
    if physics.sites is not None or physics.gamma:
        return None
    state = state_options(physics.filling, physics.beta)
    for problem in map(read, names()):
        if options_of(problem) == state and _same_physics(model, results.model_of(problem)):
            return problem
    return None


def _same_physics(one: Model, other: Model) -> bool:
    kinds = [(model.spin, model.legs, model.group, model.is_circuit) for model in (one, other)]
    if kinds[0] != kinds[1]:
        return False
    pairs = zip(_matrices(one), _matrices(other), strict=True)
    return all(np.allclose(first, second, rtol=0, atol=SAME) for first, second in pairs)


def _matrices(model: Model) -> list[Array]:
    """The dynamics and the density on one cell of the infinite chain."""
    found = [chain.circuit_gate(model)] if model.is_circuit else []
    for terms in (model.terms, chain.density_terms(model)):
        total = chain.local_sum(model, terms, chain.SAMPLE_SITES)
        found += [parts[j] for parts in (total.onsite, total.bonds) for j in (chain.BULK, chain.BULK + 1)]
    return found
