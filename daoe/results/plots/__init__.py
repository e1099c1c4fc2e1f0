"""The figures of results. They use no global state of Matplotlib, and need no screen.

``draw`` chooses one by the kind of result. Read ``run.py`` first, which is the simplest.
"""

import io
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from daoe.errors import InputError
from daoe.options import PathLike
from daoe.results.plots import curves, estimate, run, scan, together, validation
from daoe.storage import atomic

FORMATS = (".png", ".pdf", ".svg")
DRAWINGS = {
    "diffusion": estimate.draw,
    "expectation": run.quench,
    "quench-problem": run.quench,
    "matrix": curves.matrix,
    "spectrum": curves.spectrum,
    "structure-factor": curves.structure_factor,
    "check": curves.check,
    "scan": scan.draw,
    "validation": validation.draw,
    "problem": curves.problem,
}


def check_path(path: PathLike, overwrite: bool) -> Path:
    """Refuses a path to which no figure can be written."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"cannot draw into {str(path)!r}; end its name with one of {', '.join(FORMATS)}")
    return atomic.check_writable(path, overwrite)


def save(figure: Figure, path: PathLike, overwrite: bool) -> None:
    """Writes a figure in the format that the path's ending names."""
    buffer = io.BytesIO()
    target = check_path(path, overwrite)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # a sign in the model's name that the font lacks
        figure.savefig(buffer, format=Path(path).suffix[1:].lower(), dpi=130)
    with atomic.writing(target, overwrite) as file:
        file.write(buffer.getvalue())


def draw(datasets: Sequence[xr.Dataset], titles: Sequence[str]) -> Figure:
    """The figure of any result, or of several."""
    if len(datasets) > 1:
        figure, title = together.draw(datasets, titles)
    else:
        figure, title = DRAWINGS.get(datasets[0].attrs["kind"], run.draw)(datasets[0]), titles[0]
    # The title holds text from the user's files, which must not be read as mathematics or TeX.
    figure.suptitle(
        textwrap.fill(title, round(11 * figure.get_figwidth())), parse_math=False, usetex=False, fontsize=11
    )
    return figure
