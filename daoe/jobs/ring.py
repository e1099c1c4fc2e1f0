"""One run of the exact reference on a ring, which stands for the infinite chain until its size shows."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from daoe import _exact as exact
from daoe.caveats import Caveat
from daoe.errors import InputError
from daoe.evolve import observables
from daoe.evolve.probes import SMALLEST_SUSCEPTIBILITY, frozen
from daoe.jobs.cost import BASE_MEMORY, Cost
from daoe.jobs.reference import ExactSettings, dephasing_flops, exact_chain
from daoe.jobs.single import Progress
from daoe.jobs.threads import libraries, mapper
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import cell, chain, power_law
from daoe.models.definition import remembered
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.storage import results

#: The size of a ring shows once it has moved D(t) by this share of its largest value.
SIZE_EFFECT = 0.002
#: A Chebyshev term takes as long as this many dense flops, for each spin and basis state.
TERM_FLOPS = 120
#: A random state would give the thermal MSD at t = 0 with much noise. It is that of a ring of this dimension.
SMALL_DIMENSION = 1024
#: That ring holds whole cells, unless they are larger than this.
LARGEST_DIMENSION = 3**8
#: The most states of the sites that one term of a ring spans.
LARGEST_WINDOW = 4096


@remembered
def ring_of(model: Model, settings: ExactSettings) -> exact.ring.Ring:
    """The model on a ring, as the reference takes it. A ring that does not fit the model is refused."""
    assert settings.sites is not None
    model = on_a_ring(model, settings.sites)
    settings.model_copy(update={"sites": None}).check(model)  # the model must have an infinite chain
    if chain.is_far(model) and model.rung_dimension ** span(model) > LARGEST_WINDOW:
        raise InputError(
            f"the current spans {span(model)} sites, and a ring holds it as matrices of up to "
            f"{LARGEST_WINDOW} states; use fewer sites or a shorter range, or an open chain"
        )
    if settings.sites * np.log2(model.rung_dimension) > 200:
        raise InputError("this needs more than 1e+60 bytes of memory; use at most 26 spins-1/2, or 'run'")
    period = cell.rungs(model)
    if settings.sites % period:
        raise InputError(
            f"the model repeats every {period} sites, so its ring must have a multiple of that; use "
            f"{_next_multiple(settings.sites, period)} sites"
        )
    ring = unchecked_ring(model, settings)
    if settings.sites < ring.shortest:
        raise InputError(
            f"the model or its current spans {ring.shortest} sites, and would meet itself round this ring; "
            f"use {_next_multiple(ring.shortest, period)} sites or more"
        )
    return ring


def on_a_ring(model: Model, sites: int) -> Model:
    """On a ring, a power law joins two sites the short way round. Opposite sites are not joined."""
    return power_law.cut_at(model, max((sites - 1) // 2, 1))


def span(model: Model) -> int:
    """The most sites that a term of the current can span. Each power law must have its range."""
    sets = model.terms, chain.density_terms(model)
    return 1 + sum(max(term.reach * (term.range or 1) for term in terms) for terms in sets)


def unchecked_ring(model: Model, settings: ExactSettings) -> exact.ring.Ring:
    """The same as ``ring_of``, whether or not the model fits on so many sites."""
    assert settings.sites is not None
    filling, period = settings.imposed_filling, cell.rungs(model)
    sample = exact_chain(model, exact.ring.sample_sites(period), filling)
    if settings.beta:  # the ring then finds μ itself
        sample = dataclasses.replace(sample, populations=None)
    return exact.ring.Ring(sample, period, settings.sites, settings.beta, filling if settings.beta else None)


@remembered
def sizes(model: Model) -> Sequence[int]:
    """The numbers of sites, up to 32, of the rings that the model fits on."""
    period = cell.rungs(model)
    if chain.is_far(model):  # each size has terms of its own
        spans = {
            sites: span(on_a_ring(model, sites)) for sites in range(_next_multiple(3, period), 33, period)
        }
        return [n for n, own in spans.items() if own <= n and model.rung_dimension**own <= SMALL_DIMENSION]
    shortest = exact.ring.Ring(exact_chain(model, exact.ring.sample_sites(period)), period, period).shortest
    return range(_next_multiple(shortest, period), 33, period)


def _next_multiple(sites: int, period: int) -> int:
    return math.ceil(sites / period) * period


def expected_cost(model: Model, settings: ExactSettings, threads: int) -> Cost:
    """The cost of the reference on a ring."""
    ring, dense = ring_of(model, settings), settings.method == "dense"
    size, period = float(ring.dimension), period_of(model)
    memory = BASE_MEMORY + exact.green_kubo.memory(size, dense, bool(settings.beta))
    if dense:
        return Cost(memory, dense_flops(model, settings), threads)
    terms = period.rate * (0.45 * ring.sites + 3) if period.has_energy else 10
    flops = TERM_FLOPS * settings.samples * settings.t_max * terms * size * ring.sites * model.spins_per_rung
    return Cost(memory, flops, 1 + 0.6 * (min(threads, 2) - 1))


def dense_flops(model: Model, settings: ExactSettings) -> float:
    """The operations that full matrices take on the sites of the settings."""
    products = 30 + 50 * bool(settings.beta) + 16 * settings.t_max * period_of(model).tick
    return products * float(model.rung_dimension) ** (3 * (settings.sites or 0)) + dephasing_flops(
        model, settings
    )


def compute(
    model: Model, settings: ExactSettings, threads: int = 1, progress: Progress | None = None
) -> xr.Dataset:
    """The result of the reference on a ring, with the time up to which it stands for the infinite chain."""
    fix = "use fewer sites" + (", or method 'typicality'" if settings.method == "dense" else "")
    expected_cost(model, settings, threads).require_memory(fix)
    ring = ring_of(model, settings)
    if ring.initial_moments[0] <= 0:
        raise InputError("the density adds up to zero over the chain, so nothing is transported")
    samples = _samples(model, settings, ring, threads, progress)
    with libraries().limit(limits=threads):
        samples["msd"] += _initial_msd(settings, ring)
    data = observables.dataset(model, settings, samples)
    limit = _size_shows(model, settings, ring, data, threads)
    warnings = []
    if limit < settings.t_max:
        text = (
            f"the size of the ring shows from about t = {limit:.3g}, and D(t) is then no longer that "
            f"of the infinite chain; use more sites"
        )
        warnings.append(Caveat("ring-size", text))
    return results.labelled(
        data.assign_attrs(valid_until=min(limit, settings.t_max)), "exact", model, settings, warnings
    )


def _initial_msd(settings: ExactSettings, ring: exact.ring.Ring) -> float:
    if not ring.beta:
        return ring.initial_moments[1]
    if settings.method != "dense":
        fitting = int(np.log(SMALL_DIMENSION + 0.5) / np.log(ring.site_dimension))
        sites = max(fitting - fitting % ring.cell, _next_multiple(ring.shortest, ring.cell))
        ring = dataclasses.replace(ring, sites=min(ring.sites, sites))
        if ring.dimension > LARGEST_DIMENSION:  # a part of the cell has to do
            sites = max(fitting, ring.shortest)
            ring = dataclasses.replace(ring, cell=sites, sites=sites)
    return exact.thermal.initial_msd(ring)


def _samples(
    model: Model,
    settings: ExactSettings,
    ring: exact.ring.Ring,
    threads: int,
    progress: Progress | None = None,
) -> dict[str, Array]:
    """The observables of one ring. Their MSD starts from 0."""
    spacing, intervals, count = settings.spacing, settings.intervals, settings.samples
    if settings.method == "dense":
        with libraries().limit(limits=threads):
            estimates = [exact.green_kubo.dense(ring, spacing, intervals)]
    else:
        estimates = []
        with mapper(threads) as run:
            for sample in range(count):
                report = (lambda share, done=sample: progress((done + share) / count)) if progress else None
                estimates.append(
                    exact.green_kubo.typical(
                        ring, spacing, intervals, (settings.seed_of_the_states, sample), run, report
                    )
                )
    correlation, gained, statics = map(np.array, zip(*estimates, strict=True))
    energy, susceptibility, _ = statics.mean(axis=0)
    if not susceptibility > SMALLEST_SUSCEPTIBILITY * ring.initial_moments[0]:
        raise frozen(model, settings.beta)
    found = {
        "current_correlation": correlation.mean(axis=0),
        "msd": gained.mean(axis=0),
        "susceptibility": susceptibility / model.group,
        **({"energy": energy / model.group} if period_of(model).has_energy else {}),
    }
    if settings.method == "dense":
        return found
    if count > 1:
        scatter = {
            "current_correlation": correlation,
            "msd": gained,
            "diffusion": np.diff(gained) / (2 * spacing),
        }
        return found | {
            f"{name}_error": each.std(axis=0, ddof=1) / count**0.5 for name, each in scatter.items()
        }
    return found | _noise_of_one_state(estimates[0], settings)


def _noise_of_one_state(found: exact.green_kubo.Estimate, settings: ExactSettings) -> dict[str, Array]:
    """The standard errors of what typicality finds with one random state.

    Its error in <A|B> is about ‖A‖ ‖B‖ / √dimension, where the dimension is 1 / Tr ρ². Here B is J, and A is
    J(t) or its integral.
    """
    purity, size, spacing = found.statics.purity, abs(found.correlation[0]), settings.spacing
    diffusion = np.sqrt(size * purity * np.maximum.accumulate(np.abs(found.gained))[1:])
    if settings.beta:  # the susceptibility is measured too, as a variance
        diffusion = np.hypot(diffusion, np.diff(found.gained) / (2 * spacing) * np.sqrt(2 * purity))
    return {
        "current_correlation_error": np.full(settings.intervals + 1, size * purity**0.5),
        "diffusion_error": diffusion,
        "msd_error": np.r_[0, np.cumsum(2 * spacing * diffusion)],
    }


def _size_shows(
    model: Model, settings: ExactSettings, ring: exact.ring.Ring, data: xr.Dataset, threads: int
) -> float:
    """The time from which the size of the ring shows in D(t).

    A ring with two sites less, or one cell, parts from this one at some time. Noise hides the onset, so
    this one is taken to last only as long as a ring between the two.
    """
    sites = ring.sites - max(ring.cell, 2)
    if sites < 3:
        return 0.0
    if power_law.terms_of(model):
        other = unchecked_ring(on_a_ring(model, sites), settings.model_copy(update={"sites": sites}))
    else:
        other = dataclasses.replace(ring, sites=sites)
    if sites < other.shortest:
        return 0.0
    smaller = _samples(model, settings, other, threads)
    curve = data.diffusion.values
    allowed = SIZE_EFFECT * np.abs(curve).max() + 2 * smaller.get("diffusion_error", 0)
    parted = np.flatnonzero(np.abs(np.diff(smaller["msd"]) / (2 * settings.spacing) - curve) > allowed)
    return float(data.time[parted[0]]) * (ring.sites + sites) / (2 * sites) if len(parted) else np.inf
