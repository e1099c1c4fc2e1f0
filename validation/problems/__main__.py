"""Make the named references again, or all of them. Finished runs are kept in the store."""

import argparse
import subprocess
from pathlib import Path

from daoe.jobs.backends import default_workers
from daoe.references import catalogue
from daoe.storage import results
from validation.problems import making
from validation.problems.recipes import QUENCHES, RECIPES
from validation.support.lab import Lab

parser = argparse.ArgumentParser(prog="python -m validation.problems", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(RECIPES | QUENCHES))
parser.add_argument("--store", type=Path, metavar="DIR", help="the folder of finished runs")
parser.add_argument("--only", nargs="+", choices=making.PARTS, default=making.PARTS, help="keep the rest")
parser.add_argument("--curves-only", action="store_const", dest="only", const=["curve"], help="--only curve")
asked = parser.parse_args()
quenches = [name for name in asked.names or QUENCHES if name in QUENCHES]
names = [name for name in asked.names or RECIPES if name not in QUENCHES]
if unknown := set(names) - RECIPES.keys():
    parser.error(f"unknown problem {unknown.pop()!r}; choose from {', '.join(RECIPES | QUENCHES)}")
partly_kept = names if making.PARTS.keys() - set(asked.only) else ()
stored = {name: catalogue.read(name) for name in partly_kept if name in catalogue.names()}
for name in partly_kept:
    if name not in stored or not making.fits(RECIPES[name], stored[name], asked.only):
        parser.error(f"no stored {name} has the recipe's model, state and times; make all of its parts")


def git(*words):
    return subprocess.check_output(["git", *words], cwd=Path(__file__).parents[2], text=True).strip()


if git("status", "--porcelain", "daoe", "exact", "validation", ":!daoe/references/stored"):
    parser.error("a reference names the commit that made it; commit your changes first")
commit, lab = git("rev-parse", "--short", "HEAD"), Lab("full", asked.store, workers=default_workers())
curves = [call for name in names if "curve" in asked.only for call in making.curve_calls(RECIPES[name])]
rings = [making.ring_call(RECIPES[name]) for name in names if "ring" in asked.only]
lab.runs(*curves, *rings)  # at once, to fill all cores
for name in names:
    path = catalogue.FOLDER / f"{name}.nc"
    data = making.reference(lab, name, RECIPES[name], commit, asked.only, stored.get(name))
    results.write(data, path, overwrite=True)
    print(f"wrote {path}", flush=True)
for name in quenches:
    path = catalogue.FOLDER / f"{name}.nc"
    results.write(making.quench(lab, name, QUENCHES[name], commit), path, overwrite=True)
    print(f"wrote {path}", flush=True)
