"""One run of the exact reference, which gets the model as plain lists of terms."""

from __future__ import annotations

import collections
import dataclasses
import importlib
import itertools
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from daoe import _exact as exact
from daoe.errors import InputError
from daoe.evolve import observables, warnings
from daoe.evolve.physics import NO_OPEN_CHAIN, Physics
from daoe.jobs.cost import BASE_MEMORY, Cost
from daoe.jobs.single import Progress
from daoe.jobs.threads import libraries, mapper
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import chain, dynamics, ensemble, observed, product_state
from daoe.models.local_sum import on_each_site
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.models.terms import Term
from daoe.options import ExactOptions
from daoe.storage import results

#: The sparse matrices have 32-bit indices.
MAX_DIMENSION = 2**30
#: Beyond this, rounding shows in the fourth digit of a phase.
LONGEST_ANGLE = 1e12
#: The interpreter, and QuSpin with the compiler that it loads.
QUSPIN_MEMORY = 2 * BASE_MEMORY
#: One entry of a sparse product on a pair of states takes as long as this many dense flops.
SPARSE_ENTRY_FLOPS = 150


class ExactSettings(Physics, ExactOptions):
    """Everything that fixes the numbers of the exact reference."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.sites is None:
            raise ValueError("the exact methods need a finite chain; give a number of sites")
        if self.ring and (self.gamma or self.weights is not None):
            raise ValueError("a ring has no dissipator and no weights; leave out gamma and weights, or ring")
        if self.ring and self.operator is not None:
            raise ValueError("a ring has the correlation of the current only; leave out operator or ring")
        if self.beta and not self.ring:
            raise ValueError(f"{NO_OPEN_CHAIN}; add ring, or leave out beta")
        if self.ring and self.sites < 3:
            raise ValueError("a ring needs at least 3 sites; give more")
        if self.samples < 2 and not self.ring:
            raise ValueError("samples: standard errors on an open chain need at least 2")
        if self.method == "typicality" and self.state:
            raise ValueError("typicality draws random states, so it takes none; use method 'dense'")
        if self.method == "typicality" and (self.gamma or self.weights is not None):
            raise ValueError(
                "typicality evolves states, so it has no gamma and no weights; use method 'dense'"
            )
        return self

    @property
    def seed_of_the_states(self) -> int:
        return self.seed if self.state_seed is None else self.state_seed

    def check(self, model: Model) -> None:
        super().check(model)
        if (angle := self.t_max * period_of(model).rate) > LONGEST_ANGLE:
            raise InputError(
                f"by t_max the phases reach {angle:.3g}, which has too few digits left after its whole "
                "turns; shorten t_max and the period to the time scale of the model"
            )
        if self.method == "typicality" and dynamics.dephasing_rate(model):
            raise InputError(
                "typicality evolves pure states, so it has no dephasing or jumps; use method 'dense'"
            )


def exact_chain(
    model: Model, sites: int, filling: float | None = None, is_whole: bool = False
) -> exact.Chain:
    """The model as the reference takes it, on an open chain.

    Which legs are fermions, and all their signs, are left to the reference.

    It takes a filling along z, so with one, each spin is turned until its own axis is z. With ``is_whole``,
    the density is one term, all of which counts to its site 0.
    """
    hamiltonian, density = (
        chain.place(model, terms, sites) for terms in (model.terms, chain.density_terms(model))
    )
    jumps = _jumps(model, model.noise, sites)
    # A gate's terms stand where they are written, and are not repeated along it.
    generators = [
        [
            product
            for origin, product in chain.place_by_origin(model, layer.gate, chain.MAX_REACH + 1)
            if not origin
        ]
        for layer in model.all_layers
    ]
    drives = [chain.place(model, layer.terms, sites) for layer in model.all_layers]
    noises = [_jumps(model, layer.noise, sites) for layer in model.all_layers]
    products = itertools.chain(hamiltonian, density, *jumps, *generators, *drives, *itertools.chain(*noises))
    legs = exact.fermions.modes(products, model.legs)
    axes = ensemble.axes(model) if filling else np.zeros((1, 3))

    def as_spins(*products: chain.Placed) -> list[exact.Term]:
        without_bosons = (term for each in products for term in exact.bosons.as_spins(each, model.spin))
        spins = (exact.fermions.as_spins(each, model.legs, legs) for each in without_bosons)
        return [turned for each in spins for turned in _turned(each, axes)]

    densities: list[list[exact.Term]] = [[] for _ in range(sites * model.group)]
    for origin, (coefficient, factors) in chain.place_by_origin(model, chain.density_terms(model), sites):
        ends = {origin} if is_whole else set(chain.ends_of(model, (coefficient, factors)))
        for site in ends:
            densities[site] += as_spins((coefficient / len(ends), factors))
    laid_out = exact.Chain(
        model.spin,
        sites,
        model.spins_per_rung,
        densities,
        hamiltonian=as_spins(*hamiltonian),
        jumps=[as_spins(*jump) for jump in jumps],
        populations=ensemble.populations(model.spin_states, filling) if filling else None,
        filled=ensemble.filled(model) * model.snake if filling else (),
        modes=model.on_legs(legs) * model.snake,
        is_conserved=not is_whole,
    )
    layers = []
    for layer, generator, drive, noise in zip(model.all_layers, generators, drives, noises, strict=True):
        if not layer.has_gates:
            spin_jumps = [as_spins(*jump) for jump in noise]
            layers.append(exact.Layer(None, 0, 1, as_spins(*drive), spin_jumps, layer.time(model.parameters)))
            continue
        if generator:
            # A brick wall's gate has two sites, whichever its terms name.
            second_site = [(0j, (("z", model.legs),))] * (not model.layers)
            gate = laid_out.gate_of([*as_spins(*generator), *second_site])
        else:
            turn = on_each_site(
                ensemble.turn_z_to(np.resize(axes, (model.legs, 3)), model.spin), len(layer.gate_matrix)
            )
            gate = turn.conj().T @ chain.gate(model, layer) @ turn
        layers.append(
            exact.Layer(gate, layer.start, layer.every or round(math.log(len(gate), model.rung_dimension)))
        )
    return dataclasses.replace(laid_out, layers=layers)


def _jumps(model: Model, terms: Sequence[Term], sites: int) -> list[list[chain.Placed]]:
    """The products of each √κ K."""
    found: dict[tuple[int, int], list[chain.Placed]] = collections.defaultdict(list)
    for index, term in enumerate(terms):
        rates = next(chain.repeated(model, [term], sites)).amplitudes.real
        for origin, (coefficient, factors) in chain.place_by_origin(model, [Term(term.operators)], sites):
            if rates[origin]:
                found[index, origin].append((coefficient * rates[origin] ** 0.5, factors))
    return list(found.values())


def _turned(term: exact.Term, axes: Array) -> list[exact.Term]:
    """The term as a sum of products, in the frame in which each spin's axis is z."""

    def components(name: str, index: int) -> list[tuple[complex, tuple[str, int]]]:
        axis = axes[index % len(axes)]
        if not axis[:2].any():
            return [(1, (name, index))]
        turn = ensemble.turn_z_to(axis[None], 0.5)
        turned = turn.conj().T @ chain.spin_operator(name, 0.5) @ turn
        sizes = {each: 2 * np.vdot(chain.spin_operator(each, 0.5), turned) for each in "xyz"}
        return [(size, (each, index)) for each, size in sizes.items() if abs(size) > 1e-14]

    coefficient, factors = term
    return [
        (coefficient * math.prod(size for size, _ in choice), [factor for _, factor in choice])
        for choice in itertools.product(*itertools.starmap(components, factors))
    ]


