"""Record what the calibration's models lack, and show where they stand."""

import argparse
import fnmatch
import math

from validation.calibration import development, drawn, protocol

CASES = development.CASES | drawn.CASES

parser = argparse.ArgumentParser(prog="python -m validation.calibration", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"* stands for anything: {', '.join(CASES)}")
parser.add_argument("--show", action="store_true", help="compute nothing")
parser.add_argument("--tolerance", type=float, default=0, metavar="SHARE", help="record none below this")
parser.add_argument("--seconds", type=float, default=math.inf, help="record no estimate for longer")
parser.add_argument("--narrow", type=float, metavar="SECONDS", help="also make the narrow references")
parser.add_argument("--plain", action="store_true", help="also make the plain references")
arguments = parser.parse_args()

matches = {pattern: fnmatch.filter(CASES, pattern) for pattern in arguments.names or ["*"]}
if unknown := [pattern for pattern, found in matches.items() if not found]:
    parser.error(f"unknown model {unknown[0]!r}; choose from {', '.join(CASES)}")
for name in dict.fromkeys(name for found in matches.values() for name in found):
    limits = {each: limit for each, limit in CASES[name].limits.items() if each >= arguments.tolerance}
    case = CASES[name]._replace(limits=limits)
    if not arguments.show:
        protocol.record(name, case, arguments.seconds)
        if arguments.narrow:
            protocol.record_narrow_reference(name, case, arguments.narrow)
        if arguments.plain:
            protocol.record_plain_reference(name, case)
    distances = protocol.distances({name: case})
    for tolerance in limits:
        rounds, seconds, _ = protocol.replayed(name, case, tolerance)
        if rounds:
            last, distance = rounds[-1], distances.get((name, tolerance))
            judged = "" if distance is None else f", {distance:+.2f} errors from the reference"
            outcome = f"{last.D:.5g} ± {last.error:.2g}, {last.verdict} after {seconds:.0f} s"
            print(f"{name} at {tolerance:.1%}: {outcome}{judged}")
    for kind, (value, error) in protocol.references(name, case).items():
        print(f"{name}, {kind} reference: {value:.5g} ± {error:.2g}", flush=True)
