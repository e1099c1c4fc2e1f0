"""daoe by DAOE, as in the paper: a dissipator, plain truncation, and a straight line to γ = 0.

The line goes through γ and 2γ. A larger χ affords a weaker γ, so the knob moves both.
"""

from daoe import Problem
from daoe.comparison.methods._daoe import msd_of_run
from daoe.linalg.charges import Array

KNOB, VALUES = "chi", (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
PACKAGES = ("daoe",)
ELL_STAR, GAMMA_TIMES_CHI = 4, 4


def msd(problem: Problem, times: Array, chi: int) -> Array:
    shared = {"chi": chi, "ell_star": ELL_STAR, "period": problem.settings["period"]}
    weak, strong = (
        msd_of_run(problem, times, **shared, gamma=factor * GAMMA_TIMES_CHI / chi) for factor in (1, 2)
    )
    return 2 * weak - strong
