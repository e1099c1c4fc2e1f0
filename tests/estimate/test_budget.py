"""The error, the verdict and the choice of runs, on made-up curves whose limit is known."""

import functools
import itertools
import json

import numpy as np
import pytest
import xarray as xr

import daoe
from daoe.estimate import methods
from daoe.estimate.errors import budget, ladder
from daoe.estimate.loop import Estimator
from daoe.estimate.plans.first import first_plan
from daoe.estimate.question import OneDensity
from daoe.estimate.request import Request
from daoe.evolve.settings import Settings
from daoe.jobs import early
from daoe.models import Model, Term, dynamics
from daoe.storage import results

GRID = {"chi": (48, 64, 96), "t_max": 32}


@pytest.fixture(autouse=True)
def made_up_ring(monkeypatch):
    """The exact D(t) is 1 at the first three steps."""
    ring = early.Early("a made-up ring", np.ones(3), np.zeros(3), np.zeros(3))
    monkeypatch.setattr(early, "references", lambda model, times: [ring])


def read_as(*values):
    return {"first_readings": json.dumps(list(enumerate(values, 1)))}


def first_runs(**options):
    plan = first_plan(daoe.models.ising(), Request(**options))
    return methods.of(plan).runs(plan)


class MadeUp:
    """Stands in for a sweep. Its time is up after some plans."""

    workers, discarded = 2, 0.0

    def __init__(self, curve, plans, missing, more):
        self.curve, self.plans, self.missing, self.more = curve, plans, missing, more

    def require_memory(self, model, runs):
        pass

    def time_reached(self, model, run):
        return 0

    def recall(self, model, runs, outcomes):
        return False

    def serve(self, clients):
        for batch in itertools.chain(*clients):
            self.plans -= 1
            for _, run, outcomes in batch.orders if self.plans >= 0 else ():
                time = (np.arange(run.intervals) + 0.5) * run.period
                data = {
                    "diffusion": ("interval", self.curve(time, run) + 0 * time),
                    "bond_dimension": ("time", np.full(run.intervals + 1, run.chi)),
                    "discarded_weight": ("time", np.full(run.intervals + 1, self.discarded)),
                    "susceptibility": 1.0,
                }
                if self.missing(run):
                    outcomes.failed[run] = RuntimeError("planted")
                else:
                    outcomes.finished[run] = self.more(
                        xr.Dataset(data, {"interval": time}, read_as(1, 1, 1)), run
                    )


def estimate(curve, plans=12, missing=lambda run: False, more=lambda data, run: data, model=None, **options):
    sweep = MadeUp(curve, plans, missing, more)
    found = Estimator(
        functools.partial(OneDensity, model or daoe.models.ising(), Request(**options)), sweep
    ).compute()
    return daoe.Estimate(found), " ".join(daoe.Estimate(found).warnings)


def good(time, run):
    return (2 - run.gamma / (run.ell_star or 1)) * (1 - np.exp(-time / 3))


def step_share(run):
    """Of D, that the step takes off. The variational value has it at second order."""
    plain = 0.05 * run.step**4
    return 12 * plain**2 if run.variational else plain


@pytest.mark.parametrize("options", [{}, GRID, {"method": "daoe"}])
def test_a_converged_estimate(options):
    found, warnings = estimate(good, **options)
    assert (found.verdict, warnings) == ("converged", "")
    assert pytest.approx(2, abs=1e-3) == found.D
    assert found.error < 0.01
    assert list(found.budget)[:5] == ["time", "chi", "step", "extrapolation", "ell_star"]
    if options:
        assert found.late.dims == ("ell_star", "gamma", "chi") and np.isfinite(found.late).all()


