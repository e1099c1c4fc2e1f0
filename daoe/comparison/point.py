"""The process that measures one point. Its arguments are METHOD PROBLEM TRACK INDEX CAP FILE."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import cast

import numpy as np
from pydantic import TypeAdapter, ValidationError

import daoe
from daoe.comparison import clock, loading
from daoe.comparison.memory import peak_bytes
from daoe.comparison.record import Bar
from daoe.comparison.scoring import TRACKS, TrackName
from daoe.storage.provenance import numerics_version


def measure(source: str, name: str, track: TrackName, index: int, cap: float) -> dict:
    """The curve, the time and the memory of a method at one value of its knob."""
    method, problem, times = loading.load(source).module, daoe.problems(name), TRACKS[track].times
    numerics_version()  # daoe hashes its source once in a process. Like the imports, that does not count
    started = clock.seconds()
    clock.cap(cap)
    try:
        found = method.msd(problem, times, list(method.VALUES)[index])
    except NotImplementedError as reason:
        return {"status": "cannot", "seconds": cap, "reason": str(reason)}
    seconds = clock.seconds() - started
    clock.lift_cap()
    found = found if isinstance(found, Mapping) else {"msd": found}
    msd = np.asarray(found.get("msd", ()), float)
    try:
        bar = TypeAdapter[Bar](Bar).validate_python(found.get("bar"))
    except ValidationError:
        sys.exit(f"a bar is a relative error, and cannot be {found['bar']}")
    if msd.shape != times.shape or not np.isfinite(msd).all():
        sys.exit(f"msd must return one finite number for each of the {len(times)} times, not {msd}")
    return {
        "seconds": max(round(seconds, 3), 0.001),
        "megabytes": round(peak_bytes() / 1e6),
        "msd": msd.tolist(),
        "bar": bar,
    }


if __name__ == "__main__":
    source, name, track, index, cap, output = sys.argv[1:]
    Path(output).write_text(json.dumps(measure(source, name, cast(TrackName, track), int(index), float(cap))))
