"""What the three computing commands do: check every path, compute, print, and save."""

import itertools
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from daoe import models
from daoe.api import results, summaries, verbs
from daoe.cli import progress
from daoe.engines.settings import Settings
from daoe.errors import InputError, RunError
from daoe.estimation import estimate
from daoe.estimation.plan import Plan
from daoe.models.model import Model
from daoe.runs import cost, reference
from daoe.runs.threads import available_cores

NOT_CONVERGED = 3


def calculate(
    verb: str,
    model: str,
    overwrite: bool,
    as_json: bool,
    dry_run: bool,
    assignments: list[str] | None = None,
    output: Path | None = None,
    plot: Path | None = None,
    **options: Any,
) -> int:
    loaded = models.load(model, **_parameters(assignments or []))
    if verb == "diffusion" and plot is None and not as_json:
        stem = "".join(letter if letter.isalnum() else "-" for letter in loaded.name[:40]).strip("-")
        plot = figure_beside(output or Path(f"{stem}-diffusion"), overwrite)
    _check_paths(output, plot, options.get("checkpoint"), overwrite)
    if dry_run:
        _print_cost(verb, loaded, options, as_json)
        return 0

    with progress.shown() as report:
        result = getattr(verbs, verb)(loaded, progress=report, **options)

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
    return NOT_CONVERGED if verb == "diffusion" and result.verdict != "converged" else 0


def figure_beside(path: Path, overwrite: bool) -> Path:
    """The name of a PNG file beside a path, which is a new one unless overwriting was asked for."""
    suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (path.parent / f"{path.stem}{suffix}.png" for suffix in suffixes)
    return next(name for name in names if overwrite or not name.exists())


def _parameters(assignments: list[str]) -> dict[str, str]:
    parameters = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        parameters[name] = value
    return parameters


def _check_paths(output: Path | None, plot: Path | None, checkpoint: Path | None, overwrite: bool) -> None:
    if output:
        results.check_output(output, overwrite)
    if plot:
        from daoe import plots  # Matplotlib is slow to import

        plots.check_path(plot, overwrite)
    named = [path.resolve() for path in (output, plot, checkpoint) if path]
    if len(set(named)) < len(named):
        raise InputError("the output, the figure and the checkpoint need different files; rename one")


def _save(result: results.Result | results.Estimate, output: Path, overwrite: bool) -> None:
    try:
        result.save(output, overwrite=overwrite)
    except (OSError, InputError) as error:
        rescue = Path(tempfile.mkdtemp(prefix="daoe-"), "result.nc")
        result.save(rescue)
        raise RunError(
            f"could not save to {str(output)!r} ({error}); the result is in {str(rescue)!r}"
        ) from None


def _print_cost(verb: str, model: Model, options: dict[str, Any], as_json: bool) -> None:
    def only(kind: Any) -> Any:
        return kind(**{name: value for name, value in options.items() if name in kind.model_fields})

    use = only(verbs.Resources)
    if verb == "run":
        expected = cost.estimate(model, only(Settings).resolved(model), use.thread_count)
    elif verb == "exact":
        expected = reference.expected_cost(model, only(reference.ExactSettings), use.thread_count)
    else:
        expected = estimate.expected_cost(model, only(Plan), use.workers or available_cores())
    if as_json:
        print(json.dumps({"memory_bytes": round(expected.memory), "seconds": expected.seconds}))
    else:
        print(f"This takes {expected}. Available: {cost.describe_bytes(cost.available_memory())} of memory.")
