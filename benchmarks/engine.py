"""The engine against that of another commit. `python -m benchmarks.engine BASE [RUN ...]`.

Each time is that of a fresh process on one thread, after a tiny run of another model has done the imports.
The two sides take turns. Noise only ever adds time, so the best time of each side counts. The variable
ROUNDS sets how many times each is run.
"""

import json
import os
import resource
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.gates.timing import ROOT, checkout
from benchmarks.suite.engine import RUNS

ROUNDS = int(os.environ.get("ROUNDS", "5"))
START_UP = "run ising --sites inf --t-max 1"

# Started in a tree, it imports that tree's daoe. It prints the processor time and the peak memory of one run,
# and when that run began and ended.
WORKER = """
import gc, json, resource, sys, time
import daoe, scipy.interpolate, scipy.optimize
case = json.loads(sys.argv[1])
daoe.run("floquet", sites="inf", chi=8, t_max=2)
gc.collect()
start, began = time.process_time(), time.monotonic()
daoe.run(daoe.models.load(case.pop("model"), **case.pop("set", {})), **case, threads=1)
seconds, ended = time.process_time() - start, time.monotonic()
print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, f"{began:.6f} {ended:.6f}")
"""


def python(tree: Path, *words: str, under: Sequence[str] = ()) -> str:
    """What Python prints with these arguments, perhaps ``under`` a profiler."""
    # Byte code is kept, as it is for an installed package.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.run(
        [*under, sys.executable, *words],
        cwd=tree,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def measure(tree: Path, name: str) -> list[float]:
    """The seconds, and for a run also the memory."""
    if name in RUNS:
        return list(map(float, python(tree, "-c", WORKER, json.dumps(RUNS[name])).split()[:2]))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    python(tree, "-m", "daoe", *START_UP.split())
    return [sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before]


def main(base: str, *names: str) -> None:
    with checkout(base) as folder:
        for name in names or (*RUNS, "start-up"):
            pairs = [(measure(folder, name), measure(ROOT, name)) for _ in range(ROUNDS)]
            old, new = (list(map(min, zip(*side, strict=True))) for side in zip(*pairs, strict=True))
            memory = f", with {new[1] / old[1]:.2f} of the memory" if name in RUNS else ""
            print(f"{name}: {old[0]:.2f} s over {new[0]:.2f} s is {old[0] / new[0]:.2f}{memory}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
