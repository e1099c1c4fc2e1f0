"""The diffusion matrix: a series of runs for each of some uncorrelated densities, refined by the worst error.

The runs of the density a give its own D, as in an estimate, and its plain overlap with each other current.
So the elements (a, b) and (b, a) come from different runs, and Onsager's symmetry is not assumed.
"""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from daoe.analysis import tail
from daoe.caveats import Caveat
from daoe.errors import InputError, OutOfTime, RunError
from daoe.estimation import matrix_basis, refinement, verdict
from daoe.estimation.budget import Budget
from daoe.estimation.estimate import Estimator
from daoe.estimation.request import MatrixRequest, Request
from daoe.estimation.series import SeriesPlan
from daoe.estimation.sources import SOURCES
from daoe.models.model import Model
from daoe.runs import cost
from daoe.runs.single import Progress
from daoe.runs.sweep import Batch, Client, Sweep
from daoe.storage import results
from daoe.tensors.basis import Array

Element = tuple[int, int]


@dataclass
class Analysis:
    elements: dict[Element, Budget]  #: of the evolved densities
    values: dict[str, Array]
    #: For each value, how far it moves with the error of each element and its mirror image.
    changes: dict[str, dict[Element, Array]]
    worst: Budget  #: of the value that is furthest from the tolerance, with its scale as the value
    culprit: Element  #: which adds most to that

    def error(self, name: str) -> Array:
        return np.asarray(np.linalg.norm(list(self.changes[name].values()), axis=0))


