"""daoe by plain TEBD: no dissipator, and no weight."""

from daoe import Problem
from daoe.comparison.methods._daoe import msd_of_run
from daoe.linalg.charges import Array

KNOB, VALUES = "chi", (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
PACKAGES = ("daoe",)


def msd(problem: Problem, times: Array, chi: int) -> Array:
    return msd_of_run(problem, times, chi=chi, variational=False)
