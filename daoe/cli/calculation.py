"""What the computing commands do: check every path, compute, print, and save."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from daoe.cli import progress
from daoe.cli.flags import Request
from daoe.cli.outputs import Outputs
from daoe.errors import InputError
from daoe.jobs import machine
from daoe.jobs.cost import Cost
from daoe.jobs.receipts import Receipts
from daoe.models import files
from daoe.models.model import Model
from daoe.results import summaries, types
from daoe.text import describe_bytes

DOUBTFUL = 3


def calculate(
    compute: Callable[..., Any],
    expected_cost: Callable[..., Cost],
    request: Request,
    options: dict[str, Any],
    *,
    label: str = "",
    endings: tuple[str, ...] = (),
    source: Path | None = None,
    receipts: Callable[[Model], Receipts] | None = None,
) -> int:
    """Reads the model, checks the outputs, computes, and presents the result. Returns the exit status.

    Files with these ``endings`` are written without being asked for, named after the model and ``label``.

    ``source`` is a file that is read, and must not be written over.
    """
    model = files.read(request.model, parameters(request), needs_density="operator" not in options)
    name = "".join(letter if letter.isalnum() else "-" for letter in model.name[:40]).strip("-")
    stem = Path(request.model).stem if ".nc" in endings else name
    outputs = Outputs(
        request.output,
        request.plot,
        request.overwrite,
        () if request.as_json else endings,
        Path(f"{stem or 'model'}-{label}"),
        receipts(model) if receipts else None,
    )
    outputs.check(source or options.get("checkpoint"))
    if request.dry_run:
        _print_cost(expected_cost(model, **options), request.as_json)
        return 0

    with progress.shown() as report:
        result = compute(model, progress=report, **options)
    return present(result, outputs, request.as_json)


def present(result: Any, outputs: Outputs, as_json: bool) -> int:
    """Save, print and draw a result. Returns the exit status."""
    try:
        written = outputs.save(result)  # first, so that a closed pipe cannot lose the result
    finally:
        print(json.dumps(result.to_dict()) if as_json else summaries.summary(result.dataset), flush=True)
        for line in summaries.warning_lines(result.dataset):
            print(line, file=sys.stderr)
    for path in (*written, *outputs.draw(result)):
        print(f"wrote {path}", file=sys.stderr)
    return DOUBTFUL if _is_doubtful(result) else 0


def _is_doubtful(result: Any) -> bool:
    if isinstance(result, types.Estimate | types.Scan):
        return not np.isin(result.verdict, ("converged", "single-run")).all()
    if isinstance(result, types.Check):
        return result.agrees is False
    return isinstance(result, types.Validation) and not result


def parameters(request: Request) -> dict[str, str]:
    """The values that ``--set`` gives, by their names."""
    found = {}
    for assignment in request.assignments or []:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        found[name] = value
    return found


def _print_cost(expected: Cost, as_json: bool) -> None:
    codes, texts = [each.code for each in expected.warnings], [each.text for each in expected.warnings]
    if as_json:
        found = {"memory_bytes": round(expected.memory), "seconds": expected.seconds}
        print(json.dumps(found | {"warnings": texts, "warning_codes": codes}))
    else:
        print(f"This takes {expected}. Available: {describe_bytes(machine.available_memory())} of memory.")
    for text in texts:
        print(f"warning: {text}", file=sys.stderr)
