import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daoe.curves.extrapolation import extrapolate
from daoe.curves.late_time import late_time, window_mean

TIME = np.arange(36) + 0.5
GAMMAS = np.array([0.0125, 0.025, 0.05, 0.1])


@given(st.floats(1, 15), st.floats(-1, 1))
def test_an_exponential_approach_is_summed(relaxation, size):
    late = late_time(2 - size * np.exp(-TIME / relaxation))
    assert late.value == pytest.approx(2, abs=1e-9)
    assert not late.growing


@given(st.floats(1, 3), st.floats(-1, 1))
def test_the_error_covers_a_power_law_tail(power, size):
    late = late_time(2 + size / TIME**power)
    assert abs(late.value - 2) <= late.error + 1e-14


@pytest.mark.parametrize("power", [1 / 3, 1])
def test_growth_is_recognised(power):
    assert late_time(TIME**power).growing


@pytest.mark.parametrize("periods", range(1, 16))
def test_a_short_run_is_uncertain_and_not_ballistic(periods):
    late = late_time(1 - (1 + TIME[:periods] / 3) ** -1.0)
    assert not late.growing
    assert late.error > 0.02 * late.value


def test_the_papers_window():
    assert window_mean(TIME[:20]).value == 17.5


@given(st.floats(-3, 3), st.floats(0, 20))
def test_the_error_covers_a_curved_approach(slope, bend):
    limit = extrapolate(GAMMAS, 1 + slope * GAMMAS / (1 + bend * GAMMAS), 2, 4)
    assert abs(limit.value - 1) <= limit.error + 1e-12
    assert not limit.diverging


def test_the_error_covers_a_square_root():
    limit = extrapolate(GAMMAS, 1 - np.sqrt(GAMMAS), 2, 4)
    assert abs(limit.value - 1) <= limit.error + 1e-9


@pytest.mark.parametrize("power", [1 / 3, 1])
def test_divergence_is_recognised(power):
    assert extrapolate(GAMMAS, GAMMAS**-power, 2, 4).diverging


def test_a_swing_after_a_fall_to_nothing_is_no_growth():
    """As in the PXP chain. The same late rise is growth if nothing came before it."""
    time = np.arange(64) + 0.5
    assert late_time(2e-4 * time).growing
    assert not late_time(2e-4 * time + np.exp(-time / 3)).growing
