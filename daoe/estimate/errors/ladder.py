"""A *ladder* is a series of undamped runs at rising χ, and each of them is a *rung*.

This module finds their limits for late times, and the error that truncation leaves in those.

Each χ is run once, and neighbours have different truncation weights. The runs may differ in length.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from daoe.curves import power_law
from daoe.curves.late_time import late_time
from daoe.curves.tail import FEWEST_PERIODS, Limit, Tail
from daoe.estimate.errors.budget import CHI_STEP, Runs, is_of_second_order, share_cut
from daoe.evolve.settings import Settings
from daoe.lazy import xr
from daoe.linalg.charges import Array

#: So many of the widest runs are compared.
RUNGS = 3
#: With fewer, the error from χ is at least this share of D. Few models are further off at the first χ.
ROUGH = {1: 0.3, 2: 0.15}


class Rule(NamedTuple):
    """How a drift of the value with χ is continued, and how much of its scatter counts as an error."""

    #: A drift is continued as χ to minus a power between these.
    slowest: float
    fastest: float
    scatter: float  #: the share that counts, of how far the last step is from a steady one


#: The variational value has the square of the plain value's error.
PLAIN, VARIATIONAL = Rule(0.75, 1.0, 0.75), Rule(1.0, 1.5, 0.5)
#: Three runs can agree by chance. So the relative error is at least (χ₀/χ)^(3/2), with this χ₀. A tail
#: doubles it, since truncation acts for longer. The power is the fastest at which a drift is continued.
FLOOR_CHI = 4.5
#: Steps in the tangent space need this many times the χ of gates for the same error at late times.
TANGENT_HANDICAP = 2
#: Truncation damps slow modes. So that error grows with their time from so many periods on, up to a factor.
SLOW_FROM, SLOWEST = 32, 5


class Rung(NamedTuple):
    """One run of a ladder, with its result."""

    run: Settings
    data: xr.Dataset

    @property
    def is_variational(self) -> bool:
        return bool(self.run.variational) and "is_fallback" not in self.data.attrs

    @property
    def plain_periods(self) -> int:
        """The number of periods for which the run has plain values that were not damped."""
        end = self.run.t_max / (2 if self.is_variational else 1)
        return max(round(min(end, self.data.attrs.get("damped_from", end)) / self.run.period), 1)

    @property
    def periods(self) -> int:
        """The number of periods for which the run's D(t) is used. Damping enters a variational value at
        second order only.
        """
        return self.run.intervals if self.is_variational else self.plain_periods

    @property
    def curve(self) -> Array:
        """The mean D of each of those periods."""
        return np.asarray(self.data.diffusion.values[: self.periods])


def rungs(runs: Runs, like: Settings) -> list[Rung]:
    """The runs with the largest χ that measure the same as the run ``like``, by rising χ.

    Of several at one χ, the finest step counts, and then time.
    """
    undamped = (run for run in runs if run.taper and not run.gamma)
    own = (run for run in undamped if (run.evolved, run.densities) == (like.evolved, like.densities))
    best = {run.chi: run for run in sorted(own, key=lambda run: (run.chi, -(run.step or 0), run.t_max))}
    return [Rung(run, runs[run]) for run in best.values()][-RUNGS:]


@dataclass(frozen=True)
class Reader:
    """Finds the limits of a model's curves for late times. A curve holds the mean D of each period."""

    period: float
    relaxation_time: float
    has_tail: bool = False  #: with one conserved density, D(t) has no slow tail
    tail: Tail | None = None  #: None also if the curves are too short to show it

    def fitted_to(self, curves: Sequence[Array], computed: float | None) -> Reader:
        """The reader for these curves, given the amplitude that the theory computes for their tail."""
        best = curves[longest(curves)]
        if not self.has_tail or len(best) < FEWEST_PERIODS:
            return self
        return replace(self, tail=Tail.of(self._times(best), best, computed))

    def limit(self, curve: Array) -> Limit:
        if self.tail and len(curve) >= FEWEST_PERIODS:
            return self.tail.limit(self._times(curve), curve, self.relaxation_time)
        late = late_time(curve, self.relaxation_time / self.period)
        # A run this short cannot show the tail, which may be as large as all that the curve has done.
        return Limit(late.value, late.error, float(np.ptp(curve)) if self.has_tail else 0.0)

    def limits(self, curves: Sequence[Array]) -> tuple[Limit, list[float]]:
        """The limit of the curve with the largest χ, and the value of each curve as if all were as long as
        the ``longest``.
        """
        values = as_if_all_were_longest(curves, lambda curve, periods: self.limit(curve[:periods]).value)
        return replace(self.limit(curves[longest(curves)]), value=values[-1]), values

    def _times(self, curve: Array) -> Array:
        return (np.arange(len(curve)) + 0.5) * self.period


