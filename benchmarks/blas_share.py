"""How much of a run is spent in BLAS and LAPACK. `python -m benchmarks.blas_share [RUN ...]`.

It needs Linux's `perf`, which samples the call stack of a fresh process. Two shares are given, each as the
median and the range over ROUNDS processes:

- *inside*: BLAS or LAPACK is on the stack. That includes what they call, such as `memset`.
- *own code*: the processor is in their library itself.
"""

import json
import re
import statistics
import subprocess
import sys
import tempfile

from benchmarks.engine import ROUNDS, WORKER, python
from benchmarks.gates.timing import ROOT
from benchmarks.suite.engine import RUNS

RECORD = "perf record --quiet --freq 2000 --clockid monotonic --call-graph dwarf,4096 --output"
LIBRARY = re.compile(r"/lib[^/]*(blas|lapack|mkl)[^/]*$")


def shares(name: str) -> tuple[float, float]:
    """The share inside BLAS and LAPACK, and that of their own code, in one process."""
    with tempfile.TemporaryDirectory() as folder:
        samples = f"{folder}/samples"
        report = python(ROOT, "-c", WORKER, json.dumps(RUNS[name]), under=[*RECORD.split(), samples])
        start, end = report.split()[2:]
        listing = ["perf", "script", "--input", samples, "--time", f"{start},{end}", "--fields", "ip,dso"]
        text = subprocess.run([*listing, "--no-inline"], capture_output=True, text=True, check=True).stdout
    #: For each sample, whether each of its frames is in such a library, from the innermost on.
    stacks = [
        [bool(LIBRARY.search(frame)) for frame in each.strip().splitlines()]
        for each in text.strip().split("\n\n")
    ]
    return statistics.mean(map(any, stacks)), statistics.mean(stack[0] for stack in stacks)


def main(*names: str) -> None:
    for name in names or RUNS:
        inside, own = (
            f"{statistics.median(each):.0%} ({min(each):.0%} to {max(each):.0%})"
            for each in zip(*[shares(name) for _ in range(ROUNDS)], strict=True)
        )
        print(f"{name}: inside {inside}, own code {own}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
