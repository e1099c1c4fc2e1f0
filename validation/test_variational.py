"""The variational value is D at twice the time of the evolution, and hardly feels an error in it."""

import numpy as np
import pytest

import daoe
from daoe import evolve
from daoe.evolve.settings import Settings
from daoe.jobs.ring import SIZE_EFFECT
from daoe.models import Model, Term, floquet, hubbard, ising, xx_ladder, xxz
from daoe.models.period import period_of
from validation.problems.recipes import RECIPES
from validation.reference import HEISENBERG, plain_means
from validation.support.claims import RAISED_CHI

ADVICE = "compare `daoe run --sites inf --variational` with the same run without that flag, at three χ"
RUN = {"sites": "inf", "truncation_weight": 1.3}
#: Neither has a time reversal, so B needs an evolution of its own.
CHIRAL = Model(terms=[Term("Z[0] Z[1] + 0.5 X[0] Y[1] + 0.7 X[0] + 0.4 Y[0] + 0.3 Z[0]")], density="energy")
CHIRAL_CIRCUIT = Model(
    gate=[Term("(0.3+0.8j) S+[0] S-[1] + h.c."), Term("Sz[0] Sz[1] + 0.4 Sz[0]")], density="spin"
)
FERMIONS = Model(
    terms=[Term("Cd[0] C[1] + h.c.", -0.5), Term("N[0] N[1]", pattern=(1, 0.3))], density="charge"
)
#: Each ends before χ cuts anything of note.
KINDS = {
    "real": (ising(), {"t_max": 1}),
    "complex": (CHIRAL, {"t_max": 1}),
    "three-site-current": (xxz(1.2, 0.6, "energy"), {"t_max": 2, "chi": 32}),
    "filling": (xxz(1.2, 0.6), {"t_max": 2, "filling": 0.3}),
    "fermions": (FERMIONS, {"t_max": 2}),
    "hubbard": (hubbard(), {"t_max": 0.5}),
    "circuit": (floquet(), {"t_max": 3, "chi": 256}),
    "complex-circuit": (CHIRAL_CIRCUIT, {"t_max": 3, "chi": 256, "filling": 0.3}),
    "warm": (ising(), {"t_max": 1, "beta": 0.2, "chi": 32}),
    "warm-complex": (CHIRAL, {"t_max": 1, "beta": 0.2, "chi": 32}),
    "warm-blocks": (xx_ladder(), {"t_max": 1, "beta": 0.4, "chi": 32, "blocks": True}),
    # Strings that are long enough to be damped have no weight yet, but the dissipator is applied.
    "damped": (xxz(1.2, 0.6), {"t_max": 2, "ell_star": 6, "gamma": 0.2, "period": 0.5}),
}


@pytest.mark.full_tier("hubbard", "warm-complex", "warm-blocks")
@pytest.mark.parametrize("kind", KINDS)
def test_with_nothing_cut_it_is_the_plain_value(lab, claim, kind):
    """An evolution up to T gives the MSD and the D(t) of a plain run up to 2T."""
    subject, options = KINDS[kind]
    run = RUN | {"model": subject, "chi": 48} | options
    plain, found = lab.runs(run, run | {"variational": True})
    share = 1e-6 if period_of(subject).tick else 0.002
    origin = "the plain run; 0.1% for the step of each, or in a circuit the cutoff"
    claim.equal("D(t)", found.diffusion, plain.diffusion, share * plain.diffusion, origin)
    claim.equal("MSD", found.msd, plain.msd, share * plain.msd + 1e-12, origin)