@pytest.mark.parametrize(
    ("curve", "source", "advice"),
    [
        (lambda t, run: 2 - 1.5 * np.exp(-t / 20), "time", "raise t_max"),
        (lambda t, run: 2 - 1.5 / run.chi**0.5, "chi", "raise chi"),
        (lambda t, run: 2 - 3 * run.step**4, "step", "lower the step"),
        (lambda t, run: 2 - 2 * min(run.gamma, 0.1) ** 0.5, "extrapolation", "weaker gamma"),
        (lambda t, run: 2 + 0.2 * (4 - run.ell_star), "ell_star", "raise ell_star"),
        (lambda t, run: 2 + (run.truncation_weight - 1.4), "weight", "raise chi"),
    ],
)
def test_on_a_fixed_grid_each_source_is_found_and_covers_the_truth(curve, source, advice):
    found, warnings = estimate(curve, **GRID)
    assert found.verdict == "unconverged"
    assert max(found.budget, key=found.budget.get) == source
    assert advice in warnings
    assert abs(found.D - 2) <= found.error + 1e-9


@pytest.mark.parametrize(
    ("curve", "changed"),
    [
        (lambda t, run: 2 - np.exp(-t / 20), {"series_t_max"}),
        (lambda t, run: 2 + 2 / t, {"series_t_max"}),
        (lambda t, run: 2 - 8 / run.chi, {"series_chi"}),
        (lambda t, run: 2 - 900 / run.chi**2, {"series_chi"}),
        (lambda t, run: 2 + 30 * (run.truncation_weight - 1.2) / run.chi, {"series_chi"}),
        (lambda t, run: 2 - 2 * step_share(run), {"series_step"}),
    ],
    ids=["slow", "1/t", "1/χ", "1/χ²", "weight", "step"],
)
def test_runs_go_to_the_largest_source_until_the_tolerance_is_met(curve, changed):
    found, _ = estimate(curve, tolerance="0.5%")
    first, used = first_plan(daoe.models.ising(), Request()), results.settings_of(found.dataset)
    at_first = {"series_chi": list(first.chi), "series_t_max": first.t_max, "series_step": first.step}
    assert {name for name, value in at_first.items() if used[name] != value} == changed
    assert found.verdict == "converged"
    assert abs(found.D - 2) <= found.error * 1.001 <= 0.005 * found.D


def test_when_the_time_is_up():
    found, warnings = estimate(lambda t, run: 2 - 8 / run.chi, plans=2, tolerance=0.005)
    assert (found.verdict, found.series_chi.values.tolist()) == ("unconverged", [44, 66, 99])
    assert "0.5% would take about" in warnings
    assert abs(found.D - 2) <= found.error * 1.001


@pytest.mark.parametrize("options", [{}, {"effort": "quick"}, {"effort": "high"}, {"time_limit": 100}])
@pytest.mark.parametrize("plans", [2, 4, 6, 9])
def test_converged_means_within_the_tolerance(options, plans):
    found, _ = estimate(lambda t, run: 2 - 8 / run.chi, plans, **options)
    assert (found.verdict == "converged") == (found.error <= Request(**options).aim * found.D)


def with_tail(amplitude):
    """The measurements of a run with two densities of constants 2 and 1, whose coupling gives this tail."""

    def more(data, run):
        coupling = np.sqrt(amplitude * 2 * np.sqrt(np.pi) * 3**1.5)
        each = np.ones((run.intervals + 1, 1, 1))
        return data.assign(
            covariance=(("tilt", "density"), np.eye(2)),
            onsager=(("time", "density"), np.zeros((run.intervals + 1, 2))),
            onsager_slope=(("time", "tilt", "density"), each * [[0, 0], [coupling, 0]]),
        )

    return {"more": more, "model": daoe.models.xxz(1.2, 0.6)}


@pytest.mark.parametrize(("amplitude", "next_term"), [(1, 0), (1, 3), (1, -3), (0, 5)])
def test_the_tail_is_taken_off(amplitude, next_term):
    def curve(t, run):
        return 1 if run.evolved else 2 + amplitude / t**0.5 + next_term / t

    found, _ = estimate(curve, tolerance="0.5%", **with_tail(amplitude))
    assert found.verdict == "converged"
    assert abs(found.D - 2) <= max(found.error, 1e-9)
    assert float(found.tail_amplitude) == pytest.approx(amplitude, rel=0.06)
    assert found.series_chi[-1] <= 148
    assert "less the tail" in repr(found)
    assert "less the tail" in daoe.plot(found).axes[0].get_legend_handles_labels()[1]