def as_if_all_were_longest(curves: Sequence[Array], measure: Callable[[Array, int], float]) -> list[float]:
    """A measure of each curve, as it would be if all were as long as the ``longest``.

    Neighbouring curves are compared at equal times, and their differences are added up.
    """
    values = [0.0]
    for narrow, wide in itertools.pairwise(curves):
        periods = min(len(narrow), len(wide))
        values.append(values[-1] + measure(wide, periods) - measure(narrow, periods))
    index = longest(curves)
    own = measure(curves[index], len(curves[index]))
    return [own + each - values[index] for each in values]


def longest(curves: Sequence[Array]) -> int:
    """The index of the longer of the two curves with the largest χ."""
    return max(range(len(curves))[-2:], key=lambda k: (len(curves[k]), k))


def rule_for(rungs: Sequence[Rung]) -> Rule:
    """The rule for variational values if all rungs have errors of second order, and else that for plain
    ones."""
    is_fast = all(is_of_second_order(rung.is_variational, rung.run.beta) for rung in rungs)
    return VARIATIONAL if is_fast else PLAIN


def truncation_errors(
    chis: Sequence[int], values: Sequence[float], rule: Rule, scale: float
) -> dict[str, float]:
    """The two errors from truncation: ``chi`` is the drift that is still to come, and ``weight`` the scatter
    about it.
    """
    steps = np.diff(values)
    if len(chis) < RUNGS:
        drift = power_law.remainder(float(np.abs(steps).sum()), CHI_STEP, rule.fastest)
        return {"chi": max(drift, ROUGH[len(chis)] * abs(scale)), "weight": 0.0}
    is_steady = steps[0] * steps[1] > 0
    power = power_law.shown_power(chis, values, rule.slowest, rule.fastest) if is_steady else rule.slowest
    inverse_steps = np.diff(1 / np.array(chis))
    return {
        "chi": abs(power_law.remainder(float(steps.sum()), chis[2] / chis[0], power)),
        "weight": rule.scatter * float(abs(steps[1] - steps[0] * inverse_steps[1] / inverse_steps[0])),
    }


def error_from_the_curves(chis: Sequence[int], curves: Sequence[Array], rule: Rule) -> float:
    """The drift with χ that is still to come, from the two curves with the largest χ themselves.

    The late-time limits can hide such a drift. The limit at the smallest χ can be close to that at the
    largest by chance, and two curves that lie apart can have the same fitted limit. So the curves are
    compared in each of the last three quarters of the time that both have reached.
    """
    if len(curves) < 2:
        return 0.0
    periods = min(map(len, curves[-2:]))
    quarters = np.array_split((curves[-1][:periods] - curves[-2][:periods])[periods // 4 :], min(3, periods))
    ratio = max(chis[-1] / chis[-2], CHI_STEP)  # a shorter step shows mostly noise
    return power_law.remainder(max(abs(float(each.mean())) for each in quarters), ratio, rule.fastest)


def least_share(chi: float, has_tail: bool = False) -> float:
    """The share of a value that its error from χ is taken to be at least."""
    return float((FLOOR_CHI * (2 if has_tail else 1) / chi) ** VARIATIONAL.fastest)


def least_error(widest: Rung, value: float, reader: Reader, is_tangent: bool) -> float:
    """The floor of the error from χ. It is lower for a run that has cut next to nothing."""
    cut = share_cut(widest.data) * float(np.abs(widest.data.diffusion).max())
    slowness = min(max(reader.relaxation_time / (SLOW_FROM * reader.period), 1), SLOWEST)
    chi = widest.run.chi / (TANGENT_HANDICAP if is_tangent else 1)
    return min(least_share(chi, reader.has_tail) * abs(value), cut) * slowness
