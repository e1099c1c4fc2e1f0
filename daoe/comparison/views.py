"""A comparison as a table of the times needed, and as diagrams of error against time."""

import functools
import re
import textwrap

from matplotlib.artist import Artist
from matplotlib.figure import Figure

import daoe
from daoe.comparison.record import Point, Record
from daoe.comparison.scoring import TRACKS, Score, TrackName, first_that_holds
from daoe.text import printable

#: One column of the legend.
LABEL_LETTERS, LABEL_INCHES = 24, 2.6


def _problems(record: Record, track: TrackName) -> list[daoe.Problem]:
    return [daoe.problems(name) for name in sorted({p.problem for p in record.points if p.track == track})]


def _curve(points: list[Point], score: Score) -> tuple[list[float], list[float]]:
    done = [point for point in points if point.status == "done"]
    return [point.seconds for point in done], [point.holds_to(score) for point in done]


def time_needed(points: list[Point], score: Score, target: float) -> tuple[float, str]:
    """The seconds, and a mark: ">" if the target was never held, and "?" if nothing confirms that it was."""
    done = [point for point in points if point.status == "done"]
    if (index := first_that_holds([point.holds_to(score) for point in done], target)) is None:
        return max(point.seconds for point in points if point.status != "cannot"), ">"
    return done[index].seconds, "?" * (index == len(done) - 1 and done[index].bar is None)


def _cell(points: list[Point], score: Score, targets: list[float]) -> str:
    if all(point.status == "cannot" for point in points):
        return "cannot" if points else ""
    needed = [time_needed(points, score, target) for target in targets]
    words = [f"> {seconds:.3g}" if mark == ">" else f"{seconds:.3g}{mark}" for seconds, mark in needed]
    return words[0] if needed[0][1] == ">" else " / ".join(words)


def _as_markdown(name: str) -> str:
    return re.sub(r"[\\|<]", r"\\\g<0>", printable(name))


def _columns(track: TrackName, problem: daoe.Problem) -> list[tuple[str, Score, list[float]]]:
    """Each has a name, a score and its targets. The late track also scores D itself, if it is known."""
    rules = TRACKS[track]
    name = problem.name if rules.decided(problem) else f"{problem.name} (its reference is too wide)"
    columns: list[tuple[str, Score, list[float]]] = [
        (name, functools.partial(rules.error, problem), rules.scored(problem))
    ]
    if track == "late" and problem.error == 0:
        columns.append(("its known D", functools.partial(rules.distance_from_d, problem), [*rules.targets]))
    return columns


def table(record: Record, track: TrackName) -> str:
    """The time that each method needs for each target on one track, in Markdown."""
    methods = sorted({point.method for point in record.points if point.track == track})
    rows, heads = {method: [_as_markdown(method)] for method in methods}, [f"{track}: seconds to hold"]
    for problem in _problems(record, track):
        for name, score, targets in _columns(track, problem):
            heads.append(f"{name}: " + " / ".join(f"{100 * target:g}%" for target in targets))
            for method, row in rows.items():
                row.append(_cell(record.series(track, problem.name, method), score, targets))
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows.values()))


def tables(record: Record) -> str:
    """The tables of all tracks that were measured."""
    measured = {point.track for point in record.points}
    return "\n\n".join(table(record, track) for track in TRACKS if track in measured)


def diagrams(record: Record) -> Figure:
    """The error against the time, with a panel for each track and problem."""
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