def dephasing_flops(model: Model, settings: ExactSettings) -> float:
    """Of the Taylor series, which has about eight sparse products for each unit of its angle."""
    if not (rate := dynamics.dephasing_rate(model)):
        return 0.0
    sites = settings.sites or 0
    products = 8 * sites * (rate + period_of(model).rate) * settings.t_max
    return (
        products
        * SPARSE_ENTRY_FLOPS
        * sites
        * model.spins_per_rung
        * float(model.rung_dimension) ** (2 * sites)
    )


def expected_cost(model: Model, settings: ExactSettings, threads: int) -> Cost:
    """The cost of the reference on an open chain. It also checks the settings."""
    assert settings.sites is not None
    settings.check(model)
    if settings.sites * math.log2(model.rung_dimension) > 200:
        raise InputError("this needs more than 1e+60 bytes of memory; use at most 21 spins-1/2, or 'run'")
    size, spins = float(model.rung_dimension**settings.sites), settings.sites * model.spins_per_rung
    if settings.method == "dense":
        memory = BASE_MEMORY + exact.dense.memory(model.spin_states, spins)
        flops = (30 + 25 * settings.intervals) * size**3 + dephasing_flops(model, settings)
        return Cost(memory, flops * len(_places(settings)), threads)
    estimates = 24 * settings.samples * (settings.intervals + 1) * settings.sites
    memory = QUSPIN_MEMORY + estimates + exact.typicality.memory(exact_chain(model, settings.sites))
    # Each order of the Chebyshev series passes once over a matrix with about one entry for each spin.
    angle = settings.sites * settings.spacing * period_of(model).rate / 2
    products = settings.samples * settings.intervals * (angle + 20 * period_of(model).has_energy)
    return Cost(memory, SPARSE_ENTRY_FLOPS * products * size * spins, threads)


