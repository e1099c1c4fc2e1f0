"""What a run will take, in memory and in time, and the refusal of one that cannot fit."""

import functools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from daoe.caveats import Caveat
from daoe.evolve import reversal, symmetries
from daoe.evolve.reading.times import PER_OCTAVE
from daoe.evolve.schedule import passes, schedule
from daoe.evolve.settings import Settings
from daoe.evolve.taper import smallest_chi
from daoe.jobs import machine
from daoe.jobs.threads import libraries
from daoe.linalg.series import KRYLOV_VECTORS
from daoe.models import cell, chain, staging
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.mps.window import window
from daoe.tangent import generator
from daoe.tangent.widening import SPARE_SHARE
from daoe.text import describe_bytes, describe_seconds
from daoe.thermal import gibbs

#: The interpreter and its libraries.
BASE_MEMORY = 150e6
#: What each symmetry leaves of the flops and of the memory, as measured on the ladder and the XXZ chain.
U1_SHARE, Z2_SHARE, FLIP_SHARE = (0.17, 0.45), (0.28, 0.5), (0.5, 1.0)
#: Bookkeeping for each gate, in the flops that take as long: once, and for each sector of the basis.
OVERHEAD_FLOPS = 1.5e7, 3e7
#: The periods for which a tapered run of the Ising chain or the ladder is at its full χ.
WIDE_PERIODS = 12
#: Of a variational run: the time of its readings at β = 0, and else the steps over a site that one takes.
READING_SHARE, THERMAL_STEPS = 0.25, 60
#: The same of a purified run, and the usual bond dimension of its background.
PURIFIED_READING_SHARE, BACKGROUND_STATES = 2, 16
#: How often a step in the tangent space carries an environment across each site, and what regrouping one of
#: its numbers takes, in flops.
CARRIED, FINITE_CARRIED, TANGENT_OVERHEAD = 100, 25, 30


@dataclass(frozen=True)
class Cost:
    """What a run takes if all of its bonds reach χ. One that stays below χ takes less."""

    memory: float  #: bytes
    flops: float  #: of double-precision matrix products that take as long
    cores: float  #: that are kept busy
    warnings: tuple[Caveat, ...] = ()  #: those that the result is sure to get

    @property
    def seconds(self) -> float:
        return self.flops / (product_rate() * self.cores)

    def require_memory(self, fix: str) -> None:
        """Refuse a run that cannot fit. The interpreter and its libraries are in memory already."""
        machine.require_memory(self.memory - BASE_MEMORY, fix)

    def __str__(self) -> str:
        return f"up to {describe_bytes(self.memory)} of memory and about {describe_seconds(self.seconds)}"


def in_turn(costs: Sequence[Cost]) -> Cost:
    """The cost of some calculations, done one after another."""
    warnings = tuple(warning for each in costs for warning in each.warnings)
    return Cost(
        max(each.memory for each in costs), sum(each.flops / each.cores for each in costs), 1, warnings
    )


def estimate(model: Model, settings: Settings, threads: int) -> Cost:
    """The cost of a run with resolved settings."""
    wide = _untapered(model, settings, threads)
    if not settings.is_tapered:
        return wide
    narrow = _untapered(model, settings.model_copy(update={"chi": smallest_chi(settings.chi)}), threads)
    share = min(WIDE_PERIODS * settings.period / settings.t_max, 1)
    return replace(wide, flops=share * wide.flops + (1 - share) * narrow.flops)


def from_time(model: Model, settings: Settings, start: float) -> Cost:
    """The cost of going on from the time ``start``, on one core."""
    whole = estimate(model, settings, 1)
    if not start:
        return whole
    return replace(
        whole, flops=whole.flops - estimate(model, settings.model_copy(update={"t_max": start}), 1).flops
    )


