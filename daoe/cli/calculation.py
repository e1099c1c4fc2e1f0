"""What the computing commands do: check every path, compute, print, and save."""

import itertools
import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from daoe import models
from daoe.api import results, summaries
from daoe.cli import progress
from daoe.cli.flags import Request
from daoe.errors import InputError, RunError
from daoe.options import PathLike
from daoe.runs import machine
from daoe.runs.cost import Cost
from daoe.text import describe_bytes

DOUBTFUL = 3


def calculate(
    compute: Callable[..., Any],
    expected_cost: Callable[..., Cost],
    request: Request,
    options: dict[str, Any],
    default_figure: str | None = None,
    source: Path | None = None,
) -> int:
    """``default_figure`` ends the name of a figure that is drawn without being asked for.

    ``source`` is a file that is read, and must not be written over.
    """
    model = models.load(request.model, **_parameters(request.assignments or []))
    output, plot, overwrite, as_json = request.output, request.plot, request.overwrite, request.as_json
    if default_figure and plot is None and not as_json:
        stem = "".join(letter if letter.isalnum() else "-" for letter in model.name[:40]).strip("-")
        plot = file_beside(output or Path(f"{stem or 'model'}-{default_figure}"), overwrite)
    check_paths(output, plot, source or options.get("checkpoint"), overwrite)
    if request.dry_run:
        _print_cost(expected_cost(model, **options), as_json)
        return 0

    with progress.shown() as report:
        result = compute(model, progress=report, **options)
    return present(result, output, plot, overwrite, as_json)


def present(result: Any, output: Path | None, plot: Path | None, overwrite: bool, as_json: bool) -> int:
    """Save, print and draw a result. Returns the exit status."""
    try:
        if output:  # first, so that a closed pipe cannot lose the result
            _save(result, output, overwrite)
    finally:
        print(json.dumps(result.to_dict()) if as_json else summaries.summary(result.dataset), flush=True)
        for line in summaries.warning_lines(result.dataset):
            print(line, file=sys.stderr)
    if plot:
        try:
            results.plot(result, plot, overwrite=overwrite)
        except (OSError, InputError) as error:
            raise RunError(f"the figure could not be written: {error}") from None
    for path in filter(None, (output, plot)):
        print(f"wrote {path}", file=sys.stderr)
    unconverged = isinstance(result, results.Estimate | results.Scan) and np.any(
        result.verdict != "converged"
    )
    departs = isinstance(result, results.Check) and result.agrees is False
    return DOUBTFUL if unconverged or departs else 0


def file_beside(path: Path, overwrite: bool, ending: str = ".png") -> Path:
    """The name of a file beside a path, which is a new one unless overwriting was asked for."""
    suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (path.parent / f"{path.stem}{suffix}{ending}" for suffix in suffixes)
    return next(name for name in names if overwrite or not name.exists())


def _parameters(assignments: list[str]) -> dict[str, str]:
    parameters = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        parameters[name] = value
    return parameters


def check_paths(output: Path | None, plot: Path | None, other: PathLike | None, overwrite: bool) -> None:
    if output:
        results.check_output(output, overwrite)
    if plot:
        from daoe import plots  # Matplotlib is slow to import

        plots.check_path(plot, overwrite)
    named = [Path(path).resolve() for path in (output, plot, other) if path]
    if len(set(named)) < len(named):
        raise InputError(
            "the output, the figure, and the input or checkpoint need different files; rename one"
        )


def _save(result: results.Result | results.Estimate, output: Path, overwrite: bool) -> None:
    try:
        result.save(output, overwrite=overwrite)
    except (OSError, InputError) as error:
        rescue = Path(tempfile.mkdtemp(prefix="daoe-"), "result.nc")
        result.save(rescue)
        raise RunError(
            f"could not save to {str(output)!r} ({error}); the result is in {str(rescue)!r}"
        ) from None


def _print_cost(expected: Cost, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"memory_bytes": round(expected.memory), "seconds": expected.seconds}))
    else:
        print(f"This takes {expected}. Available: {describe_bytes(machine.available_memory())} of memory.")
