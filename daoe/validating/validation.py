"""One validation of a model: its comparisons, the runs that they need, and the result."""

from __future__ import annotations

import json
from collections.abc import Hashable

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
from daoe.validating.comparison import Comparison, Subject


class ValidateSettings(Schema, ValidateOptions):
    """The options of a validation."""

    _tolerance = field_validator("tolerance", mode="before")(read_share)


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
        self.planned: list[tuple[Comparison, dict[Hashable, calls.Prepared]]] = []
        #: The name of a comparison -> why it, or a part of it, does not apply.
        self.skipped: dict[str, list[str]] = {}
        for comparison in sizes.comparisons(subject, self.effort, asked.chi):
            try:
                own = {name: calls.prepared(call) for name, call in comparison.calls().items()}
                self.planned.append((comparison, own))
            except InputError as error:
                cause = str(error).partition(";")[0]  # the advice after it is for a single run
                self.skipped.setdefault(comparison.name, []).append(f"{comparison.title}: {cause}")

    @property
    def _runs(self) -> list[calls.Prepared]:
        return [run for _, own in self.planned for run in own.values()]

    def expected_cost(self, workers: int) -> cost.Cost:
        """What the runs take, if the store has none of them."""
        return calls.expected_cost(self._runs, workers)

    def compute(self, sweep: Sweep, progress: Progress | None) -> xr.Dataset:
        """The result, with one entry along ``check`` for each number that was measured."""
        found = iter(calls.compute(self._runs, sweep, progress))
        rows, curves = [], []
        for comparison, own in self.planned:
            outcome = comparison.judge({name: next(found) for name in own})
            rows += [(comparison.name, *each, int(each.passed)) for each in outcome.measured]
            curves.append(outcome.curves)
        names = "comparison", "quantity", "value", "allowed", "why", "passed"
        table = {
            name: ("check", list(column)) for name, column in zip(names, zip(*rows, strict=True), strict=True)
        }
        data = xr.merge([xr.Dataset(table), *curves]).assign_attrs(skipped=json.dumps(self.skipped))
        used = {"ell_star": self.subject.ell_star, "tolerance": self.effort.tolerance}
        settings = self.asked.model_copy(update=used | {"dissipator": self._runs[0].settings.dissipator})
        return results.labelled(data, "validation", self.model, settings, [])
