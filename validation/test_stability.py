"""Long undamped runs with weighted truncation stay stable."""

import pytest

import daoe

ADVICE = "print the Schmidt values of each period, and see when their sum of squares begins to rise"


@pytest.mark.full_tier
def test_a_run_that_turns_unstable_is_held(lab, claim):
    """A ladder whose long strings begin to grow runs for 1000 periods, and its D(t) stays level."""
    run = {"sites": "inf", "chi": 333, "truncation_weight": 1.5, "period": 2, "step": 2, "taper": True}
    (result,) = lab.runs(run | {"model": daoe.models.xx_ladder(1.58), "t_max": 2000})
    curve = result.diffusion.values
    origin = "D(200); all that the curve fell from t = 20 until then"
    claim.equal("D(t) from t = 200 on", curve[100:], curve[100], curve[10] - curve[100], origin)
    claim.axes("time $t$", "$D(t)$", xscale="log").plot(result.interval, curve)
