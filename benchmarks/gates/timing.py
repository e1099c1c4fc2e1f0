"""The timing gate: the working tree against a base commit. `python -m benchmarks.gates.timing [BASE]`.

The two sides take turns, so that a busy spell slows both. Noise only ever adds time, so a case fails only if
both its median ratio and the ratio of its best times exceed the margin.
"""

import contextlib
import json
import math
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.gates.cases import CASES

ROOT = Path(__file__).parents[2]
MARGIN = 1.15
ROUNDS = 5

# Started in a tree, it imports that tree's daoe, and answers each line of arguments with the seconds taken.
WORKER = """
import json, os, sys, time
import daoe
assert os.path.samefile(os.path.dirname(daoe.__file__), "daoe")
for line in sys.stdin:
    start = time.perf_counter()
    try:
        daoe.run(**json.loads(line))
    except daoe.InputError:
        start = float("nan")
    print(time.perf_counter() - start, flush=True)
"""


@contextlib.contextmanager
def stopwatch(tree: Path) -> Iterator[Callable[[dict], float]]:
    def seconds(case: dict) -> float:
        print(json.dumps(case), file=worker.stdin, flush=True)
        return float(worker.stdout.readline() or sys.exit(f"daoe in {tree} could not run {case}"))

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, text=True, **pipes) as worker:
        yield seconds


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """A temporary folder with the code of a commit, and with its kernel compiled if it has one."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"cannot read the commit {commit!r}; name another with BASE=")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        if Path(folder, "setup.py").exists():
            build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
            subprocess.run(build, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        yield Path(folder)


def slowdown(pairs: list[tuple[float, float]]) -> float:
    """From pairs (new, old) of times."""
    new, old = zip(*pairs, strict=True)
    return min(statistics.median(a / b for a, b in pairs), min(new) / min(old))


def main(base: str | None) -> int:
    changed = subprocess.run(["git", "diff", "--quiet", "HEAD"], cwd=ROOT).returncode
    base = base or ("HEAD" if changed else "HEAD~1")
    failed = False
    with checkout(base) as folder, stopwatch(ROOT) as new, stopwatch(folder) as old:
        for name, case in CASES.items():
            small = case | {"t_max": 4, "chi": 8}  # imports and caches are not the subject
            if math.isnan(new(small)):
                sys.exit(f"the working tree refuses {name}")
            if math.isnan(old(small)):
                print(f"{name}: {base} cannot run it")
                continue
            pairs = [(new(case), old(case)) if k % 2 else (old(case), new(case))[::-1] for k in range(ROUNDS)]
            ratio = slowdown(pairs)
            failed |= ratio > MARGIN
            print(
                f"{name}: {ratio:.2f} times as long as at {base}{', SLOWER' * (ratio > MARGIN)}",
                flush=True,
            )
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else None))
