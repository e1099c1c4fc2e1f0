"""Run the named comparisons, or all of them. The exit status is 1 if a target is missed."""

import argparse
import sys

from benchmarks.ratios import against_itself as itself
from benchmarks.ratios.against_release import release, thermal, variational
from benchmarks.ratios.any_chain import large_cell, long_range
from benchmarks.ratios.replayed_scan import cluster

CASES = {
    case.__name__: case
    for case in (
        *(itself.threads, itself.scaling, itself.memory, itself.ensembles),
        *(thermal, variational, long_range, large_cell, cluster, release),
    )
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.ratios", description=__doc__)
parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
names = parser.parse_args().cases or list(CASES)
if unknown := set(names) - CASES.keys():
    parser.error(f"unknown case {unknown.pop()!r}; choose from {', '.join(CASES)}")
met = [outcome for name in names for outcome in CASES[name]()]
sys.exit(0 if all(met) else 1)
