import json
from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe._exact import green_kubo, local
from daoe.jobs import ring
from daoe.jobs.reference import ExactSettings
from daoe.models import Layer, Model, Term, floquet, load
from daoe.references import spelling

EXAMPLES = Path(__file__).parents[2] / "examples"
HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
GATE = f'gate = [{{ operators = "{HOP}" }}]'
WALL = f'density = "spin"\n[[layers]]\n{GATE}\n[[layers]]\n'
RUN = {"t_max": 4, "chi": 32, "threads": 1}


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (f"{GATE}\nevery = 1", "layer #2: its gates overlap"),
        (f"{GATE}\nstart = 2", "layer #2: start = 2 and every = 2"),
        (
            'gate = [{ operators = "Sz[0]" }, { operators = "X[0]" }]',
            "layer #2: the density is not conserved because of term #2",
        ),
        (
            'terms = [{ operators = "X[0] X[1]" }]',
            "layer #2: the density is not conserved because of term #1",
        ),
        ('dephasing = [{ operators = "X[0]" }]', "layer #2: the jump 'X[0]' changes the density"),
        ('dephasing = [{ operators = "S+[0]" }]', "layer #2: the jump 'S+[0]' is not Hermitian"),
        ('gate = [{ operators = "S+[0] S-[1]" }]', "layer #2: the gate is not unitary"),
        ('gate = [{ operators = "Sz[0] Sz[5]" }]', "layer #2: the term 'Sz[0] Sz[5]' reaches site 5"),
        ("gate_matrix = [[1, 0], [0, 2]]", "layer #2: gate_matrix is not unitary"),
        ("gate_matrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]", "layer #2: gate_matrix must have 4 rows"),
        (f'{GATE}\nterms = [{{ operators = "Sz[0]" }}]', "layers #2: give one of"),
        (f"{GATE}\nduration = 2", "layers #2: a gate has no duration"),
        ('terms = [{ operators = "Sz[0]" }]\nduration = -1', "layer #2: the duration is -1"),
        ('terms = [{ operators = "Sz[0]" }]\nduration = "dt"', "layer #2: unknown parameter 'dt'"),
        ('terms = [{ operators = "Sz[0]" }]\nstart = 1', "layers #2: 'start' and 'every' place gates"),
        (f"{GATE}\nevery = 33", "every 66 sites"),
        (f"{GATE}" + f"\n[[layers]]\n{GATE}" * 63, "at most 64"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_layer_is_named(cli, second, reason):
    Path("model.toml").write_text(WALL + second)
    outcome = cli("run model.toml --sites inf --t-max 1")
    assert outcome.status == 2 and reason in " ".join(outcome.err.split())


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("diffusion kicked_ising.toml", "density is missing"),
        ("run kicked_ising.toml --sites 5 --t-max 1", "density is missing"),
        ("exact kicked_ising.toml --sites 6 --ring --t-max 1", "density is missing"),
        ("diffusion three_qubit_circuit.toml --beta 0.2", "no temperature"),
        ("exact noisy_free_circuit.toml --sites 4 --t-max 1 --method typicality", "no dephasing"),
    ],
)
def test_what_layers_cannot_do_is_refused(cli, command, reason):
    verb, name, rest = [*command.split(" ", 2), ""][:3]
    outcome = cli(f"{verb} {EXAMPLES / name} {rest}")
    assert outcome.status == 2 and reason in outcome.err


@pytest.mark.parametrize("where", [{"sites": 9}, {"sites": "inf", "variational": True}])
def test_a_brick_wall_is_two_layers(where):
    wall = floquet()
    layers = [Layer(gate=wall.gate, start=start) for start in (0, 1)]
    layered = Model(layers=layers, parameters=wall.parameters, density="spin")
    np.testing.assert_array_equal(*(daoe.run(each, **RUN, **where).msd for each in (wall, layered)))


def test_a_gate_matrix_may_have_any_width():
    """A cyclic shift of three sites carries the density one site further, and two sites back."""
    shift = np.eye(8).reshape(2, 2, 2, 8).transpose(1, 2, 0, 3).reshape(8, 8)
    model = Model(layers=[Layer(gate_matrix=shift)], density="spin")
    np.testing.assert_allclose(daoe.run(model, sites="inf", **RUN).msd, [0, 2, 2, 0, 2], atol=1e-5)


def test_the_current_on_states_is_that_on_operators():
    layers = [Layer(terms=[Term(HOP), Term("Sz[0] Sz[1]")], duration=1.5), Layer(gate=[Term(HOP)], start=1)]
    closed = ring.ring_of(Model(layers=layers, density="spin"), ExactSettings(sites=4, ring=True, t_max=1))
    circuit, root = green_kubo.Circuit(closed), np.ones(closed.dimension)
    current = circuit.current(local.as_parts(np.eye(closed.dimension)))
    assert np.sum(current**2) == pytest.approx(circuit.squared_displacements(root, 1)[1], rel=1e-8)


def test_layers_are_stored_and_resumed():
    model, run = load(EXAMPLES / "trotterised_xxz.toml", dt=0.7), RUN | {"sites": "inf", "variational": True}
    daoe.run(model, **run | {"t_max": 2}, checkpoint="checkpoint")
    resumed = daoe.run(model, **run, checkpoint="checkpoint")
    assert resumed.dataset.equals(daoe.run(model, **run).dataset)
    resumed.save("run.nc")
    Path("again.toml").write_text(spelling.model_file(daoe.load("run.nc").model))
    assert load("again.toml") == model


def test_a_cut_circuit_needs_no_run():
    found = daoe.diffusion(Model(layers=[Layer(gate=[Term(HOP)])], density="spin"), workers=1)
    assert (found.D, found.verdict, found.warning_codes[0]) == (0, "not-diffusive", "no-current")


def test_the_other_commands_take_layers(cli):
    path, grid = (
        EXAMPLES / "noisy_free_circuit.toml",
        "--ell-star 3 --gamma 0.1 --chi 8 --t-max 4 --workers 1",
    )
    scan = json.loads(cli(f"scan {path} --vary noise=0.1,0.4 {grid} --json").out)
    assert scan["D"][0] > scan["D"][1] and scan["chi"] == [8, 8]
    assert cli(f"exact {path} --sites 8 --ring --t-max 2 -o ring.csv").status == 0
    assert cli(f"check ring.csv {path} --column msd --chi 16").status == 0
    assert cli(f"run {path} --sites inf --t-max 16 --chi 16 -o run.nc").status == 0
    assert cli("spectrum run.nc").status == 0


@pytest.mark.full_tier
def test_the_matrix_of_a_circuit_has_its_cross_terms():
    """Strong noise makes each leg a random walk, in which a gate swaps with the probability p = sin²θ.

    That has D = p/(1 − p). The matrix evolves the sum and the difference of the legs, which are no modes.
    """
    angles = np.array([0.5, 0.9])
    hops = [Term(f"S+[0,{leg}] S-[1,{leg}] + h.c.", angle) for leg, angle in enumerate(angles)]
    noise = Layer(dephasing=[Term("Sz[0,0]", 50), Term("Sz[0,1]", 50)])
    model = Model(legs=2, layers=[Layer(gate=hops), noise, Layer(gate=hops, start=1), noise], density="spin")
    found = daoe.diffusion(model, matrix=True, tolerance="50%", t_max=16, workers=1)
    np.testing.assert_allclose(sorted(found.dataset.modes.values), np.tan(angles) ** 2, rtol=1e-3)