def test_a_tail_that_truncation_shortens_asks_for_chi():
    def curve(t, run):
        return 1 if run.evolved else 2 + 0.3 / t**0.5 + 1.2 / run.chi

    found, _ = estimate(curve, plans=2, **with_tail(1))
    assert max(found.budget, key=found.budget.get) == "tail"
    assert found.series_chi[-1] == 99 and found.series_interval[-1] < 256
    assert abs(found.D - 2) <= found.error


def test_a_curve_that_fits_no_power_gets_a_wide_bar():
    found, _ = estimate(lambda t, run: 1 if run.evolved else 2 + 1 / t**0.2, plans=4, **with_tail(0.1))
    assert found.verdict == "unconverged"
    assert found.error > 0.03 * found.D


def test_where_the_theory_does_not_reach_the_whole_tail_is_an_error():
    spins = Model(terms=[Term("Sx[0] Sx[1] + Sy[0] Sy[1] + Sz[0] Sz[1]")], spin=1, density="spin")
    found, warnings = estimate(lambda t, run: 2 + 1 / t**0.5, plans=1, model=spins, filling=0.3)
    assert pytest.approx(2) == found.D
    assert found.budget["tail"] == pytest.approx(float(found.series_interval[-1]) ** -0.5)
    assert "only fitted" in warnings


def test_plain_values_after_a_run_was_damped_are_not_used():
    def damped_if_narrow(data, run):
        return data.assign_attrs(damped_from=20.0, is_fallback=1) if run.taper and run.chi < 100 else data

    def curve(t, run):
        return 2 - np.exp(-t / 6) - (t > 20) * (run.taper and run.chi < 100)

    early, warnings = estimate(curve, plans=1, more=damped_if_narrow)
    assert pytest.approx(2) == early.D and "damped from t = 20" in warnings
    assert estimate(curve, more=damped_if_narrow)[0].verdict == "converged"


def test_a_run_that_misses_the_ring_is_never_converged():
    found, _ = estimate(good, more=lambda data, run: data.assign_attrs(read_as(1, 1.03, 1)), tolerance="10%")
    assert found.verdict == "unconverged" and found.warning_codes == ["cross-check"]
    assert "made-up ring, which fails" in repr(found)
    assert found.budget["check"] == pytest.approx(0.03 * found.D)


def test_a_miss_that_the_step_explains_is_mended():
    def read(data, run):
        return data.assign_attrs(read_as(1, 1 + 0.02 * run.step**4, 1))

    found, _ = estimate(good, more=read)
    assert found.verdict == "converged" and results.settings_of(found.dataset)["series_step"] == 0.5


@pytest.mark.parametrize(("larger", "verdict"), [(1.0, "converged"), (1.02, "unconverged")])
def test_a_miss_stands_unless_a_larger_ring_sides_with_the_run(monkeypatch, larger, verdict):
    rings = [
        early.Early("a ring", np.array([1, 1, last]), np.zeros(3), np.zeros(3)) for last in (1.02, larger)
    ]
    monkeypatch.setattr(early, "references", lambda model, times: rings)
    assert estimate(good)[0].verdict == verdict


@pytest.mark.parametrize("gaps", [[0.02, 0, 0], [0, 0.5, 0]], ids=["apart", "about to part"])
def test_nothing_is_converged_if_no_two_rings_agree(monkeypatch, gaps):
    ring = early.Early("a made-up ring", np.ones(3), np.array(gaps), np.zeros(3))
    monkeypatch.setattr(early, "references", lambda model, times: [ring])
    found, _ = estimate(good)
    assert (found.verdict, found.warning_codes) == ("unconverged", ["unchecked"])


