"""The D(t) of the infinite chain at its first few times, from small systems of two sizes.

The smaller system shows for how long the larger one can be trusted. Three kinds are exact: rings that are
diagonalised, larger rings by typicality, and open pieces of the chain, which need not hold whole cells. The
last resort is daoe's own finite chain at two χ, which uses neither a current nor a variational form.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from daoe import _exact as exact
from daoe.curves.splines import Spline
from daoe.evolve import observables
from daoe.evolve.settings import Settings
from daoe.jobs import ring, single
from daoe.jobs.reference import ExactSettings, exact_chain
from daoe.jobs.threads import mapper
from daoe.linalg.charges import Array
from daoe.models import cell, chain, flights, power_law
from daoe.models.definition import remembered
from daoe.models.model import Model
from daoe.models.period import period_of

#: The largest dimensions of the systems that are diagonalised. With dephasing, a smaller one is tried too.
DENSE, DENSE_WITH_NOISE = (2**8, 2**10), (2**6, 2**8)
#: The largest dimension for typicality. A smaller ring takes several states, for the same noise.
TYPICAL = 2**18
#: Building any small system takes as long as this many operations. One that takes more than the second
#: number in all, which is a few seconds, is left out.
SET_UP_FLOPS, MOST_FLOPS = 3e9, 3e11
#: The runs of a cell of more sites than this take longer in proportion, and so may its references.
#: The finite chain does not serve it, since that cost grows as the square of the cell.
SMALL_CELL = 8
#: Only the diagonalisation of a Hamiltonian gives late times for free. The others stop after so many steps.
COSTLY_STEPS = 3
#: The finite chain has these two χ, goes for so many steps, and takes so many samples in each.
FINITE_CHI, FINITE_STEPS, FINITE_SAMPLES = (32, 64), 2, 3
#: The correlation is sampled at least this finely, in units of the inverse fastest frequency.
SAMPLING_ANGLE = 0.8
#: A purified value depends on the symmetrised correlation up to so many β later. The rest weighs 0.1%.
REACH = 2


class Times(NamedTuple):
    """The times at which D(t) is wanted, and the state."""

    step: float
    steps: int  #: the times are step, 2·step, …, steps·step
    beta: float
    filling: float | None


class Early(NamedTuple):
    """D(t) from two sizes. Each array has one entry for each time, as far as this reference goes."""

    name: str  #: of the larger system, for a sentence
    values: Array
    gap: Array  #: the distance from the smaller system
    noise: Array  #: the standard error of a value


#: The operations that a reference takes, and the function that computes it.
Candidate = tuple[float, Callable[[], Early]]


def references(model: Model, times: Times) -> Iterator[Early]:
    """The references that the model allows, the cheapest first. Each is computed when it is asked for."""
    period, short = period_of(model), times._replace(steps=min(times.steps, COSTLY_STEPS))
    own = times if period.conserves_energy else short
    candidates: list[Candidate] = []
    for dimension in DENSE_WITH_NOISE if period.noise else DENSE:
        candidates += _rings(model, own, "dense", dimension) + _pieces(model, own, dimension)
    if not (period.noise or times.beta):  # a thermal state has too few states that matter
        candidates += _rings(model, short, "typicality", TYPICAL)
    for flops, compute in sorted(candidates, key=lambda each: each[0]):
        if flops <= MOST_FLOPS * max(cell.rungs(model) / SMALL_CELL, 1):
            with mapper(1):  # one BLAS thread, since the workers have the other cores
                found = compute()
            yield found
    has_light_cone = not power_law.terms_of(model)
    if has_light_cone and not times.beta and model.group == 1 and cell.rungs(model) <= SMALL_CELL:
        yield _of_finite_chains(model, times._replace(steps=min(times.steps, FINITE_STEPS)))


def _rings(model: Model, times: Times, method: str, dimension: int) -> list[Candidate]:
    """The largest ring up to this dimension, if there is a smaller one too."""
    sizes = [each for each in ring.sizes(model) if model.rung_dimension**each <= dimension]
    if power_law.terms_of(model) and cell.rungs(model) == 1:  # an even ring has no longer couplings
        sizes = [each for each in sizes if each % 2][-2:]
    if len(sizes) < 2:
        return []
    # Odd and even rings differ most.
    smaller = sizes[-3] if cell.rungs(model) == 1 and len(sizes) > 3 else sizes[-2]
    pair = [_settings(model, times, method, sites) for sites in (sizes[-1], smaller)]
    flops = sum(SET_UP_FLOPS + ring.expected_cost(model, each, 1).flops for each in pair)
    return [(flops, functools.partial(_of_rings, model, times, *pair))]


def _pieces(model: Model, times: Times, dimension: int) -> list[Candidate]:
    """Open pieces up to this dimension, if those are long enough to show anything."""
    if (sites := int(math.log(dimension + 0.5, model.rung_dimension))) < 4 or chain.is_far(model):
        return []
    settings = _settings(model, times, "dense", sites)
    flops = cell.rungs(model) * (3 * SET_UP_FLOPS + 1.2 * ring.dense_flops(model, settings))
    return [(flops, functools.partial(_of_pieces, model, times, settings))]


def _settings(model: Model, times: Times, method: str, sites: int) -> ExactSettings:
    """The settings of one small system. Its samples are fine and long enough for ``_as_read``."""
    period = period_of(model)
    spacing = period.tick or times.step / math.ceil(times.step * period.frequency / SAMPLING_ANGLE)
    intervals = round(times.steps * times.step / spacing) + math.ceil(REACH * abs(times.beta) / spacing)
    return ExactSettings.model_validate(
        {
            "sites": sites,
            "ring": True,
            "method": method,
            "samples": max(min(TYPICAL // model.rung_dimension**sites, 16), 1),
            "period": spacing,
            # The mean of D over a period needs the correlation only up to the start of that period.
            "t_max": (intervals - period.tick) * spacing,
            "beta": times.beta,
            "filling": times.filling,
        }
    )


@remembered
def _of_rings(model: Model, times: Times, larger: ExactSettings, smaller: ExactSettings) -> Early:
    if larger.method == "dense":
        values, other = (
            _dense(model, times, each, ring.ring_of(model, each))[0] for each in (larger, smaller)
        )
        noise = 0 * values
    else:
        (values, noise), (other, _) = (_typical(model, times, each) for each in (larger, smaller))
    factors, parting = _for_the_far_hops(model, larger, smaller)
    values, other, noise = values * factors[0], other * factors[1], noise * factors[0]
    return Early(f"a ring of {larger.sites} sites", values, parting * np.abs(values - other), noise)


def _for_the_far_hops(model: Model, *settings: ExactSettings) -> tuple[Array, float]:
    """A ring lacks the hops of a power law beyond half its length, so its D(t) must be scaled up.

    What it lacks of <J|J> goes as the rest of the sum Σ r² J(r)². So two sizes give the infinite chain's
    value.

    Returns the factor for each of the two rings, and by how much the larger can be further from the infinite
    chain than from the smaller.
    """
    if (term := flights.slowest(model)) is None:
        return np.ones(2), 1.0
    rings, power = [ring.ring_of(model, each) for each in settings], 2 * power_law.exponent(model, term) - 2
    weights = np.array([each.squared_current() / each.initial_moments[0] for each in rings])
    less, more = (power_law.summed(power, (each.sites + 1) // 2, term.range) for each in rings)
    to_come = less / (more - less) if more > less else 0.0
    return (weights[0] + to_come * (weights[0] - weights[1])) / weights, max(to_come, 1.0)


@remembered
def _of_pieces(model: Model, times: Times, settings: ExactSettings) -> Early:
    whole = ring.unchecked_ring(model, settings)
    other, values = exact.segments.expansions(
        whole, range(whole.sites - 1, whole.sites + 1), functools.partial(_dense, model, times, settings)
    )
    return Early(f"open pieces of up to {whole.sites} sites", values, np.abs(values - other), 0 * values)


def _dense(model: Model, times: Times, settings: ExactSettings, own: exact.ring.Ring) -> tuple[Array, float]:
    """D(t) and the susceptibility."""
    found = exact.green_kubo.dense(own, settings.spacing, settings.intervals, with_msd=False)
    return _as_read(model, times, settings.spacing, found.correlation), found.statics.susceptibility


def _typical(model: Model, times: Times, settings: ExactSettings) -> tuple[Array, Array]:
    """D(t) and its noise, from random states at β = 0.

    With A = ∫J, one state's <A|J> has the variance (‖A‖² ‖J‖² + <A|J>²) / dimension. Much of that is the same
    at all early times. So the correlation of a Hamiltonian is scaled to its exact value at t = 0, which takes
    2 <A|J>² off.
    """
    own, spacing, tick = ring.ring_of(model, settings), settings.spacing, period_of(model).tick
    found = [
        exact.green_kubo.typical(own, spacing, settings.intervals, (0, sample))
        for sample in range(settings.samples)
    ]
    correlation = np.mean([each.correlation for each in found], axis=0)
    if not tick:
        correlation *= own.squared_current() / own.initial_moments[0] / (correlation[0] or 1)
    values = _as_read(model, times, spacing, correlation)
    # ‖A‖² is the gain of the MSD, which is twice the integral of D. The trapezoid is rough, hence the floor.
    gain = 2 * times.step * (np.cumsum(values) - values / 2 * (1 - tick))
    squares = np.maximum(gain * correlation[0] + (1 if tick else -1) * values**2, values**2 / 4)
    return values, np.sqrt(squares * found[0].statics.purity / settings.samples)


@remembered
def _of_finite_chains(model: Model, times: Times) -> Early:
    """One chain for each site of the cell, with that site in its centre."""
    period, length = period_of(model), cell.rungs(model)
    samples = 1 if period.tick else FINITE_SAMPLES
    spacing, intervals = times.step / samples, times.steps * samples + 2 * (not period.tick)
    half = length * math.ceil(period.light_cone(times.steps * times.step) / length)
    squares, weights = np.zeros((len(FINITE_CHI), intervals + 1)), 0.0
    for sites in range(2 * half + 1, 2 * (half + length), 2):
        run = {"sites": sites, "period": spacing, "t_max": intervals * spacing, "filling": times.filling}
        settings = [Settings.model_validate(run | {"chi": chi}) for chi in FINITE_CHI]
        weight = exact_chain(model, sites, settings[0].imposed_filling).initial_correlation().sum()
        profiles = np.array([single.compute(model, each).correlation.values for each in settings])
        squares, weights = squares + weight * profiles @ observables.positions(sites) ** 2, weights + weight
    slopes = np.diff(squares / weights) / (2 * spacing)
    if not period.tick:  # from the means over four intervals to the value in their middle
        ends = samples * np.arange(1, times.steps + 1)
        slopes = (
            7 * (slopes[:, ends - 1] + slopes[:, ends]) - slopes[:, ends - 2] - slopes[:, ends + 1]
        ) / 12
    return Early(
        f"a finite chain of {2 * half + 1} sites", slopes[1], np.abs(slopes[1] - slopes[0]), 0 * slopes[1]
    )


def _as_read(model: Model, times: Times, spacing: float, correlation: Array) -> Array:
    """D(t) as a variational run reads it, from the current's symmetrised correlation C at this spacing.

    Where time comes in whole periods, that is the mean over the last period. Otherwise it is the integral of
    C. A purified run has the mean of C and of its convolution with sech(πt/β)/β in the place of C.
    """
    if period_of(model).tick:
        return np.asarray(np.cumsum(correlation) - correlation[0] / 2)
    grid = spacing * np.arange(len(correlation))
    if not period_of(model).noise:  # C is even, and has no kink at 0
        grid, correlation = np.r_[-grid[:0:-1], grid], np.r_[correlation[:0:-1], correlation]
    integral = Spline.through(grid, correlation, 5).antiderivative()
    wanted, lags = times.step * np.arange(1, times.steps + 1), np.linspace(-REACH, REACH, 16 * REACH + 1)
    shifted = [integral(wanted - lag * times.beta) for lag in lags]
    smeared = np.average(shifted, axis=0, weights=1 / np.cosh(np.pi * lags))
    return np.asarray((integral(wanted) + smeared) / 2 - integral(np.zeros(1)))
