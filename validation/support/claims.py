"""A claim: its checks, each with a measured value, a reference, a tolerance and its origin, and a figure."""

from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from validation.figures import drawings

#: For the full tier of two checks that ask a fixed 1% of a run.
RAISED_CHI = pytest.mark.hindsight(
    "χ was raised to that of the reference, once a smaller one had missed 1%", tier="full"
)


@dataclass
class Check:
    quantity: str
    measured: float
    relation: str  #: "=", "<" or ">"
    reference: float
    tolerance: float
    origin: str  #: of the reference and the tolerance
    advice: str
    holds: bool

    @property
    def expectation(self):
        margin = f" ± {self.tolerance:.2g}" if self.relation == "=" else ""
        return f"{self.relation} {self.reference:.6g}{margin}"

    def __str__(self):
        return (
            f"{self.quantity}\n  measured: {self.measured:.6g}\n"
            f"  expected: {self.expectation} ({self.origin})\n"
            f"  try:      {self.advice}"
        )


@dataclass
class Claim:
    name: str
    topic: str
    statement: str
    #: What to try when a check fails.
    advice: str
    #: The share of a quantity by which the engine may change with χ. A user's model may need a larger χ than
    #: the checks have, and so has none.
    cap: float | None = None
    checks: list[Check] = field(default_factory=list)
    figure: Figure | None = None
    #: The numbers behind the figure, by its name, if it is one of the paper's.
    summaries: dict[str, xr.Dataset] = field(default_factory=dict)
    verdict: str = "not run"
    message: str = ""
    seconds: float = 0.0

    def equal(self, quantity, measured, reference, tolerance, origin):
        """Of arrays, the entry that uses most of its tolerance is recorded."""
        arrays = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in (measured, reference, tolerance)))
        measured, reference, tolerance = (array.ravel() for array in arrays)
        # argmax takes a NaN for the largest, and a NaN then fails the comparison.
        k = np.argmax(np.abs(measured - reference) / np.maximum(tolerance, 1e-300))
        holds = abs(measured[k] - reference[k]) <= tolerance[k]
        self._add(quantity, measured[k], "=", reference[k], tolerance[k], origin, holds)

    def below(self, quantity, measured, bound, origin):
        self._add(quantity, measured, "<", bound, 0, origin, float(measured) < float(bound))

    def above(self, quantity, measured, bound, origin):
        self._add(quantity, measured, ">", bound, 0, origin, float(measured) > float(bound))

    def take(self, outcome):
        """The checks of one of the comparisons of ``daoe validate``."""
        for each in outcome.measured:
            self._add(each.quantity, each.value, "<", each.allowed, 0, each.why, each.passed)

    def capped(self, change, size, limit=None):
        """The engine's change with χ, for a tolerance. It is a check too, or a worse engine would pass by
        widening its own tolerance. ``limit`` takes the place of the usual share of the size."""
        if self.cap is not None:
            allowed = limit or self.cap * np.abs(size) + 1e-12
            self.equal(
                "the change with χ", change, 0, allowed, "the cap on what a tolerance may take from it"
            )
        return change

    def _add(self, quantity, measured, relation, reference, tolerance, origin, holds):
        numbers = float(measured), relation, float(reference), float(tolerance)
        self.checks.append(Check(quantity, *numbers, origin, self.advice, bool(holds)))

    def axes(self, xlabel, ylabel, **options):
        self.figure = Figure(figsize=(5.2, 3.5), layout="constrained")
        return self.figure.add_subplot(xlabel=xlabel, ylabel=ylabel, **options)

    def show(self, name, drawing, data, title=""):
        """A figure of the paper, by one of the functions in ``drawings``."""
        self.summaries[name] = data.assign_attrs(drawing=drawing.__name__, title=title)
        self.figure = drawings.draw(self.summaries[name])

    def failure(self):
        """Why the claim does not hold, if it does not."""
        if not self.checks:
            return "the claim made no check"
        return "\n".join(str(check) for check in self.checks if not check.holds)
