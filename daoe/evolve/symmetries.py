"""Finds the abelian symmetries of a model that act on single sites, and the basis that carries them.

Only rotations of single spins and exchanges of legs count, since only they keep the length of a string.
"""

import functools
import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from daoe.linalg.basis import Basis
from daoe.models import chain, dynamics, ensemble
from daoe.models.definition import remembered
from daoe.models.local_sum import Matrix, on_each_site
from daoe.models.model import Model
from daoe.mps.site_basis import Spins, site_basis

#: A symmetry must hold this precisely in each part of the model, relative to that part.
TOLERANCE = 1e-11


@dataclass
class Symmetries:
    """The symmetries of a model, by name. All matrices are in a frame in which each spin's U(1) axis is z."""

    frame: Matrix  #: the unitary on one site that leads from that frame to the model's
    rotations: dict[str, tuple[int, ...]] = field(default_factory=dict)  #: U(1): the weight of each spin's Sz
    parities: dict[str, Matrix] = field(default_factory=dict)  #: Z₂
    flips: dict[str, Matrix] = field(default_factory=dict)  #: at most one Z₂ that reverses every U(1)
    odd: set[str] = field(default_factory=set)  #: those under which the density changes sign
    exchanges: set[str] = field(default_factory=set)  #: those that exchange two legs

    @property
    def names(self) -> tuple[str, ...]:
        """Their names, the most useful first."""
        return (*self.rotations, *self.parities, *self.flips)


@remembered
def find(model: Model) -> Symmetries:
    """The symmetries of a model."""
    in_layers = [chain.sample(model, layer.terms) for layer in model.layers]
    sums = dynamics.hamiltonian(model, chain.sample_sites(model)), *in_layers
    moving = chain.gates(model) + [part for each in sums for part in each.spanning_parts]
    found = _rotations(model)
    moving, density, jumps = (
        [_transformed(part, found.frame.conj().T) for part in parts]
        for parts in (moving, dynamics.density_matrices(model), chain.jump_matrices(model))
    )
    charges = [
        np.tensordot(weights, chain.spin_components(model)[:, 2], axes=1)
        for weights in found.rotations.values()
    ]

    flips = []
    for name, unitary, exchanges_legs in _involutions(model):
        if _sign(unitary, moving) != 1 or not (sign := _sign(unitary, density)):
            continue
        if not all(_sign(unitary, [jump]) for jump in jumps):  # which enter twice, and so may be odd
            continue
        if sign < 0:
            found.odd.add(name)
        if exchanges_legs:
            found.exchanges.add(name)
        if _sign(unitary, charges) == -1:
            flips.append((name, unitary))
        elif (
            _sign(unitary, charges) == 1
            and _commutes(unitary, found)
            and _splits_sectors(model, found, unitary)
        ):
            found.parities[name] = unitary
    found.flips = dict([(name, unitary) for name, unitary in flips if _commutes(unitary, found)][:1])
    return found


def majorana_legs(model: Model) -> frozenset[int]:
    """The legs whose operators count as Majorana operators. A chain of spins alone is taken for fermions."""
    return model.fermion_legs or frozenset(range(model.legs))


def usable(model: Model, filling: float, is_polarised: bool, majorana: bool) -> tuple[str, ...]:
    """The symmetries that the state and the dissipator have too.

    A flip changes a polarised state. An exchange of legs or a tilted axis changes the count of Majorana
    operators.
    """
    found = find(model)
    if (majorana or filling != ensemble.HALF) and not np.allclose(
        found.frame, ensemble.frame(model, filling)
    ):
        return ()
    broken = {*(found.flips if is_polarised else ()), *(found.exchanges if majorana else ())}
    return tuple(name for name in found.names if name not in broken)


@remembered
def basis(
    model: Model, names: tuple[str, ...] = (), filling: float = ensemble.HALF, majorana: bool = False
) -> Basis:
    """The basis that carries the named symmetries, for evolving the model's density."""
    spins = Spins(ensemble.by_spin(model, filling), model.on_legs(majorana_legs(model)) if majorana else ())
    found = find(model) if names else Symmetries(ensemble.frame(model, filling))
    parities = [name for name in found.parities if name in names]
    flip = next((name for name in found.flips if name in names), None)
    plain = site_basis(
        spins,
        [weights for name, weights in found.rotations.items() if name in names],
        [found.parities[name] for name in parities],
        found.flips[flip] if flip else None,
    )
    return replace(
        plain,
        elements=_transformed(plain.elements, found.frame),
        dressing=plain.dressing if filling == ensemble.HALF else _transformed(plain.dressing, found.frame),
        total=plain.group.pack((), [name in found.odd for name in parities]),
        phase=1j if flip in found.odd else 1,
    )


def charge(model: Model, name: str) -> Matrix:
    """The conserved quantity of a U(1), on one site."""
    found = find(model)
    return _transformed(
        np.tensordot(found.rotations[name], chain.spin_components(model)[:, 2], axes=1), found.frame
    )


