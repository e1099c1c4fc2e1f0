"""Run the named comparisons, or all of them. The exit status is 1 if a target is missed."""

import argparse
import sys

from benchmarks.compare import against_itself as itself
from benchmarks.compare.against_quspin import typicality
from benchmarks.compare.against_release import release, thermal
from benchmarks.compare.against_tenpy import tenpy_shipped, tenpy_tuned
from benchmarks.compare.replayed_scan import cluster

CASES = {
    case.__name__.replace("_", "-"): case
    for case in (
        *(tenpy_tuned, tenpy_shipped, typicality, release, thermal, cluster, itself.ensembles),
        *(itself.infinite, itself.blocks, itself.threads, itself.flops, itself.scaling, itself.memory),
    )
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
names = parser.parse_args().cases or list(CASES)
if unknown := set(names) - CASES.keys():
    parser.error(f"unknown case {unknown.pop()!r}; choose from {', '.join(CASES)}")
met = [outcome for name in names for outcome in CASES[name]()]
sys.exit(0 if all(met) else 1)