@pytest.mark.parametrize(
    ("curve", "changed"),
    [
        (lambda t, run: 2 - 4 / run.chi, {"chi"}),
        (lambda t, run: 2 - 0.5 * min(run.gamma, 0.1) ** 0.5, {"gamma"}),
        (lambda t, run: 2 - np.exp(-t / 20), {"t_max", "gamma"}),
        (lambda t, run: 2 - 20 / 3.0**run.ell_star / 2, {"ell_star"}),
        (lambda t, run: 2 - 2 * run.step**4, {"step"}),
    ],
    ids=["χ", "√γ", "time", "ℓ*", "step"],
)
def test_daoe_refines_the_axis_of_its_largest_error(curve, changed):
    found, _ = estimate(curve, method="daoe", tolerance="2%")
    first, used = first_plan(daoe.models.ising(), Request(method="daoe")), results.settings_of(found.dataset)
    axes = "chi", "gamma", "ell_star", "t_max", "step"
    assert {name for name in axes if np.any(np.not_equal(used[name], getattr(first, name)))} == changed
    assert found.verdict == "converged" and abs(found.D - 2) <= found.error * 1.001


def test_with_a_tail_the_bar_of_daoe_allows_for_a_root_of_gamma():
    """The root and the line cancel, so that D(γ) looks flat."""

    def curve(t, run):
        return 2 - run.gamma**0.5 + 2.2 * min(run.gamma, 0.1)

    found, _ = estimate(curve, plans=1, model=daoe.models.xxz(1.2, 0.6), method="daoe")
    assert 0.05 < abs(found.D - 2) <= found.error * 1.001


def test_daoe_counts_what_is_left_of_a_tail_as_an_error():
    found, _ = estimate(
        lambda t, run: 2 + 2 / t**0.5, plans=1, model=daoe.models.xxz(1.2, 0.6), method="daoe"
    )
    assert found.budget["tail"] == pytest.approx(2 / float(found.interval[-1]) ** 0.5, rel=0.1)


@pytest.mark.parametrize("options", [{"chi": 30}, {"gamma": 0.1}, {"ell_star": 3}, {"protocol": "paper"}])
def test_the_options_of_daoe_imply_it(options):
    assert all(run.gamma for run in first_runs(**options))
    with pytest.raises(daoe.InputError, match="is for the method daoe"):
        Request(**options, method="variational")


@pytest.mark.parametrize(
    ("curve", "reason", "options"),
    [
        (lambda t, run: t, "keeps growing", {}),
        (lambda t, run: t, "keeps growing", GRID),
        (lambda t, run: 1 / (run.gamma or 1e-3), "diverges", GRID),
        (lambda t, run: 0, "no current", {}),
        (lambda t, run: 0, "no current", GRID),
    ],
)
def test_not_diffusive(curve, reason, options):
    found, warnings = estimate(curve, **options)
    assert found.verdict == "not-diffusive"
    assert reason in warnings


def test_a_slow_relaxation_is_not_taken_for_growth():
    def slow(t, run):
        rate = 1 / 40 + run.gamma / 4
        return (1 - np.exp(-t * rate)) / (20 * rate)

    assert estimate(slow, plans=1)[0].verdict == "unconverged"
    found, _ = estimate(slow)
    assert found.verdict == "converged"
    assert abs(found.D - 2) <= found.error


@pytest.mark.parametrize("options", [{"chi": (64, 128)}, {"gamma": (0.1, 0.2)}, {"chi": 64, "gamma": 0.1}])
def test_too_little_evidence_is_never_converged(options):
    found, _ = estimate(good, **options)
    assert found.verdict == "unconverged"
    assert np.isfinite([found.D, found.error]).all()


def test_on_a_fixed_grid_a_failed_check_of_the_step_counts_as_all_of_d():
    found, warnings = estimate(good, missing=lambda run: run.step < 0.5, step=0.5, **GRID)
    assert (found.verdict, found.budget["step"]) == ("unconverged", pytest.approx(found.D))
    assert "some runs failed" in warnings and "the error from the time step was not measured" in warnings
    assert "lower the step" not in warnings


