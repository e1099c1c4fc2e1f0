"""The file of a comparison: one point for each track, problem, method and value of its knob."""

import itertools
import json
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, FiniteFloat

from daoe import InputError
from daoe.comparison.scoring import Score, TrackName
from daoe.options import Positive
from daoe.schema import Schema
from daoe.storage import atomic, provenance

FORMAT, FORMAT_VERSION = "daoe-comparison", 3
Name = Annotated[str, Field(min_length=1, max_length=200)]
#: The relative error that a method itself vouches for, if it does.
Bar = Annotated[FiniteFloat, Field(ge=0)] | None


class Point(Schema):
    """One measurement of one method."""

    track: TrackName = "early"  #: version 1 has no other
    problem: Name
    method: Name
    knob: Name
    value: float
    machine: Name
    versions: dict[str, str]
    status: Literal["done", "over the cap", "cannot"] = "done"
    seconds: Positive  #: of processor time; the cap, if it was hit
    megabytes: Positive | None = None
    msd: tuple[float, ...] = ()  #: at the track's times
    error: float | None = None  #: against the reference of that day; diagrams work it out anew
    bar: Bar = None  #: versions 1 and 2 have none

    @property
    def series(self) -> tuple[str, str, str]:
        return self.track, self.problem, self.method

    def holds_to(self, score: Score) -> float:
        """Its error, or its bar if that is wider: a method with a bar is timed until it knows."""
        return max(score(self.msd), self.bar or 0)


class Record:
    """The points of a comparison, and the file that holds them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.points = self._read() if path.exists() else []

    def _read(self) -> list[Point]:
        try:
            content = json.loads(self.path.read_bytes())
            provenance.check_header(content, FORMAT, FORMAT_VERSION, self.path)
            return [Point(**fields) for fields in content["points"]]
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(
                f"{str(self.path)!r} is no comparison, or is damaged; give another --file"
            ) from None

    def series(self, track: str, problem: str, method: str) -> list[Point]:
        """The points of one method on one problem, towards the costly end of its knob."""
        points = [point for point in self.points if point.series == (track, problem, method)]
        points.sort(key=lambda point: point.value)
        seconds = [point.seconds for point in points if point.status != "cannot"]
        rises = sum(np.sign(later - each) for each, later in itertools.combinations(seconds, 2))
        return points if rises >= 0 else points[::-1]

    def replace(self, points: list[Point]) -> None:
        """Replaces all points of one series. The file is saved at once."""
        self.points = [point for point in self.points if point.series != points[0].series] + points
        rows = ",\n".join(point.model_dump_json() for point in self.points)
        text = f'{{"format": "{FORMAT}", "format_version": {FORMAT_VERSION}, "points": [\n{rows}\n]}}\n'
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with atomic.writing(self.path, overwrite=True) as file:
            file.write(text.encode())
