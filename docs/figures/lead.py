"""The picture of the stored comparison: the time to each late problem's finest target."""

import functools
from pathlib import Path

from matplotlib.figure import Figure

import daoe
from daoe.comparison.record import Record
from daoe.comparison.scoring import TRACKS
from daoe.comparison.views import time_needed

FOLDER = Path(__file__).parent
RECORD, TRACK = Record(FOLDER.parents[1] / "benchmarks" / "compare" / "stored.json"), TRACKS["late"]
PEERS = sorted({point.method for point in RECORD.points if "daoe" not in point.method})
#: label, colour and the methods of which the fastest is shown
BARS = (
    ("daoe, at the right χ", "C0", ["daoe-variational"]),
    ("daoe, until it says converged", "lightsteelblue", ["daoe-diffusion"]),
    ("the fastest other method", "C1", PEERS),
)


def target_of(problem):
    return 0.1 if problem.error == 0 else min(TRACK.decided(problem))


def fastest(problem, methods):
    """Its seconds and its name. If none holds the target: the longest try, and no name."""
    # Where D is known, it is the target, and not our own curve.
    measure = TRACK.distance_from_d if problem.error == 0 else TRACK.error
    score, target, found = functools.partial(measure, problem), target_of(problem), []
    for method in methods:
        points = RECORD.series("late", problem.name, method)
        if any(point.status != "cannot" for point in points):
            found.append((*time_needed(points, score, target), method))
    if holding := [(seconds, method) for seconds, mark, method in found if mark != ">"]:
        return min(holding)
    return max((seconds for seconds, _, _ in found), default=0), None


figure = Figure(figsize=(7, 3.8), layout="constrained")
axes = figure.subplots()
problems = [daoe.problems(name) for name in TRACK.problems]
for row, problem in enumerate(problems):
    for k, (label, colour, methods) in enumerate(BARS):
        seconds, method = fastest(problem, methods)
        text = f"{seconds:.2g} s" if seconds < 99 else f"{seconds:.0f} s"
        if method is None:
            text = f"not in {text}" if seconds else "never"
        elif methods is PEERS:
            text += f", {method}"
        style = {"color": colour if method else "white", "edgecolor": colour, "label": None if row else label}
        axes.barh(row + 0.27 * (k - 1), seconds, 0.25, **style)
        axes.text(1.1 * max(seconds, 0.01), row + 0.27 * (k - 1), text, va="center", fontsize=8)
names = [
    f"{problem.name}, to {target_of(problem):.0%}" + "\nof its known D" * (problem.error == 0)
    for problem in problems
]
axes.set_yticks(range(len(names)), names)
axes.set(xscale="log", xlim=(0.01, 1500), xlabel="processor seconds to the late D; shorter is better")
axes.invert_yaxis()
axes.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
figure.savefig(FOLDER / "lead.png", dpi=110)
