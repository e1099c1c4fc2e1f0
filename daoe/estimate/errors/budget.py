"""A value with its error by source, and the rules for errors that all plans share. See docs/estimator.md."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from daoe.caveats import Caveat
from daoe.curves import power_law
from daoe.curves.late_time import late_time
from daoe.estimate.errors.sources import SOURCES, Axis
from daoe.evolve.settings import Settings
from daoe.evolve.taper import smallest_chi
from daoe.lazy import xr
from daoe.models import power_law as couplings
from daoe.models.model import Model
from daoe.tangent.generator import error_of_the_couplings

#: Those that have finished.
Runs = Mapping[Settings, "xr.Dataset"]

#: Each χ of a ladder is this many times the one before.
CHI_STEP = 1.5


class ChiRule(NamedTuple):
    """How the truncation error of a damped run is taken to fall with χ."""

    #: The truncation error is taken to fall as χ to minus a power between these.
    slowest: float
    fastest: float
    jumps: bool  #: whether the value does, so that all of its range counts even if it seems steady


#: The variational value has the square of the plain value's error, and so twice its powers.
PLAIN, VARIATIONAL = ChiRule(0.5, 1.0, jumps=True), ChiRule(1.0, 2.0, jumps=False)


def is_of_second_order(is_variational: bool, beta: float | None) -> bool:
    """Whether the error of a value is of second order in the truncation.

    At β ≠ 0, variational values drift with χ as slowly as plain ones.
    """
    return is_variational and not beta


@dataclass(frozen=True)
class Transport:
    """The kind of transport that the runs show, with its exponent or its Drude weight."""

    kind: Literal["ballistic", "superdiffusive", "diffusive", "subdiffusive", "insulating", "undecided"]
    until: float  #: the time up to which that is known
    exponent: Budget | None = None
    drude_weight: Budget | None = None
    #: What further runs should narrow, in the place of D.
    wanted: Budget | None = field(default=None, kw_only=True)

    @property
    def is_slow(self) -> bool:
        return self.kind in ("subdiffusive", "insulating")


@dataclass
class Budget:
    """A value of D, its error from each source, and all else that bears on its verdict."""

    value: float
    measured: dict[str, float | None]  #: by source; None if its runs are missing
    #: What shows transport that is faster than diffusive, by the axis along which it does: time or gamma.
    fast_transport: dict[str, str] = field(default_factory=dict)
    #: What rules out ``converged``, however small the error.
    objections: list[Caveat] = field(default_factory=list)
    notes: list[Caveat] = field(default_factory=list)
    #: The axis that mends a source or an objection, where that is not the usual one. Truncation can shorten a
    #: tail, for example.
    mended_along: dict[str, Axis] = field(default_factory=dict)
    #: The time of a relaxation that the couplings show, if the runs end before it, and the words for that.
    unreached: float = 0.0
    slow: Caveat | None = None
    blocked: Caveat | None = None  #: why the density cannot travel
    transport: Transport | None = None
    #: Sources whose runs have not ended yet. They count as 0, and the error from χ is rough in their place.
    pending: frozenset[str] = frozenset()

    def as_dataset(self) -> xr.Dataset:
        """The errors by source.

        One that is pending is NaN, and an attribute names all that were not measured.
        """
        errors = {
            source: np.nan if source in self.pending else error for source, error in self.errors.items()
        }
        unknown = [source for source in errors if source in self.pending or self.measured[source] is None]
        return xr.Dataset(
            {"budget": ("source", list(errors.values()))},
            {"source": list(errors)},
            {"unmeasured": json.dumps(unknown)},
        )

    @property
    def errors(self) -> dict[str, float]:
        """The error from each source. One that could not be measured counts as the whole of D."""
        in_order = {source: self.measured[source] for source in SOURCES if source in self.measured}
        return {source: abs(self.value) if error is None else error for source, error in in_order.items()}

    @property
    def shares(self) -> dict[str, float]:
        """The errors, relative to D."""
        return {source: error / abs(self.value or 1) for source, error in self.errors.items()}

    @property
    def error(self) -> float:
        return float(np.linalg.norm(list(self.errors.values())))


def chi_error(chis: Sequence[float], values: Sequence[float], rule: ChiRule = PLAIN) -> float | None:
    """The truncation error at the largest χ, from the values at the three largest.

    Steady steps are continued with the power of χ that they show. The step before the last counts too, as
    does the range, because the last one can be small by chance.
    """
    if len(chis) < 2:
        return None
    chis, values = chis[-3:], values[-3:]
    slowest, fastest = rule.slowest, rule.fastest

    def left_by_step(k: int, power: float) -> float:
        ratio = max(chis[k + 1] / chis[k], CHI_STEP)  # a shorter step shows mostly noise
        after_it = power_law.remainder(values[k + 1] - values[k], ratio, power)
        return float(abs(after_it) * (chis[k + 1] / chis[-1]) ** power)

    if len(chis) == 2:
        return left_by_step(0, slowest)
    power, spread = power_law.shown_power(chis, values, slowest, fastest), float(np.ptp(values))
    left_by_range = power_law.remainder(spread, chis[2] / chis[0], power)
    jumps = rule.jumps or (values[1] - values[0]) * (values[2] - values[1]) < 0
    # The powers above 1 that three narrow runs show seldom last.
    left_by_last = left_by_step(1, min(power, 1))
    return max(left_by_last, left_by_step(0, fastest), left_by_range, spread if jumps else 0)


def step_error(pair: Sequence[Settings], runs: Runs, value: float) -> float | None:
    """The error from the Trotter step, measured by a damped run and the same run at half the step.

    Halving the step removes 15/16 of the error of gates, and 3/4 of that of a step in the tangent space.

    Damping shortens the life of the current, and so the time for which a step can do harm.
    """
    if any(run not in runs for run in pair):
        return None
    if not pair:
        return 0.0
    long, short = (late_time(runs[run].diffusion.values).last for run in pair)
    if not long:
        return 0.0
    removed = 1 - 0.5 ** pair[0].order
    return abs(value) * abs(short / long - 1) / removed * max(abs(value / long), 1) ** 2


def share_cut(data: xr.Dataset) -> float:
    """The share of the operator's norm that all truncations of a run have cut."""
    return float(data.discarded_weight[-1]) ** 0.5


def cutoff_error(run: Settings, data: xr.Dataset) -> float:
    """The error from the cutoff: all change of D(t) after the operator has decayed so far that the cutoff
    limits it.
    """
    full = data.bond_dimension.values[1:] >= (smallest_chi(run.chi) if run.taper else run.chi) - 1
    if not full.any():
        return 0.0
    return float(np.ptp(data.diffusion.values[np.flatnonzero(full)[-1] :]))


def error_of_the_fit(model: Model, value: float) -> dict[str, float]:
    """The error from holding a power law as a sum of exponentials."""
    return {"couplings": abs(value) * error_of_the_couplings(model)} if couplings.terms_of(model) else {}


def state_error(run: Settings, data: xr.Dataset) -> dict[str, float]:
    """The error from the thermal state: how much D or the susceptibility changes in a coarser state."""
    if not run.beta:
        return {}
    fine = float(data.diffusion[-1])
    # A variational run has compared the two states itself.
    coarse = fine if run.variational else float(data.onsager[-1, 0] / data.covariance[0, 0])
    return {"state": max(abs(coarse - fine), abs(fine) * float(data.state_error))}
