"""The run that gives an estimate its value meets an exact ring, and the two methods give the same D."""

import numpy as np
import pytest

import daoe
from daoe.estimate.errors.ladder import Rung
from daoe.estimate.methods import variational
from daoe.jobs import early, single
from daoe.models import Model, Term
from validation.calibration import families
from validation.calibration.protocol import Case

ADVICE = (
    "read the check's table in `daoe diffusion`; a miss at the first time lies in the current or the state"
)

CASES = {
    "ising": Case(daoe.models.ising(), {}),
    "warm-ising": Case(daoe.models.ising(), {"beta": 0.25}),
}
#: Drawn after the rules of the check were fixed.
_draw = families.Draw(20270202)
DRAWN = families.hot(_draw) | families.wide(_draw) | families.thermal(_draw)
#: The named problems that have a D and are not integrable, apart from those that ``SLOW_TAIL`` marks.
PROBLEMS = (
    *("ising", "warm-ising", "cold-ising", "cluster-ising", "xx-ladder", "dephased-xx"),
    *("staggered-xxz-filling", "noisy-circuit", "spin-1-circuit", "three-qubit-circuit"),
)
SLOW_TAIL = pytest.mark.xfail(
    reason="damping flattens this chain's large tail early, so DAOE is too high by about its whole bar",
    strict=False,
    raises=pytest.fail.Exception,
)


def _check(case):
    """Of the first plan. Its runs are cut short, which leaves their first readings as they are."""
    plan = case.question(0.01).parts[0].first
    short = {
        "t_max": plan.period * np.ceil(8 * (plan.step or 1) / plan.period),
        "densities": (),
        "tilted": False,
    }
    runs = [
        variational.run(plan, chi, weight).model_copy(update=short) for chi, weight in ((44, 1.5), (66, 1.3))
    ]
    narrow, wide = (Rung(run, single.compute(plan.model, run)) for run in runs)
    return variational.check(plan, [narrow, narrow, wide])


@pytest.mark.parametrize("name", [*CASES, *(f"drawn-{name}" for name in DRAWN)])
@pytest.mark.full_tier(*(f"drawn-{name}" for name in DRAWN))
def test_the_run_meets_the_ring(claim, name):
    """The first readings of an estimate's widest run equal the exact D(t), within what the check allows."""
    check = _check(CASES.get(name) or DRAWN[name.removeprefix("drawn-")])
    claim.equal("a time could be compared", check is not None, 1, 0, "else the verdict is not converged")
    claim.equal("D(t)", check.own, check.exact, check.allowed, f"{check.reference}; the rule of the check")


DEPHASED = Model(
    terms=[Term(families.HOP, pattern=(1, 0.5, 0.8)), Term("Sz[0]", pattern=(0.3, -0.2, 0))],
    dephasing=[Term("Sz[0]", 1.0)],
    density="spin",
)


@pytest.mark.parametrize(
    ("subject", "times"),
    [
        (daoe.models.xxz(1.2, 0.6), early.Times(0.4, 3, 0.0, 0.35)),
        (daoe.models.ising(), early.Times(0.3, 3, 0.15, None)),
        (daoe.models.floquet(), early.Times(1, 2, 0.0, None)),
        (DEPHASED, early.Times(0.3, 3, 0.0, None)),
    ],
    ids=["filling", "warm", "circuit", "dephased"],
)
def test_rings_and_open_pieces_agree(claim, subject, times):
    """The expansion in open pieces gives the D(t) of a ring, for as long as neither feels its size."""
    found = {}
    for each in early.references(subject, times):
        found.setdefault(each.name.split()[0], each)
        if len(found) == 2:
            break
    ring, pieces = found["a"], found["open"]
    allowed = ring.gap + pieces.gap + 1e-6
    claim.equal("D(t)", pieces.values, ring.values, allowed, "the ring; how far each is from a smaller one")
    claim.below("what that allows at first", allowed[0], 0.01 * ring.values[0], "1%, so that it can fail")


UNEVEN = Model(
    terms=[Term("Z[0] Z[1]", pattern=(1, 0.4)), Term("X[0] + Z[0]", pattern=(0.5, 1))], density="energy"
)


@pytest.mark.parametrize(
    ("subject", "step"),
    [(UNEVEN, 0.4), (DEPHASED, 0.5), (daoe.models.floquet(), 1)],
    ids=["uneven", "dephased", "circuit"],
)
@pytest.mark.full_tier("dephased")
def test_the_finite_chain_can_stand_in_for_a_ring(claim, monkeypatch, subject, step):
    """Averaged over the sites of its cell, the finite chain gives the D(t) of an exact reference."""
    times = early.Times(step, 2, 0.0, None)
    exact = next(
        each for each in early.references(subject, times) if each.gap.max() < 1e-3 * each.values.max()
    )
    monkeypatch.setattr(early, "MOST_FLOPS", 0)
    (finite,) = early.references(subject, times)
    claim.equal("D(t)", finite.values, exact.values, 0.002 * exact.values, "the reference; 0.2% for both")


@pytest.mark.full_tier
@pytest.mark.parametrize(
    "name", [*PROBLEMS, *(pytest.param(name, marks=SLOW_TAIL) for name in ("fermions", "staggered-xxz"))]
)
def test_daoe_agrees_with_the_variational_value(lab, claim, name):
    """DAOE's limit γ → 0 meets the frozen D of a named problem, within the two bars."""
    problem = daoe.problems(name)
    state = {key: problem.options[key] for key in ("beta", "filling") if key in problem.options}
    found = lab.diffusion(problem.model, **state, method="daoe", tolerance="3%", time_limit=25)
    claim.equal("D", found.D, problem.D, np.hypot(found.error, problem.error), "the frozen value; both bars")
    claim.figure = daoe.plot(found)
