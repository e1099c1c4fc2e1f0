"""The Trotter error falls at the stated order."""

import numpy as np
import pytest

from daoe.evolve.step import default_step
from daoe.models import chain
from daoe.models.period import period_of
from validation.support import sizes

ADVICE = "check the coefficients in daoe/mps/splitting.py, and the on-site terms at the ends of the chain"


@pytest.fixture(autouse=True)
def _hamiltonians_only(model):
    if period_of(model).tick:
        pytest.skip("a circuit has no Trotter step")


@pytest.mark.full_tier("hubbard", "xx-ladder")
def test_the_error_falls_at_the_stated_order(lab, claim, model):
    """Halving the step divides the error by 4 at second order, and by 16 at fourth."""
    run = sizes.small_run(model, periods=2)
    (exact,) = lab.runs(run | {"method": "dense"})
    axes = claim.axes("Trotter step", "largest error of $C_j(t)$", xscale="log", yscale="log")
    for order, counts in ((2, (8, 16)), (4, (3, 6))):
        steps = [run["period"] / count for count in counts]
        results = lab.runs(*(run | {"chi": 256, "order": order, "step": s, "cutoff": 1e-12} for s in steps))
        errors = [float(abs(result.correlation - exact.correlation).max()) for result in results]
        if errors[1] < 1e-7:
            claim.below(
                f"error at order {order}", errors[0], 2**order * 2e-7, "too near the floor to show an order"
            )
        else:
            origin = "the splitting; half the distance to the next whole order"
            claim.equal(f"observed order {order}", np.log2(errors[0] / errors[1]), order, 0.5, origin)
        axes.plot(steps, np.maximum(errors, 1e-16), "o-", label=f"order {order}")


@pytest.mark.full_tier("hubbard", "xx-ladder", "xxz-energy")
def test_the_default_step_costs_a_thousandth(lab, claim, model):
    """The default step changes D by at most 0.1%."""
    if chain.fixed_sites(model):
        pytest.skip("couplings that differ from site to site have no infinite chain")
    # The step divides this period, so it is not shortened. Strong damping leaves little to χ.
    step = default_step(model, 4)
    run = sizes.run(model, "inf", 1, gamma=1.5) | {
        "period": 2 * step,
        "t_max": 12 * step,
        "truncation_weight": 1.3,
    }
    chis = lab.size((48, 64), (128, 192))
    results = lab.runs(*(run | {"chi": chi, "step": s} for chi in chis for s in (None, step / 2)))
    narrow, wide = (
        float(results[k].diffusion[-1] / results[k + 1].diffusion[-1] - 1) * 16 / 15 for k in (0, 2)
    )
    tolerance = 1e-3 + claim.capped(abs(wide - narrow), 1, limit=1e-3)
    origin = "the promise of the default, plus the change of this figure with χ, up to as much again"
    claim.equal(f"relative error of D at step {step:.3g}, by halving it", wide, 0, tolerance, origin)
    axes = claim.axes("time $t$", "relative change of $D(t)$")
    axes.plot(results[2].interval, results[2].diffusion / results[3].diffusion - 1, "o-")
