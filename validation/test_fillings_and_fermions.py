"""Other fillings, fermions and the Majorana dissipator give exact results, and the last one pays."""

import numpy as np
import pytest

import daoe
from daoe.models import Model, Term
from daoe.models.period import period_of
from validation import reference

ADVICE = "compare `daoe run` and `daoe exact` on three sites, first at gamma 0 and then with each dissipator"
CASES = [case for case in reference.EXTENSIONS if not case.get("ring")]


def fermions(interaction, pairing=0.0, density="charge"):
    terms = [
        Term("Cd[0] C[1] + h.c.", -0.5),
        Term("N[0] N[1]", interaction),
        Term("C[0] C[1] + h.c.", pairing),
    ]
    return Model(terms=[*terms, Term("N[0]", 0.3, pattern=(1, -1))], density=density)


@pytest.mark.parametrize("case", CASES, ids=reference.label)
def test_independent_profiles(lab, claim, case):
    """Full matrices and the finite engine, with and without blocks, equal independently computed values."""
    run = {
        name: case[name] for name in ("sites", "ell_star", "gamma", "filling", "dissipator") if name in case
    }
    run |= {
        "model": daoe.models.load(case["model"], **case["parameters"]),
        "t_max": case["time"][-1],
        "weights": 6,
    }
    step = 0.25 if case["model"] != "hubbard" else 0.0625
    dense, *engines = lab.runs(
        run | {"method": "dense"},
        *(run | {"step": step, "blocks": blocks, "truncation_weight": 1.3} for blocks in (True, False)),
    )
    claim.equal(
        "C_j(t) by full matrices",
        dense.correlation,
        case["correlation"],
        1e-9,
        "stored values, good to 1e-10",
    )
    for engine in engines:
        for name in ("correlation", "weights", "entropy"):
            origin = "full matrices; the default step's 0.1%, divided by 3⁴ for a step a third as long"
            claim.equal(
                f"{name} with the symmetries {engine.symmetries}", engine[name], dense[name], 1.2e-5, origin
            )


@pytest.mark.full_tier("hubbard")
@pytest.mark.parametrize(
    ("subject", "filling"),
    [
        (daoe.models.xxz(1, 0.5), 0.01),
        (daoe.models.xxz(1, 0.5, "energy"), 0.2),
        (daoe.models.floquet(spin=1), 0.3),
        (daoe.models.hubbard(), 0.25),
    ],
    ids=["xxz", "xxz-energy", "circuit", "hubbard"],
)
def test_all_methods_agree_at_a_filling(lab, claim, subject, filling):
    """At a filling, the infinite chain equals a ring, typicality equals full matrices, and N equals 1 − N."""
    time = 1.0 if subject.site_dimension < 4 else 0.25
    run = {"model": subject, "filling": filling, "t_max": time, "period": time}
    size = {2: 8, 3: 6, 4: 5}[subject.site_dimension]
    typical = {"method": "typicality", "samples": 30}
    infinite, holes, ring, typical_ring, chain, typical_chain, finite = lab.runs(
        run | {"sites": "inf", "chi": 96},
        run | {"sites": "inf", "chi": 96, "filling": 1 - filling},
        *(run | {"sites": size, "ring": True} | method for method in ({"method": "dense"}, typical)),
        *(run | {"sites": 4} | method for method in ({"method": "dense"}, typical, {"chi": 256})),
    )
    claim.equal(
        "MSD of the infinite chain",
        infinite.msd,
        ring.msd,
        0.002 * ring.msd + 1e-12,
        "the ring; the step's 0.1%, and as much for its size",
    )
    claim.equal(
        "C_j of a finite chain", finite.correlation, chain.correlation, 1e-3, "full matrices; the step's 0.1%"
    )
    for name, dense, estimate in (("diffusion", ring, typical_ring), ("correlation", chain, typical_chain)):
        claim.equal(
            f"{name} by typicality",
            estimate[name],
            dense[name],
            4.5 * estimate[f"{name}_error"] + 1e-9,
            "full matrices; 4.5 standard errors",
        )
    # Flipping all spins reverses the staggered field, which moving by one site undoes. It changes the
    # circuit.
    if period_of(subject).has_energy:
        claim.equal(
            "MSD at 1 − N", holes.msd, infinite.msd, 1e-3 * infinite.msd + 1e-12, "that at N; the step's 0.1%"
        )


@pytest.mark.full_tier
def test_free_particles(lab, claim):
    """The free chain has D = t/2 at any filling, and free fermions are untouched by any Majorana damping."""
    run = {"sites": "inf", "t_max": 8, "step": 0.25, "chi": 32, "truncation_weight": 1.3}
    paired = {"model": fermions(0, pairing=0.3, density="energy"), "ell_star": 2}
    *free, undamped, damped, by_spins = lab.runs(
        *(run | {"model": daoe.models.xxz(0), "filling": filling} for filling in (0.01, 0.3, 0.99)),
        *(run | paired | damping for damping in ({}, {"gamma": np.inf}, {"gamma": 1, "dissipator": "spin"})),
    )
    for result in free:
        claim.equal(
            f"D(t) at filling {result.settings['filling']}",
            result.diffusion,
            result.interval / 2,
            1.2e-5 * result.interval,
            "closed form; the step's error",
        )
    claim.equal("MSD at γ = ∞", damped.msd, undamped.msd, 1e-5 * undamped.msd, "that at γ = 0; 100 cutoffs")
    claim.below(
        "MSD with the spin dissipator",
        by_spins.msd[-1],
        0.9 * undamped.msd[-1],
        "the undamped one, since it damps their strings",
    )


def test_the_majorana_dissipator_suits_weak_interactions(lab, claim):
    """For weakly interacting fermions, it moves D(t) far less than the spin dissipator, at equal γ and χ."""
    run = {"model": fermions(0.2), "sites": "inf", "t_max": 12, "period": 2}
    damped = run | {"ell_star": 4, "gamma": 0.4, "chi": lab.size(32, 64)}
    wide, majorana, spin = lab.runs(
        run | {"chi": lab.size(96, 256), "truncation_weight": 1.3},
        damped | {"dissipator": "majorana"},
        damped | {"dissipator": "spin"},
    )
    errors = [float(abs(result.diffusion[-1] / wide.diffusion[-1] - 1)) for result in (majorana, spin)]
    claim.below(
        "relative error of the last D(t)",
        errors[0],
        errors[1] / 3,
        "a third of that with the spin dissipator",
    )
    axes = claim.axes("time $t$", "$D(t)$")
    for result, label in (
        (wide, r"undamped, at a larger $\chi$"),
        (majorana, "Majorana dissipator"),
        (spin, "spin dissipator"),
    ):
        axes.plot(result.interval, result.diffusion, label=label)
