"""Models that are a period of layers equal independent values, and the exact methods."""

from pathlib import Path

import numpy as np
import pytest

from daoe.models import Layer, Model, Term, load, xxz
from validation import reference

ADVICE = "take the layers out one by one, and compare `daoe run` with `daoe exact` on a few sites"
EXAMPLES = Path(__file__).parents[1] / "examples"
CASES = reference.LAYERS_AND_DISORDER
HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"


@pytest.mark.parametrize("name", ["two-gates-and-noise", "three-site-gates", "driven", "kicked-ising"])
def test_layers_equal_independent_values(lab, claim, name):
    """On an open chain, the engine and full matrices give the stored correlations."""
    case = CASES[name]
    expected, model = np.array(case["correlation"]), reference.model_of(case)
    run = {"model": model, "sites": case["sites"], "t_max": len(expected) - 1}
    run |= {} if model.density else {"operator": case["operator"]}
    dense, engine = lab.runs(run | {"method": "dense"}, run | {"chi": 256, "cutoff": 1e-8, "step": 0.25})
    claim.equal("by full matrices", dense.correlation, expected, 1e-9, "stored, good to 1e-10")
    claim.equal("by the engine", engine.correlation, expected, 1e-5, "stored; the cutoff and the step")


def test_typicality_follows_a_drive(lab, claim):
    """Random states give the stored correlations of Hamiltonians that take turns."""
    case = CASES["driven"]
    run = {"model": reference.model_of(case), "sites": case["sites"], "t_max": len(case["correlation"]) - 1}
    (found,) = lab.runs(run | {"method": "typicality", "samples": 16})
    tolerance = 5 * found.correlation_error + 1e-9
    claim.equal("C_j(t)", found.correlation, case["correlation"], tolerance, "stored; 5 standard errors")


@pytest.mark.parametrize("variational", [False, True], ids=["plain", "variational"])
def test_a_noisy_free_circuit_has_its_curve(lab, claim, variational):
    """The infinite chain gives the MSD of the one-body matrices."""
    case = CASES["free-circuit"]
    run = {"model": reference.model_of(case), "sites": "inf", "t_max": len(case["msd"]) - 1, "chi": 64}
    (found,) = lab.runs(run | {"variational": variational})
    claim.equal("MSD", found.msd, case["msd"], 1e-4 * case["msd"][-1], "stored; single precision")


@pytest.mark.full_tier
def test_a_noisy_free_circuit_has_its_constant(lab, claim):
    """The estimate converges to 0.5%, and covers the exact D."""
    found = lab.diffusion(EXAMPLES / "noisy_free_circuit.toml", tolerance="0.5%")
    claim.equal("D", found.D, CASES["free-circuit"]["D"], found.error, "one-body matrices; its own error")
    claim.equal("the verdict is converged", found.verdict == "converged", 1, 0, "the aim")


MIXED = {
    "gates-with-gaps-at-a-filling": (
        [
            Layer(gate=[Term("(0.5+0.4j) S+[0] S-[1] + h.c."), Term("Sz[0] Sz[1]")], every=4, start=3),
            Layer(gate=[Term(HOP, 1.1), Term("S+[1] S-[2] + h.c.", 0.4)], every=4),
            Layer(dephasing=[Term("Sz[0] Sz[1]", 0.8)]),
            Layer(gate=[Term(HOP, 0.9)], every=4, start=2),
        ],
        {"filling": 0.3},
    ),
    "a-noisy-drive": (
        [
            Layer(terms=[Term(HOP, pattern=(1, 0.6))], dephasing=[Term("Sz[0]", 0.3)], duration=0.5),
            Layer(terms=[Term("Sz[0] Sz[1]", 1.5), Term("Sz[0]", pattern=(1, -1))]),
        ],
        {},
    ),
    "fermions": (
        [
            Layer(terms=[Term("Cd[0] C[2] + h.c.", 0.2), Term("Cd[0] C[1] + h.c.", 0.2j)], duration=0.5),
            Layer(gate=[Term("N[0] N[1]", 1.3)]),
        ],
        {},
    ),
}


@pytest.mark.parametrize("name", MIXED)
def test_the_infinite_chain_of_layers_follows_a_ring(lab, claim, name):
    """For two periods, D(t) is that of a ring of eight sites: with blocks, and read in both ways."""
    layers, state = MIXED[name]
    run = state | {
        "model": Model(layers=layers, density="charge" if name == "fermions" else "spin"),
        "t_max": 2,
    }
    chain = run | {"sites": "inf", "chi": 48, "truncation_weight": 1.3}
    ring, *found = lab.runs(
        run | {"sites": 8, "ring": True, "method": "dense"},
        chain | {"blocks": False},
        chain | {"blocks": True, "variational": True},
    )
    origin = "the ring; 0.1% each for the step and for its size"
    for each, how in zip(found, ("plain", "variational"), strict=True):
        claim.equal(f"{how} D(t)", each.diffusion, ring.diffusion, 2e-3 * ring.diffusion.max(), origin)


@pytest.mark.full_tier("driven")
@pytest.mark.parametrize("name", ["three-site-gates", "driven"])
def test_a_ring_of_layers_by_typicality(lab, claim, name):
    """Random states give the D(t) of full matrices."""
    run = {"model": reference.model_of(CASES[name]), "sites": 6, "ring": True, "t_max": 3}
    dense, found = lab.runs(run | {"method": "dense"}, run | {"method": "typicality", "samples": 24})
    claim.equal(
        "D(t)", found.diffusion, dense.diffusion, 4 * found.diffusion_error, "dense; 4 standard errors"
    )


def test_the_variational_value_of_layers_is_the_better_one(lab, claim):
    """At a small χ, it is nearer than the plain value to that of a wide run."""
    run = {
        "model": load(EXAMPLES / "trotterised_xxz.toml"),
        "sites": "inf",
        "t_max": 12,
        "truncation_weight": 1.3,
    }
    wide, *narrow = lab.runs(
        run | {"chi": 128}, *(run | {"chi": 24, "variational": each} for each in (False, True))
    )
    plain, variational = (np.abs(each.diffusion - wide.diffusion).max() for each in narrow)
    claim.below("its largest error", variational, plain / 2, "half that of the plain value")


def test_trotter_steps_tend_to_the_hamiltonian(lab, claim):
    """The MSD of the Trotterised chain at a fixed time differs from the Hamiltonian's as the step squared."""
    shared, end, steps = {"sites": "inf", "chi": 64, "truncation_weight": 1.3}, 4, (0.5, 0.25)
    whole, *circuits = lab.runs(
        shared | {"model": xxz(1.2, 0.6), "t_max": end},
        *(
            shared | {"model": load(EXAMPLES / "trotterised_xxz.toml", dt=dt), "t_max": end / dt}
            for dt in steps
        ),
    )
    coarse, fine = (float(each.msd[-1] - whole.msd[-1]) for each in circuits)
    claim.equal("the order", np.log2(coarse / fine), 2, 0.5, "the trace makes the first order vanish")