def _untapered(model: Model, settings: Settings, threads: int) -> Cost:
    if settings.is_tangent:
        return _in_the_tangent_space(model, settings, threads)
    d, width = model.site_dimension**2, settings.width(model)
    bonds = _bond_dimensions(model, settings)
    left, right = np.roll(bonds, 1), np.roll(bonds, 1 - width)
    stages = staging.stages(model)
    layers = [
        each for each in schedule(model, settings, settings.stops_to_read) if stages[each.stage].width > 1
    ]
    states = 1 + min(settings.ell_star or 0, len(bonds) * 8 * model.spins_per_site) * (settings.gamma > 0)
    busy = min(threads, max(len(bonds) // width, 1))

    flop_share, memory_share = _block_shares(model, settings)
    tensors = d * bonds @ left + (2 * states + 1) * bonds @ bonds
    scratch = max(4 * d**width * np.max(left * right), 5 * (states * bonds.max()) ** 2)
    scratch = max(scratch, 4 * d * (settings.weights or 0) * bonds.max() ** 2 / 2)
    numbers = (tensors + busy * scratch) * memory_share + _gate_numbers(model, settings, len(bonds))
    samples = 3 * (settings.intervals + 1) * ((settings.sites or 0) + 20)
    terms = 4 * (settings.sites or 0) * d**2

    sweeps = np.mean([passes(stages[each.stage]) for each in layers] or 0)
    # Single precision serves the infinite chain throughout, and a finite one in part.
    layer = (left * right) @ ((1 + 2.2 * sweeps) * d**width * bonds + d ** (2 * width))
    layer += 10 * d * sweeps * (width - 1) * np.sum(bonds**3)
    dissipator = (15 * states * d + 3 * states**2 + 25 * d) * np.sum(bonds**3)
    flops = (
        (layer * len(layers) / width + dissipator / settings.samples_per_period)
        * flop_share
        * (1.6 if settings.sites else 1)
    )
    sectors = len(symmetries.basis(model, settings.symmetries or ()).sectors)
    operations = len(layers) * (2 * width - 3) / width + (1 + states) / settings.samples_per_period
    flops += operations * len(bonds) * (OVERHEAD_FLOPS[0] + OVERHEAD_FLOPS[1] * sectors)
    # On a finite chain the window of full bonds opens gradually.
    flops *= settings.evolved_intervals * (0.7 if settings.sites else 1)
    if settings.stops_to_read:
        flops, numbers = _with_readings(model, settings, flops, numbers)
    return Cost(BASE_MEMORY + 8 * (numbers + samples + terms), flops, 1 + 0.6 * (busy - 1))


def _in_the_tangent_space(model: Model, settings: Settings, threads: int) -> Cost:
    """Nearly all of it goes into carrying environments across a site."""
    d, bonds = model.site_dimension**2, (1 + SPARE_SHARE) * _bond_dimensions(model, settings)
    states, (flop_share, memory_share) = (
        generator.states(model, settings.sites),
        _block_shares(model, settings),
    )
    each = (
        flop_share * (2 * d * states * bonds**3 + (d * states * bonds) ** 2)
        + TANGENT_OVERHEAD * d * states * bonds**2
    )
    carried = FINITE_CARRIED if settings.sites else CARRIED
    steps = settings.evolved_intervals * settings.spacing / (settings.step or 1)
    numbers = memory_share * states * (12 * bonds @ bonds + (KRYLOV_VECTORS + 4 * d**2) * bonds.max() ** 2)
    flops = steps * carried * float(np.sum(each + OVERHEAD_FLOPS[0] / 4))
    return Cost(BASE_MEMORY + 8 * numbers, flops, 1 + 0.4 * (threads > 1))


def _gate_numbers(model: Model, settings: Settings, sites: int) -> float:
    """The numbers that the gates take in memory. Each is kept for each of its durations, and making one takes
    more.
    """
    width, basis = settings.width(model), symmetries.basis(model, settings.symmetries or ())
    if settings.sites:
        kinds = min(
            sites, (chain.fixed_sites(model) or chain.repetition(model, model.terms) * width) + 2 * width
        )
    else:
        kinds = sites if settings.beta else math.lcm(cell.length(model), width)
    durations = (
        len({(*layer[:2], layer.stage) for layer in schedule(model, settings, settings.stops_to_read)})
        / width
    )
    blocks = [each.shape[0] ** 2 for each in window(basis, width).of_strings.values()]
    return kinds * durations * sum(blocks) * (1 if basis.group.real else 2) + 8 * max(blocks)


def _with_readings(model: Model, settings: Settings, flops: float, numbers: float) -> tuple[float, float]:
    """The flops and the numbers in memory of a variational run, from those of its evolution."""
    evolutions = (
        2 if settings.variational and not reversal.find(model, settings, settings.basis(model)) else 1
    )
    if settings.purified:  # which seldom gets to sparse readings, and so to tapering
        return flops * (evolutions + PURIFIED_READING_SHARE), numbers * (evolutions + 3)
    if period_of(model).tick:  # it keeps the operator after each substep
        kept = len(schedule(model, settings, settings.stops_to_read)) / settings.spacing
        return flops * (evolutions + READING_SHARE), numbers * (evolutions * max(kept / 8, 1) + 0.5)
    if not settings.beta:
        return flops * (evolutions + READING_SHARE), numbers * (evolutions + 0.5)
    # With the thermal state, a reading has three layers, complex numbers and no blocks.
    environment, steps = gibbs.FINE.bond * settings.chi**2, settings.t_max / (settings.step or 1)
    size = model.site_dimension**2
    count = min(steps, 2 * PER_OCTAVE * math.log2(steps + 1))
    each = THERMAL_STEPS * 8 * size * environment * settings.chi * settings.cell(model) / 2
    held = (2 * KRYLOV_VECTORS + 3 * settings.cell(model) + 3 * size ** settings.width(model)) * environment
    return flops * evolutions + count * each, numbers * evolutions + held


def _block_shares(model: Model, settings: Settings) -> np.ndarray:
    shares = np.ones(2)
    for name in settings.symmetries or ():
        found = symmetries.find(model)
        shares *= U1_SHARE if name in found.rotations else Z2_SHARE if name in found.parities else FLIP_SHARE
    return shares


def _bond_dimensions(model: Model, settings: Settings) -> np.ndarray:
    if settings.sites is None:
        return np.full(
            settings.cell(model), float(settings.chi + BACKGROUND_STATES * bool(settings.purified))
        )
    reached = math.inf if settings.is_tangent else 2 * period_of(model).light_cone(settings.t_max)
    sites = math.ceil(min(settings.sites * model.snake, reached))
    to_edge = np.minimum(np.arange(sites), np.arange(sites, 0, -1))
    return np.minimum(float(model.site_dimension**2) ** np.minimum(to_edge, 16), settings.chi)


@functools.cache
def product_rate() -> float:
    """Flops per second of a double-precision matrix product on one core."""
    matrix, other, product = np.ones((3, 512, 512))
    best = math.inf
    with libraries().limit(limits=1):
        for _ in range(6):
            start = time.perf_counter()
            np.matmul(matrix, other, out=product)
            best = min(best, time.perf_counter() - start)
    return 2 * 512**3 / best
