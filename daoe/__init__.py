"""Diffusion constants of quantum chains, by operator evolution with weighted truncation, checked by DAOE.

The public interface is what ``__all__`` lists here and in ``daoe.models``. All other modules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from daoe.errors import InputError, RunError
from daoe.version import __version__

if TYPE_CHECKING:
    from daoe import models
    from daoe.api.typed import check, diffusion, exact, run, scan, spectrum, validate
    from daoe.api.verbs import problems
    from daoe.results.types import Check, Estimate, Problem, Result, Scan, Spectrum, Validation, load, plot

__all__ = [
    "Check",
    "Estimate",
    "InputError",
    "Problem",
    "Result",
    "RunError",
    "Scan",
    "Spectrum",
    "Validation",
    "__version__",
    "check",
    "diffusion",
    "exact",
    "load",
    "models",
    "plot",
    "problems",
    "run",
    "scan",
    "spectrum",
    "validate",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `daoe --help` does not wait for NumPy.
    if name == "models":
        return importlib.import_module("daoe.models")
    if name in __all__:
        verbs = "run", "exact", "diffusion", "check", "scan", "spectrum", "problems", "validate"
        module = "daoe.api.verbs" if name in verbs else "daoe.results.types"
        return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'daoe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
