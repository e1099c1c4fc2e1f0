"""The noisy kicked Ising chain by daoe and by Pauli propagation: their error against their time.

Run as `.venv/peers/bin/python -m benchmarks.kicked_ising`, once `make compare` has installed the peers. There
are two tasks on the centre site: the correlation <Z(t) Z>, and the named quench <Z(t)> from all spins up. The
error is the largest over time, against daoe at a large χ. So each peer checks the other.
"""

import functools
import math
import time
from pathlib import Path

import numpy as np
from ppvm import PauliSum

import daoe

MODEL = daoe.models.load(Path(__file__).parents[1] / "examples" / "kicked_ising.toml")
SITES, PERIODS, CENTRE = 41, 30, 20
CHIS, REFERENCE_CHI = (4, 6, 8, 12, 16, 24, 32, 48, 64), 128
CUTOFFS = tuple(10 ** (-k / 2) for k in range(4, 13))
#: After a point of so many seconds, the next one is not tried.
LONGEST = 10
#: By whether the task is the quench, which needs far more strings for the same error.
TARGETS = {False: (1e-3, 1e-4), True: (1e-2, 3e-3)}


def by_daoe(is_quench, chi):
    """A quench takes a second run at half the χ, for its error. That time counts too."""
    run = {"sites": SITES, "t_max": PERIODS, "operator": "Z[0]", "chi": chi, "cutoff": 1e-5, "threads": 1}
    if is_quench:
        return daoe.run(MODEL, **run, state="up").expectation.values
    return daoe.run(MODEL, **run).correlation.values[:, CENTRE]


def by_pauli_propagation(is_quench, cutoff):
    """Only within the light cone."""
    bond, field = (term.coupling for term in MODEL.layers[0].terms)
    kick, noise = MODEL.parameters["kick"], MODEL.parameters["noise"]
    start, operator = (PauliSum.new(SITES, f"Z{CENTRE}", min_abs_coeff=cutoff) for _ in range(2))
    curve = [1.0]
    for reach in range(PERIODS):
        sites = range(max(CENTRE - reach, 0), min(CENTRE + reach + 1, SITES))
        bonds = range(max(sites.start - 1, 0), min(sites.stop, SITES - 1))
        operator.depolarize1(*sites, p=0.75 * -math.expm1(-4 * noise))
        operator.rx(*sites, theta=2 * kick)
        operator.rz(*sites, theta=2 * field)
        operator.rzz(*(site for first in bonds for site in (first, first + 1)), theta=2 * bond)
        curve.append(operator.overlap_with_zero() if is_quench else operator.overlap(start))
    return np.array(curve)


def points(method, knobs, reference, finest):
    """(error, seconds), until the finest target has held twice, or a point takes too long."""
    found = []
    for knob in knobs:
        started = time.process_time()
        error = np.abs(method(knob) - reference).max()
        found.append((error, time.process_time() - started))
        print(f"{method.func.__name__}({knob:.2g}): {error:.1e} in {found[-1][1]:.2f} s", flush=True)
        if found[-1][1] > LONGEST or (len(found) > 1 and max(found[-2][0], error) <= finest):
            break
    return found


def seconds_to_hold(found, target):
    holding = [
        seconds for k, (_, seconds) in enumerate(found) if max(each for each, _ in found[k:]) <= target
    ]
    return holding[0] if holding else math.nan


if __name__ == "__main__":
    for task, is_quench in (("the correlation", False), ("the quench", True)):
        stored = daoe.problems("kicked-ising-quench").expectation.values
        reference = stored if is_quench else by_daoe(is_quench, REFERENCE_CHI)
        ours, theirs = (
            points(functools.partial(method, is_quench), knobs, reference, min(TARGETS[is_quench]))
            for method, knobs in ((by_daoe, CHIS), (by_pauli_propagation, CUTOFFS))
        )
        for target in TARGETS[is_quench]:
            ratio = seconds_to_hold(theirs, target) / seconds_to_hold(ours, target)
            print(f"to hold {target:g} in {task}, Pauli propagation takes {ratio:.2g} times as long as daoe")
