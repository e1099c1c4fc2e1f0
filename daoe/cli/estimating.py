"""``diffusion`` and ``scan``: commands that show results as they come, and keep them if they are stopped."""

import math
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from daoe.api import summaries, verbs
from daoe.api.results import Estimate, Scan
from daoe.cli.calculation import calculate, file_beside
from daoe.cli.flags import Request
from daoe.errors import Interrupted
from daoe.estimation.plan import Plan
from daoe.models.model import Model

#: Printing, saving and drawing take about this long, which counts towards a time limit.
FINISHING_SECONDS = 0.7


class _Stoppable:
    """Calls a verb. If a signal stops it, the last result that it reported stands for the whole."""

    def __init__(self, verb: Callable[..., Any], describe: Callable[[Any], str | None]) -> None:
        self.verb, self.describe = verb, describe
        self.latest: Any = None
        self.signal: int | None = None
        self._shown: str | None = None

    def __call__(self, model: Model, **options: Any) -> Any:
        try:
            self.latest = self.verb(model, report=self._note, **options)
        except (KeyboardInterrupt, Interrupted) as stop:
            if self.latest is None:
                raise
            self.signal = getattr(stop, "signal_number", signal.SIGINT)
        return self.latest

    def _note(self, found: Any) -> None:
        self.latest = found
        if (text := self.describe(found)) not in (None, self._shown):
            self._shown = text
            print(f"so far: {text}", file=sys.stderr, flush=True)

    def status(self, otherwise: int) -> int:
        return 128 + self.signal if self.signal else otherwise


def estimate(request: Request, options: dict[str, Any], started: float) -> int:
    """``started`` is the time at which the command began, before it loaded its libraries."""

    def diffusion(model: Model, **given: Any) -> Estimate:
        if "time_limit" in given and (limit := Plan.from_options(given).seconds) < math.inf:
            given["time_limit"] = max(limit - (time.monotonic() - started) - FINISHING_SECONDS, limit / 2)
        return verbs.diffusion(model, **given)

    compute = _Stoppable(
        diffusion, lambda found: summaries.value(found.dataset) if found.error < abs(found.D) else None
    )
    return compute.status(
        calculate(compute, verbs.diffusion_cost, request, options, default_figure="diffusion")
    )


def scan(request: Request, options: dict[str, Any]) -> int:
    def last_point(found: Scan) -> str | None:
        done = found.dataset.dropna("value", subset=["D"])
        return (
            f"at {found.parameter} = {float(done.value[-1]):g}, {summaries.value(done.isel(value=-1))}"
            if len(done.value)
            else None
        )

    if not (request.output or request.as_json):
        request = replace(
            request, output=file_beside(Path(f"{Path(request.model).stem}-scan"), request.overwrite, ".nc")
        )
    compute = _Stoppable(verbs.scan, last_point)
    status = calculate(compute, verbs.scan_cost, request, options, default_figure="scan")
    if (
        compute.latest is not None
        and request.output
        and request.output.suffix.lower() != ".csv"
        and not request.as_json
    ):
        compute.latest.save(
            table := file_beside(request.output, request.overwrite, ".csv"), overwrite=request.overwrite
        )
        print(f"wrote {table}", file=sys.stderr)
    return compute.status(status)
