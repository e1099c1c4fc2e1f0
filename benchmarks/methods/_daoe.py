"""What daoe's own methods share: a run of the infinite chain, on one thread."""

from daoe import run


def msd_of_run(problem, times, period=2, **options):
    grid = {"sites": "inf", "period": period, "t_max": times[-1], "taper": True}
    return run(problem.model, **problem.options, **grid, **options, threads=1).msd.sel(time=times).values
