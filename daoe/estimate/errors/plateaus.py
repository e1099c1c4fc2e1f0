"""The rules that keep a plateau of D(t) from being taken for its limit.

A plateau may be false if the couplings show a relaxation that the runs have not reached, or if the curve
itself still drifts.
"""

from __future__ import annotations

import math

import numpy as np

from daoe.caveats import Caveat
from daoe.couplings import slow_modes
from daoe.curves import growth
from daoe.estimate.errors.budget import Budget, share_cut
from daoe.evolve.settings import Settings
from daoe.lazy import xr
from daoe.models.model import Model
from daoe.sums import contraction

#: A run resolves no drift of D(t) below this many times what it has cut, or its cutoff.
RESOLUTION = 10
#: Of D. In single precision, a reading sums each of its two environments to half of this.
READING_PRECISION = 2 * contraction.SINGLE_TOLERANCE


def allow_for(budget: Budget, model: Model, end: float, run: Settings, data: xr.Dataset) -> None:
    """Add to a budget what may still happen after the time ``end``, up to which this run is used."""
    slow = slow_modes.find(model)
    # An absolute change of D(t) that is smaller than this could come from the run's own errors.
    resolution = RESOLUTION * (share_cut(data) + run.cutoff) * float(np.abs(data.diffusion).max())
    _object_to_a_drift(budget, data.diffusion.values[: round(end / run.period)], end, resolution)
    if end >= slow.relaxation_time or (slow.is_integrable and budget.fast_transport):
        return
    # The relaxation can take all of D. It is ruled out only if the run is so precise that its start would
    # show.
    unseen = min(
        abs(budget.value) * (1 - end / slow.relaxation_time), resolution * slow.relaxation_time / end
    )
    budget.measured["time"] = max(budget.errors["time"], unseen)
    budget.fast_transport, budget.unreached = {}, slow.relaxation_time
    text = (
        f"a weak coupling, or a quantity that is nearly conserved, relaxes only by about t = "
        f"{slow.relaxation_time:.2g}, and the runs end at t = {end:g}; until then D(t) can rest on a plateau"
    )
    budget.slow = Caveat("slow-relaxation", text)


def _object_to_a_drift(budget: Budget, curve: np.ndarray, end: float, resolution: float) -> None:
    """If the last doubling of the time has moved D(t) as far as the one before, nothing bounds the next."""
    if len(curve) < growth.FEWEST_PERIODS:
        return
    before, last = np.diff([growth.level(curve, len(curve) // parts) for parts in (4, 2, 1)])
    # The runs at other χ often show that this one is more precise than what it has cut suggests.
    truncation = math.hypot(budget.errors["chi"], budget.errors.get("weight", 0))
    resolved = max(min(resolution, truncation), READING_PRECISION * float(np.abs(curve).max()))
    if abs(last) >= max(abs(before), resolved) and last:
        text = (
            f"D(t) still drifts at t = {end:g}: the last doubling of the time has moved it by {last:+.2g}, "
            f"and the one before by {before:+.2g}"
        )
        budget.objections.append(Caveat("not-settled", text))


def broken_integrability(model: Model, data: xr.Dataset) -> float:
    """The error from truncation in an integrable model.

    Truncation breaks integrability, which puts all of D(t) in doubt, unless next to nothing was cut.
    """
    share = min(RESOLUTION * share_cut(data), 1)
    return share * float(np.abs(data.diffusion).max()) if slow_modes.find(model).is_integrable else 0.0
