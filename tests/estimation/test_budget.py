"""The verdict, on made-up curves whose limit is known."""

import numpy as np
import pytest
import xarray as xr

import daoe
from daoe.estimation.budget import analyse
from daoe.estimation.plan import Plan
from daoe.models import Model, Term


def estimate(curve, finished=slice(None), **options):
    plan = Plan(effort="quick", **options).resolved(daoe.models.ising())
    time = np.arange(plan.t_max) + 0.5
    runs = {
        run: xr.Dataset({"diffusion": ("interval", curve(time, run) + 0 * time)}, {"interval": time})
        for run in plan.runs()[finished]
    }
    data, warnings = analyse(plan, runs)
    return daoe.Estimate(data), " ".join(warnings)


def good(time, run):
    return (2 - run.gamma / run.ell_star) * (1 - np.exp(-time / 3))


def test_a_converged_sweep():
    found, warnings = estimate(good)
    assert (found.verdict, warnings) == ("converged", "")
    assert pytest.approx(2, abs=1e-9) == found.D
    assert found.error < 0.01


@pytest.mark.parametrize(
    ("curve", "source", "advice"),
    [
        (lambda t, run: 2 - np.exp(-t / 20), "time", "raise t_max"),
        (lambda t, run: 2 - 1.5 / run.chi**0.5, "chi", "raise chi"),
        (lambda t, run: 2 - 2 * run.step**4, "step", "lower the step"),
        (lambda t, run: 2 - 2 * min(run.gamma, 0.1) ** 0.5, "extrapolation", "weaker gamma"),
        (lambda t, run: 2 + 0.2 * (4 - run.ell_star), "ell_star", "raise ell_star"),
    ],
)
def test_each_source_is_found_and_covers_the_truth(curve, source, advice):
    found, warnings = estimate(curve)
    assert found.verdict == "unconverged"
    assert max(found.budget, key=found.budget.get) == source
    assert advice in warnings
    assert abs(found.D - 2) <= found.error + 1e-9


@pytest.mark.parametrize(
    ("curve", "reason"),
    [
        (lambda t, run: t, "keeps growing"),
        (lambda t, run: 1 / run.gamma, "diverges"),
        (lambda t, run: 0, "no current"),
    ],
)
def test_not_diffusive(curve, reason):
    found, warnings = estimate(curve)
    assert found.verdict == "not-diffusive"
    assert reason in warnings


@pytest.mark.parametrize(
    "options",
    [{"chi": (64, 128)}, {"gamma": (0.1, 0.2)}, {"chi": 64, "gamma": 0.1}, {"finished": slice(1, None)}],
)
def test_too_little_evidence_is_never_converged(options):
    found, _ = estimate(good, **options)
    assert found.verdict == "unconverged"
    assert np.isfinite([found.D, found.error]).all()


def test_a_failed_check_of_the_step_counts_as_all_of_d():
    found, warnings = estimate(good, finished=slice(-1))
    assert found.budget["step"] == pytest.approx(found.D)
    assert "some runs failed" in warnings
    assert "the error from the Trotter step was not measured" in warnings
    assert "lower the step" not in warnings


def test_close_values_of_chi_do_not_shrink_the_error():
    found, _ = estimate(lambda t, run: 2 - 1.5 / run.chi**0.5, chi=(62, 63, 64))
    assert found.error == pytest.approx(2 - found.D)


def test_errors_that_cancel_at_small_chi_do_not_hide_a_drift():
    found, _ = estimate(lambda t, run: 2 + 0.5 / run.chi**0.5 - 0.01 * (run.chi == 64), chi=(64, 96, 144))
    assert found.error == pytest.approx(found.D - 2)


def test_a_short_last_step_in_chi_does_not_magnify_noise():
    found, _ = estimate(lambda t, run: 2 + 0.001 * (run.chi == 97), chi=(64, 96, 97))
    assert found.error < 0.005


def test_a_slow_model_gets_longer_runs_and_weaker_damping():
    plan, time = Plan(), np.arange(160) + 0.5
    assert [plan.stretch(1 - np.exp(-time / relaxation), 4) for relaxation in (3, 8, 15, 40)] == [
        1,
        2,
        4,
        None,
    ]
    fast, slow = (plan.resolved(daoe.models.ising(), stretch) for stretch in (1, 4))
    assert (slow.t_max, slow.gamma[0]) == (4 * fast.t_max, fast.gamma[0] / 4)


def test_high_effort_reuses_half_of_the_standard_runs():
    standard, high = (Plan(effort=e).resolved(daoe.models.xx_ladder(), 4) for e in ("standard", "high"))
    shared = {standard.run(*p) for p in standard.points()} & {high.run(*p) for p in high.points()}
    assert len(shared) == len(standard.points()) / 2


@pytest.mark.parametrize(
    ("options", "tapered"),
    [({}, True), ({"effort": "quick"}, False), ({"chi": (64, 256)}, False), ({"protocol": "paper"}, False)],
)
def test_a_grid_is_tapered_whole_or_not_at_all(options, tapered):
    assert {run.taper for run in Plan(**options).resolved(daoe.models.ising()).runs()} == {tapered}


def test_large_sites_take_a_longer_step_unless_one_is_given():
    ladder = daoe.models.xx_ladder()
    plans = Plan(), Plan(step=1), Plan(protocol="paper", period=2), Plan(period=1)
    assert [plan.resolved(ladder).step for plan in plans] == [2, 1, 1, 1]


def test_the_plan_follows_the_scale_of_the_model():
    one, four = (
        Plan().resolved(Model(terms=[Term("Z[0] Z[1] + X[0] + Z[0]", scale)], density="energy"))
        for scale in (1, 4)
    )
    assert (one.period, one.t_max, one.step, one.gamma) == (
        4 * four.period,
        4 * four.t_max,
        4 * four.step,
        four.gamma,
    )
