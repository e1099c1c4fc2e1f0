"""The version of the package, and the state of its numerical code when it was imported."""

from pathlib import Path

__version__ = "1.2.0"

#: The code that decides the numbers of an MPS run.
NUMERICS = (
    *(f"{folder}/**/*.py" for folder in ("models", "linalg", "mps", "sums", "tangent", "thermal", "evolve")),
    "linalg/*.pyx",
    "linalg/compiled/*.pxi",
)


def stamps() -> dict[Path, int]:
    """When each of those files was last changed."""
    root = Path(__file__).parent
    return {path: path.stat().st_mtime_ns for pattern in NUMERICS for path in root.glob(pattern)}


STAMPS_AT_IMPORT = stamps()