def test_a_planted_error_enters_at_second_order(claim):
    """If A is too large by the share ε, the plain value is too. The variational one falls by ε²."""
    engine = evolve.start(ising(), Settings.from_options(RUN | {"chi": 48, "t_max": 32, "variational": True}))
    while not engine.done:
        engine.advance()
    operator = engine.state.operators["forward", "latest"]

    def values(error):
        engine.state.operators["forward", "latest"] = operator * (1 + error)
        engine.state.plain_values.clear()
        return np.array(engine.reading.values("latest"))

    errors = np.array([-0.4, -0.2, 0.2, 0.4])
    variational, plain = (np.array([values(error) for error in errors]) / values(0) - 1).T
    claim.equal("change of the plain value", plain, errors, 1e-5, "it is linear in A; single precision")
    origin = "−ε²; a twentieth of ε, for what D(t) still moves after t = 16, and for truncation"
    claim.equal("change of the variational value", variational, -(errors**2), np.abs(errors) / 20, origin)
    axes = claim.axes("ε", "relative change")
    axes.plot(errors, plain, "s", label="plain")
    axes.plot(errors, variational, "o", label="variational")


def _against_plain_curve(lab, name, **options):
    """The run's D over that of a far wider plain run, less 1, on periods of 2."""
    problem = daoe.problems(name)
    (found,) = lab.runs(RUN | {"model": problem.model, "period": 2} | problem.options | options)
    return found.diffusion.values / plain_means(name, 2)[: len(found.interval)] - 1


@pytest.mark.full_tier("cluster-ising", "warm-ising", "hubbard-infinite-u", "cold-ising")
@pytest.mark.parametrize("name", RECIPES)
@RAISED_CHI
def test_it_follows_the_rings_and_the_references(lab, claim, name):
    """It equals an exact ring while that lasts, and the frozen reference: to t = 10, in the full tier 20."""
    problem = daoe.problems(name)
    # The times are those to which `test_problems` holds a plain run.
    chi, t_max = lab.size((96, 4 if period_of(problem.model).tick else 10), (RECIPES[name].chis[-1], 20))
    ring = problem.ring_diffusion.sel(interval=slice(min(problem.exact_until, t_max)))
    spacing = float(problem.time[1])
    run = {"model": problem.model, "chi": chi, "t_max": t_max, "period": spacing, "variational": True}
    (found,) = lab.runs(RUN | run | problem.options)
    allowed = 3 * problem.ring_error[: len(ring)] + (SIZE_EFFECT + 0.01) * ring
    origin = "the ring; 3 standard errors, 0.2% for its size, and the 1% that `daoe diffusion` aims at"
    claim.equal(f"D(t) at χ = {chi}", found.diffusion.values[: len(ring)], ring, allowed, origin)
    frozen = problem.diffusion.values[: len(found.interval)]
    claim.equal("the same", found.diffusion, frozen, 0.01 * frozen, "the frozen reference; that 1%")


def test_it_follows_published_tdmrg(lab, claim):
    """The MSD of the Heisenberg chain equals that of arXiv:1903.01329, up to t = 50."""
    run = {"model": daoe.problems("heisenberg").model, "period": 2, "t_max": 50, "chi": lab.size(96, 192)}
    (found,) = lab.runs(RUN | run | {"variational": True})
    theirs = np.array(HEISENBERG["msd"])
    origin = f"{HEISENBERG['source']}; 1%, and 2% for their asymmetry at t = 50"
    allowed = np.interp(HEISENBERG["time"], (20, 50), (0.01, 0.03)) * theirs
    claim.equal("MSD", found.msd.sel(time=HEISENBERG["time"]), theirs, allowed, origin)


@pytest.mark.parametrize(
    ("name", "harm"),
    [("staggered-xxz", {"chi": 162}), ("ising", {"chi": 48, "ell_star": 3, "gamma": 0.2})],
    ids=["truncation", "damping"],
)
@pytest.mark.full_tier("truncation")
def test_it_suffers_less_than_the_plain_value(lab, claim, name, harm):
    """Up to t = 20, truncation and damping take it less than half as far from a wide plain run."""
    plain, variational = (
        np.abs(_against_plain_curve(lab, name, t_max=20, variational=each, **harm)).max()
        for each in (False, True)
    )
    claim.below("largest relative error", variational, plain / 2, "half that of the plain value")
