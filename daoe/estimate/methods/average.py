"""The estimate for a model with random terms: an average over cells that are drawn one by one.

The cells of a long chain are resistors in series, so it is their inverse conductivities that are averaged.
The first sample, the *pilot*, gets a whole estimate. Every sample gets one run at a small χ, and the pilot
shows how far such a run is off.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from daoe.caveats import Caveat
from daoe.couplings import slow_modes
from daoe.curves.late_time import late_time
from daoe.estimate.errors import ladder
from daoe.estimate.errors.budget import Budget, Runs, Transport
from daoe.estimate.methods import variational
from daoe.estimate.plans.first import FIRST_SAMPLES
from daoe.estimate.plans.plan import Plan
from daoe.evolve.settings import Settings
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models.disorder import Draw

#: One sample in so many is also run as two cells of half its length. It takes so many to prove a longer cell
#: necessary.
HALVED_EVERY, FEWEST_HALVED = 4, 4
#: The error from the disorder is the interval that holds this share of Student's distribution.
COVERAGE = 0.9
#: Rare samples rule if the resistances weigh as fewer than this share of equal ones would.
EVEN_SHARE = 0.5


class Samples(NamedTuple):
    """The results of one kind of run, for all samples from the first on that have ended. Each array is
    [sample].
    """

    run: Settings
    constants: Array
    errors: Array  #: from the time
    susceptibilities: Array
    #: [halved sample]: its resistance less the mean of those of its halves
    by_halves: Array

    @property
    def resistances(self) -> Array:
        return _resistance(self.constants, self.errors, self.susceptibilities)

    @property
    def mean(self) -> float:
        return float(1 / (self.resistances.mean() * self.susceptibilities.mean()))


def _resistance(constant: Array, error: Array, susceptibility: Array) -> Array:
    """The inverse conductivity of each sample. A D that is smaller than its error counts as that error."""
    return np.asarray(1 / (np.maximum(constant, error) * susceptibility))


def _first(plan: Plan) -> Draw:
    """The draw of the pilot."""
    assert plan.draw
    return plan.draw


def _has_samples(plan: Plan) -> bool:
    """Whether samples are drawn at all. An integrable chain has no D to average."""
    return not slow_modes.find(plan.model).is_integrable


def runs(plan: Plan) -> list[Settings]:
    """Those of the pilot, and one for each sample."""
    own = [_drawn(run, _first(plan)) for run in variational.runs(plan)]
    if not _has_samples(plan):
        return own
    narrow = variational.run(plan, plan.chi[-ladder.RUNGS], plan.weights[0])
    narrow = narrow.model_copy(update={"densities": (), "tilted": False})
    draws = [_first(plan)]
    for sample in range(plan.samples):
        whole = _first(plan)._replace(sample=sample, sites=plan.sites)
        draws += [whole, *_halves(whole)]
    samples = [_drawn(narrow, draw) for draw in draws]
    return list(dict.fromkeys([*own[:2], *samples[:5], *own[2:], *samples]))


def _of_the_pilot(plan: Plan, runs: Runs) -> Runs:
    return {_drawn(run, None): data for run, data in runs.items() if run.draw == _first(plan)}


def _samples(plan: Plan, runs: Runs) -> Samples | None:
    """The samples to average: those with the largest χ and time, among the sets that are nearly
    complete."""
    kinds = [
        run
        for run in runs
        if run.draw and run.draw.sample == run.draw.start == 0 and run.draw.sites >= _first(plan).sites
    ]
    kinds = [
        run for run in kinds if run.variational and not run.densities and _drawn(run, _first(plan)) in runs
    ]
    found = [_collected(run, runs, plan) for run in kinds]
    most = max((len(each.constants) for each in found), default=0)
    usable = [each for each in found if 2 * len(each.constants) > most]
    return max(usable, key=lambda each: (each.run.draw, each.run.chi, each.run.t_max), default=None)


def analyse(plan: Plan, runs: Runs) -> Budget | None:
    """D is the harmonic mean of the samples, corrected by the pilot."""
    pilot, samples = variational.analyse(plan, _of_the_pilot(plan, runs)), _samples(plan, runs)
    if pilot is None:
        return None
    pilot = _within_the_cell(plan, pilot, runs)
    if not _has_samples(plan):
        return pilot
    if samples is None or len(samples.constants) < 2 or pilot.value <= 0:
        return replace(pilot, measured=pilot.measured | {"disorder": None, "cell": None}, transport=None)
    correction = _correction(plan, pilot, samples, runs)
    value, resistances, count = correction * samples.mean, samples.resistances, len(samples.constants)
    shares, weights = pilot.shares, resistances / resistances.sum()
    # The correction differs from sample to sample, by half of itself at most.
    shares["chi"] = math.hypot(shares["chi"], (correction - 1) / 2)
    shares["time"] = float(weights @ (samples.errors / np.maximum(samples.constants, samples.errors)))
    if pilot.unreached:
        shares["time"] = max(shares["time"], pilot.shares["time"] * weights[0])
    spread = count * (weights + samples.susceptibilities / samples.susceptibilities.sum())
    shares["disorder"] = _student(count) * float(spread.std(ddof=1)) / count**0.5
    measured: dict[str, float | None] = {source: share * value for source, share in shares.items()}
    found = replace(pilot, value=value, measured=measured, objections=pilot.objections + _doubts(weights))
    found.measured["cell"], is_noise = _cell_error(samples, value)
    if is_noise:
        found.mended_along = found.mended_along | {"cell": "samples"}
    is_diffusive = not found.fast_transport and found.error < value / 2
    assert samples.run.draw
    until = min(samples.run.t_max, _crossing_msd(samples.run.draw) / (2 * value))
    return replace(found, transport=Transport("diffusive" if is_diffusive else "undecided", until))


def _within_the_cell(plan: Plan, pilot: Budget, runs: Runs) -> Budget:
    """The pilot's budget, with its kind of transport limited to the time before the density has crossed
    the cell.

    A repeated cell has bands and resonances that the random chain lacks.
    """
    widest = variational.rungs_of(plan, _of_the_pilot(plan, runs))[-1]
    msd = 2 * plan.period * np.cumsum(widest.data.diffusion.values)
    crossed = np.flatnonzero(msd >= _crossing_msd(_first(plan)))
    has_a_claim = pilot.fast_transport or not _has_samples(plan)
    if not (len(crossed) and has_a_claim):
        return pilot
    until = float(crossed[0] + 1) * plan.period
    text = (
        f"the density has crossed the random cell of {_first(plan).sites} sites by t = {until:g}. From "
        "then on the runs show a chain that repeats, and say nothing about the random one"
    )
    return replace(
        pilot,
        measured=pilot.measured | {"cell": None},
        fast_transport={},
        objections=[*pilot.objections, Caveat("cell-crossed", text)],
        transport=Transport("undecided", until),
    )


def _correction(plan: Plan, pilot: Budget, samples: Samples, runs: Runs) -> float:
    """The factor that corrects the samples' small χ: the pilot's final D over that of its own run as a
    sample.
    """
    narrow = late_time(runs[_drawn(samples.run, _first(plan))].diffusion.values).value
    return pilot.value / narrow if narrow > pilot.error else 1.0


def record(plan: Plan, runs: Runs) -> dict[str, Any]:
    """The settings of the pilot."""
    return variational.record(plan, _of_the_pilot(plan, runs))


def dataset(plan: Plan, runs: Runs) -> xr.Dataset:
    """The pilot's dataset, with each sample's own D."""
    data = variational.dataset(plan, _of_the_pilot(plan, runs))
    if not (_has_samples(plan) and (samples := _samples(plan, runs))):
        return data
    assert samples.run.draw
    return data.assign(
        sample_D=("sample", samples.constants),
        sample_error=("sample", samples.errors),
        sample_susceptibility=("sample", samples.susceptibilities),
        sample_sites=samples.run.draw.sites,
    )


def _drawn(run: Settings, draw: Draw | None) -> Settings:
    return run.model_copy(update={"draw": draw})


def _crossing_msd(draw: Draw) -> float:
    """The MSD at which a density that started in the middle of a cell has reached its ends."""
    return (draw.sites / 2) ** 2


def _halves(whole: Draw) -> list[Draw]:
    half = whole.sites // 2
    return (
        []
        if whole.sample % HALVED_EVERY
        else [whole._replace(sites=half, start=start) for start in (0, half)]
    )


def _collected(run: Settings, runs: Runs, plan: Plan) -> Samples:
    assert run.draw
    slowest = slow_modes.find(plan.model).relaxation_time / plan.period

    def read(draw: Draw) -> tuple[float, float, float]:
        data = runs[_drawn(run, draw)]
        late = late_time(data.diffusion.values, slowest)
        return late.value, late.error, float(data.susceptibility)

    rows, by_halves = list[tuple[float, float, float]](), []
    while _drawn(run, draw := run.draw._replace(sample=len(rows))) in runs:
        rows.append(read(draw))
        if (halves := _halves(draw)) and all(_drawn(run, half) in runs for half in halves):
            resistances = _resistance(*np.transpose([rows[-1], *map(read, halves)]))
            by_halves.append(resistances[0] - resistances[1:].mean())
    constants, errors, susceptibilities = np.transpose(rows)
    return Samples(run, constants, errors, susceptibilities, np.array(by_halves))


def _student(count: int) -> float:
    return float(scipy.special.stdtrit(count - 1, (1 + COVERAGE) / 2))


def _cell_error(samples: Samples, value: float) -> tuple[float | None, bool]:
    """The error from the length of the cell, and whether that may be noise.

    An effect that falls as one over the length has as much still to come as halving the cell changes.

    Also returns whether that change may be noise.
    """
    changes = samples.by_halves / samples.resistances.mean()
    if len(changes) < 2:
        return None, True
    mean, noise = abs(float(changes.mean())), float(changes.std(ddof=1)) / len(changes) ** 0.5
    is_noise = mean < _student(len(changes)) * noise or len(changes) < FEWEST_HALVED
    return value * math.hypot(mean, noise), is_noise


def _doubts(weights: Array) -> list[Caveat]:
    """An objection if a few samples hold most of the resistance. ``weights`` are their shares of it."""
    if len(weights) < FIRST_SAMPLES:
        return [Caveat("too-few-values", f"{len(weights)} samples of the disorder cannot show their spread")]
    if 1 / (weights @ weights) > EVEN_SHARE * len(weights):
        return []
    text = (
        f"rare samples rule the average: one of {len(weights)} has {weights.max():.0%} of the resistance, so "
        "rarer ones may make D smaller still"
    )
    return [Caveat("rare-samples", text)]
