"""A comparison as a table of the times needed, and as diagrams of error against time."""

import re
import textwrap

from matplotlib.figure import Figure

import daoe
from benchmarks.compare import scoring
from benchmarks.compare.record import Record
from daoe.text import printable

#: One column of the legend.
LABEL_LETTERS, LABEL_INCHES = 24, 2.6


def _names(record: Record) -> tuple[list[str], list[str]]:
    """The problems and the methods."""
    return sorted({point.problem for point in record.points}), sorted(
        {point.method for point in record.points}
    )


def _curve(record: Record, problem: daoe.Problem, method: str) -> tuple[list[float], list[float]]:
    done = [point for point in record.series(problem.name, method) if point.status == "done"]
    return [point.seconds for point in done], [scoring.error(problem, point.msd) for point in done]


def _needed(record: Record, problem: daoe.Problem, method: str, target: float) -> str:
    if not (tried := record.series(problem.name, method)):
        return ""
    seconds, errors = _curve(record, problem, method)
    index = scoring.first_that_holds(errors, target)
    if index is None:
        return f"> {max(point.seconds for point in tried):.3g}"
    return f"{seconds[index]:.3g}" + "?" * (index == len(errors) - 1)


def _as_markdown(name: str) -> str:
    return re.sub(r"[\\|<]", r"\\\g<0>", printable(name))


def table(record: Record) -> str:
    """Markdown. A question mark says that no later point confirms the time."""
    names, methods = _names(record)
    columns = [(problem, target) for problem in map(daoe.problems, names) for target in scoring.TARGETS]
    rows = [["seconds to hold", *(f"{problem.name} {100 * target:g}%" for problem, target in columns)]]
    rows.append(["---"] * len(rows[0]))
    rows += [
        [_as_markdown(method), *(_needed(record, problem, method, target) for problem, target in columns)]
        for method in methods
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def diagrams(record: Record) -> Figure:
    names, methods = _names(record)
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = Figure(figsize=(max(3.6 * columns, 6), 3.2 * rows + 0.7), layout="constrained")
    lines = {}
    for place, problem in enumerate(map(daoe.problems, names), 1):
        axes = figure.add_subplot(rows, columns, place, xscale="log", yscale="log", title=problem.name)
        for k, method in enumerate(methods):
            style = {"marker": "os^vD<>"[k % 7], "markersize": 4, "color": f"C{k}"}
            (lines[printable(method)],) = axes.plot(*_curve(record, problem, method), **style)
        for target in scoring.TARGETS:
            axes.axhline(target, color="0.4", linestyle=":", linewidth=1)
        lines["error of the reference"] = axes.axhspan(0, scoring.reference_error(problem), color="0.88")
        axes.set(xlabel="processor seconds", ylabel="largest error of $D(t)$, $t \\leq 10$")
        errors = [error for method in methods for error in _curve(record, problem, method)[1] if error]
        axes.set_ylim(min([1e-4, *errors]) / 1.5, max([1, *errors]) * 1.5)
    labels = [textwrap.fill(name, LABEL_LETTERS) for name in lines]
    across = int(figure.get_figwidth() // LABEL_INCHES)
    legend = figure.legend(lines.values(), labels, loc="outside upper center", ncols=across, frameon=False)
    machines = "; ".join(sorted({point.machine for point in record.points}))
    caption = textwrap.fill(f"one thread of: {printable(machines)}", round(15 * figure.get_figwidth()))
    figure.supxlabel(caption, fontsize=8, color="0.4", parse_math=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
