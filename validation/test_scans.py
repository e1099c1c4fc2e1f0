"""A scan fills a cluster. It is replayed from the recorded run times of the calibration; nothing is timed."""

import functools
import math

import pytest

from daoe.estimate.loop import Estimator
from daoe.models import Model
from validation.calibration import drawn, protocol, recording

ADVICE = "look for workers that `Sweep.serve` leaves idle while a point waits"
WORKERS = 64


def _seconds(names):
    entries = {name: recording.read(name)["runs"] for name in names}
    sweep, clients = recording.playing(WORKERS, lambda model: entries[model.name]), []
    for name in names:
        case = drawn.CASES[name]
        case = case._replace(model=Model(**dict(case.model, name=name)))
        ask = functools.partial(case.question, min(protocol.LIMITS), time_limit=math.inf)
        clients.append(Estimator(ask, sweep).rounds())
    sweep.serve(iter(clients))
    return sweep.backend.clock


@pytest.mark.full_tier
def test_a_scan_takes_about_as_long_as_its_slowest_point(claim):
    """On 64 workers, sixteen estimates together take little longer than the slowest alone."""
    slowest = max(_seconds([name]) for name in drawn.HOT)
    claim.below("their time over its", _seconds(drawn.HOT) / slowest, 1.5, "the aim")
