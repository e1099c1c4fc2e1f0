"""How far a curve is from the reference, and how long a method needs to come near enough."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from daoe import InputError, Problem, problems

TrackName = Literal["early", "late"]
#: From an MSD to its error.
Score = Callable[[ArrayLike], float]
#: A reference decides whether a target is held only if it is so many times narrower.
NARROWER = 3


class Track(NamedTuple):
    """The times at which curves are compared, the targets for their error, and the problems."""

    times: np.ndarray  #: at which every method gives the MSD
    start: int  #: the first interval between them that is scored
    targets: tuple[float, ...]
    problems: tuple[str, ...]  #: by default
    label: str

    def mean_d(self, msd: ArrayLike) -> np.ndarray:
        """The mean D in each interval that is scored. A constant in the MSD drops out."""
        return (np.diff(msd) / (2 * np.diff(self.times)))[self.start :]

    def error(self, problem: Problem, msd: ArrayLike) -> float:
        """The largest relative error of the mean D, over the intervals that are scored."""
        return float(np.abs(self.mean_d(msd) / self.mean_d(problem.msd.sel(time=self.times)) - 1).max())

    def distance_from_d(self, problem: Problem, msd: ArrayLike) -> float:
        """The relative distance of the last interval's mean from the problem's D."""
        return float(abs(self.mean_d(msd)[-1] / problem.D - 1))

    def reference_error(self, problem: Problem) -> float:
        """The error of the reference itself, by the same measure. No smaller error means anything."""
        both = problem.dataset[["diffusion_error", "diffusion"]].groupby_bins("interval", self.times).mean()
        return float((both.diffusion_error / both.diffusion)[self.start :].max())

    def decided(self, problem: Problem) -> list[float]:
        """The targets for which the reference is narrow enough."""
        return [target for target in self.targets if NARROWER * self.reference_error(problem) <= target]

    def scored(self, problem: Problem) -> list[float]:
        """The decided targets, or all where the reference decides none."""
        return self.decided(problem) or list(self.targets)


TRACKS: dict[TrackName, Track] = {
    "early": Track(
        np.arange(0.0, 11, 2),
        start=0,
        targets=(0.01, 0.003),
        problems=("ising", "xx-ladder", "heisenberg"),
        label="largest error of $D(t)$, $t \\leq 10$",
    ),
    "late": Track(
        np.array([0.0, 32, 64]),
        start=1,
        targets=(0.1, 0.03, 0.01),
        problems=("ising", "xx-ladder", "cold-ising", "noisy-circuit", "gapped-xxz"),
        label="error of the mean $D$, $32 \\leq t \\leq 64$",
    ),
}


def problem_named(name: str, track: TrackName) -> Problem:
    """A named problem that this track can score."""
    problem = problems(name)
    if "msd" not in problem.dataset:
        raise InputError(f"{problem.name} is a quench, and the tracks score an MSD; choose another problem")
    if (end := float(problem.time[-1])) < (needed := TRACKS[track].times[-1]):
        raise InputError(
            f"the reference of {problem.name} ends at t = {end:g}, and the {track} track needs "
            f"t = {needed:g}; choose another problem or track"
        )
    return problem


def first_that_holds(errors: Sequence[float], target: float) -> int | None:
    """Along the knob, the point from which on all are within the target. An early lucky one is not it."""
    index = len(errors)
    while index and errors[index - 1] <= target:
        index -= 1
    return index if index < len(errors) else None