def test_close_values_of_chi_do_not_shrink_the_error():
    found, _ = estimate(lambda t, run: 2 - 1.5 / run.chi**0.5, chi=(62, 63, 64))
    assert found.error == pytest.approx(2 - found.D, rel=1e-3)


def test_errors_that_cancel_at_small_chi_do_not_hide_a_drift():
    found, _ = estimate(lambda t, run: 2 + 0.5 / run.chi**0.5 - 0.01 * (run.chi == 64), chi=(64, 96, 144))
    assert found.error == pytest.approx(found.D - 2)


def test_two_values_of_chi_that_agree_prove_little():
    assert budget.chi_error([48, 72, 108], [1.9, 2, 2]) > 0.1


def test_runs_that_agree_by_chance_do_not_end_the_estimate():
    """The values pause for three χ, and then go on."""

    def truncated(data, run):
        return data.assign(discarded_weight=data.discarded_weight + 0.01)

    found, _ = estimate(lambda t, run: 2 - 0.015 * (run.chi < 70), tolerance="0.5%", more=truncated)
    assert found.verdict == "converged" and found.series_chi[-1] > 66
    assert abs(found.D - 2) <= found.error


def test_the_bar_covers_a_drift_that_starts_after_a_turn():
    """The first χ is as good as the third by chance, as on the XX ladder."""
    found, _ = estimate(lambda t, run: 2 - 10 / (66 if run.chi == 30 else run.chi) ** 1.5, plans=1)
    assert found.budget["chi"] == pytest.approx(2 - found.D)


@pytest.mark.parametrize("ended", [1, 2])
def test_the_first_runs_give_a_rough_bar_that_is_never_converged(ended):
    first = first_runs()[:ended]
    found, _ = estimate(
        lambda t, run: 2 - 10 / run.chi, missing=lambda run: run not in first, tolerance="90%"
    )
    assert abs(found.D - 2) <= found.error <= 0.31 * found.D and found.verdict == "unconverged"


def test_a_narrower_run_that_is_longer_gives_the_time():
    curves = [
        2 - 5 / chi - np.exp(-np.arange(periods) / 9.0) ** 0.5
        for chi, periods in ((30, 20), (44, 400), (66, 40))
    ]
    found, values = ladder.Reader(1.0, 0.0).limits(curves)
    np.testing.assert_allclose(values, 2 - 5 / np.array([30, 44, 66]), atol=1e-6)
    assert found.time_error < 1e-4


def test_a_short_last_step_in_chi_does_not_magnify_noise():
    found, _ = estimate(lambda t, run: 2 + 0.001 * (run.chi == 97), chi=(64, 96, 97))
    assert found.error < 0.005


def test_what_follows_once_the_cutoff_limits_the_bond_is_in_doubt():
    data = xr.Dataset(
        {"diffusion": ("interval", [1, 2, 1.9, 1.8, 1.8]), "bond_dimension": ("time", [1, 8, 8, 5, 2, 1])}
    )
    assert budget.cutoff_error(Settings(sites=None, t_max=5, chi=8), data) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("options", "tapered"),
    [({"chi": (128, 256)}, True), ({"chi": (64, 256)}, False), ({"protocol": "paper"}, False)],
)
def test_a_grid_is_tapered_whole_or_not_at_all(options, tapered):
    assert {run.taper for run in first_runs(**options)} == {tapered}


def test_daoe_takes_a_longer_step_on_large_sites_unless_one_is_given():
    options = {}, {"step": 1}, {"protocol": "paper", "period": 2}, {"period": 1}
    plans = [first_plan(daoe.models.xx_ladder(), Request(method="daoe", **each)) for each in options]
    assert [plan.step for plan in plans] == [2, 1, 1, 1]


