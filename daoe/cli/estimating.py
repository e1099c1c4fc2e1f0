"""The ``diffusion`` command: it shows the estimate as it improves, and keeps it if the user stops it."""

import math
import signal
import sys
import time
from typing import Any

from daoe.api import summaries, verbs
from daoe.api.results import Estimate
from daoe.cli.calculation import calculate
from daoe.cli.flags import Request
from daoe.errors import Interrupted
from daoe.estimation.plan import Plan
from daoe.models.model import Model

#: Printing, saving and drawing take about this long, which counts towards a time limit.
FINISHING_SECONDS = 0.7


def estimate(request: Request, options: dict[str, Any], started: float) -> int:
    """``started`` is the time at which the command began, before it loaded its libraries."""
    so_far: list[Estimate] = []
    signals: list[int] = []

    def show(found: Estimate) -> None:
        is_new = not so_far or found.error != so_far[-1].error
        so_far[:] = [found]
        if is_new and found.error < abs(found.D):
            print(f"so far: {summaries.value(found.dataset)}", file=sys.stderr, flush=True)

    def compute(model: Model, **given: Any) -> Estimate:
        if "time_limit" in given and (limit := Plan.from_options(given).seconds) < math.inf:
            given["time_limit"] = max(limit - (time.monotonic() - started) - FINISHING_SECONDS, limit / 2)
        try:
            return verbs.diffusion(model, report=show, **given)
        except (KeyboardInterrupt, Interrupted) as stop:
            if not so_far:
                raise
            signals.append(getattr(stop, "signal_number", signal.SIGINT))
            return so_far[-1]

    status = calculate(compute, verbs.diffusion_cost, request, options, default_figure="diffusion")
    return 128 + signals[0] if signals else status
