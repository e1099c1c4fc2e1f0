"""The variational method: D is the limit of a ladder of undamped runs at rising χ.

Truncation damps long strings too, and less so as χ grows. So these runs tend to the same D as DAOE does for
γ → 0, at a fraction of the cost. They are read variationally, and an exact ring checks their first readings.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from daoe.caveats import Caveat
from daoe.couplings import slow_modes
from daoe.curves import tail
from daoe.curves.late_time import late_time
from daoe.estimate.errors import ladder, plateaus, ring_check, transport
from daoe.estimate.errors.budget import (
    Budget,
    Runs,
    Transport,
    cutoff_error,
    error_of_the_fit,
    state_error,
    step_error,
)
from daoe.estimate.errors.ladder import Rung
from daoe.estimate.errors.plateaus import READING_PRECISION
from daoe.estimate.methods import damped
from daoe.estimate.plans.first import GAMMAS
from daoe.estimate.plans.plan import Plan, mid_times
from daoe.evolve.settings import Settings
from daoe.evolve.step import STEP_ERROR
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import dynamics
from daoe.models.period import period_of

#: The further densities diffuse in runs of this χ, which are this many times shorter than the ladder's, or
#: as long as the first of those evolves. The tail needs their constants to 5% or so.
COMPANION_CHI, COMPANION_SHORTER = 66, 8
#: So low that χ alone ends the tails.
CUTOFF = 1e-7
#: The strongly damped runs that measure the error of the step have this χ, and are flat after these periods.
STEP_CHECK_CHI, STEP_CHECK_PERIODS = 44, 12
#: They are left out if the step's usual error is below this share of the tolerance.
HARMLESS = 1 / 8
#: The variational value has this times the square of the plain value's relative error from the step. It is
#: empirical: twice the step moves the Ising chain's plain value by 1.3%, and this one by under 0.2%.
STEP_SQUARED = 15
#: Truncation is blamed for a shortened tail only while the error from χ is at least this share of the tail's.
STILL_TRUNCATED = 1 / 3
#: A run whose plain and variational values are further apart than this share of D has gone as far in time as
#: its χ can carry.
CARRIED_GAP = 0.1
#: Of |β| times the spectral width of a bond. At 2.4, damped runs of a gapped chain are noise at a small χ.
COLD = 2.0
#: Where the ring check fails or compares nothing, the step is shortened down to this share of the default.
SHORTEST_CHECKED_STEP = 0.5


# The runs


def run(plan: Plan, chi: int, weight: float) -> Settings:
    """One run of the ladder."""
    known, is_tilted = plan.conserved, plan.conserved.has_known_tail
    is_measured = is_tilted or plan.measures_all
    return plan.settings(
        chi=chi,
        truncation_weight=weight,
        cutoff=CUTOFF,
        taper=True,
        variational=True,
        densities=known.commuting + known.transverse if is_measured else (),
        tilted=is_tilted,
    )


def runs(plan: Plan) -> list[Settings]:
    """Only the two rungs with the largest χ are lengthened, but all share their step."""
    own = [run(plan, chi, plan.weights[k % 2]) for k, chi in enumerate(plan.chi)]
    if plan.before:
        own = own[::-1][: ladder.RUNGS if plan.step != plan.before.step else 2]
    return list(dict.fromkeys([*own[:2], *_companions(plan), *own[2:], *_step_check(plan, plan.step)]))


def _first_evolution(plan: Plan) -> float:
    """The length of the first plain runs: half that of the first variational ones, unless the user gave
    it."""
    return plan.first.t_max / (1 if plan.request.t_max else 2)


def _companions(plan: Plan) -> list[Settings]:
    """One run for each further density, whose diffusion constant the theory of the tail needs."""
    if not plan.conserved.has_known_tail:
        return []
    commuting, t_max = plan.conserved.commuting, _first_evolution(plan)
    t_max *= max(round(plan.t_max / t_max) // COMPANION_SHORTER, 1)
    shared = {"chi": COMPANION_CHI, "t_max": t_max, "step": plan.first.step, "cutoff": CUTOFF, "taper": True}
    return [plan.settings(**shared, densities=commuting, evolved=k) for k in range(1, len(commuting))]


def _is_cold(plan: Plan) -> bool:
    return bool(plan.request.beta) and abs(plan.request.beta) * dynamics.frequency(plan.model) > COLD


def _step_check(plan: Plan, step: float | None) -> tuple[Settings, ...]:
    """The two damped runs that measure the error of this step, where they are needed and are no noise."""
    is_harmless = _usual_step_error(plan, plan.first.step) < HARMLESS * plan.request.aim
    if is_harmless or _is_cold(plan):
        return ()
    t_max = min(_first_evolution(plan), STEP_CHECK_PERIODS * plan.period)
    return damped.step_check(plan, GAMMAS[-1], STEP_CHECK_CHI, t_max, step)


# What they show


def rungs_of(plan: Plan, runs: Runs) -> list[Rung]:
    """The finished runs of the ladder with the largest χ."""
    return ladder.rungs(runs, like=run(plan, plan.chi[0], plan.weights[0]))


def _reader(plan: Plan, curves: list[Array], amplitude: float | None) -> ladder.Reader:
    slowest = slow_modes.find(plan.model).relaxation_time
    return ladder.Reader(plan.period, slowest, plan.conserved.has_tail).fitted_to(curves, amplitude)


def _usual_step_error(plan: Plan, step: float | None) -> float:
    """The relative error that this Trotter step usually gives a plain value."""
    return STEP_ERROR * (step / plan.default_step) ** plan.order if step else 0.0


def _of_second_order(plan: Plan, share: float, cancellation: float = 1.0) -> float:
    """The relative error that the step gives a variational value, from the one that it gives a plain value.

    ``cancellation`` is the peak of D(t) over D. The squared error of the operator is a share of that peak, so
    it counts for more where D is the small rest of a curve that has risen and fallen.
    """
    # A circuit's variational form holds the steps themselves, and in the cold they heat the state. The usual
    # error of a step in the tangent space is that of the variational value already.
    is_first_order = period_of(plan.model).tick or _is_cold(plan) or plan.is_tangent
    return share if is_first_order else share * min(STEP_SQUARED * share, 1) * cancellation


def _step_error(
    plan: Plan, widest: Rung, runs: Runs, value: float, is_variational: bool, peak: float = 0.0
) -> float:
    pair = _step_check(plan, widest.run.step)
    measured = step_error(pair, runs, value) if pair else None
    share = _usual_step_error(plan, widest.run.step) if measured is None else measured / abs(value or 1)
    cancellation = max(peak / abs(value or 1), 1)
    return abs(value) * (_of_second_order(plan, share, cancellation) if is_variational else share)


def check(plan: Plan, rungs: list[Rung]) -> ring_check.RingCheck | None:
    """The check against a ring. It waits for the whole ladder, without which there is no verdict anyway."""
    if len(rungs) < ladder.RUNGS:
        return None
    plain = _usual_step_error(plan, rungs[-1].run.step)
    later = _of_second_order(plan, plain) if rungs[-1].is_variational else plain
    return ring_check.compare(plan.model, rungs, (plain, later))


def _hold_against_a_ring(plan: Plan, rungs: list[Rung], budget: Budget) -> None:
    """Adds the outcome of the check to the budget."""
    outcome, step = check(plan, rungs), rungs[-1].run.step
    budget.objections += ring_check.objections(outcome)
    if outcome and outcome.excess:
        budget.measured["check"] = outcome.excess * abs(budget.value)
    # A shorter step has smaller errors, and readings at times that a ring can still reach.
    if "first_readings" in rungs[-1].data.attrs and step and step > SHORTEST_CHECKED_STEP * plan.default_step:
        budget.mended_along |= {"cross-check": "step", "unchecked": "step"}


def _computed_amplitude(plan: Plan, rungs: list[Rung], runs: Runs) -> float | None:
    """That of the tail, by the theory. None where the theory does not apply, or lacks its runs."""
    companions = {run.evolved: run for run in sorted(runs, key=lambda run: run.t_max) if run.evolved}
    other_rows = [tail.late_onsager_row(runs[run], k) for k, run in sorted(companions.items())]
    if not plan.conserved.has_known_tail or len(other_rows) != len(plan.conserved.commuting) - 1:
        return None
    best = rungs[ladder.longest([rung.curve for rung in rungs])]
    amplitude = float(tail.amplitudes(best.data, other_rows, plan.model.group)[best.periods - 1])
    # The other density's current can outlive its run, as in the cold. Its constant is then far too small.
    return amplitude if tail.is_a_correction(best.curve, amplitude, best.periods * plan.period) else None


def analyse(plan: Plan, runs: Runs) -> Budget | None:
    """D and its errors. D is the limit of the run with the largest χ."""
    if not (rungs := rungs_of(plan, runs)):
        return None
    curves, widest, has_tail = [rung.curve for rung in rungs], rungs[-1], plan.conserved.has_tail
    reader = _reader(plan, curves, amplitude := _computed_amplitude(plan, rungs, runs))
    (best, values), late = reader.limits(curves), ladder.longest(curves)
    rule, chis = ladder.rule_for(rungs), [rung.run.chi for rung in rungs]
    truncation = ladder.truncation_errors(chis, values, rule, best.value)
    truncation["chi"] = max(
        truncation["chi"],
        ladder.error_from_the_curves(chis, curves, rule),
        ladder.least_error(widest, best.value, reader, plan.is_tangent),
        plateaus.broken_integrability(plan.model, widest.data),
    )
    measured: dict[str, float | None] = {
        "time": best.time_error,
        **truncation,
        "step": _step_error(
            plan, widest, runs, best.value, widest.is_variational, np.abs(widest.curve).max()
        ),
        "cutoff": max(cutoff_error(*widest), READING_PRECISION * abs(best.value)),
        **({"tail": best.tail_error} if has_tail else {}),
        "extrapolation": 0.0,  # this method has no γ and no ℓ*
        "ell_star": 0.0,
        **state_error(*widest),
        **error_of_the_fit(plan.model, best.value),
    }
    budget, end = Budget(best.value, measured), len(curves[late]) * plan.period
    budget.pending = frozenset(["weight"] * (len(rungs) < ladder.RUNGS))
    growing = {"time": f"D(t) keeps growing up to t = {end:g}"}
    budget.fast_transport |= growing if late_time(curves[late]).growing else {}
    plateaus.allow_for(budget, plan.model, end, *rungs[late])
    if len(rungs) < ladder.RUNGS:
        budget.objections.append(Caveat("unmeasured", "the error from χ is rough, since few runs have ended"))
    else:
        _hold_against_a_ring(plan, rungs, budget)
    budget.notes += _notes(plan, rungs, amplitude)
    if end < rungs[late].run.t_max * (1 - 1e-9):
        text = f"a run had to be damped from t = {end:g}, so later times are not used"
        budget.notes.append(Caveat("stabilised", text))
        budget.mended_along |= {"time": "chi", "tail": "chi"}
    if rungs[late].data.attrs.get("plain_gap", 0) > CARRIED_GAP:
        budget.mended_along |= {"time": "chi", "tail": "chi", "not-settled": "chi"}
    is_shortened = reader.tail and reader.tail.is_shortened
    if is_shortened and math.hypot(*truncation.values()) > STILL_TRUNCATED * best.tail_error:
        budget.mended_along["tail"] = "chi"
    budget.transport = _transport(plan, rungs, budget, end)
    if budget.transport.kind not in ("diffusive", "undecided"):
        budget.fast_transport = {} if budget.transport.is_slow else growing
    if budget.fast_transport:  # D(t) has no limit, and a fit would only give a misleading number
        budget.value = float(curves[late][-1])
        budget.measured["time"] = max(budget.errors["time"], abs(budget.value))
    return budget


def _transport(plan: Plan, rungs: list[Rung], budget: Budget, end: float) -> Transport:
    model, widest = plan.model, rungs[-1]
    slow, step_error = slow_modes.find(model), _step_error(plan, widest, {}, 1.0, widest.is_variational)
    has_relaxed = slow.has_looked and end >= max(slow.relaxation_time, dynamics.long_time(model))
    evidence = transport.Evidence(rungs, plan.period, slow, has_relaxed, step_error + READING_PRECISION)
    return transport.classify(evidence, budget)


def _notes(plan: Plan, rungs: list[Rung], amplitude: float | None) -> list[Caveat]:
    notes = []
    if plan.conserved.has_tail and amplitude is None and not plan.conserved.is_integrable:
        text = "the theory of the tail does not cover these runs, so the tail is only fitted"
        notes.append(Caveat("tail-fitted", text))
    if any(rung.run.variational and not rung.is_variational for rung in rungs):
        text = "a variational sum over long strings diverged, so less precise plain values stand in"
        notes.append(Caveat("read-plainly", text))
    return notes


def overlap(plan: Plan, runs: Runs, other: int, amplitude: float | None, scale: float) -> Budget:
    """The Onsager coefficient with another density, both of susceptibility 1. It is a plain value.

    ``scale`` is the most that it can be.
    """
    rungs = rungs_of(plan, runs)
    curves = [tail.normalised_overlaps(rung.data)[: rung.plain_periods, other] for rung in rungs]
    reader = _reader(plan, curves, amplitude)
    (best, values), widest = reader.limits(curves), rungs[-1]
    own = late_time(widest.data.diffusion.values).last or 1.0
    shared = state_error(*widest) | {"step": _step_error(plan, widest, runs, own, False)}
    measured: dict[str, float | None] = {
        "time": best.time_error,
        **ladder.truncation_errors([rung.run.chi for rung in rungs], values, ladder.PLAIN, scale),
        "tail": best.tail_error,
        # These are the same share of it as of the density's own plain value.
        **{name: abs(best.value * error / own) for name, error in shared.items()},
    }
    return Budget(
        best.value, measured, mended_along={"tail": "chi"} if reader.tail and reader.tail.is_shortened else {}
    )


def record(plan: Plan, runs: Runs) -> dict[str, Any]:
    """The settings, with those of the runs that gave the value."""
    rungs = rungs_of(plan, runs)
    own = {
        "chi": tuple(rung.run.chi for rung in rungs),
        "t_max": max(rung.run.t_max for rung in rungs),
        "step": rungs[-1].run.step,
        "variational": rungs[-1].is_variational,
    }
    return plan.record() | {f"series_{name}": value for name, value in own.items()}


def dataset(plan: Plan, runs: Runs) -> xr.Dataset:
    """The curves of the ladder and their limits, beside the ring that checks them."""
    rungs = rungs_of(plan, runs)
    time = mid_times(max(rung.run.t_max for rung in rungs), plan.period)
    curves, computed = [rung.curve for rung in rungs], _computed_amplitude(plan, rungs, runs)
    reader = _reader(plan, curves, computed)
    diffusion, tails = np.full((2, len(rungs), len(time)), np.nan)
    for k, curve in enumerate(curves):
        diffusion[k, : len(curve)] = curve
        tails[k, : len(curve)] = reader.limit(curve).amplitude / np.sqrt(time[: len(curve)])
    axes = {"series_chi": [rung.run.chi for rung in rungs], "series_interval": time}
    variables: dict[str, Any] = {
        "series_diffusion": (tuple(axes), diffusion),
        "series_weight": ("series_chi", [rung.run.truncation_weight for rung in rungs]),
        "series_last": ("series_chi", [late_time(curve).last for curve in curves]),
        "series_limit": ("series_chi", reader.limits(curves)[1]),
    }
    if plan.conserved.has_tail:
        variables |= {
            "series_tail": (tuple(axes), tails),
            "tail_amplitude": np.nan if computed is None else computed,
            "fitted_amplitude": reader.tail.fitted if reader.tail else np.nan,
        }
    data, outcome = xr.Dataset(variables, axes), check(plan, rungs)
    return data.merge(outcome.dataset(), combine_attrs="no_conflicts") if outcome else data
