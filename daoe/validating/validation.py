"""One validation of a model: its comparisons, the runs that they need, and the result."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Hashable
from typing import NamedTuple

from pydantic import field_validator

from daoe.errors import InputError
from daoe.evolve.physics import Physics
from daoe.jobs import calls, cost
from daoe.jobs.single import Progress
from daoe.jobs.sweep import Sweep
from daoe.lazy import xr
from daoe.models import chain
from daoe.models.model import Model
from daoe.options import ValidateOptions
from daoe.quantities import read_share
from daoe.schema import Schema
from daoe.storage import results
from daoe.validating import sizes
from daoe.validating.comparison import Comparison, Outcome, Subject


class ValidateSettings(Schema, ValidateOptions):
    """The options of a validation."""

    _tolerance = field_validator("tolerance", mode="before")(read_share)


class Attempt(NamedTuple):
    """A comparison at one χ, and its runs by their names."""

    comparison: Comparison
    runs: dict[Hashable, calls.Prepared]

    @classmethod
    def of(cls, comparison: Comparison) -> Attempt:
        return cls(comparison, {name: calls.prepared(call) for name, call in comparison.calls().items()})


class Validation:
    """Checks the input and plans all runs. Nothing is computed before ``compute``."""

    def __init__(self, model: Model, asked: ValidateSettings) -> None:
        self.model, self.asked = model, asked
        state = asked.model_dump(include={"filling", "dissipator"}, exclude_none=True)
        self.subject = subject = Subject(model, state, asked.ell_star, asked.seed)
        short = subject.call(chain.fixed_sites(model) or 9, t_max=1)
        Physics.from_options(short).check(short["model"])

        effort = sizes.EFFORTS[asked.effort]
        self.effort = effort._replace(tolerance=asked.tolerance or effort.tolerance)
        #: For each comparison, its attempts at a rising χ.
        self.planned: list[list[Attempt]] = []
        #: The name of a comparison -> why it, or a part of it, does not apply.
        self.skipped: dict[str, list[str]] = {}
        for first, *later in sizes.comparisons(subject, self.effort, asked.chi):
            try:
                attempts = [Attempt.of(first)]
            except InputError as error:
                cause = str(error).partition(";")[0]  # the advice after it is for a single run
                self.skipped.setdefault(first.name, []).append(f"{first.title}: {cause}")
                continue
            with contextlib.suppress(InputError):  # a larger χ may not fit in memory
                attempts.extend(map(Attempt.of, later))
            self.planned.append(attempts)

    @property
    def _runs(self) -> list[calls.Prepared]:
        """Those of the first attempts."""
        return [run for first, *_ in self.planned for run in first.runs.values()]

    def expected_cost(self, workers: int) -> cost.Cost:
        """What the first attempts take, if the store has none of their runs."""
        return calls.expected_cost(self._runs, workers)

    def _outcomes(self, sweep: Sweep, progress: Progress | None) -> list[Outcome]:
        """The outcome of each comparison's last attempt. Only one that has failed is attempted again."""
        outcomes: dict[int, Outcome] = {}
        waiting = {index: list(attempts) for index, attempts in enumerate(self.planned)}
        while waiting:
            now = {index: attempts.pop(0) for index, attempts in waiting.items()}
            runs = [run for attempt in now.values() for run in attempt.runs.values()]
            found = iter(calls.compute(runs, sweep, progress))
            for index, (comparison, own) in now.items():
                outcomes[index] = comparison.judge({name: next(found) for name in own})
                if not waiting[index] or all(each.passed for each in outcomes[index].measured):
                    del waiting[index]
        return list(outcomes.values())

    def compute(self, sweep: Sweep, progress: Progress | None) -> xr.Dataset:
        """The result, with one entry along ``check`` for each number that was measured."""
        rows, curves = [], []
        for (first, *_), outcome in zip(self.planned, self._outcomes(sweep, progress), strict=True):
            rows += [(first.comparison.name, *each, int(each.passed)) for each in outcome.measured]
            curves.append(outcome.curves)
        names = "comparison", "quantity", "value", "allowed", "why", "passed"
        table = {
            name: ("check", list(column)) for name, column in zip(names, zip(*rows, strict=True), strict=True)
        }
        data = xr.merge([xr.Dataset(table), *curves]).assign_attrs(skipped=json.dumps(self.skipped))
        used = {"ell_star": self.subject.ell_star, "tolerance": self.effort.tolerance}
        settings = self.asked.model_copy(update=used | {"dissipator": self._runs[0].settings.dissipator})
        return results.labelled(data, "validation", self.model, settings, [])
