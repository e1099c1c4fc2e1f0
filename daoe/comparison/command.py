"""Run methods on the named problems, and show their error against their time. It goes on where it stopped."""

import argparse
import math
import sys
from collections.abc import Sequence
from pathlib import Path

import daoe
from daoe.comparison import entries, loading, measuring, views
from daoe.comparison.record import Record
from daoe.comparison.scoring import TRACKS, problem_named
from daoe.results import plots

# Typer has no option that takes several words.
parser = argparse.ArgumentParser(prog="daoe compare", description=__doc__)
parser.add_argument("--track", choices=TRACKS, default="early", help="to t = 10 (the default), or to t = 64")
parser.add_argument("--problems", nargs="+", metavar="NAME", help="default: those of the track")
parser.add_argument(
    "--methods", nargs="+", metavar="NAME|FILE", help=f"default: {', '.join(loading.BUILT_IN)}"
)
parser.add_argument("--cap", type=float, default=120, metavar="SECONDS", help="for each point; default: 120")
parser.add_argument(
    "--add", nargs="+", type=Path, default=[], metavar="FILE", help="entries from other programs"
)
parser.add_argument("--show", action="store_true", help="measure nothing")
parser.add_argument("--file", type=Path, default=Path("results/compare.json"), help="default: %(default)s")
parser.add_argument("--plot", type=Path, metavar="FILE", help="default: a PNG beside the file")


def compare(arguments: Sequence[str]) -> int:
    """Runs the command, and returns its exit status."""
    asked = parser.parse_args(arguments)
    if not 0 < asked.cap < math.inf:
        raise daoe.InputError(f"--cap must be a positive number of seconds, not {asked.cap:g}")
    record, track = Record(asked.file), TRACKS[asked.track]
    sources = [] if asked.show else asked.methods or ([] if asked.add else loading.installed())
    chosen = [loading.load(source) for source in sources]
    problems = [problem_named(name, asked.track) for name in asked.problems or track.problems]
    if asked.plot:
        plots.check_path(asked.plot, overwrite=True)
    for path in asked.add:
        entries.add(record, path)
    status = 0
    for problem in problems:
        for method in chosen:
            try:
                measuring.turn_the_knob(record, method, problem, asked.track, asked.cap)
            except daoe.RunError as error:  # the other methods still get their turn
                print(f"error: {error}", file=sys.stderr)
                status = 1
    if not record.points:
        raise daoe.InputError(f"{str(asked.file)!r} holds no point; run a method, or give another --file")
    picture = asked.plot or asked.file.with_suffix(".png")
    plots.save(views.diagrams(record), picture, overwrite=True)
    print(f"{views.tables(record)}\n\nwrote {picture}")
    return status
