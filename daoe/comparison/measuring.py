"""Turns a method's knob on one problem. Each point has a process of its own, on one thread."""

import contextlib
import functools
import json
import os
import platform
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO

from daoe import Problem, RunError
from daoe.comparison.loading import Method
from daoe.comparison.record import Point, Record
from daoe.comparison.scoring import TRACKS, Track, TrackName
from daoe.jobs.backends import WORKER_ENVIRONMENT

#: The folder that holds this daoe, so that a point is measured with no other.
ROOT = Path(__file__).parents[2]
PROCESSORS = Path("/proc/cpuinfo")
ONE_THREAD = WORKER_ENVIRONMENT | {
    f"{name}_NUM_THREADS": "1" for name in ("NUMBA", "RAYON", "JULIA", "monoprop")
}
#: A process that waits, or whose children do the work, is stopped after this many caps of wall time.
WALL_CAPS = 3
#: A point that takes less than this many seconds is measured so many times, and the least counts.
SHORT, REPEATS = 1, 3


def machine() -> str:
    """A description of this machine."""
    name = platform.machine()
    with contextlib.suppress(OSError):  # only Linux has this file
        if processor := re.search(r"model name\s*: (.*)", PROCESSORS.read_text(errors="replace")):
            name = processor[1]
    return f"{name}, {os.cpu_count()} cores, {platform.system()}"


def _run(command: list[str], environment: dict[str, str], errors: IO[str], seconds: float) -> int | None:
    """The exit status of a command, or None if its time is up. However it ends, its children end with it."""
    process = subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=errors, start_new_session=True
    )
    try:
        return process.wait(seconds)
    except subprocess.TimeoutExpired:
        return None
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _in_a_process(method: Method, problem: Problem, track: str, index: int, cap: float) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "point.json")
        arguments = method.path, problem.name, track, index, cap, output
        paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        with Path(folder, "errors.txt").open("w+", encoding="utf-8", errors="replace") as errors:
            command = [sys.executable, "-m", "daoe.comparison.point", *map(str, arguments)]
            status = _run(
                command, os.environ | ONE_THREAD | {"PYTHONPATH": paths}, errors, WALL_CAPS * cap + 30
            )
            if status in (None, -signal.SIGXCPU):
                return {"status": "over the cap", "seconds": cap}
            if status:
                errors.seek(0)
                cause = errors.read().strip()[-2000:] or f"exit status {status}"
                raise RunError(f"{method.name} failed on {problem.name}:\n{cause}")
        return json.loads(output.read_text())


def _measured(method: Method, problem: Problem, track: str, index: int, cap: float) -> dict:
    found = [_in_a_process(method, problem, track, index, cap)]
    while "msd" in found[0] and found[0]["seconds"] < SHORT and len(found) < REPEATS:
        found.append(_in_a_process(method, problem, track, index, cap))
    return min(found, key=lambda each: each["seconds"])


def _enough(points: list[Point], problem: Problem, track: Track, cap: float) -> bool:
    """Whether to stop: the next point would hardly fit under the cap, or two in a row hold the finest decided
    target.
    """
    if points[-1].status != "done" or points[-1].seconds > cap / 2:
        return True
    errors = [point.holds_to(functools.partial(track.error, problem)) for point in points[-2:]]
    return len(errors) == 2 and max(errors) <= min(track.scored(problem))


def turn_the_knob(record: Record, method: Method, problem: Problem, track: TrackName, cap: float) -> None:
    """Measures one value of the knob after another, as far as the record lacks them."""
    if track not in getattr(method.module, "TRACKS", TRACKS):
        print(f"{problem.name}, {method.name}: left out, since it is not made for the {track} track")
        return
    shared = {"track": track, "problem": problem.name, "method": method.name, "knob": method.module.KNOB}
    shared |= {"machine": machine(), "versions": method.versions}
    known = {
        point.value: point
        for point in record.series(track, problem.name, method.name)
        if point.model_dump(include=set(shared)) == shared
        and (point.status != "over the cap" or point.seconds >= cap)
    }
    for index, value in enumerate(values := list(method.module.VALUES)):
        if value not in known:
            found = _measured(method, problem, track, index, cap)
            error, outcome = None, "over the cap"
            if "reason" in found:
                outcome = f"left out, since {found.pop('reason')}"
            elif "msd" in found:
                error = TRACKS[track].error(problem, found["msd"])
                outcome = f"{error:.2%} in {found['seconds']:.3g} s"
            known[value] = Point(**shared, **found, value=value, error=error)
            record.replace([known[each] for each in values if each in known])
            print(f"{problem.name}, {method.name}, {method.module.KNOB} = {value}: {outcome}", flush=True)
        if _enough([known[each] for each in values[: index + 1]], problem, TRACKS[track], cap):
            return
