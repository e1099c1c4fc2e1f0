"""daoe by plain TEBD on a finite chain. Beside TeNPy, it shows what the code alone gains."""

from benchmarks.methods._bonds import width
from daoe import run

KNOB, VALUES = "chi", (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
PACKAGES = ("daoe",)
#: By the density: the length of the chain, in widths of the evolved profile. They are those of TeNPy.
WIDTHS = {"energy": 9.6, "spin": 7}


def msd(problem, times, chi):
    sites = 2 * round(WIDTHS.get(problem.model.density, 7) * width(problem, times[-1]) / 2) + 1
    grid = {"sites": sites, "period": 2, "t_max": times[-1]}
    return run(problem.model, **problem.options, **grid, chi=chi, threads=1).msd.sel(time=times).values