def compute(
    model: Model, settings: ExactSettings, threads: int = 1, progress: Progress | None = None
) -> xr.Dataset:
    """The result of the reference on an open chain."""
    assert settings.sites is not None
    dense = settings.method == "dense"
    fix = "use fewer sites" + (", or method 'typicality'" if dense else "")
    expected_cost(model, settings, threads).require_memory(fix)
    if model.rung_dimension**settings.sites > MAX_DIMENSION:
        raise InputError("the exact methods stop at the dimension of 30 spins-1/2; use fewer sites")
    laid_out = exact_chain(model, settings.sites, settings.imposed_filling, bool(settings.operator))
    if settings.state:
        with libraries().limit(limits=threads):
            return _quench(model, settings, laid_out, progress)
    if not laid_out.normalisation(laid_out.initial_correlation()):
        raise InputError("the density is zero on the centre site; change the number of sites")
    spacing, intervals = settings.spacing, settings.intervals
    if dense:
        ell_star, each = settings.ell_star or 0, settings.samples_per_period
        with libraries().limit(limits=threads):
            samples = exact.dense.evolve(
                laid_out,
                spacing,
                intervals,
                ell_star,
                settings.gamma,
                each,
                progress,
                settings.counts_majoranas(model),
            )
        weights = samples.pop("weights")
        if settings.weights is not None:
            samples["weights"] = np.pad(weights, ((0, 0), (0, settings.weights)))[:, : settings.weights + 1]
    else:
        _require_quspin()
        with mapper(threads) as run:
            estimates = exact.typicality.estimate(
                laid_out, spacing, intervals, settings.samples, settings.seed_of_the_states, run, progress
            )
        samples = observables.from_estimates(model, settings, estimates)
    data = observables.dataset(model, settings, samples)
    notes = warnings.of_run(model, settings, data)
    return results.labelled(data, results.kind_of(settings, "exact"), model, settings, notes)


def _places(settings: ExactSettings) -> Sequence[int]:
    """The sites from which the operator is evolved."""
    assert settings.sites is not None
    if settings.at == "all":
        return observed.places(settings.operator or "", settings.sites)
    return [(settings.sites - 1) // 2 if settings.at is None else settings.at]


def _quench(
    model: Model, settings: ExactSettings, laid_out: exact.Chain, progress: Progress | None
) -> xr.Dataset:
    by_spin = product_state.vectors(model, settings.state or "", laid_out.sites).reshape(laid_out.spins, -1)
    damping = (
        settings.ell_star or 0,
        settings.gamma,
        settings.samples_per_period,
        settings.counts_majoranas(model),
    )
    steps = exact.dense.Steps(laid_out, settings.spacing, *damping)
    values = exact.dense.expectations(steps, _places(settings), by_spin, settings.intervals, progress)
    data = observables.dataset(model, settings, {"expectation": values[:, 0]})
    if settings.at == "all":
        data = data.assign(expectation=(("time", "site"), values)).assign_coords(site=list(_places(settings)))
    return results.labelled(data, "expectation", model, settings, warnings.of_run(model, settings, data))


def _require_quspin() -> None:
    try:
        importlib.import_module("quspin.basis")
    except (ImportError, OSError, ValueError) as error:  # the last two come from a broken binary
        raise InputError(
            f"typicality needs QuSpin, which cannot be imported ({str(error).partition(chr(10))[0]}); "
            "install quspin, or use method 'dense'"
        ) from None
