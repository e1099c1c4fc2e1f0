"""What daoe's own methods share: a run on one thread, by default a tapered one of the infinite chain."""

from typing import Any

from daoe import Problem, run
from daoe.linalg.charges import Array


def msd_of_run(problem: Problem, times: Array, **options: Any) -> Array:
    """The MSD of one run at the given times."""
    defaults: dict[str, Any] = {"sites": "inf", "period": 2, "t_max": times[-1], "taper": True}
    return run(problem.model, **problem.options, **defaults | options, threads=1).msd.sel(time=times).values
