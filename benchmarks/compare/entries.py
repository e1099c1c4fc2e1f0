"""A method in another language: a TOML file with a few fields, and a curve for each value of the knob."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, FiniteFloat, field_validator

import daoe
from benchmarks.compare import scoring
from benchmarks.compare.record import Name, Point, Record
from daoe.models.files import read_table, without_version
from daoe.options import Positive
from daoe.schema import Schema

FORMAT_VERSION = 1


class Run(Schema):
    value: FiniteFloat
    seconds: Positive
    megabytes: Positive | None = None
    time: tuple[FiniteFloat, ...] = tuple(scoring.TIMES)
    msd: tuple[FiniteFloat, ...]

    def at_the_times(self) -> list[float]:
        if len(self.time) != len(self.msd):
            raise daoe.InputError(
                f"{len(self.msd)} values of msd for {len(self.time)} times; give one for each"
            )
        near = np.isclose(np.array(self.time)[:, None], scoring.TIMES, rtol=0, atol=1e-6)
        if not near.any(axis=0).all():
            raise daoe.InputError(f"the time {scoring.TIMES[near.any(axis=0).argmin()]:g} is missing; add it")
        return [self.msd[k] for k in near.argmax(axis=0)]


class Entry(Schema):
    method: Name
    problem: Name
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
    try:
        entry = Entry(**without_version(read_table(path), FORMAT_VERSION))
        problem, curves = daoe.problems(entry.problem), [run.at_the_times() for run in entry.runs]
    except daoe.InputError as error:
        raise daoe.InputError(f"{path}: {error}") from None
    shared = entry.model_dump(include={"method", "knob", "machine", "versions"}) | {"problem": problem.name}
    points = [
        Point(**shared, **run.model_dump(exclude={"time", "msd"}), msd=msd, error=scoring.error(problem, msd))
        for run, msd in zip(entry.runs, curves, strict=True)
    ]
    record.replace(problem.name, entry.method, points)
