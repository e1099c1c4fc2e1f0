"""Record the calibration's estimates anew, and the references that are missing. It needs two idle cores."""

import argparse

import loky

from daoe.runs.backends import WORKER_ENVIRONMENT
from validation.calibration import protocol, recording
from validation.calibration.drawn import CASES

parser = argparse.ArgumentParser(prog="python -m validation.calibration", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
parser.add_argument("--references", action="store_true", help="also make those that are there again")
arguments = parser.parse_args()

names = arguments.names or list(CASES)
if unknown := set(names) - CASES.keys():
    parser.error(f"unknown model {unknown.pop()!r}; choose from {', '.join(CASES)}")
for name in names:
    found = protocol.record_estimate(name, CASES[name])
    print(f"{name}: {found.D:.4g} ± {found.error:.2g}, {found.verdict}", flush=True)
names = [name for name in names if arguments.references or "reference" not in recording.read(name)]
with loky.ProcessPoolExecutor(protocol.WORKERS, env=WORKER_ENVIRONMENT) as pool:
    list(pool.map(protocol.record_reference, names, [CASES[name] for name in names]))
