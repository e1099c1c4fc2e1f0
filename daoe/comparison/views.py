"""A comparison as a table of the times needed, and as diagrams of error against time."""

import functools
import re
import textwrap
from collections.abc import Callable

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import daoe
from daoe.comparison.record import Point, Record
from daoe.comparison.scoring import TRACKS, TrackName, first_that_holds
from daoe.text import printable

Score = Callable[[ArrayLike], float]

#: One column of the legend.
LABEL_LETTERS, LABEL_INCHES = 24, 2.6


def _problems(record: Record, track: TrackName) -> list[daoe.Problem]:
    return [daoe.problems(name) for name in sorted({p.problem for p in record.points if p.track == track})]


def _curve(points: list[Point], score: Score) -> tuple[list[float], list[float]]:
    done = [point for point in points if point.status == "done"]
    return [point.seconds for point in done], [score(point.msd) for point in done]


def _cell(points: list[Point], score: Score, targets: tuple[float, ...]) -> str:
    tried = [point.seconds for point in points if point.status != "cannot"]
    if not tried:
        return "cannot" if points else ""
    seconds, errors = _curve(points, score)

    def needed(target: float) -> str:
        if (index := first_that_holds(errors, target)) is None:
            return f"> {max(tried):.3g}"
        return f"{seconds[index]:.3g}" + "?" * (index == len(errors) - 1)

    return " / ".join(map(needed, targets))


def _as_markdown(name: str) -> str:
    return re.sub(r"[\\|<]", r"\\\g<0>", printable(name))


def _columns(track: TrackName, problem: daoe.Problem) -> dict[str, Score]:
    """By their heads. The late track also scores D itself, where that is known exactly."""
    rules = TRACKS[track]
    columns: dict[str, Score] = {problem.name: functools.partial(rules.error, problem)}
    if track == "late" and problem.error == 0:
        columns["its known D"] = functools.partial(rules.distance_from_d, problem)
    return columns


def table(record: Record, track: TrackName) -> str:
    """Markdown. A question mark says that no later point confirms the time."""
    methods = sorted({point.method for point in record.points if point.track == track})
    rows, targets = {method: [_as_markdown(method)] for method in methods}, TRACKS[track].targets
    heads = [f"{track}: seconds to hold " + " / ".join(f"{100 * target:g}%" for target in targets)]
    for problem in _problems(record, track):
        for head, score in _columns(track, problem).items():
            heads.append(head)
            for method, row in rows.items():
                row.append(_cell(record.series(track, problem.name, method), score, targets))
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows.values()))


def tables(record: Record) -> str:
    measured = {point.track for point in record.points}
    return "\n\n".join(table(record, track) for track in TRACKS if track in measured)


def diagrams(record: Record) -> Figure:
    panels = [(track, problem) for track in TRACKS for problem in _problems(record, track)]
    methods = sorted({point.method for point in record.points})
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(max(3.6 * columns, 6), 3.2 * rows + 0.7), layout="constrained")
    lines: dict[str, Artist] = {}
    for place, (track, problem) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place, xscale="log", yscale="log", title=problem.name)
        rules, shown = TRACKS[track], list[float]()
        for k, method in enumerate(methods):
            points = record.series(track, problem.name, method)
            seconds, errors = _curve(points, functools.partial(rules.error, problem))
            (lines[printable(method)],) = axes.plot(seconds, errors, f"C{k}{'os^vD<>'[k % 7]}-", markersize=4)
            shown += filter(None, errors)
        for target in rules.targets:
            axes.axhline(target, color="0.4", linestyle=":", linewidth=1)
        lines["error of the reference"] = axes.axhspan(0, rules.reference_error(problem), color="0.88")
        axes.set(xlabel="processor seconds", ylabel=rules.label)
        axes.set_ylim(min([1e-4, *shown]) / 1.5, max([1, *shown]) * 1.5)
    labels = [textwrap.fill(name, LABEL_LETTERS) for name in lines]
    across = int(figure.get_figwidth() // LABEL_INCHES)
    legend = figure.legend(lines.values(), labels, loc="outside upper center", ncols=across, frameon=False)
    machines = "; ".join(sorted({point.machine for point in record.points}))
    caption = textwrap.fill(f"one thread of: {printable(machines)}", round(15 * figure.get_figwidth()))
    figure.supxlabel(caption, fontsize=8, color="0.4", parse_math=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
