"""Modules that are imported only when they are first used, above all pandas and xarray.

Together these two take longer to import than a small run takes, and a worker never needs them. A module that
names them in its annotations needs ``from __future__ import annotations``. SciPy's own parts load in the same
way.
"""

import atexit
import gc
import importlib
from typing import TYPE_CHECKING, Any

#: The new objects between two searches for cycles. Importing all libraries makes fewer than this.
RARE_COLLECTIONS = 500_000


def collect_garbage_rarely() -> None:
    """For a process that is daoe's own.

    Python would search the libraries again and again, and once more at exit.
    """
    gc.set_threshold(RARE_COLLECTIONS)
    atexit.register(gc.freeze)


class Module:
    """Stands for a module, and imports it when one of its attributes is asked for."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
else:
    pd, xr = Module("pandas"), Module("xarray")

__all__ = ["Module", "collect_garbage_rarely", "pd", "xr"]
