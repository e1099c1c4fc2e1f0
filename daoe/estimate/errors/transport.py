"""The kind of transport that a ladder of runs shows, with its exponent z and its Drude weight.

A slow relaxation looks ballistic at first, and a weak link insulating. So faster transport than diffusion is
claimed only for an integrable model, and slower only if no relaxation is still to come.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from daoe.couplings.slow_modes import SlowModes
from daoe.curves import growth, power_law
from daoe.curves.late_time import GROWTH_EXPONENT
from daoe.estimate.errors import ladder
from daoe.estimate.errors.budget import Budget, Transport, share_cut
from daoe.linalg.charges import Array

#: Corrections to an exponent fall no more slowly than this power of the time, and those to a slope, if it has
#: a limit, as a power between these.
SETTLING, SLOPE_SETTLING = 1.0, (0.5, 2.0)
#: A power that is within this of that of a kind counts as that kind, if its error is too.
MARGIN = GROWTH_EXPONENT
#: D counts as known to be finite and positive if its error is below this share of it.
ROUGH = 0.5
#: A run that has cut less than this share of its operator would show any relaxation, as for free particles.
EXACT = 1e-4

Measure = Callable[[Array, int], float]


@dataclass(frozen=True)
class Evidence:
    """The curves of a ladder, and what the couplings show, from which the kind of transport is decided."""

    rungs: Sequence[ladder.Rung]
    period: float
    slow: SlowModes
    has_relaxed: bool  #: whether the runs have outlasted all that could be slow
    step_error: float  #: relative
    periods: int | None = None  #: of each run that are looked at

    @property
    def curves(self) -> list[Array]:
        return [rung.curve[: self.periods] for rung in self.rungs]

    @property
    def until(self) -> float:
        return len(self.longest) * self.period

    @property
    def cut(self) -> float:
        """The share of the operator that the run with the largest χ has cut, within the time that is looked
        at.
        """
        return share_cut(self.rungs[-1].data.isel(time=slice(len(self.longest) + 1)))

    @property
    def is_exact(self) -> bool:
        return self.cut < EXACT

    @property
    def longest(self) -> Array:
        return self.curves[ladder.longest(self.curves)]

    def budget(
        self, measure: Measure, time_error: Callable[[Measure, Array], float], least_from_chi: float = 0.0
    ) -> Budget:
        """The value and the errors of a quantity that is measured on each curve. A value that is NaN has an
        infinite error.

        The error from χ is at least a share of the value, and at least ``least_from_chi``.
        """
        values = ladder.as_if_all_were_longest(self.curves, measure)
        if not np.isfinite([*values, by_time := time_error(measure, self.longest)]).all():
            return Budget(0.0, {"time": math.inf})
        chis, widest = [rung.run.chi for rung in self.rungs], self.rungs[-1]
        errors = ladder.truncation_errors(chis, values, ladder.rule_for(self.rungs), values[-1])
        if self.is_exact:  # narrower runs then say nothing about it
            errors = dict.fromkeys(errors, 0.0)
        least = min(ladder.least_share(widest.run.chi), self.cut)
        errors["chi"] = max(errors["chi"], least * abs(values[-1]), least_from_chi)
        return Budget(values[-1], {"time": by_time, **errors, "step": self.step_error * abs(values[-1])})

    def power(self, measure: Measure, has_constant: bool = False) -> Budget:
        """The power of t with which D(t) grows. If the curve ``has_constant`` beside t^p, the constant fades
        only as t^(−p).
        """

        def time_error(measure: Measure, curve: Array) -> float:
            late, early = measure(curve, len(curve)), measure(curve, len(curve) // 2)
            settling = late if has_constant and MARGIN < late < SETTLING else SETTLING
            return abs(power_law.remainder(late - early, 2, settling))

        return self.budget(measure, time_error)

    def is_bounded(self) -> bool:
        """Whether the MSD is bounded. A bounded MSD grows in steps, so only a power that rises speaks against
        it.
        """

        def time_error(measure: Measure, curve: Array) -> float:
            return max(measure(curve, len(curve)) - measure(curve, len(curve) // 2), 0)

        power = self.budget(growth.power_of_spread, time_error)
        return power.value + power.error < MARGIN

    def drude_weight(self) -> Budget:
        def time_error(measure: Measure, curve: Array) -> float:
            ends = [len(curve) // 4, len(curve) // 2, len(curve)]
            slopes = [measure(curve, end) for end in ends]
            # A slope that oscillates can have a small last step by chance, so the one before counts too.
            before, last = np.abs(np.diff(slopes))
            return float(max(abs(power_law.continued(ends, slopes, *SLOPE_SETTLING)), last, before / 2))

        # Runs at different χ can be too low by the same amount, so the error from χ has a floor. It is a
        # share of <J|J>, however small the Drude weight is. The first slope of D(t) stands for <J|J>.
        first_slope = 2 * abs(float(self.longest[0])) / self.period
        share = min(ladder.least_share(self.rungs[-1].run.chi, has_tail=True), self.cut)
        return self.budget(
            lambda curve, end: growth.slope(curve, end) / self.period, time_error, share * first_slope
        )


def classify(evidence: Evidence, of_d: Budget) -> Transport:
    """The kind of transport. ``of_d`` is the budget of the diffusion constant."""
    until, is_integrable = evidence.until, evidence.slow.is_integrable
    is_diffusive = not of_d.fast_transport and of_d.error < ROUGH * of_d.value
    usual = Transport("diffusive" if is_diffusive else "undecided", until)
    if min(map(len, evidence.curves)) < growth.FEWEST_PERIODS:
        return usual
    if not (is_integrable or evidence.has_relaxed):
        return usual
    level = evidence.power(growth.power_of_level, has_constant=True)
    if evidence.is_bounded():
        return Transport("insulating", until)
    if of_d.fast_transport or level.value > MARGIN:
        return _fast(evidence, level) if is_integrable else usual
    # Truncation breaks integrability as noise does, and the gapped XXZ chain with noise is subdiffusive.
    is_worn = is_integrable and not evidence.is_exact and level.value < 0
    if level.value + level.error < -MARGIN and level.value - level.error > -1 and not is_worn:
        exponent = _as_exponent(level)
        return Transport("subdiffusive", until, exponent, wanted=exponent)
    if abs(level.value) + level.error < MARGIN:
        return Transport("diffusive", until)
    if not is_integrable:
        return usual
    wanted = _unsettled(level)
    wanted.mended_along = {"time": "chi"} if is_worn else {}  # a longer run would only fall further
    return replace(usual, wanted=wanted)


def _fast(evidence: Evidence, level: Budget) -> Transport:
    """Tells ballistic from superdiffusive transport.

    The slope of D(t) shows a small Drude weight sooner. But truncation makes the slope noisy, so z comes from
    the level.
    """
    if ballistic := _ballistic(evidence):
        return ballistic
    rise = evidence.power(growth.power_of_rise)
    if level.error < level.value / 2 and max(level.value + level.error, rise.value) < 1 - MARGIN:
        exponent = _as_exponent(level)
        return Transport("superdiffusive", evidence.until, exponent, wanted=exponent)
    wanted = _unsettled(rise if rise.value > 1 - MARGIN else level)
    if not evidence.is_exact and rise.value < 1 and _starts_straight(evidence):
        wanted.mended_along = {"time": "chi"}  # a longer run would only wear the slope down further
    return Transport("undecided", evidence.until, wanted=wanted)


def _starts_straight(evidence: Evidence) -> bool:
    return replace(evidence, periods=growth.FEWEST_PERIODS).power(growth.power_of_rise).value > 1 - MARGIN


def _ballistic(evidence: Evidence) -> Transport | None:
    """Ballistic transport with its Drude weight, if the curves show one.

    Truncation breaks integrability, and so wears the slope down. An earlier time can thus give a better
    value.
    """
    found, whole = [], len(evidence.longest)
    for periods in (whole >> halvings for halvings in range((whole // growth.FEWEST_PERIODS).bit_length())):
        early = replace(evidence, periods=periods)
        if early.until < evidence.slow.relaxation_time and not early.is_exact:
            continue
        rise, weight = early.power(growth.power_of_rise), early.drude_weight()
        if abs(rise.value - 1) + rise.error < MARGIN:
            weight.mended_along = {} if periods == whole else {"time": "chi"}
            found.append(
                (weight.error, Transport("ballistic", early.until, _as_exponent(rise), weight, wanted=weight))
            )
    return min(found, key=lambda each: each[0])[1] if found else None


def _as_exponent(power: Budget) -> Budget:
    """The dynamical exponent z, from the power p in D(t) = t^p."""
    z = 2 / (1 + power.value)
    return Budget(z, {source: error * z**2 / 2 for source, error in power.errors.items()})


def _unsettled(power: Budget) -> Budget:
    """The errors to work on when the power fits no kind of transport. They ask for a longer run, or else a
    larger χ.
    """
    errors = {source: min(error, 1.0) for source, error in power.errors.items()}
    return Budget(1.0, {**errors, "time": max(errors["time"], MARGIN / 2)})
