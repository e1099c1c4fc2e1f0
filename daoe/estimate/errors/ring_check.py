"""The check of the variational method: the run that gives the value must meet an exact ring at early times.

The ring shares no code with the run. So this tests the current, the gates, the thermal state, the
susceptibility and the variational form of this very model. It says nothing about late times.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daoe.caveats import Caveat
from daoe.estimate.errors.ladder import Rung
from daoe.evolve.reading.stops import FIRST_READINGS
from daoe.jobs import early
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models.model import Model
from daoe.models.period import period_of

# All shares are of the largest exact |D(t)| so far.

#: A time is compared for as long as two sizes of ring agree to this share.
AGREEMENT = 0.01
#: Two sizes can cross by chance just before they part. So their gap counts as at least that of the next
#: time over this factor, which is about the most by which a gap grows in one step.
FASTEST_PARTING = 30
#: What the thermal state, the sampling of the ring and rounding may cost.
LEAST_ALLOWED = 0.003
#: A time does not count if more than this would be allowed, since a fault would then hardly show.
MOST_ALLOWED = 0.025
#: So many standard errors of typicality are allowed.
SIGMAS = 3
#: No costlier reference is tried once so many steps are compared. The first reading is a plain value, and
#: the second is the first that holds the variational form.
ENOUGH_STEPS = 2


@dataclass(frozen=True)
class RingCheck:
    """The readings of a run beside the exact values, at the times that could be compared."""

    reference: str  #: what gave the exact values
    times: Array
    own: Array
    exact: Array
    allowed: Array

    @property
    def misses(self) -> Array:
        """For each time, whether the run is further from the exact value than is allowed."""
        return np.asarray(np.abs(self.own - self.exact) > self.allowed)

    @property
    def excess(self) -> float:
        """The largest distance of a miss, as a share of the largest D(t). 0 if the check holds."""
        return float(np.abs(self.own - self.exact)[self.misses].max(initial=0) / np.abs(self.exact).max())

    def corrected_by(self, larger: Array, step: float) -> RingCheck | None:
        """The check up to its first miss, if a larger system sides with the run at every miss.

        Two sizes had then agreed by chance. ``larger`` has the values after 1, 2, … steps.
        """
        places = np.rint(self.times[self.misses] / step).astype(int) - 1
        if not len(places) or places[-1] >= len(larger):
            return self
        if (np.abs(self.own[self.misses] - larger[places]) > self.allowed[self.misses]).any():
            return self
        before = slice(first := int(np.argmax(self.misses)))
        columns = self.times, self.own, self.exact, self.allowed
        return RingCheck(self.reference, *(each[before] for each in columns)) if first else None

    def dataset(self) -> xr.Dataset:
        curves = {"own": self.own, "exact": self.exact, "allowed": self.allowed}
        variables = {f"ring_check_{name}": ("ring_time", each) for name, each in curves.items()}
        return xr.Dataset(variables, {"ring_time": self.times}, {"ring_check": self.reference})


def compare(model: Model, rungs: Sequence[Rung], step_errors: tuple[float, float]) -> RingCheck | None:
    """Compares the run of the largest χ with an exact reference. None if no time could be compared.

    There must be at least two runs, since the one before shows the error from truncation.

    ``step_errors`` are the shares that the Trotter step usually costs a plain value, and a variational one.
    """
    run, own = rungs[-1].run, _readings(rungs[-1])
    if np.isnan(own).all():
        return None
    # A fault moves all χ alike. So the distance from the run before measures truncation alone.
    narrower = _readings(rungs[-2]) if rungs[-2].run.step == run.step else own
    truncation = np.nan_to_num(np.abs(own - narrower))
    shares = LEAST_ALLOWED + np.r_[step_errors[0], [step_errors[1]] * (FIRST_READINGS - 1)]
    step = period_of(model).tick or run.step or 1.0
    times = step * np.arange(1, FIRST_READINGS + 1)
    best: RingCheck | None = None
    enough = min(ENOUGH_STEPS * step, times[np.isfinite(own)][-1])
    for reference in early.references(model, early.Times(step, FIRST_READINGS, run.beta, run.filling)):
        best = best.corrected_by(reference.values, step) if best else None
        known = slice(len(reference.values))
        scale = np.maximum.accumulate(np.abs(reference.values))
        gap = np.maximum.accumulate(np.maximum(reference.gap, np.r_[reference.gap[1:], 0] / FASTEST_PARTING))
        noise = SIGMAS * reference.noise
        allowed = gap + noise + truncation[known] + shares[known] * scale
        agrees = np.logical_and.accumulate(gap <= AGREEMENT * scale + noise)
        counts = np.flatnonzero(agrees & (allowed < MOST_ALLOWED * scale) & np.isfinite(own[known]))
        if len(counts) and (best is None or (times[counts[-1]] > best.times[-1] and not best.excess)):
            best = RingCheck(
                reference.name, *(each[counts] for each in (times, own, reference.values, allowed))
            )
        if best and best.times[-1] >= enough and not best.excess:
            break
    return best


def _readings(rung: Rung) -> Array:
    """D(t) after 1, 2, … steps, or NaN where it was not read."""
    known = dict(json.loads(rung.data.attrs.get("first_readings", "[]")))
    return np.array([known.get(step + 1, np.nan) for step in range(FIRST_READINGS)])


def objections(check: RingCheck | None) -> list[Caveat]:
    """What rules out ``converged``."""
    if check is None:
        text = "no time of the run could be compared with an exact ring, so nothing checks the value"
        return [Caveat("unchecked", text)]
    if check.excess:
        text = (
            f"at early times the run misses {check.reference} by {check.excess:.1%}, which counts as an "
            "error; do not trust the value"
        )
        return [Caveat("cross-check", text)]
    return []
