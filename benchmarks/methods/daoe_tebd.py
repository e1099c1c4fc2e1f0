"""daoe by plain TEBD: no dissipator, and no weight."""

from daoe import run

KNOB, VALUES = "chi", (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
PACKAGES = ("daoe",)


def msd(problem, times, chi):
    grid = {"period": times[1], "t_max": times[-1]}
    return run(problem.model, **problem.options, **grid, sites="inf", chi=chi, threads=1).msd.values
