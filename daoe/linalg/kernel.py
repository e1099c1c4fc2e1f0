"""Chooses the kernel: the compiled one if it was built when daoe was installed, and else the one in NumPy.

Both have the same functions, which ``kernel_numpy.py`` describes.
"""

import importlib
from typing import Any

from daoe.linalg import kernel_numpy

#: From this number of entries on, the time of a product is all in BLAS, and threads can share it.
LARGE = 200_000

try:
    fastest: Any = importlib.import_module("daoe.linalg.kernel_compiled")
except ImportError:
    fastest = kernel_numpy


def kernel_for(entries: int = 0) -> Any:
    """The kernel for a matrix of this size.

    It does not depend on the number of threads, so no result does.
    """
    return fastest if entries < LARGE else kernel_numpy


def describe() -> str:
    """Which kernel is in use, for ``daoe --version``."""
    return "NumPy kernel, which is slow" if fastest is kernel_numpy else "compiled kernel"