class MatrixEstimator:
    def __init__(
        self,
        model: Model,
        request: MatrixRequest,
        sweep: Sweep,
        progress: Progress | None = None,
        report: Callable[[xr.Dataset], None] | None = None,
    ) -> None:
        if request.is_fixed:
            raise InputError("matrix chooses χ by itself; leave out chi and the paper's protocol, or matrix")
        self.started = time.monotonic()
        self.model, self.request, self.sweep, self.progress, self.report = (
            model,
            request,
            sweep,
            progress,
            report,
        )
        asked = Request.from_options(dict(request))
        self.basis = matrix_basis.basis(model, refinement.first_plan(model, asked).runs()[0])
        evolved = self.basis.evolved
        self.parts = [
            Estimator(Model(**dict(model, density=terms)), asked, sweep, None, None) for terms in evolved
        ]
        #: For each series, the densities in the order of its runs, which have their own first.
        self.orders = [[a, *(b for b in range(len(evolved)) if b != a)] for a in range(len(evolved))]
        self.plans = []
        for part, order in zip(self.parts, self.orders, strict=True):
            assert isinstance(part.first, SeriesPlan)
            densities = replace(part.first.densities, commuting=tuple(evolved[b] for b in order))
            part.first = replace(part.first, densities=densities, measures_all=len(evolved) > 1)
            self.plans.append(part.first)

    def expected_cost(self) -> cost.Cost:
        whole = cost.in_turn([part.expected_cost() for part in self.parts])
        return replace(whole, flops=min(whole.flops, self.request.seconds * cost.product_rate()))

    def compute(self) -> xr.Dataset:
        for a, part in enumerate(self.parts):
            self._finish(a, self.plans[a])
            if plain := part.fall_back():
                self.plans[a] = plain
                self._finish(a, plain)
            if not part.is_complete(self.plans[a]):
                if failures := part.failures(self.plans[a]):
                    raise RunError(f"the matrix needs all its first runs, but {failures[0].text}")
                raise OutOfTime(
                    "the first runs did not finish; repeat the command to go on, or raise the time limit"
                )
        found = self._analyse()
        while following := self._following(found):
            if self.report:
                self.report(
                    self._result(found, [Caveat("incomplete", "stopped early; repeat the command to go on")])
                )
            a, plan = following
            try:
                is_finished = self._finish(a, plan)
            except InputError:
                return self._result(found, [Caveat("memory", "the next runs would not fit in memory")])
            if not is_finished:
                late = Caveat("time-limit", "the time limit was reached; repeat the command to go on")
                return self._result(found, self.parts[a].failures(plan) or [late])
            self.plans[a] = plan
            found = self._analyse()
        return self._result(found, [])

    def _finish(self, a: int, plan: SeriesPlan) -> bool:
        """Compute the runs of a plan for the density a. Returns whether all have finished."""
        part, seconds = self.parts[a], self.request.seconds

        def watch(share: float) -> None:
            if self.progress:
                self.progress(min((time.monotonic() - self.started) / seconds, 1.0))

        self.sweep.require_memory(part.model, plan.runs())
        client: Client = iter([Batch(part.model, plan.runs(), part.outcomes, self.started + seconds, watch)])
        self.sweep.serve([client])
        return part.is_complete(plan)

    def _following(self, found: Analysis) -> tuple[int, SeriesPlan] | None:
        """The density whose runs are to be refined, and its next plan."""
        if any(part.is_integrable for part in self.parts):
            return None
        growing = [element for element, each in found.elements.items() if each.fast_transport]
        element = growing[0] if growing else found.culprit
        # The element's own errors, as far above the tolerance as the worst value is.
        budget, worst = found.elements[element], found.worst
        budget = replace(budget, value=budget.error * worst.value / (worst.error or 1))
        step = refinement.refined(self.plans[element[0]], budget)
        return (element[0], step[1]) if step and isinstance(step[1], SeriesPlan) else None

    def _elements(self) -> dict[Element, Budget]:
        count, runs = len(self.plans), [part.outcomes.finished for part in self.parts]
        elements, late, couplings = {}, np.zeros((count, count)), []
        for a, (plan, order) in enumerate(zip(self.plans, self.orders, strict=True)):
            budget = plan.analyse(runs[a])
            assert budget is not None
            elements[a, a] = budget
            if count > 1:
                widest, places = plan.evolved_runs(runs[a])[plan.chi[-1]][0], np.argsort(order)
                late[a] = tail.normalised_overlaps(widest)[-1, places]
                late[a, a] = budget.value
                if plan.densities.has_known_tail:
                    sizes = np.sqrt(widest.covariance.values.diagonal())
                    couplings.append(
                        (tail.couplings(widest)[-1] / np.outer(sizes, sizes))[np.ix_(places, places)]
                    )
        for a, b in itertools.permutations(range(count), 2):
            amplitude = None
            if len(couplings) == count:
                amplitude = tail.cross_amplitude(couplings[a], couplings[b], late, self.model.group)
            elements[a, b] = self.plans[a].overlap(runs[a], self.orders[a].index(b), amplitude)
        return elements

    def _analyse(self) -> Analysis:
        elements, count = self._elements(), len(self.plans)
        matrix = np.array([[elements[a, b].value for b in range(count)] for a in range(count)])
        values, scales = self.basis.derived(matrix), self.basis.scales(matrix)
        changes: dict[str, dict[Element, Array]] = {name: {} for name in values}
        for a, b in itertools.combinations_with_replacement(range(count), 2):
            # An element and its mirror image err alike, so they move together.
            shift, larger = np.zeros_like(matrix), max((a, b), (b, a), key=lambda each: elements[each].error)
            shift[a, b], shift[b, a] = elements[a, b].error, elements[b, a].error
            moved = [self.basis.derived(matrix + sign * shift) for sign in (1, -1)]
            for name, value in values.items():
                changes[name][larger] = np.max([np.abs(each[name] - value) for each in moved], axis=0)

        def by_element(name: str, index: tuple[int, ...]) -> dict[Element, float]:
            return {element: float(change[index]) for element, change in changes[name].items()}

        entries = [
            (by_element(name, index), float(scales[name][index]))
            for name in values
            for index in np.ndindex(np.shape(values[name]))
        ]
        parts, scale = max(
            entries, key=lambda entry: np.linalg.norm(list(entry[0].values())) / (entry[1] or np.inf)
        )
        worst = Budget(scale, _by_source(parts, elements))
        for budget in elements.values():
            worst.fast_transport |= budget.fast_transport
            worst.objections += budget.objections
            worst.notes += budget.notes
        return Analysis(elements, values, changes, worst, max(parts, key=parts.__getitem__))

    def _result(self, found: Analysis, stop: list[Caveat]) -> xr.Dataset:
        objections, worst = [each for part in self.parts for each in part.objections], found.worst
        if stop and worst.fast_transport:  # what a longer run was about to test proves nothing yet
            objections += [
                Caveat("fast-transport", f"{sign}, so far") for sign in worst.fast_transport.values()
            ]
            worst = replace(worst, fast_transport={})
        name, reasons = verdict.verdict(self.request, worst, objections)
        notes = [each for part in self.parts for each in part.notes if each.code != "densities-mix"]
        own = Budget(
            0.0, _by_source({key: float(each) for key, each in found.changes["D"].items()}, found.elements)
        )
        pair, reported = ("densities", "column"), self.basis.reported
        axes = {"D": (), "onsager": pair, "modes": ("mode",), "seebeck": ()}
        variables = {
            "budget": ("source", list(own.errors.values())),
            "covariance": (pair, reported @ reported.T),
            "covariance_error": (pair, self.basis.covariance_error),
        }
        for key, value in found.values.items():
            variables |= {
                key: (axes[key], value),
                "error" if key == "D" else f"{key}_error": (axes[key], found.error(key)),
            }
        data = xr.Dataset(
            variables, {"source": list(own.errors), "densities": self.basis.names, "column": self.basis.names}
        )
        data.attrs = {"verdict": name, "computed_runs": sum(part.outcomes.computed for part in self.parts)}
        record = self.request.model_copy(
            update={"time_limit": None, "dissipator": self.plans[0].grid.dissipator}
        )
        return results.labelled(
            data, "matrix", self.model, record, dict.fromkeys(reasons + stop + notes + worst.notes)
        )


def _by_source(changes: dict[Element, float], elements: dict[Element, Budget]) -> dict[str, float | None]:
    """The error of a value, from how far each element moves it."""
    squares = dict.fromkeys(SOURCES, 0.0)
    for element, change in changes.items():
        for source, error in elements[element].errors.items():
            squares[source] += (change * error / (elements[element].error or 1)) ** 2
    used = {source for budget in elements.values() for source in budget.errors}
    return {source: square**0.5 for source, square in squares.items() if source in used}
