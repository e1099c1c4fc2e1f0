"""A scan fills a cluster. It is replayed from the recorded run times of the calibration; nothing is timed."""

import pytest

from daoe.estimation.estimate import Estimator
from daoe.models import Model
from validation.calibration import development, recording

ADVICE = "look for workers that `Sweep.serve` leaves idle while a point waits"
WORKERS = 64


def _seconds(names):
    entries = {name: recording.read(name)["runs"] for name in names}
    sweep, clients = recording.playing(WORKERS, lambda model: entries[model.name]), []
    for name in names:
        case = development.CASES[name]
        model = Model(**dict(case.model, name=name))
        clients.append(Estimator(model, case.request(min(case.limits)), sweep, None, None).rounds())
    sweep.serve(iter(clients))
    return sweep.backend.clock


@pytest.mark.full_tier
def test_a_scan_takes_about_as_long_as_its_slowest_point(claim):
    """On 64 workers, sixteen estimates together take little longer than the slowest alone."""
    slowest = max(_seconds([name]) for name in development.CASES)
    claim.below("their time over its", _seconds(development.CASES) / slowest, 1.5, "the aim")
