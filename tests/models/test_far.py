"""Power laws, long offsets and wide ladders, as a user meets them."""

import json
from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.models import Layer, Model, Term
from daoe.tangent.exponentials import TOLERANCE, fitted

HOP = "Sx[0] Sx[1] + Sy[0] Sy[1]"
EXAMPLES = Path(__file__).parents[2] / "examples"
DIPOLAR = EXAMPLES / "dipolar_xxz.toml"


@pytest.mark.parametrize("alpha", [2, 2.5, 3, 6])
def test_the_fit_has_the_weight_of_the_current(alpha):
    found, r = fitted(alpha, None, None, True), np.arange(1.0, 200_000)
    couplings = found.passing.diagonal() ** (r[:, None] - 1) @ found.last
    assert found.error <= TOLERANCE and len(found.first) <= 6
    assert abs(np.sum((r * couplings) ** 2) / np.sum(r ** (2 - 2 * alpha)) - 1) <= found.error


def test_a_range_is_the_same_as_its_terms():
    spelled = [Term(HOP.replace("[1]", f"[{r}]"), r**-1.5, pattern=(1, 0.5)) for r in (1, 2, 3)]
    short = Term(HOP, power_law=1.5, range=3, pattern=(1, 0.5))
    one, other = (
        daoe.exact(Model(terms=each, density="spin"), sites=6, t_max=1) for each in (spelled, [short])
    )
    np.testing.assert_allclose(one.correlation, other.correlation, atol=1e-12)


def test_flights_have_no_diffusion_constant(cli):
    outcome = cli(f"diffusion {DIPOLAR} --set alpha=1.2 --json -o found.nc")
    found = json.loads(outcome.out)
    assert outcome.status == 3 and "levy-flights" in found["warning_codes"]
    assert (found["D"], found["transport"], found["exponent"]) == ("Infinity", "superdiffusive", 1.4)
    assert daoe.load("found.nc").dataset.attrs["computed_runs"] == 0
    assert "z = 1.4" in cli(f"scan {DIPOLAR} --vary alpha=1,1.2").out + repr(daoe.load("found.nc"))


def test_a_slow_power_law_that_carries_no_current_has_an_infinite_chain():
    model = Model(terms=[Term(HOP), Term("Sz[0] Sz[1]", power_law=1.2)], density="spin")
    found = daoe.run(model, sites="inf", t_max=0.1, period=0.1, chi=16)
    assert found.msd[-1] == pytest.approx(0.1**2 / 2, rel=0.01)


def test_a_run_in_the_tangent_space_goes_on_from_its_checkpoint():
    run = {"sites": "inf", "chi": 12, "period": 2}
    daoe.run(DIPOLAR, **run, t_max=12, checkpoint="run.checkpoint")
    resumed = daoe.run(DIPOLAR, **run, t_max=16, checkpoint="run.checkpoint")
    np.testing.assert_array_equal(resumed.msd, daoe.run(DIPOLAR, **run, t_max=16).msd)
    assert resumed.settings["stepper"] == "tangent"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"terms": [{"operators": HOP, "range": 3}]}, "add 'power_law'"),
        ({"terms": [{"operators": HOP, "power_law": -3}]}, "give the α"),
        ({"terms": [{"operators": HOP, "power_law": "a"}]}, "unknown parameter"),
        ({"terms": [{"operators": "Sz[0] Sz[2]", "power_law": 2}]}, "must join the sites 0 and 1"),
        ({"terms": [{"operators": HOP, "power_law": 2, "random": "normal"}]}, "give it a 'pattern'"),
        ({"terms": [{"operators": "Sx[0] Sx[1]", "power_law": 2}]}, "not conserved"),
        ({"terms": [Term("Sz[0] Sz[25]")]}, "the limit is 24"),
        ({"layers": [Layer(terms=[Term(HOP, power_law=2)])]}, "only a Hamiltonian's"),
        ({"terms": [Term(HOP, power_law=2)], "dephasing": [Term("Sz0 Sz1")]}, "single sites only"),
        ({"terms": [Term(HOP)], "legs": 7}, "limit of 6"),
        ({"terms": [Term(HOP, power_law=2)], "legs": 4}, "a rung must be one site"),
        ({"terms": [Term("Cd[0] C[1] + h.c.")], "legs": 4}, "cannot mix fermions and spins"),
        ({"gate": [Term(HOP)], "legs": 4}, "needs a Hamiltonian"),
    ],
)
def test_a_bad_model_names_the_cause(fields, message):
    with pytest.raises(daoe.InputError, match=message):
        Model(**fields, density="spin")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"run {DIPOLAR} --set alpha=1.5 --sites inf --t-max 1", "give a number of sites"),
        (f"run {DIPOLAR} --sites inf --t-max 1 --stepper gates", "gates cannot reach"),
        (f"diffusion {DIPOLAR} --beta 1", "β = 0 only"),
        (f"diffusion {DIPOLAR} --matrix", "matrix needs"),
        (f"exact {DIPOLAR} --sites 25 --ring --method typicality --t-max 1", "use fewer sites"),
        ("run floquet --sites inf --t-max 1 --stepper tangent", "need a Hamiltonian"),
        ("run ising --sites inf --t-max 1 --stepper tangent --beta 0.1", "β = 0 only"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, words, message):
    outcome = cli(words)
    assert outcome.status == 2 and message in outcome.err