def _rotations(model: Model) -> Symmetries:
    """An axis for each spin, and the sums of the spins along their axes that are conserved."""
    conserved, spins = dynamics.conserved_spins(model), model.spins_per_site
    axes = np.zeros((spins, 3))
    for preferred in (1, 0, 2):  # z comes last, and has the last word
        generic = np.outer(np.exp(np.arange(spins) / 3), np.eye(3)[preferred]).ravel()
        nearest = ensemble.unit_vectors((generic @ conserved.T @ conserved).reshape(spins, 3))
        axes = np.where(nearest.any(axis=1, keepdims=True), nearest, axes)
    found = Symmetries(ensemble.turn_z_to(axes, model.spin))
    # The total comes first, then single spins, then the smallest weights.
    candidates = sorted(
        itertools.product((1, 0, -1, 2, -2), repeat=spins), key=lambda w: (set(w) != {1}, np.abs(w).sum())
    )
    for weights in candidates:
        vector = (np.array(weights)[:, None] * axes).ravel()
        is_conserved = (
            np.linalg.norm(vector - vector @ conserved.T @ conserved) < 1e-9
            and axes[np.flatnonzero(weights)].any(axis=1).all()
        )
        if is_conserved and np.linalg.matrix_rank([*found.rotations.values(), weights]) > len(
            found.rotations
        ):
            found.rotations[_rotation_name(model, weights, axes)] = weights
    return found


def _rotation_name(model: Model, weights: tuple[int, ...], axes: Matrix) -> str:
    """The name of a U(1) charge as a user would write it: Sz, Sz[0,1], or Sz[0,0] -Sz[1,0]. Sn is the spin
    along a tilted axis.
    """
    letters = ["xyz"[axis.argmax()] if axis.max() > 1 - 1e-12 else "n" for axis in axes]
    if set(weights) == {1} and len(set(letters)) == 1:
        return f"S{letters[0]}"
    return " ".join(
        f"{ {1: '', -1: '-'}.get(weight, weight) }S{letters[k]}[{k // model.legs},{k % model.legs}]"
        for k, weight in enumerate(weights)
        if weight
    )


def _involutions(model: Model) -> Iterator[tuple[str, Matrix, bool]]:
    """Half turns of the spins about x, y or z, with or without an exchange of two legs; simplest first."""
    spins, states = model.spins_per_site, model.spin_states
    turns = {axis: scipy.linalg.expm(1j * np.pi * chain.spin_operator(axis, model.spin)) for axis in "zxy"}
    turns = {"1": np.eye(states)} | turns
    words = sorted(itertools.product(turns, repeat=spins), key=lambda word: len(set(word)))
    for legs in (None, *itertools.combinations(range(spins // model.group), 2)):
        order = np.arange(spins).reshape(model.group, -1)
        if legs:
            order[:, legs] = order[:, legs[::-1]]
        exchange = np.eye(states**spins).reshape(*[states] * spins, -1).transpose(*order.ravel(), spins)
        for word in words:
            if (legs or set(word) != {"1"}) and all(
                word[k] == word[other] for k, other in enumerate(order.ravel())
            ):
                turned = functools.reduce(np.kron, [turns[axis] for axis in word])
                yield _involution_name(model, word, legs), turned @ exchange.reshape(turned.shape), bool(legs)


def _involution_name(model: Model, word: tuple[str, ...], legs: tuple[int, ...] | None) -> str:
    usual = {"1": "", "z": "parity", "x": "spin flip", "y": "spin flip about y"}
    turn = usual[word[0]] if len(set(word)) == 1 else f"half turn {''.join(word)}"
    exchange = (
        "" if not legs else "leg exchange" if model.legs == 2 else f"exchange of legs {legs[0]} and {legs[1]}"
    )
    return " with ".join(filter(None, (exchange, turn)))


def _transformed(part: Matrix, unitary: Matrix) -> Matrix:
    """A matrix on some sites, with the unitary acting on each."""
    whole = on_each_site(unitary, part.shape[-1])
    return whole @ part @ whole.conj().T


def _sign(unitary: Matrix, parts: Collection[Matrix]) -> int:
    """1 if all parts are even under the unitary, -1 if all are odd, and else 0."""
    for sign in (1, -1):
        if all(np.abs(_transformed(part, unitary) - sign * part).max() < TOLERANCE for part in parts):
            return sign
    return 0


def _commutes(unitary: Matrix, found: Symmetries) -> bool:
    """Whether a unitary commutes with the Z₂ found so far.

    They act on operators, so a sign does not matter.
    """
    return all(_sign(unitary, [other]) for other in found.parities.values())


def _splits_sectors(model: Model, found: Symmetries, unitary: Matrix) -> bool:
    """Whether a Z₂ is new: the parity of Sz, say, follows from Sz."""
    spins, rotations = Spins(ensemble.by_spin(model, ensemble.HALF)), list(found.rotations.values())
    known = list(found.parities.values())
    before, after = (site_basis(spins, rotations, parities) for parities in (known, [*known, unitary]))
    return len(after.sectors) > len(before.sectors)
