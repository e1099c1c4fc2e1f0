"""Record what the calibration's models lack, and show where they stand."""

import argparse
import fnmatch

from validation.calibration import protocol
from validation.calibration.drawn import CASES

parser = argparse.ArgumentParser(prog="python -m validation.calibration", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"* stands for anything: {', '.join(CASES)}")
parser.add_argument("--show", action="store_true", help="compute nothing")
parser.add_argument("--narrow", type=float, metavar="SECONDS", help="also make the narrow references")
arguments = parser.parse_args()

matches = {pattern: fnmatch.filter(CASES, pattern) for pattern in arguments.names or ["*"]}
if unknown := [pattern for pattern, found in matches.items() if not found]:
    parser.error(f"unknown model {unknown[0]!r}; choose from {', '.join(CASES)}")
for name in dict.fromkeys(name for found in matches.values() for name in found):
    if not (arguments.show or protocol.answers(name)):
        protocol.record(name, CASES[name])
    if arguments.narrow and not arguments.show:
        protocol.record_narrow_reference(name, CASES[name], arguments.narrow)
    distances = protocol.distances({name: CASES[name]})
    for tolerance, given in protocol.answers(name).items():
        distance = distances.get((name, tolerance))
        judged = "" if distance is None else f", {distance:+.2f} errors from the reference"
        outcome = f"{given.value:.5g} ± {given.error / abs(given.value):.2%}, {given.verdict}"
        effort = f"χ = {given.chi}, t = {given.t_max:g}, {given.seconds:.0f} s"
        print(f"{name} at {tolerance:.0%}: {outcome} ({effort}){judged}", flush=True)
