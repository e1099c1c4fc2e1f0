"""The Gibbs state ρ ∝ exp(−βH + μN) of a model, by evolving a product state in imaginary time."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from daoe.errors import InputError
from daoe.linalg.basis import Array
from daoe.linalg.charges import Charges
from daoe.linalg.factorisation import Sector
from daoe.linalg.truncation import GRAM_RESOLUTION, Rule, truncate
from daoe.linalg.work import Work
from daoe.models import cell, chain, dynamics, ensemble
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.mps import splitting
from daoe.thermal.equilibrium import Equilibrium
from daoe.units import describe_beta


class Accuracy(NamedTuple):
    bond: int
    cutoff: float
    angle: float  #: the largest step in β, times the spectral width of a bond


#: D is measured in the fine state. Its change in the coarse one is its error from the state.
FINE, COARSE = Accuracy(28, 1e-5, 1.0), Accuracy(16, 3e-4, 2.0)
#: |β| times the spectral width of a bond. Beyond it, D has not been seen to converge in χ: from damped runs,
#: and from purified ones.
COLDEST_DAMPED, COLDEST = 3.0, 6.0
#: Beyond this, the state is refused.
HOPELESS = 100
#: A factor exp(−this) is as good as 0.
LARGEST_EXPONENT = 200
#: A site that is nearer than this to a pure state is frozen.
LEAST_MIXEDNESS = 1e-6


def state(
    model: Model,
    beta: float,
    filling: float | None,
    accuracy: Accuracy = FINE,
    density: tuple[Term, ...] = (),
    tilt: float = 0.0,
    power: float = 1.0,
) -> Equilibrium:
    """ρ to a power. Without a filling, μ = 0. With a conserved ``density``, it is multiplied by
    exp(tilt · its total)."""
    return _state(model, beta, filling, accuracy, density, tilt, power)


@remembered
def _state(
    model: Model,
    beta: float,
    filling: float | None,
    accuracy: Accuracy,
    density: tuple[Term, ...],
    tilt: float,
    power: float,
) -> Equilibrium:
    product = on_single_sites(model, beta, filling, power)
    return _cooled(model, beta * power, product, accuracy, density, tilt)


def on_single_sites(model: Model, beta: float, filling: float | None, power: float) -> Matrix:
    """The factor of each site in ρ to a power."""
    potential = _further_potential(model, beta, filling) if beta and filling else 0.0
    return _product(model, beta, filling, potential, power)


def largest_beta(model: Model, is_damped: bool = False) -> float:
    """Up to which an estimate's error bar holds."""
    return (COLDEST_DAMPED if is_damped else COLDEST) / dynamics.frequency(model)


def check(model: Model, beta: float) -> None:
    if abs(beta) * dynamics.frequency(model) > HOPELESS:
        coldest = math.copysign(largest_beta(model), beta)
        raise InputError(
            f"{describe_beta(beta, model.units)} is far too cold for operator evolution; go no further than "
            f"{describe_beta(coldest, model.units)}, where a bond's energy is of the order of T"
        )


def _exponential(exponent: Matrix) -> Matrix:
    """Of a Hermitian matrix, scaled so that its largest eigenvalue is 1."""
    values, vectors = np.linalg.eigh(exponent)
    return (vectors * np.exp(np.maximum(values - values[-1], -LARGEST_EXPONENT))) @ vectors.conj().T


def _product(
    model: Model, beta: float, filling: float | None, potential: float, power: float = 1.0
) -> Matrix:
    """All of ρ that lies on single sites and commutes with the rest: μ, and a uniform field."""
    charge = _beyond_the_field(model, beta, filling, potential) * ensemble.charge(model)
    return _exponential(power * (charge - beta * dynamics.idle_field(model)))


def _beyond_the_field(model: Model, beta: float, filling: float | None, further: float) -> float:
    """The factor of N in the exponent. It makes up for the part of the field that lies along the charge."""
    if not filling or not (beta or filling != ensemble.HALF):
        return 0.0
    charge = ensemble.charge(model)
    along = np.vdot(charge, dynamics.idle_field(model)).real / np.vdot(charge, charge).real
    return float(ensemble.potential(model, filling) + further + beta * along)


def log_fugacity(model: Model, beta: float, filling: float | None) -> float:
    """βμ, in ρ ∝ exp(−βH + βμN). It stays finite at β = 0."""
    further = _further_potential(model, beta, filling) if beta and filling else 0.0
    return _beyond_the_field(model, beta, filling, further)


