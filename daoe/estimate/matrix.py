"""The diffusion matrix: a series of runs for each of some uncorrelated densities, refined by the worst error.

The runs of the density a give its own D, as in an estimate, and its plain overlap with each other current.
So the elements (a, b) and (b, a) come from different runs, and Onsager's symmetry is not assumed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from daoe.caveats import Caveat
from daoe.curves import tail
from daoe.errors import InputError
from daoe.estimate import conductivity, matrix_basis
from daoe.estimate.errors.budget import Budget, Runs
from daoe.estimate.errors.sources import SOURCES
from daoe.estimate.methods import variational
from daoe.estimate.plans import refinement
from daoe.estimate.plans.first import first_plan
from daoe.estimate.question import Answer, Part
from daoe.estimate.request import MatrixRequest, Request
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import chain, disorder
from daoe.models.model import Model
from daoe.storage import results

Element = tuple[int, int]


@dataclass
class Analysis:
    """The elements of the Onsager matrix, what follows from them, and which element's error matters most."""

    elements: dict[Element, Budget]
    values: dict[str, Array]
    #: For each value, how far it moves with the error of each element and its mirror image.
    changes: dict[str, dict[Element, Array]]
    worst: Budget  #: of the value that is furthest from the tolerance, with its scale as the value
    culprit: Element  #: which adds most to that

    def error(self, name: str) -> Array:
        return np.asarray(np.linalg.norm(list(self.changes[name].values()), axis=0))


class Matrix:
    """The question that asks for the diffusion matrix of all conserved densities."""

    def __init__(self, model: Model, request: MatrixRequest) -> None:
        if request.is_damped:
            raise InputError(
                f"matrix has the variational method only; leave out {request.why_damped}, or matrix"
            )
        if disorder.is_random(model):
            raise InputError(
                "matrix does not average over disorder; give the terms a 'pattern', or leave it out"
            )
        if chain.is_far(model):
            raise InputError("matrix needs couplings that gates can reach; leave it out")
        self.model, self.request, asked = model, request, Request.from_options(dict(request))
        model = request.subject(model)
        self.basis = matrix_basis.basis(model, first_plan(model, asked).physics)
        evolved = self.basis.evolved
        #: For each part, the densities in the order of its runs, which have their own first.
        self.orders = [[a, *(b for b in range(len(evolved)) if b != a)] for a in range(len(evolved))]
        self.parts = []
        for terms, order in zip(evolved, self.orders, strict=True):
            plan = first_plan(subject := Model(**dict(model, density=terms)), asked)
            if plan.densities:
                densities = replace(plan.densities, commuting=tuple(evolved[b] for b in order))
                plan = replace(plan, densities=densities, measures_all=len(evolved) > 1)
            self.parts.append(Part(subject, plan))
        self.notes = [each for part in self.parts for each in part.notes + part.expected_trouble()]
        self.notes += conductivity.notes(self.model)

    def answer(self, runs: Sequence[Runs]) -> Answer | None:
        if not (elements := self._elements(runs)):
            return None
        found = self._analyse(elements)
        own, worst = elements[found.culprit], found.worst
        element, own = found.culprit, replace(own, value=own.error * worst.value / (worst.error or 1))
        for each, budget in elements.items():
            # What more precision would not mend comes first.
            regardless = replace(budget, value=math.inf)
            if any(refinement.refined(self.parts[each[0]].plan, regardless)) or budget.fast_transport:
                element, own = each, regardless
        is_final = any(part.is_integrable for part in self.parts)
        return Answer(worst, element[0], own, is_final, lambda warnings: self._dataset(found, warnings))

    def _elements(self, runs: Sequence[Runs]) -> dict[Element, Budget]:
        """The Onsager matrix of the evolved densities, with its errors."""
        count, plans = len(self.parts), [part.plan for part in self.parts]
        elements, late, couplings = {}, np.zeros((count, count)), []
        for a, (plan, order) in enumerate(zip(plans, self.orders, strict=True)):
            if (budget := self.parts[a].method.analyse(plan, runs[a])) is None:
                return {}
            elements[a, a] = budget
            if count > 1 and plan.densities:
                widest, places = variational.rungs_of(plan, runs[a])[-1], np.argsort(order)
                late[a] = tail.normalised_overlaps(widest.data)[widest.plain_periods - 1, places]
                late[a, a] = budget.value
                if plan.densities.has_known_tail:
                    sizes = np.sqrt(widest.data.covariance.values.diagonal())
                    coupling = tail.couplings(widest.data)[widest.plain_periods] / np.outer(sizes, sizes)
                    couplings.append(coupling[np.ix_(places, places)])
        for a, b in itertools.permutations(range(count), 2):
            plan, scale = plans[a], abs(late[a, a] * late[b, b]) ** 0.5
            amplitude = None
            if len(couplings) == count:
                amplitude = tail.cross_amplitude(couplings[a], couplings[b], late, self.model.group)
            elements[a, b] = Budget(0.0, {})  # if either density cannot travel
            if scale and plan.densities:
                elements[a, b] = variational.overlap(plan, runs[a], self.orders[a].index(b), amplitude, scale)
        return elements

    def _analyse(self, elements: dict[Element, Budget]) -> Analysis:
        count = len(self.parts)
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
            worst.slow = worst.slow or budget.slow
        return Analysis(elements, values, changes, worst, max(parts, key=parts.__getitem__))

    def _dataset(self, found: Analysis, warnings: list[Caveat]) -> xr.Dataset:
        own = Budget(
            0.0, _by_source({key: float(each) for key, each in found.changes["D"].items()}, found.elements)
        )
        own.pending = frozenset().union(*(each.pending for each in found.elements.values()))
        pair, reported = ("densities", "column"), self.basis.reported
        axes = {"D": (), "onsager": pair, "modes": ("mode",), "seebeck": ()}
        variables: dict[str, tuple[tuple[str, ...], Array]] = {
            "covariance": (pair, reported @ reported.T),
            "covariance_error": (pair, self.basis.covariance_error),
        }
        for key, value in found.values.items():
            variables |= {
                key: (axes[key], value),
                "error" if key == "D" else f"{key}_error": (axes[key], found.error(key)),
            }
        data = (
            own.as_dataset()
            .assign(variables)
            .assign_coords(densities=self.basis.names, column=self.basis.names)
        )
        record = self.request.model_copy(
            update={"time_limit": None, "dissipator": self.parts[0].plan.dissipator}
        )
        return results.labelled(
            conductivity.in_si(data, self.model, self.request.beta), "matrix", self.model, record, warnings
        )


def _by_source(changes: dict[Element, float], elements: dict[Element, Budget]) -> dict[str, float | None]:
    """The error of a derived value by source, from how far the error of each element moves it."""
    squares = dict.fromkeys(SOURCES, 0.0)
    for element, change in changes.items():
        for source, error in elements[element].errors.items():
            squares[source] += (change * error / (elements[element].error or 1)) ** 2
    used = {source for budget in elements.values() for source in budget.errors}
    return {source: square**0.5 for source, square in squares.items() if source in used}
