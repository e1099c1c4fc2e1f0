"""A scan on a cluster, replayed from the recorded run times of the calibration. Nothing is timed."""

from collections.abc import Iterator

from benchmarks.ratios.measure import report
from daoe.estimation.estimate import Estimator
from daoe.estimation.request import Request
from daoe.models import Model, Term
from validation.calibration import recording
from validation.calibration.development import CASES

POINTS, WORKERS = 20, 64


def _points() -> list[tuple[Model, Request]]:
    """Where the cases run out, they come again with a term of size 0, so that they share no run."""
    models = [Model(**dict(case.model, name=name)) for name, case in CASES.items()]
    for model in [model for model in models if not model.is_circuit][: POINTS - len(models)]:
        models.append(Model(**dict(model, terms=(*model.terms, Term("Sz[0] Sz[1]", 0)))))
    return [(model, CASES[model.name].request(min(CASES[model.name].limits))) for model in models]


def _seconds(points: list[tuple[Model, Request]]) -> float:
    entries = {model.name: recording.read(model.name)["runs"] for model, _ in points}
    sweep = recording.playing(WORKERS, lambda model: entries[model.name])
    sweep.serve(Estimator(model, request, sweep, None, None).rounds() for model, request in points)
    return sweep.backend.clock


def cluster() -> Iterator[bool]:
    points = _points()
    together, alone = _seconds(points), [_seconds([point]) for point in points]
    detail = f"{together:.0f} s; the slowest alone {max(alone):.0f} s, and all in turn {sum(alone):.0f} s"
    yield report(
        f"{POINTS} points on {WORKERS} workers over the slowest", together / max(alone), detail, at_most=1.5
    )
