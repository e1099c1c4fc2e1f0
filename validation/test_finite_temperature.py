"""At finite temperature, rings and the infinite chain equal independent values and each other."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special

from daoe.models import Model, Term, dynamics, ising, xx_ladder, xxz
from daoe.thermal import gibbs
from validation import reference
from validation.problems import bethe

ADVICE = "compare `energy` and `susceptibility` of `daoe run --sites inf` and `daoe exact --ring` first"
INFINITE = {"sites": "inf", "truncation_weight": 1.3}
RINGS = {
    "ising": ising(),
    "xx-ladder": xx_ladder(),
    "xxz --set delta=1.2 --set stagger=0.4": xxz(1.2, 0.4),
}


@pytest.mark.full_tier("ising", "xxz")
@pytest.mark.parametrize("name", RINGS, ids=lambda name: name.split()[0])
def test_thermal_rings_equal_independent_values(lab, claim, name):
    """The energy, the susceptibility and the current's correlation of a ring equal independent values."""
    case = reference.THERMAL_RINGS["cases"][name]
    by_beta = dict(list(case["beta"].items())[lab.size(-2, 0) :])
    run = {"model": RINGS[name], "sites": case["sites"], "ring": True, "method": "dense", "t_max": 3}
    rings = lab.runs(*(run | {"beta": float(beta)} for beta in by_beta))
    for ring, (beta, expected) in zip(rings, by_beta.items(), strict=True):
        found = ring.dataset.assign(msd_increase=ring.msd - ring.msd[0])
        for quantity, values in expected.items():
            claim.equal(f"{quantity} at β = {beta}", found[quantity], values, 1e-9, "stored, good to 1e-10")


