"""The first plan of an estimate, from the model's own scales and from what the user has pinned."""

import math
from dataclasses import replace

from daoe.couplings import blockage, conserved
from daoe.errors import InputError
from daoe.estimate.errors.sources import Axis
from daoe.estimate.plans.plan import Plan
from daoe.estimate.request import EFFORTS, Request
from daoe.evolve.density import damped_density, longest_string
from daoe.evolve.physics import Physics
from daoe.evolve.settings import TRUNCATION_WEIGHT
from daoe.evolve.step import default_step
from daoe.evolve.taper import energy_makes_a_tail
from daoe.models import disorder, dynamics, ensemble, power_law
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.models.terms import MAX_OFFSET

FIRST_CHI, FIRST_SAMPLES = (30, 44, 66), 8
#: Below these, the late curves of steps in the tangent space are too noisy for a fit.
FIRST_TANGENT_CHI = 44, 66, 99
#: The first runs evolve for so many periods. A variational value reaches twice that time.
PERIODS = 32
#: For each period. An estimate that can still lower γ starts without the weakest.
GAMMAS = 0.0125, 0.025, 0.05, 0.1
PAPER = {"period": 1.0, "t_max": 20.0, "gamma": (0.05, 0.1, 0.2, 0.4), "truncation_weight": 1.0}
#: The truncation weight of undamped runs, where the energy makes a tail.
WEIGHT_WITH_TAIL = 1.4
#: From this tolerance on, variational runs at β = 0 without a tail start with twice the step. That costs the
#: Ising chain 0.1%, but 10% at β = 0.4, where the steps heat the state.
LONG_STEPS_FROM = 0.005
#: The option that pins each axis.
PINNED_BY: dict[Axis, str] = {
    "time": "t_max",
    "growth": "t_max",
    "chi": "chi",
    "step": "step",
    "gamma": "gamma",
    "ell_star": "ell_star",
}


def first_plan(model: Model, request: Request) -> Plan:
    """The plan that suits a model and a request. It also checks the input."""
    draw = disorder.Draw(request.seed, 0, disorder.first_cell(model)) if disorder.is_random(model) else None
    if draw and request.is_damped:
        raise InputError(
            f"an average over disorder has the variational method only; leave out {request.why_damped}"
        )
    typical, flights = disorder.drawn(model, draw) if draw else model, blockage.by_flights(model)
    # With flights there is no infinite chain. Its scales and its statics are those of the near couplings.
    plan = _from_the_scales(power_law.cut_at(typical, MAX_OFFSET) if flights else typical, request)
    if found := flights or blockage.find(model):
        return replace(plan, blockage=found)
    plan = replace(
        plan, densities=conserved.densities(plan.model, plan.physics), free=_free_axes(plan.request)
    )
    if draw:
        plan = replace(
            plan, draw=draw, sites=draw.sites, samples=FIRST_SAMPLES, free=plan.free | {"samples", "cell"}
        )
    return plan


def _free_axes(request: Request) -> frozenset[Axis]:
    axes: list[Axis] = ["time", "growth"]
    if not request.is_fixed:
        axes += ["chi", "step", "gamma", "ell_star"] if request.is_damped else ["chi", "step"]
    return frozenset(axis for axis in axes if getattr(request, PINNED_BY[axis]) is None)


def _from_the_scales(model: Model, request: Request) -> Plan:
    physics = Physics(
        sites=None, t_max=1, filling=request.filling, beta=request.beta, dissipator=request.dissipator
    )
    physics.check(model)
    shortest = max(longest_string(model, physics), 2)
    if request.protocol == "paper":
        request = _as_in_the_paper(model, request, shortest)
    period = request.period or time_unit(model, request)
    unit = time_unit(model, request, period)  # so that a period of the user's keeps the times and γ/Δt
    follows_a_tail = not request.is_damped and energy_makes_a_tail(model)
    plan = Plan(
        model,
        request,
        period,
        request.truncation_weight or (WEIGHT_WITH_TAIL if follows_a_tail else TRUNCATION_WEIGHT),
        physics.with_defaults(model).dissipator or "spin",
        chi=request.chi or FIRST_CHI,
        t_max=math.ceil(min((request.t_max or PERIODS * unit) / period, 1e9) * (1 - 1e-9)) * period,
        step=request.step,
        gamma=request.gamma or tuple(gamma * period / unit for gamma in GAMMAS[not request.is_fixed :]),
        ell_star=request.ell_star or (shortest + 1, shortest + 2),
    )
    if plan.is_tangent and not request.chi:
        plan = replace(plan, chi=FIRST_TANGENT_CHI)
    reaches_twice = not (request.is_damped or request.t_max)
    return replace(plan, step=_first_step(plan), t_max=plan.t_max * (2 if reaches_twice else 1))


def _first_step(plan: Plan) -> float | None:
    """The first Trotter step: the default of a single run, or twice that where truncation errs far more."""
    model, request, run = plan.model, plan.request, plan.physics.resolved(plan.model)
    if reason := damped_density(model, run):
        raise InputError(reason)
    if not run.step or request.step or run.is_tangent or not period_of(model).has_energy:
        return run.step
    if request.is_damped:  # damping ends any tail, and on large sites half the gates truncate half as often
        is_doubled = has_large_sites(model)
    else:
        is_doubled = request.aim >= LONG_STEPS_FROM and not (request.beta or energy_makes_a_tail(model))
    return plan.period / math.ceil(round(plan.period / run.step) / 2) if is_doubled else run.step


def time_unit(model: Model, request: Request, period: float | None = None) -> float:
    """The natural period. Unless χ is given, it is shorter where dephasing ends the current before H does."""
    unit, rate = dynamics.natural_period(model, period), dynamics.dephasing_rate(model)
    if request.is_fixed or not rate or period_of(model).tick:
        return unit
    return unit / 2.0 ** math.floor(math.log2(1 + rate / dynamics.frequency(model)) + dynamics.NEGLIGIBLE)


def has_large_sites(model: Model) -> bool:
    """Whether a site has more than two states, and a conserved charge.

    Truncation then dominates all errors.
    """
    return model.site_dimension > 2 and any(ensemble.filled(model))


def _as_in_the_paper(model: Model, request: Request, shortest: int) -> Request:
    """The request with the paper's values for everything that the user has left open."""
    pinned = PAPER | {
        "ell_star": (shortest, shortest + 1, shortest + 2),
        "chi": EFFORTS[request.effort].paper_chi[has_large_sites(model)],
        "step": default_step(model, 4),
    }
    return request.model_copy(
        update={name: getattr(request, name) or value for name, value in pinned.items()}
    )
