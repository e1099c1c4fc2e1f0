import json
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import daoe
from daoe.estimate.errors import ring_check
from daoe.estimate.methods import average
from daoe.estimate.plans import refinement
from daoe.estimate.plans.first import first_plan
from daoe.estimate.request import Request
from daoe.models import Layer, Model, Term, disorder
from daoe.references import spelling

HOP = Term("Sx[0] Sx[1] + Sy[0] Sy[1]")
NOISE = [Term("Sz[0]", 4)]
#: The first two of 5000 multipliers with the seed 3, the last and the largest, from NumPy 2.4's
#: ``Generator``.
KEPT = {
    "uniform": [-0.828701665713, -0.526378986808, 0.904300652606, 0.999942664346],
    "normal": [2.040919121385, -2.555665031314, 0.812090766197, 3.886455271041],
}


def chain(distribution="uniform", **fields):
    return Model(terms=[HOP, Term("Sz[0]", 1.5, random=distribution)], density="spin", **fields)


def fields_of(result):
    term = result.model.terms[1]
    return np.array(term.by_site or term.pattern)


def test_a_seed_gives_run_and_exact_the_same_chain():
    options = {"sites": 6, "t_max": 2, "threads": 1}
    run, exact, other = (
        verb(chain(), **options, seed=k) for verb, k in ((daoe.run, 3), (daoe.exact, 3), (daoe.exact, 4))
    )
    np.testing.assert_allclose(run.correlation, exact.correlation, atol=1e-3)
    assert np.abs(other.correlation - exact.correlation).max() > 0.02
    ring = daoe.exact(chain(), **options, seed=3, ring=True)
    infinite = daoe.run(chain(), sites="inf", t_max=1, chi=8, seed=3)
    assert (fields_of(run) == fields_of(ring)).all() and (fields_of(run) == fields_of(infinite)[:6]).all()


def test_a_layer_may_have_random_terms():
    layers = [
        Layer(gate=[HOP]),
        Layer(gate=[HOP], start=1),
        Layer(terms=[Term("Sz[0] Sz[1]", random="normal")]),
    ]
    run, exact = (
        verb(Model(layers=layers, density="spin"), sites=6, t_max=3, seed=1)
        for verb in (daoe.run, daoe.exact)
    )
    np.testing.assert_allclose(run.correlation, exact.correlation, atol=1e-5)


@pytest.mark.parametrize(
    ("distribution", "square", "fourth"), [("uniform", 1 / 3, 1 / 5), ("normal", 1, 3), ("binary", 1, 1)]
)
def test_the_distributions(distribution, square, fourth):
    count = 20_000
    row = np.array(disorder.drawn(chain(distribution), disorder.Draw(0, 0, count)).terms[1].pattern)
    for power, mean in ((1, 0), (2, square), (4, fourth)):
        assert abs(np.mean(row**power) - mean) <= 4 * np.std(row**power) / count**0.5


@pytest.mark.parametrize(
    ("terms", "command", "reason"),
    [
        ('{ operators = "Sz[0]", random = "cauchy" }', "run", "'uniform', 'normal' or 'binary'"),
        ('{ operators = "Sz[0]", random = "binary", by_site = [1, 2] }', "run", "'random' and 'by_site'"),
        (
            '{ operators = "Sx[0] Sx[1]", random = "normal" }',
            "run",
            "not conserved",
        ),
        ('{ operators = "Sz[0]", random = "uniform" }', "diffusion --matrix", "does not average"),
        ('{ operators = "Sz[0]", random = "uniform" }', "diffusion --chi 8", "variational method only"),
    ],
)
def test_bad_disorder_is_refused(cli, terms, command, reason):
    Path("model.toml").write_text(f'density = "spin"\nterms = [{{ operators = "{HOP.operators}" }}, {terms}]')
    outcome = cli(f"{command} model.toml" + " --sites 4 --t-max 1" * (command == "run"))
    assert outcome.status == 2 and reason in " ".join(outcome.err.split())


