"""The Gibbs state ρ ∝ exp(−βH + μN) of a model, by evolving a product state in imaginary time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from daoe.engines.equilibrium import Equilibrium
from daoe.errors import InputError
from daoe.models import chain, dynamics, ensemble
from daoe.models.chain import BULK, SAMPLE_SITES
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.tensors import splitting
from daoe.tensors.basis import Array
from daoe.tensors.charges import Charges
from daoe.tensors.factorisation import Sector
from daoe.tensors.truncation import GRAM_RESOLUTION, Rule, truncate
from daoe.tensors.work import Work


class Accuracy(NamedTuple):
    bond: int
    cutoff: float
    angle: float  #: the largest step in β, times the spectral width of a bond


#: D is measured in the fine state. Its change in the coarse one is its error from the state.
FINE, COARSE = Accuracy(28, 1e-5, 1.0), Accuracy(16, 3e-4, 2.0)
#: β times the spectral width of a bond. Nothing converges anywhere near it.
COLDEST = 100
#: A factor exp(−this) is as good as 0.
LARGEST_EXPONENT = 200
#: A site that is nearer than this to a pure state is frozen.
LEAST_MIXEDNESS = 1e-6


@remembered
def state(
    model: Model,
    beta: float,
    filling: float | None,
    accuracy: Accuracy = FINE,
    density: tuple[Term, ...] = (),
    tilt: float = 0.0,
) -> Equilibrium:
    """Without a filling, μ = 0. With a conserved ``density``, ρ is multiplied by exp(tilt · its total)."""
    potential = _further_potential(model, beta, filling) if beta and filling else 0.0
    return _cooled(model, beta, _product(model, beta, filling, potential), accuracy, density, tilt)


def check(model: Model, beta: float) -> None:
    if abs(beta) * dynamics.frequency(model) > COLDEST:
        raise InputError(
            f"beta = {beta:g} is far too cold for operator evolution; stay near "
            f"{2 / dynamics.frequency(model):.2g} or below, where a bond's energy is of the order of T"
        )


def _exponential(exponent: Matrix) -> Matrix:
    """Of a Hermitian matrix, scaled so that its largest eigenvalue is 1."""
    values, vectors = np.linalg.eigh(exponent)
    return (vectors * np.exp(np.maximum(values - values[-1], -LARGEST_EXPONENT))) @ vectors.conj().T


def _product(model: Model, beta: float, filling: float | None, potential: float) -> Matrix:
    """All of ρ that lies on single sites and commutes with the rest: μ, and a uniform field."""
    exponent = -beta * dynamics.idle_field(model)
    if filling and (beta or filling != ensemble.HALF):
        charge = ensemble.charge(model)
        # μ makes up for the part of the field that lies along the charge.
        along = np.vdot(charge, exponent).real / np.vdot(charge, charge).real
        exponent = exponent + (ensemble.potential(model, filling) + potential - along) * charge
    return _exponential(exponent)


@remembered
def _further_potential(model: Model, beta: float, filling: float) -> float:
    """What μ needs, beyond its value at infinite temperature, for the mean density to be the filling."""
    charge = ensemble.charge(model)
    full = model.spin * sum(ensemble.filled(model))

    def excess(change: float, found: Equilibrium) -> float:
        tilted = found.between(_exponential(change / 2 * charge))
        mean = sum(np.vdot(charge, tilted.reduced(parity, 1)).real for parity in (0, 1)) / 2
        return float(mean / (2 * full) + 0.5 - filling)

    potential = 0.0
    for _ in range(2):  # the second state is truncated at nearly the right density
        found = _cooled(model, beta, _product(model, beta, filling, potential), FINE)
        reach = 0.5
        while excess(-reach, found) * excess(reach, found) > 0:
            if (reach := 2 * reach) * full > LARGEST_EXPONENT:
                raise InputError(f"at beta = {beta:g}, no state has the filling {filling:g}; lower |beta|")
        potential += scipy.optimize.brentq(excess, -reach, reach, args=(found,))
    return potential


def _cooled(
    model: Model,
    beta: float,
    product: Matrix,
    accuracy: Accuracy,
    density: Sequence[Term] = (),
    tilt: float = 0.0,
) -> Equilibrium:
    """exp(−K/2) · product · exp(−K/2), with K = βH − tilt · Q, by TEBD."""
    hamiltonian = dynamics.hamiltonian(model, SAMPLE_SITES)
    conserved = chain.local_sum(model, density, SAMPLE_SITES)
    bonds = [beta * hamiltonian.folded(BULK + p) - tilt * conserved.folded(BULK + p) for p in (0, 1)]
    width = max(np.ptp(np.linalg.eigvalsh(bond)) for bond in bonds)
    tensors = [np.real_if_close(product / np.linalg.norm(product))[None, :, :, None]] * 2
    weights = [np.ones(1)] * 2
    layers = splitting.layers(4, 1.0, math.ceil(width / accuracy.angle)) if width else []
    # Where nearly all weight is on one state, as at a low filling, only the rest holds correlations.
    mixedness = (1 - (np.linalg.norm(product) / product.trace().real) ** 2) / (1 - 1 / len(product))
    cutoff = accuracy.cutoff * max(mixedness, LEAST_MIXEDNESS)
    for clock, layer in enumerate(layers):
        one, two = layer.parity, 1 - layer.parity
        gate = np.real_if_close(scipy.linalg.expm(-layer.duration / 2 * bonds[one]))
        rule = Rule(accuracy.bond, cutoff, norm=1.0, svd=False, passes=2, seed=(clock,))
        tensors[one], weights[two], tensors[two] = _apply(
            gate, weights[one], tensors[one], tensors[two], rule
        )
    return Equilibrium(tensors)


def _apply(gate: Matrix, weights: Array, left: Array, right: Array, rule: Rule) -> tuple[Array, Array, Array]:
    """gate · ρ · gate on two sites. Returns their new tensors, and between them the Schmidt values."""
    outer, size = len(left), left.shape[1]
    pair = np.tensordot(left, right, axes=1).transpose(0, 5, 1, 3, 2, 4).reshape(outer, outer, *gate.shape)
    pair = (gate @ pair @ gate).reshape(outer, outer, *(size,) * 4).transpose(0, 2, 4, 3, 5, 1)
    theta, rows = pair.reshape(outer * size**2, -1), weights.repeat(size**2)
    theta = theta / np.linalg.norm(rows[:, None] * theta)
    sector = Sector(theta, rows, right.reshape(len(right), -1))
    kept = truncate({0: sector}, Charges(), rule, min(rule.threshold, GRAM_RESOLUTION), Work())
    return (
        kept.left[0].reshape(outer, size, size, -1),
        kept.values[0],
        kept.right[0].reshape(-1, size, size, outer),
    )
