"""pandas and xarray, which are imported only when they are first used.

Together they take longer to import than a small run takes, and a worker never needs them. A module that names
them in its annotations needs ``from __future__ import annotations``. SciPy's own parts load in the same way.
"""

import importlib
from typing import TYPE_CHECKING, Any


class _Module:
    """Stands for a module, and imports it when one of its attributes is asked for."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
else:
    pd, xr = _Module("pandas"), _Module("xarray")

__all__ = ["pd", "xr"]