@pytest.mark.parametrize(
    ("subject", "state", "time"),
    [
        (ising(), {"beta": 0.2}, 4),
        (xx_ladder(), {"beta": -0.7}, 4),
        (xxz(1.2, 0.4, "energy"), {"beta": 0.5, "filling": 0.35}, 4),
    ],
    ids=["ising", "ladder", "three-site-current-at-a-filling"],
)
@pytest.mark.full_tier("ladder", "three-site-current-at-a-filling", "ising")
def test_the_thermal_chain_follows_a_ring(lab, claim, subject, state, time):
    """D(t) of the infinite chain equals that of a ring by typicality, for as long as the ring lasts."""
    run = state | {"model": subject, "t_max": lab.size(time, 2 * time)}
    size = {"sites": lab.size(16, 22) // subject.legs, "samples": 1}
    ring, narrow, wide = lab.runs(
        run | size | {"ring": True, "method": "typicality"},
        *(run | INFINITE | {"chi": chi} for chi in lab.size((48, 96), (128, 256))),
    )
    valid = round(ring.dataset.attrs["valid_until"] // 1)
    claim.above("time for which the ring lasts", valid, 1, "or the comparison would say little")
    size = wide.diffusion.max()
    tolerance = (
        4 * ring.diffusion_error + claim.capped(abs(wide.diffusion - narrow.diffusion), size) + 0.003 * size
    )
    origin = "the ring; 4 standard errors, our change with χ (capped), the step's 0.1% and 0.2% for its size"
    claim.equal(
        f"D(t) up to t = {valid}", wide.diffusion[:valid], ring.diffusion[:valid], tolerance[:valid], origin
    )
    axes = claim.axes("time $t$", "$D(t)$")
    axes.plot(wide.interval, wide.diffusion, label="infinite chain")
    axes.errorbar(ring.interval, ring.diffusion, ring.diffusion_error, fmt="k.", label="ring")


def _free_modes(beta, filling, potential):
    """Energy, susceptibility and <v²> of fermions with ε = potential − cos k. Without a filling, μ = 0."""
    k = np.linspace(0, 2 * np.pi, 512, endpoint=False)
    energies = potential - np.cos(k)

    def occupations(mu):
        return scipy.special.expit(mu - beta * energies)

    mu = filling and scipy.optimize.brentq(lambda mu: occupations(mu).mean() - filling, -30, 30)
    f = occupations(mu or 0)
    return np.mean(f * energies), np.mean(f * (1 - f)), np.average(np.sin(k) ** 2, weights=f * (1 - f))


@pytest.mark.parametrize(
    ("beta", "filling", "potential"),
    [(1, None, 0), (-2, 0.3, 0), (1.5, None, 0.8), (0.7, 0.9, 5), (3, None, 0), (6, 0.4, 0)],
)
def test_free_fermions_in_closed_form(lab, claim, beta, filling, potential):
    """Free fermions have D(t) = t <v²>, with the weight f(1 − f) of each mode."""
    model = Model(terms=[Term("Cd[0] C[1] + h.c.", -0.5), Term("N[0]", potential)], density="charge")
    (run,) = lab.runs(INFINITE | {"model": model, "beta": beta, "filling": filling, "t_max": 6, "step": 0.5})
    energy, susceptibility, speed = _free_modes(beta, filling, potential)
    share = max(float(run.state_error), 1e-3)
    origin = "closed form; 0.1% for the step, and as much for the thermal state, or its own error if larger"
    claim.equal("energy", run.energy, energy, share * abs(energy), origin)
    claim.equal("susceptibility", run.susceptibility, susceptibility, share * susceptibility, origin)
    claim.equal("D(t)", run.diffusion, speed * run.interval, (share + 1e-3) * speed * run.interval, origin)
    claim.below("the error of the state", share, 0.05, "so that the checks can fail")


@pytest.mark.parametrize(("beta", "energy"), [(1, -0.2045), (2, -0.3409)])
def test_the_heisenberg_energy(lab, claim, beta, energy):
    """The energy of the Heisenberg chain equals quantum Monte Carlo."""
    (run,) = lab.runs(INFINITE | {"model": xxz(1), "beta": beta, "t_max": 1, "chi": 8})
    origin = "Monte Carlo on 256 sites, from the repository of arXiv:2505.14571; 3 standard errors of 0.0004"
    claim.equal("energy for each site", run.energy, energy, 3 * 0.0004, origin)


@pytest.mark.parametrize("density", ["spin", "energy"])
def test_reversing_h_and_beta_changes_nothing(lab, claim, density):
    """−H at −β has the same state and runs backwards in time, so it has the same D(t), also with damping."""

    def run(sign):
        terms = (
            Term("Sx[0] Sx[1] + Sy[0] Sy[1] + 0.8 Sz[0] Sz[1]", sign),
            Term("Sz[0]", sign, pattern=(0.7, -0.1)),
        )
        options = {"beta": 0.8 * sign, "t_max": 4, "ell_star": 3, "gamma": 0.2, "chi": 96}
        return INFINITE | options | {"model": Model(terms=terms, density=density)}

    plain, reverse = lab.runs(run(1), run(-1))
    origin = "that of H at β; the step's 0.1%"
    claim.equal("D(t)", reverse.diffusion, plain.diffusion, 1e-3 * plain.diffusion.max(), origin)
    claim.equal("energy", reverse.energy, -plain.energy, 1e-6, "that of H at β, reversed; rounding")


@pytest.mark.parametrize("variational", [False, True], ids=["plain", "variational"])
@pytest.mark.parametrize(
    ("subject", "beta", "time"), [(xxz(1.2, 0.6), 2, 3), (ising(), 0.8, 2)], ids=["xxz", "ising"]
)
@pytest.mark.full_tier("xxz-plain", "ising-variational")
def test_a_cold_chain_follows_a_dense_ring(lab, claim, subject, beta, time, variational):
    """The purified operator gives the symmetrised D(t) of a diagonalised ring."""
    run = {"model": subject, "beta": beta, "t_max": time, "period": time / 8}
    ring = run | {"ring": True, "method": "dense"}
    small, large, found = lab.runs(
        *(ring | {"sites": sites} for sites in lab.size((8, 10), (10, 12))),
        run | INFINITE | {"chi": 64, "variational": variational},
    )
    size = np.abs(large.diffusion.values).max()
    tolerance = np.maximum.accumulate(np.abs(large.diffusion.values - small.diffusion.values)) + 0.002 * size
    origin = "the ring; its change with two sites less, and 0.2% for the step and the state"
    claim.equal("D(t)", found.diffusion, large.diffusion, tolerance, origin)
    claim.below("that tolerance", tolerance.max(), 0.1 * size, "or the other ordering would pass too")


def test_the_bethe_ansatz_has_the_closed_form_at_infinite_temperature(claim):
    """The Drude weight from the thermodynamic Bethe ansatz tends to the formula of arXiv:1808.09033."""
    for m in (3, 4, 5):
        closed = (1 - m * np.sin(2 * np.pi / m) / (2 * np.pi)) / 2
        claim.equal(f"at Δ = cos(π/{m})", bethe.drude_weight(m, 0), closed, 1e-4, "closed form; its grid")


@pytest.mark.full_tier
def test_the_drude_weight_at_finite_temperature(lab, claim):
    """At Δ = 1/2 and T = J, the late slope of the spin's D(t) is that of the Bethe ansatz."""
    run = INFINITE | {"model": xxz(0.5), "beta": 1, "t_max": 48, "period": 4, "variational": True}
    narrow, wide = lab.runs(*(run | {"chi": chi} for chi in lab.size((66, 99), (99, 148))))
    early, late, other = (
        np.polyfit(each.interval[part], each.diffusion[part], 1)[0]
        for each, part in ((wide, slice(3, 6)), (wide, slice(6, None)), (narrow, slice(6, None)))
    )
    tolerance = abs(late - early) + claim.capped(abs(late - other), late, 0.03 * late) + 0.002 * late
    origin = "the Bethe ansatz; our change with the time and with χ, and 0.2% for the step and the state"
    claim.equal("the slope from t = 24 to 48", late, bethe.drude_weight(3, 1), tolerance, origin)
    claim.below("that tolerance", tolerance, abs(late - bethe.drude_weight(3, 0)), "the distance from β = 0")


@pytest.mark.full_tier
@pytest.mark.parametrize("name", RINGS, ids=lambda name: name.split()[0])
@pytest.mark.parametrize("sign", [1, -1])
def test_no_undamped_run_breaks_down(lab, claim, name, sign):
    """At the coldest state that an estimate vouches for, even narrow runs reach late times."""
    model = RINGS[name]
    period, beta = dynamics.natural_period(model), sign * gibbs.largest_beta(model)
    run = INFINITE | {"model": model, "beta": beta, "t_max": 64 * period, "period": period, "taper": True}
    for found in lab.runs(*(run | {"chi": 30, "variational": each} for each in (False, True))):
        claim.equal("it had to start again", "read-plainly" in found.warning_codes, 0, 0, "never")
