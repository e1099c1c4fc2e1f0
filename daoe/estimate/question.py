"""What an estimate is asked for. A *question* has one or more *parts*, each with the runs of one density.

The loop in ``loop.py`` runs the parts, and the question combines their results into an *answer*.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from daoe.caveats import Caveat
from daoe.couplings import conserved, mazur, slow_modes
from daoe.estimate import conductivity, methods
from daoe.estimate.errors.budget import Budget, Runs, Transport
from daoe.estimate.plans.first import first_plan
from daoe.estimate.plans.plan import Plan
from daoe.estimate.request import Record, Request
from daoe.evolve import symmetries
from daoe.evolve.probes import Probes
from daoe.evolve.settings import Settings
from daoe.evolve.warnings import ensemble_notes
from daoe.jobs.sweep import Outcomes
from daoe.lazy import xr
from daoe.models import chain, disorder
from daoe.models.model import Model
from daoe.storage import results
from daoe.thermal import gibbs
from daoe.units import describe_beta

INTEGRABLE = Caveat(
    "integrable",
    "the model is integrable: it has a further conserved local charge. Damping and truncation both "
    "break that, so D does not converge; add a term that breaks integrability",
)
CONSTRAINED = Caveat(
    "constrained",
    "some operators on a few sites are conserved by themselves, as a constraint is. D is the mean over all "
    "their values, and tends to 0 if some of those block the chain",
)
NO_SEARCH = Caveat(
    "unmeasured",
    "the sites and the cell of these layers are too large for the search for slow relaxations, so nothing "
    "rules out that D(t) rests on a plateau",
)


class Part:
    """One density of a question: its plan, the runs that were asked for, and their outcomes."""

    def __init__(self, model: Model, first: Plan) -> None:
        self.model, self.first, self.outcomes = model, first, Outcomes()
        self.method, self.physics = methods.of(first), first.physics
        self.asked: dict[Settings, None] = {}
        self.follow(first)
        # Of a random model, the plan has one draw.
        model, request, is_blocked = first.model, first.request, bool(first.blockage)
        self.slow = slow_modes.SlowModes() if is_blocked else slow_modes.find(model)
        self.is_integrable = self.slow.is_integrable
        self.objections = [INTEGRABLE] * self.is_integrable + [NO_SEARCH] * (not self.slow.has_looked)
        if (
            request.beta
            and not is_blocked
            and abs(request.beta) > (coldest := gibbs.largest_beta(model, request.is_damped))
        ):
            limit = describe_beta(math.copysign(coldest, request.beta), model.units)
            text = f"it is too cold for operator evolution, whose error bar holds only as far as {limit}"
            self.objections.append(Caveat("too-cold", text))
        self.notes = ensemble_notes(model, self.physics) + [CONSTRAINED] * self.slow.is_constrained
        if len(first.ell_star) == 1:
            self.notes.append(
                Caveat("unmeasured", "the spread over ℓ* is not measured; give two or more ell_star")
            )

    def runs(self, plan: Plan) -> list[Settings]:
        return self.method.runs(plan)

    def follow(self, plan: Plan) -> None:
        self.plan = plan
        self.asked |= dict.fromkeys(self.runs(plan))

    @property
    def asked_runs(self) -> Runs:
        return {run: self.outcomes.finished[run] for run in self.asked}

    def missing(self, plan: Plan) -> list[Settings]:
        return [run for run in self.runs(plan) if run not in self.outcomes.finished]

    def expected_trouble(self) -> list[Caveat]:
        """The warnings that are known before any run, apart from the objections."""
        return [self.first.blockage.reason] if self.first.blockage else []

    def failures(self) -> list[Caveat]:
        return [
            Caveat(
                "run-failed",
                f"the run at {f'ℓ* = {run.ell_star}, ' * (run.gamma > 0)}γ = {run.gamma:g}, χ = {run.chi} "
                f"failed: {str(why) or type(why).__name__}",
            )
            for run in self.asked
            if (why := self.outcomes.failed.get(run))
        ]


class Answer(NamedTuple):
    """A value with its errors, and which part adds most to them."""

    budget: Budget  #: which the verdict rests on
    culprit: int  #: the part that adds most to its error
    own: Budget  #: that part's errors, as far above the tolerance as the whole is
    is_final: bool  #: whether further runs would be in vain
    dataset: Callable[[list[Caveat]], xr.Dataset]  #: the result, given its warnings


class Question(Protocol):
    """What the loop needs of a question."""

    parts: list[Part]
    notes: list[Caveat]

    @property
    def request(self) -> Request: ...

    def answer(self, runs: Sequence[Runs]) -> Answer | None:
        """The answer from the finished runs of each part. None if they are too few for any value."""


class OneDensity:
    """The usual question: the D of the model's own density."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request = model, request
        subject = request.subject(model)
        self.parts = [part := Part(subject, first_plan(subject, request))]
        self.notes = part.notes + conductivity.notes(model)
        if not part.first.blockage and (partner := conserved.mixing_partner(part.first.model, part.physics)):
            text = (
                f"the density mixes with {partner}, which is conserved too: D is then the conductivity over "
                "the susceptibility, and not an eigenvalue of the diffusion matrix, which --matrix gives"
            )
            self.notes.append(Caveat("densities-mix", text))

    def answer(self, runs: Sequence[Runs]) -> Answer | None:
        plan, own, beta = self.parts[0].plan, dict(runs[0]), self.request.beta
        typical, method = plan.model, self.parts[0].method
        if (found := method.analyse(plan, own)) is None:
            return None
        wanted, is_slow = (
            (found.transport.wanted, found.transport.is_slow) if found.transport else (None, False)
        )
        if is_slow:  # D(t) tends to 0, whatever a fit gives
            found = replace(found, value=0.0)

        def dataset(warnings: list[Caveat]) -> xr.Dataset:
            data = found.as_dataset().merge(method.dataset(plan, own), combine_attrs="no_conflicts")
            data = data.assign(D=found.value, error=found.error, drude_weight_lower=self._mazur_bound(found))
            data = data.assign(self._thermodynamics(own)).assign_attrs(pinned=json.dumps(self.request.pinned))
            data = conductivity.in_si(conductivity.with_conductivity(data, typical, beta), self.model, beta)
            data = _with_transport(data, found.transport)
            if found.fast_transport or is_slow:
                data = _without_limits(data)
            widest = max(own, key=lambda run: (not run.evolved, run.chi), default=None)
            record = Record(
                **method.record(plan, own), symmetries=widest.resolved(typical).symmetries if widest else ()
            )
            return results.labelled(data, "diffusion", self.model, record, warnings)

        return Answer(
            found, 0, wanted or found, not wanted and (is_slow or self.parts[0].is_integrable), dataset
        )

    def _mazur_bound(self, found: Budget) -> float:
        """Mazur's lower bound on the Drude weight, or 0.

        It is computed only for a model that is integrable or looks ballistic. A random model gets 0, since
        the bound of one repeated cell does not hold for the whole chain.
        """
        part = self.parts[0]
        if chain.is_far(part.first.model):  # the search sees only a part of its couplings
            return 0.0
        if disorder.is_random(self.model) or not (part.is_integrable or found.fast_transport):
            return 0.0
        return mazur.lower_bound(part.model, self.request.beta, self.request.filling)

    def _thermodynamics(self, runs: Runs) -> dict[str, float]:
        """The energy and the susceptibility of one site."""
        model, physics = self.parts[0].first.model, self.parts[0].physics
        by_sample = {run.draw: data for run, data in runs.items() if not run.evolved}
        found: Sequence[Mapping] = list(by_sample.values()) or [
            Probes(model, physics, symmetries.basis(model, (), physics.mean_filling)).statics()
        ]
        names = ["energy"] * ("energy" in found[0]) + ["susceptibility"]
        return {name: float(np.mean([float(each[name]) for each in found])) for name in names}


def _without_limits(data: xr.Dataset) -> xr.Dataset:
    """The dataset with NaN for its fitted limits and tails, which mean nothing if D(t) does not level off."""
    names = "series_limit", "series_tail", "tail_amplitude", "fitted_amplitude"
    return data.assign({name: data[name] * np.nan for name in names if name in data})


def _with_transport(data: xr.Dataset, transport: Transport | None) -> xr.Dataset:
    if not transport:
        return data
    for name in ("exponent", "drude_weight"):
        if budget := getattr(transport, name):
            data = data.assign({name: budget.value, f"{name}_error": budget.error})
    return data.assign(transport_until=transport.until).assign_attrs(transport=transport.kind)