@pytest.mark.parametrize(("model", "ratio"), [("ising", 2), ("xx-ladder", 1), ("xxz", 1)])
def test_the_step_is_doubled_only_where_no_tail_needs_the_energy(model, ratio):
    rough, fine = (first_plan(daoe.models.load(model), Request(tolerance=each)) for each in (0.1, 0.001))
    assert rough.step == pytest.approx(ratio * fine.step)


def test_a_tail_is_followed_no_further_than_chi_carries_it():
    def curve(t, run):
        return 1 if run.evolved else 2 + 1 / t**0.5 + 30 / t

    found, _ = estimate(curve, tolerance="0.5%", plans=6, **with_tail(1))
    assert 256 <= len(found.series_interval) <= 2 * found.series_chi[-1]


def test_a_run_whose_two_values_have_parted_is_not_lengthened():
    def parted(data, run):
        return data.assign_attrs(plain_gap=0.2 * (run.chi < 100))

    found, _ = estimate(lambda t, run: 2 - np.exp(-t / 40), plans=3, more=parted)
    assert found.series_chi[-1] == 148 and len(found.series_interval) == 64


def test_the_plan_follows_the_scale_of_the_model():
    one, four = (
        first_plan(Model(terms=[Term("Z[0] Z[1] + X[0] + Z[0]", scale)], density="energy"), Request())
        for scale in (1, 4)
    )
    assert (one.period, one.t_max, one.step, one.gamma) == (
        4 * four.period,
        4 * four.t_max,
        4 * four.step,
        four.gamma,
    )


def test_slow_hopping_allows_longer_runs_at_the_same_period():
    periods = [dynamics.natural_period(daoe.models.load(name)) for name in ("ising", "xx-ladder", "xxz")]
    assert periods == [1, 2, 4]
    fast, slow = (dynamics.long_time(daoe.models.xxz(delta, 0.5)) for delta in (10, 1000))
    assert slow == pytest.approx(fast, rel=0.5)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"tolerance": "0.5%", "time_limit": "10m"}, (0.005, 600)),
        ({"tolerance": "2e-3", "time_limit": "1h30m"}, (0.002, 5400)),
        ({"tolerance": "1E-2", "time_limit": "1.5 h"}, (0.01, 5400)),
        ({"time_limit": "01:30:00"}, (0.01, 5400)),
        ({"time_limit": "1d 12h"}, (0.01, 129_600)),
        ({"time_limit": "1e3"}, (0.01, 1000)),
        ({"time_limit": "45"}, (0.01, 45)),
        ({"effort": "quick", "chi": 8}, (0.02, np.inf)),
    ],
)
def test_tolerances_and_times_as_people_write_them(options, expected):
    assert (Request(**options).aim, Request(**options).seconds) == expected


@pytest.mark.parametrize("options", [{}, {"t_max": 48}, GRID, {"method": "daoe"}, {"ell_star": (4, 5)}])
def test_the_settings_ask_for_the_same_calculation(options):
    found, _ = estimate(lambda t, run: 2 - 8 / run.chi + 0.1 / t, tolerance="3%", **options)
    again, _ = estimate(lambda t, run: 2 - 8 / run.chi + 0.1 / t, **found.settings)
    assert again.dataset.equals(found.dataset)


def test_curves_that_lie_apart_have_an_error_though_they_end_together():
    """In the second quarter of the run, each curve is 30/χ^(3/2) above the true D = 1."""
    chis, shape = (100, 150), np.repeat([5, 1, 0.5, 0], 8)
    curves = [1 + 30 / chi**1.5 * shape for chi in chis]
    found = ladder.error_from_the_curves(chis, curves, ladder.VARIATIONAL)
    assert found == pytest.approx(30 / 150**1.5)


@pytest.mark.parametrize("periods", [1, 2, 3, 4, 5])
def test_curves_of_any_lengths_can_be_compared(periods):
    curves = [np.ones(8), np.full(periods, 1.1)]
    assert ladder.error_from_the_curves((20, 40), curves, ladder.PLAIN) == pytest.approx(0.1)
