"""Finds a problem by its name, or by its physics. Each is a stored result of the kind "problem"."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from daoe.errors import InputError
from daoe.evolve.physics import Physics
from daoe.lazy import xr
from daoe.models import dynamics, ensemble
from daoe.models.model import Model
from daoe.references.fingerprint import fingerprint, kind
from daoe.storage import results
from daoe.text import suggest

FOLDER = Path(__file__).with_name("stored")


def names() -> list[str]:
    """The names of the problems."""
    return sorted(path.stem for path in FOLDER.glob("*.nc"))


def read(name: str) -> xr.Dataset:
    """The stored reference of a problem."""
    known = str(name).strip().lower().replace("_", "-")
    if known not in names():
        raise InputError(f"unknown problem {name!r:.60}; {suggest(known, names())}")
    return results.read(FOLDER / f"{known}.nc")


def state_options(filling: float | None, beta: float) -> dict[str, Any]:
    """The filling and β as options, as far as they differ from their defaults."""
    options = {"beta": beta} if beta else {}
    if filling is not None and (beta or filling != ensemble.HALF):
        options["filling"] = filling
    return options


def options_of(problem: xr.Dataset) -> dict[str, Any]:
    """The options that set a problem's state."""
    settings = results.settings_of(problem)
    if settings.get("state"):
        return {name: settings[name] for name in ("sites", "operator", "state")}
    return state_options(settings["filling"], settings["beta"])


def matching(model: Model, physics: Physics) -> xr.Dataset | None:
    """The problem with this curve, however its model is written. Its curves are in the model's units.

    A fingerprint does not see jump operators, so a model with dephasing matches none.
    """
    if physics.sites is not None or physics.gamma or dynamics.dephasing_rate(model):
        return None
    candidates = [each for each in map(read, names()) if kind(results.model_of(each)) == kind(model)]
    own = fingerprint(model, physics.beta, physics.imposed_filling) if candidates else None
    for problem in candidates:
        state = options_of(problem)
        stored = fingerprint(results.model_of(problem), state.get("beta", 0.0), state.get("filling"))
        if own and own.matches(stored):
            return _faster(problem, float(f"{own.rate / stored.rate:.12g}"))
    return None


def _faster(problem: xr.Dataset, factor: float) -> xr.Dataset:
    """The curves for a Hamiltonian that is multiplied by the factor."""
    curves = problem[list(results.KINDS["problem"])]
    curves = curves.assign(
        diffusion=curves.diffusion * factor, diffusion_error=curves.diffusion_error * factor
    )
    return curves.assign_coords(time=curves.time / factor, interval=curves.interval / factor)
