"""``diffusion`` and ``scan``: commands that show results as they come, and keep them if they are stopped."""

import functools
import logging
import math
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from daoe.api import verbs
from daoe.cli.calculation import calculate, parameters
from daoe.cli.flags import Request
from daoe.cli.progress import Display
from daoe.errors import InputError, Interrupted
from daoe.estimate.request import Request as EstimateRequest
from daoe.estimate.request import ScanRequest
from daoe.jobs import store
from daoe.jobs.receipts import Receipts
from daoe.models.model import Model
from daoe.results import summaries
from daoe.results.types import Estimate, Scan
from daoe.schema import normal_key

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
            self.latest = self.verb(
                model, report=functools.partial(self._note, options["progress"]), **options
            )
        except (KeyboardInterrupt, Interrupted) as stop:
            if self.latest is None:
                raise
            self.signal = getattr(stop, "signal_number", signal.SIGINT)
        return self.latest

    def _note(self, display: Display, found: Any) -> None:
        self.latest = found
        if (text := self.describe(found)) not in (None, self._shown):
            self._shown = text
            display.describe(f"so far: {text}")

    def calculate(
        self,
        cost: Callable[..., Any],
        request: Request,
        options: dict[str, Any],
        label: str,
        endings: tuple[str, ...],
    ) -> int:
        def receipts(model: Model) -> Receipts:
            """A command counts as the same with more time, or with other workers."""
            asked = ScanRequest.from_options(options, model.units).model_dump_json(exclude={"time_limit"})
            folder = Path(options.get("store") or store.default_folder()).expanduser()
            return Receipts(
                folder,
                store.digest(
                    model.model_dump_json(), asked, options.get("vary") or options.get("matrix") or None
                ),
            )

        if options.get("scheduler"):  # Dask logs tracebacks of the losses that the result reports in one line
            logging.disable(logging.ERROR)
        status = calculate(self, cost, request, options, label=label, endings=endings, receipts=receipts)
        return 128 + self.signal if self.signal else status


def _so_far(found: Estimate) -> str | None:
    value = summaries.value(found.dataset) if found.error < abs(found.D) else None
    return summaries.other_transport(found.dataset) or value


def estimate(request: Request, options: dict[str, Any], started: float) -> int:
    """The command ``diffusion``.

    ``started`` is the time at which it began, before it loaded its libraries.
    """

    def diffusion(model: Model, **given: Any) -> Estimate:
        limit = EstimateRequest.from_options(given, model.units).seconds
        if "time_limit" in given and limit < math.inf:
            given["time_limit"] = max(limit - (time.monotonic() - started) - FINISHING_SECONDS, limit / 2)
        return verbs.diffusion(model, **given)

    compute = _Stoppable(diffusion, _so_far)
    return compute.calculate(verbs.diffusion_cost, request, options, "diffusion", (".png",))


def scan(request: Request, options: dict[str, Any]) -> int:
    """The command ``scan``."""
    shown: set[float] = set()

    def new_point(found: Scan) -> str | None:
        for value in set(found.dataset.dropna("value", subset=["D"]).value.values.tolist()) - shown:
            shown.add(value)
            point = found.dataset.sel(value=value)
            outcome = "no D" if point.verdict == "not-diffusive" and point.D else summaries.value(point)
            return f"at {found.parameter} = {value:g}, {outcome}"
        return None

    vary, *more = options["vary"]
    if more:
        raise InputError(
            "a scan varies one parameter, but --vary is given more than once; do one scan for each"
        )
    if (name := normal_key(vary.partition("=")[0])) in map(normal_key, parameters(request)):
        raise InputError(f"{name} is both set and varied; leave out one of the two")
    compute = _Stoppable(verbs.scan, new_point)
    return compute.calculate(
        verbs.scan_cost, request, options | {"vary": vary}, "scan", (".nc", ".csv", ".png")
    )
