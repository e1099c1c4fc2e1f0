"""A method in another language: a TOML file with a few fields, and a curve for each value of the knob."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, FiniteFloat, field_validator

import daoe
from daoe.comparison.record import Bar, Name, Point, Record
from daoe.comparison.scoring import TRACKS, TrackName, problem_named
from daoe.models.files import read_table, without_version
from daoe.options import Positive
from daoe.schema import Schema

FORMAT_VERSION = 1


class Run(Schema):
    """The curve and the cost for one value of the knob."""

    value: FiniteFloat
    seconds: Positive
    megabytes: Positive | None = None
    time: tuple[FiniteFloat, ...] | None = None  #: by default, the track's
    msd: tuple[FiniteFloat, ...]
    bar: Bar = None

    def at(self, times: np.ndarray) -> list[float]:
        given = times if self.time is None else np.array(self.time)
        if len(given) != len(self.msd):
            raise daoe.InputError(f"{len(self.msd)} values of msd for {len(given)} times; give one for each")
        near = np.isclose(given[:, None], times, rtol=0, atol=1e-6)
        if not near.any(axis=0).all():
            raise daoe.InputError(f"the time {times[near.any(axis=0).argmin()]:g} is missing; add it")
        return [self.msd[k] for k in near.argmax(axis=0)]


class Entry(Schema):
    """The content of an entry's file."""

    method: Name
    problem: Name
    track: TrackName = "early"
    knob: Name
    machine: Name
    versions: dict[str, str]
    runs: Annotated[tuple[Run, ...], Field(min_length=1)]

    @field_validator("runs")
    @classmethod
    def _distinct(cls, runs: tuple[Run, ...]) -> tuple[Run, ...]:
        if len({run.value for run in runs}) < len(runs):
            raise ValueError("two runs have the same value; remove one")
        return runs


def add(record: Record, path: Path) -> None:
    """Scores the entry in a file, and adds its points to the record."""
    try:
        entry = Entry(**without_version(read_table(path), FORMAT_VERSION))
        problem, track = problem_named(entry.problem, entry.track), TRACKS[entry.track]
        curves = [run.at(track.times) for run in entry.runs]
    except daoe.InputError as error:
        raise daoe.InputError(f"{path}: {error}") from None
    shared = entry.model_dump(exclude={"runs"}) | {"problem": problem.name}
    points = [
        Point(**shared, **run.model_dump(exclude={"time", "msd"}), msd=msd, error=track.error(problem, msd))
        for run, msd in zip(entry.runs, curves, strict=True)
    ]
    record.replace(points)
