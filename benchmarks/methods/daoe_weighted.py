"""daoe by weighted truncation: the undamped runs that give `daoe diffusion` its value."""

from daoe import run

KNOB, VALUES = "chi", (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
PACKAGES = ("daoe",)


def msd(problem, times, chi):
    grid = {"period": times[1], "t_max": times[-1]}
    found = run(
        problem.model, **problem.options, **grid, sites="inf", chi=chi, truncation_weight=1.3, threads=1
    )
    return found.msd.values
