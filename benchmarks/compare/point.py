"""The process that measures one point: `python -m benchmarks.compare.point METHOD PROBLEM INDEX CAP FILE`."""

import json
import math
import resource
import sys
import time
from pathlib import Path

import numpy as np

import daoe
from benchmarks.compare import methods
from benchmarks.compare.scoring import TIMES
from benchmarks.memory import peak_bytes


def _processor_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def measure(source: str, name: str, index: int, cap: float) -> dict:
    method, problem = methods.load(source).module, daoe.problems(name)
    started = _processor_seconds()  # imports do not count
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(
        resource.RLIMIT_CPU, (math.ceil(started + cap), resource.getrlimit(resource.RLIMIT_CPU)[1])
    )
    try:
        msd = np.asarray(method.msd(problem, TIMES, list(method.VALUES)[index]), float)
    except NotImplementedError as reason:
        return {"refused": str(reason)}
    seconds = _processor_seconds() - started
    if msd.shape != TIMES.shape or not np.isfinite(msd).all():
        sys.exit(f"msd must return one finite number for each of the {len(TIMES)} times, not {msd}")
    return {
        "seconds": max(round(seconds, 3), 0.001),
        "megabytes": round(peak_bytes() / 1e6),
        "msd": msd.tolist(),
    }


if __name__ == "__main__":
    source, name, index, cap, output = sys.argv[1:]
    Path(output).write_text(json.dumps(measure(source, name, int(index), float(cap))))