def analysed(constant_of, samples=40):
    """The plan's budget, if each run is flat at the D that a function gives for its draw."""
    plan = first_plan(chain(dephasing=NOISE), Request())
    plan = replace(plan, samples=samples)

    def flat(run):
        values = np.full(run.intervals, constant_of(run.draw))
        variables = {
            "bond_dimension": np.ones(run.intervals + 1),
            "discarded_weight": np.zeros(run.intervals + 1),
        }
        return xr.Dataset(
            {"diffusion": ("interval", values), "susceptibility": 0.25}
            | {k: ("time", v) for k, v in variables.items()}
        )

    with mock.patch.object(ring_check, "objections", return_value=[]):  # no ring has these made-up curves
        return plan, average.analyse(plan, {run: flat(run) for run in average.runs(plan)})


def test_the_mean_is_harmonic():
    plan, found = analysed(lambda draw: 1.0 + draw.sample % 2)
    assert found.value == pytest.approx(4 / 3) and not found.objections
    # The resistances are 1 and 1/2, so their deviation is a third of their mean.
    assert (
        found.shares["disorder"] == pytest.approx(1.685 / 3 / 39**0.5, rel=1e-3) and found.errors["cell"] == 0
    )
    assert next(refinement.refined(plan, found)).samples > 40


def test_a_cell_that_matters_is_lengthened():
    plan, found = analysed(lambda draw: 1 / (1 - 1 / draw.sites))
    assert found.value * (1 - found.shares["cell"]) == pytest.approx(1, abs=0.01)
    assert next(refinement.refined(plan, found)).sites == 2 * plan.sites


def test_rare_samples_are_named():
    _, found = analysed(lambda draw: 0.02 if draw.sample == 7 else 1.0)
    assert [each.code for each in found.objections] == ["rare-samples"]


@pytest.mark.full_tier
def test_an_average_keeps_its_samples_and_resumes(cli):
    Path("model.toml").write_text(spelling.model_file(chain(dephasing=NOISE)))
    found = json.loads(cli("diffusion model.toml --tolerance 30% --t-max 8 --json -o found.nc").out)
    assert found["D"] == pytest.approx(1 / np.mean(1 / np.array(found["sample_D"])), rel=1e-3)
    assert {"disorder", "cell"} <= found["budget"].keys() and cli("plot found.nc").status == 0
    assert not daoe.diffusion("model.toml", tolerance="30%", t_max=8).dataset.attrs["computed_runs"]


@pytest.mark.full_tier
def test_a_chain_with_a_tail_is_averaged():
    """It conserves its energy too, which the pilot measures and the samples do not."""
    model = daoe.models.load(Path(__file__).parents[2] / "examples" / "random_field_heisenberg.toml")
    found = daoe.diffusion(model, tolerance="90%", t_max=4, workers=1)
    assert len(found.sample_D) >= 8 and "tail" in found.budget and "run-failed" not in found.warning_codes


def test_a_seed_keeps_its_chain():
    """These are the multipliers that every release has drawn, also far out in the tail of the normal ones."""
    rows = {name: disorder.drawn(chain(name), disorder.Draw(3, 0, 5000)).terms[1].pattern for name in KEPT}
    for name, values in KEPT.items():
        np.testing.assert_allclose(
            [*rows[name][:2], rows[name][-1], max(rows[name])], values, atol=2e-12, rtol=0
        )


def test_a_random_term_has_one_draw_in_all_layers():
    def msd(*fields):
        layers = [Layer(terms=[HOP, field], duration=1 / len(fields)) for field in fields]
        return daoe.exact(Model(layers=layers, density="spin"), sites=5, t_max=2, seed=1).msd

    field, whole = Term("Sz[0]", 3, random="uniform"), msd(Term("Sz[0]", 3, random="uniform"))
    np.testing.assert_allclose(msd(field, Term("z[0]", 1.5, random="uniform")), whole, atol=1e-10)
    assert abs(msd(field, Term("Sz[0]", 3, random="uniform", draw=1)) - whole).max() > 0.1


def test_the_random_states_do_not_hang_on_the_draw():
    options = {"sites": 6, "t_max": 1, "ring": True, "method": "typicality", "samples": 2}
    found = daoe.exact(chain(), **options, seed=3)
    np.testing.assert_array_equal(found.msd, daoe.exact(found.model, **options).msd)
    assert found.msd[-1] != daoe.exact(chain(), **options, seed=3, state_seed=1).msd[-1]
