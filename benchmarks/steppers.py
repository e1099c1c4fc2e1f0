"""The time of steps in the tangent space for the dipolar chain, over that of gates for the chain cut short.

Run as `python -m benchmarks.steppers`. All runs are variational, on one thread, and end at t = 32.
"""

import time
from pathlib import Path

import daoe
from daoe.models import Model, Term

WHOLE = daoe.models.load(Path(__file__).parents[1] / "examples" / "dipolar_xxz.toml")


def cut_at(distance):
    bonds = {r: f"Sx[0] Sx[{r}] + Sy[0] Sy[{r}] + 2 Sz[0] Sz[{r}]" for r in range(1, distance + 1)}
    return Model(terms=[Term(text, r**-3) for r, text in bonds.items()], density="spin")


def seconds(model, chi):
    started = time.process_time()
    daoe.run(model, sites="inf", chi=chi, t_max=32, period=2, threads=1)
    return time.process_time() - started


if __name__ == "__main__":
    seconds(WHOLE, 4)  # the imports
    tangent, gates = (
        {chi: seconds(WHOLE, chi) for chi in (48, 96)},
        {r: seconds(cut_at(r), 48) for r in (3, 4)},
    )
    for chi, own in tangent.items():
        for distance, other in gates.items():
            print(f"χ = {chi}, over gates at χ = 48 up to r = {distance}: {own / other:.2f}")