@remembered
def _further_potential(model: Model, beta: float, filling: float) -> float:
    """What μ needs, beyond its value at infinite temperature, for the mean density to be the filling."""
    charge = ensemble.charge(model)
    full = model.spin * sum(ensemble.filled(model))

    def excess(change: float, found: Equilibrium) -> float:
        tilted = found.between(_exponential(change / 2 * charge))
        mean = np.vdot(charge, tilted.reduced().mean(axis=0)).real
        return float(mean / (2 * full) + 0.5 - filling)

    potential = 0.0
    for _ in range(2):  # the second state is truncated at nearly the right density
        found = _cooled(model, beta, _product(model, beta, filling, potential), FINE)
        reach = 0.5
        while excess(-reach, found) * excess(reach, found) > 0:
            if (reach := 2 * reach) * full > LARGEST_EXPONENT:
                raise InputError(
                    f"at {describe_beta(beta, model.units)}, no state has the filling {filling:g}; raise the "
                    "temperature"
                )
        potential += scipy.optimize.brentq(excess, -reach, reach, args=(found,))
    return potential


def _cooled(
    model: Model,
    beta: float,
    product: Matrix,
    accuracy: Accuracy,
    density: tuple[Term, ...] = (),
    tilt: float = 0.0,
) -> Equilibrium:
    """exp(−K/2) · product · exp(−K/2), with K = βH − tilt · Q, by TEBD."""
    start = np.real_if_close(product / np.linalg.norm(product))[None, :, :, None]
    if not (beta or tilt):
        return Equilibrium([start])
    sites, width = cell.sites(model), chain.width(model)
    generator = dynamics.hamiltonian(model, None) * beta + chain.local_sum(model, density, None) * -tilt
    spectra = [np.linalg.eigh(generator.window(j, width)) for j in range(cell.period(model))]
    steps = math.ceil(max(np.ptp(values) for values, _ in spectra) / accuracy.angle)
    # Where nearly all weight is on one state, as at a low filling, only the rest holds correlations.
    mixedness = (1 - (np.linalg.norm(product) / product.trace().real) ** 2) / (1 - 1 / len(product))
    cutoff = accuracy.cutoff * max(mixedness, LEAST_MIXEDNESS)
    tensors, weights = [start] * sites, [np.ones(1)] * sites
    for clock, layer in enumerate(splitting.layers(4, 1.0, steps, width)):
        rule = Rule(accuracy.bond, cutoff, norm=1.0, svd=False, passes=2, seed=(clock,))
        for first in range(layer.family, sites, width):
            values, vectors = spectra[first % len(spectra)]
            gate = np.real_if_close((vectors * np.exp(-layer.duration / 2 * values)) @ vectors.conj().T)
            inside = [site % sites for site in range(first, first + width)]
            new = _apply(gate, weights[first], [tensors[site] for site in inside], rule)
            for site, (before, tensor) in zip(inside, new, strict=True):
                weights[site], tensors[site] = before, tensor
    return Equilibrium(tensors)


def _apply(gate: Matrix, weights: Array, tensors: list[Array], rule: Rule) -> Iterator[tuple[Array, Array]]:
    """gate · ρ · gate on some sites. Yields for each the Schmidt values before it, and its new tensor."""
    size, width = tensors[0].shape[1], len(tensors)
    rests = list(itertools.accumulate(tensors[::-1], lambda rest, tensor: np.tensordot(tensor, rest, axes=1)))
    whole = rests.pop()  # [α, i, j, i', j', ..., β]
    as_matrix = (0, 2 * width + 1, *range(1, 2 * width, 2), *range(2, 2 * width + 1, 2))
    matrices = whole.transpose(as_matrix)
    turned = (gate @ matrices.reshape(-1, *gate.shape) @ gate).reshape(matrices.shape)
    rest = turned.transpose(np.argsort(as_matrix)).reshape(len(whole), -1)
    rest = rest / np.linalg.norm(weights[:, None] * rest)
    for old in rests[::-1]:
        sector = Sector(
            rest.reshape(len(rest) * size**2, -1), weights.repeat(size**2), old.reshape(len(old), -1)
        )
        kept = truncate({0: sector}, Charges(), rule, min(rule.threshold, GRAM_RESOLUTION), Work())
        yield weights, kept.left[0].reshape(len(rest), size, size, -1)
        weights, rest = kept.values[0], kept.right[0]
    yield weights, rest.reshape(len(rest), size, size, -1)
