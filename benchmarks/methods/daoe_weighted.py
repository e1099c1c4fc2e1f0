"""daoe by weighted truncation: undamped runs, read plainly."""

from benchmarks.methods._daoe import msd_of_run

KNOB, VALUES = "chi", (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
PACKAGES = ("daoe",)


def msd(problem, times, chi):
    return msd_of_run(problem, times, chi=chi, truncation_weight=1.3)
