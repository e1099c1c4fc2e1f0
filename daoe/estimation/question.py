"""What is asked of the loop in ``estimate``: some parts, each with its own runs, and how they combine."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr

from daoe.analysis.warnings import ensemble_notes
from daoe.caveats import Caveat
from daoe.engines import symmetries
from daoe.engines.probes import Probes
from daoe.engines.settings import Settings
from daoe.estimation import conserved, refinement, slow_modes
from daoe.estimation.budget import Budget, Runs, Transport
from daoe.estimation.conductivity import in_si, with_conductivity
from daoe.estimation.refinement import Blocked, Plan
from daoe.estimation.request import Record, Request
from daoe.models.model import Model
from daoe.runs.sweep import Outcomes
from daoe.storage import results
from daoe.thermal import gibbs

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
NOT_SEARCHED = Caveat(
    "not-searched",
    "further conserved quantities were not looked for in these layers; if the circuit is integrable or "
    "nearly so, the error bar may not hold",
)


class Part:
    """The runs of one density: those that were asked for, and what has become of them."""

    def __init__(self, model: Model, first: Plan) -> None:
        self.model, self.first, self.outcomes = model, first, Outcomes()
        self.asked: dict[Settings, None] = {}
        self.follow(first)
        # Of a random model, the grid has one draw.
        model, request, is_blocked = first.grid.model, first.grid.request, isinstance(first, Blocked)
        self.slow = slow_modes.SlowModes() if is_blocked else slow_modes.find(model)
        self.is_integrable = self.slow.is_integrable
        self.objections = [INTEGRABLE] * self.is_integrable
        if (
            request.beta
            and not is_blocked
            and abs(request.beta) > (coldest := gibbs.largest_beta(model, request.is_fixed))
        ):
            text = (
                f"it is too cold for operator evolution, whose error bar holds up to |beta| = {coldest:.2g}"
            )
            self.objections.append(Caveat("too-cold", text))
        self.notes = ensemble_notes(model, self.physics) + [CONSTRAINED] * self.slow.is_constrained
        self.notes += [] if self.slow.has_looked else [NOT_SEARCHED]
        if len(first.grid.ell_star) == 1:
            self.notes.append(
                Caveat("unmeasured", "the spread over ℓ* is not measured; give two or more ell_star")
            )

    @property
    def physics(self) -> Settings:
        return self.first.grid.runs()[0]

    def follow(self, plan: Plan) -> None:
        self.plan = plan
        self.asked |= dict.fromkeys(plan.runs())

    @property
    def asked_runs(self) -> Runs:
        return {run: self.outcomes.finished[run] for run in self.asked}

    def missing(self, plan: Plan) -> list[Settings]:
        return [run for run in plan.runs() if run not in self.outcomes.finished]

    def expected_trouble(self) -> list[Caveat]:
        """What is known before any run, beside the objections."""
        return [self.first.reason] if isinstance(self.first, Blocked) else []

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
    budget: Budget  #: which the verdict rests on
    culprit: int  #: the part that adds most to its error
    own: Budget  #: that part's errors, as far above the tolerance as the whole is
    is_final: bool  #: whether further runs would be in vain
    dataset: Callable[[list[Caveat]], xr.Dataset]  #: the result, given its warnings


class Question(Protocol):
    parts: list[Part]
    notes: list[Caveat]

    @property
    def request(self) -> Request: ...

    def answer(self, runs: Sequence[Runs]) -> Answer | None:
        """From some runs of each part. None if they are too few for any value."""


class OneDensity:
    """The D of the model's own density."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request = model, request
        self.parts = [part := Part(model, refinement.first_plan(model, request))]
        self.notes = list(part.notes)
        if not isinstance(part.first, Blocked) and (
            partner := conserved.mixing_partner(part.first.grid.model, part.physics)
        ):
            text = (
                f"the density mixes with {partner}, which is conserved too: D is then the conductivity over "
                "the susceptibility, and not an eigenvalue of the diffusion matrix, which --matrix gives"
            )
            self.notes.append(Caveat("densities-mix", text))

    def answer(self, runs: Sequence[Runs]) -> Answer | None:
        plan, own, beta = self.parts[0].plan, dict(runs[0]), self.request.beta
        typical = plan.grid.model
        if (found := plan.analyse(own)) is None:
            return None

        def dataset(warnings: list[Caveat]) -> xr.Dataset:
            data = plan.dataset(own).assign(
                D=found.value, error=found.error, budget=("source", list(found.errors.values()))
            )
            data = data.assign(self._thermodynamics(own)).assign_coords(source=list(found.errors))
            data.attrs = {"pinned": json.dumps(self.request.pinned)}
            data = _with_transport(
                in_si(with_conductivity(data, typical, beta), typical, beta), found.transport
            )
            widest = max(own, key=lambda run: (not run.evolved, run.chi), default=None)
            record = Record(
                **plan.record(own), symmetries=widest.resolved(typical).symmetries if widest else ()
            )
            return results.labelled(data, "diffusion", self.model, record, warnings)

        wanted, is_slow = (
            (found.transport.wanted, found.transport.is_slow) if found.transport else (None, False)
        )
        return Answer(
            found, 0, wanted or found, not wanted and (is_slow or self.parts[0].is_integrable), dataset
        )

    def _thermodynamics(self, runs: Runs) -> dict[str, float]:
        """For one site."""
        model, physics = self.parts[0].first.grid.model, self.parts[0].physics
        by_sample = {run.draw: data for run, data in runs.items() if not run.evolved}
        found: Sequence[Mapping] = list(by_sample.values()) or [
            Probes(model, physics, symmetries.basis(model, (), physics.mean_filling)).statics()
        ]
        names = [name for name in ("energy", "susceptibility") if name in found[0]]
        return {name: float(np.mean([float(each[name]) for each in found])) for name in names}


def _with_transport(data: xr.Dataset, transport: Transport | None) -> xr.Dataset:
    if not transport:
        return data
    for name in ("exponent", "drude_weight"):
        if budget := getattr(transport, name):
            data = data.assign({name: budget.value, f"{name}_error": budget.error})
    return data.assign(transport_until=transport.until).assign_attrs(transport=transport.kind)
