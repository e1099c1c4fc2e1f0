"""The Gibbs state ρ ∝ exp(−βH + μN) of a model, by evolving a product state in imaginary time."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from daoe.errors import InputError
from daoe.linalg.basis import Basis
from daoe.linalg.blocks import to_dense
from daoe.linalg.operations import regroup
from daoe.linalg.packed import Packed
from daoe.linalg.truncation import Rule
from daoe.linalg.work import Work
from daoe.models import cell, chain, dynamics, ensemble, power_law
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix
from daoe.models.model import Model
from daoe.models.terms import Term
from daoe.mps.automaton import rescaling
from daoe.mps.site_basis import Spins, site_basis
from daoe.mps.window import Window, window
from daoe.sums.background import Background
from daoe.sums.periodic_sum import PeriodicSum
from daoe.thermal.cooling import cooled
from daoe.thermal.equilibrium import Equilibrium
from daoe.units import describe_beta


class Accuracy(NamedTuple):
    """How carefully a thermal state is made."""

    bond: int  #: the largest bond dimension
    cutoff: float  #: the smallest Schmidt value that is kept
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
    """ρ to a power. Without a filling, μ = 0. With a conserved ``density``, ρ is multiplied by exp(tilt · its
    total).
    """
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
    """The β up to which an estimate's error bar holds."""
    return (COLDEST_DAMPED if is_damped else COLDEST) / dynamics.frequency(model)


def check(model: Model, beta: float) -> None:
    """Refuses a temperature that is far too low."""
    if abs(beta) * dynamics.frequency(model) > HOPELESS:
        coldest = math.copysign(largest_beta(model), beta)
        raise InputError(
            f"{describe_beta(beta, model.units)} is far too cold for operator evolution; go no further than "
            f"{describe_beta(coldest, model.units)}, where a bond's energy is of the order of T"
        )


def _exponential(exponent: Matrix) -> Matrix:
    """The exponential of a Hermitian matrix, scaled so that its largest eigenvalue is 1."""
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
    if not (beta or tilt):
        return Equilibrium([np.real_if_close(product)[None, :, :, None]])
    basis = _plain_basis(model.spin_states, model.spins_per_site)
    if not beta:
        return _to_first_order(model, product, density, tilt, basis, accuracy)
    pairs = window(basis, chain.width(model))
    generator = dynamics.hamiltonian(model, None) * beta + chain.local_sum(model, density, None) * -tilt
    # Where nearly all weight is on one state, as at a low filling, only the rest holds correlations.
    mixedness = (1 - (np.linalg.norm(product) / product.trace().real) ** 2) / (1 - 1 / len(product))
    start = np.einsum("sij,ij->s", basis.elements.conj(), product).real
    state = cooled(
        Background.product(basis, [start] * cell.sites(model)),
        pairs,
        [generator.window(j, pairs.width) for j in range(cell.length(model))],
        functools.partial(_sandwich, pairs),
        Rule(accuracy.bond, accuracy.cutoff * max(mixedness, LEAST_MIXEDNESS), passes=2),
        accuracy.angle,
    )
    return Equilibrium([np.einsum("asb,sij->aijb", to_dense(each), basis.elements) for each in state.tensors])


def _to_first_order(
    model: Model, product: Matrix, density: tuple[Term, ...], tilt: float, basis: Basis, accuracy: Accuracy
) -> Equilibrium:
    """product · (1 + tilt · Q + …), which is all that a slope needs. It takes no gates, so Q may reach far.

    In the tensors of the sum Q, a string starts from the same state in which it ends. If that state also
    passes the identity on, they hold any number of strings that do not overlap.
    """
    sites = cell.length(model, (density,))
    terms = chain.local_sum(model, density, None, power_law.IN_A_PROBE)
    letters, amplitudes = terms.strings_in([basis.elements])
    total = PeriodicSum.of_strings(basis, letters, tilt * amplitudes[np.arange(sites) % len(amplitudes)])
    size, most = float(np.abs(tilt * amplitudes).max()), max(each["a"].dimension for each in total.tensors)
    rule = Rule(most, accuracy.cutoff * size, size, svd=True, can_fill=False)
    tensors = list(map(to_dense, total.compressed(rescaling(basis, 1.0), [rule] * sites, Work())[0].tensors))
    for tensor in tensors:
        tensor[0, 0, 0] = 1
    return Equilibrium([np.einsum("asb,sij->aijb", each, product @ basis.elements) for each in tensors])


@functools.cache
def _plain_basis(states: int, spins: int) -> Basis:
    """A Hermitian basis without symmetries, since a tilt may break any of them."""
    return site_basis(Spins(((1 / states,) * states,) * spins))


def _sandwich(pairs: Window, half: Matrix, first: int, theta: Packed) -> Packed:
    """It multiplies the operators as matrices.

    Without symmetries, a map of their coefficients would be huge.
    """
    (elements, rows, columns), theta = pairs.matrices[0], regroup(theta, "st", "ab")
    matrices = np.zeros((theta.matrix(0).shape[1], *half.shape), complex)
    matrices[:, rows, columns] = (elements.T @ theta.matrix(0)).T
    turned = (half @ matrices @ half)[:, rows, columns]
    return regroup(Packed.of_matrices(theta.layout, {0: elements.conj() @ turned.T}), "as", "tb")
