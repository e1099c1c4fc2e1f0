"""The layers of a circuit on a ring, and the current: what one period adds to P = Σ j q_j."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .chain import Array, Layer
from .chebyshev import series, summed
from .lindblad import Lindbladian
from .local import Mapper, Operator, as_complex, as_parts
from .ring import Ring

#: Of the Chebyshev series.
TOLERANCE = 1e-12
#: The integral of a current takes so many Gauss–Legendre points, and so many more for each radian of a bond.
POINTS, POINTS_PER_RADIAN = 6, 2


class _Move(NamedTuple):
    """It first adds ``weight`` times a current to P, and then turns the states."""

    current: Operator
    weight: float
    turn: Callable[[Array, Mapper, bool], Array]  #: the last argument asks for the inverse


class Circuit:
    def __init__(self, ring: Ring) -> None:
        self.ring = ring

    def _by_gates(self, layer: Layer) -> _Move:
        ring, gate = self.ring, layer.gate
        assert gate is not None
        firsts = range(layer.start, ring.sites, layer.every)
        moments = (ring.moment(first, ring.width(gate)) for first in firsts)
        changes = [gate.conj().T @ moment @ gate - moment for moment in moments]

        def turn(states: Array, run: Mapper, inverse: bool) -> Array:
            for first in firsts:
                own = ring.operator([(first, gate.conj().T if inverse else gate)], merged=False)
                states = own.times(states, run)
            return states

        return _Move(ring.operator(list(zip(firsts, changes, strict=True))), 1.0, turn)

    def _by_a_hamiltonian(self, layer: Layer) -> list[_Move]:
        """From one point of the current's integral to the next."""
        own = self.ring.during(layer)
        hamiltonian = own.hamiltonian()
        radius, count = (
            hamiltonian.centre(),
            POINTS + int(POINTS_PER_RADIAN * own.bond_width() * layer.duration),
        )
        points, weights = np.polynomial.legendre.leggauss(count)

        def turn(duration: float, states: Array, run: Mapper, inverse: bool) -> Array:
            if not radius:
                return states
            coefficients = series(radius * duration, TOLERANCE).tolist()
            return summed(hamiltonian, (1j if inverse else -1j) / radius, states.copy(), [coefficients], run)[
                0
            ]

        gaps = np.diff(np.r_[-1, points, 1]) * layer.duration / 2
        return [
            _Move(own.current, float(weight) * layer.duration / 2, functools.partial(turn, gap))
            for weight, gap in zip(np.r_[0, weights], gaps, strict=True)
        ]

    @functools.cached_property
    def _moves(self) -> list[_Move]:
        """Without noise."""
        found: list[_Move] = []
        for layer in self.ring.sample.layers:
            found += self._by_a_hamiltonian(layer) if layer.gate is None else [self._by_gates(layer)]
        return found

    def step(self, states: Array, run: Mapper = map) -> Array:
        for move in self._moves:
            states = move.turn(states, run, False)
        return states

    def current(self, states: Array, run: Mapper = map) -> Array:
        """(U†PU − P) times the states. They go to the last move, and come back with the result."""
        *earlier, last = self._moves
        for move in earlier:
            states = move.turn(states, run, False)
        both = np.concatenate([states, last.weight * last.current.times(states, run)], axis=1)
        for move in earlier[::-1]:
            both = move.turn(both, run, True)
            move.current.add_to(both[:, states.shape[1] :], both[:, : states.shape[1]], move.weight, run)
        return both[:, states.shape[1] :]

    def squared_displacements(self, root: Array, periods: int) -> Array:
        """−2 <P|P(t) − P> after 0, 1, ... periods, by full matrices. ``root`` is the diagonal of √ρ."""
        channels = [self._channel(layer, root) for layer in self.ring.sample.layers[::-1]]
        moved, found = np.zeros((len(root),) * 2, complex), [0.0]
        for _ in range(periods):
            total = found[-1]
            for channel in channels:
                total += channel.own_gain - 2 * np.vdot(channel.added_backwards, moved).real
                moved = channel.on(moved) + channel.added
            found.append(total)
        return np.array(found)

    def _channel(self, layer: Layer, root: Array) -> "_Channel":
        basis = as_parts(np.eye(len(root)))

        def matrix(operator: Operator) -> Array:
            return as_complex(operator.times(basis)).T

        if layer.gate is not None:
            move = self._by_gates(layer)
            unitary, added = as_complex(move.turn(basis, map, False)).T, matrix(move.current) * root
            return _Channel(
                lambda operator: unitary.conj().T @ operator @ unitary,
                added,
                -unitary @ added @ unitary.conj().T,
                float(np.vdot(added, added).real),
            )
        own = self.ring.during(layer)
        hamiltonian, *jumps = (
            scipy.sparse.csr_array(matrix(each)) for each in (own.hamiltonian(), *own.jumps())
        )
        forth, back = Lindbladian(hamiltonian, jumps), Lindbladian(-hamiltonian, jumps)
        current = matrix(own.current) * root
        return _Channel(
            functools.partial(forth.evolved, duration=layer.duration),
            forth.integrated(current, layer.duration),
            -back.integrated(current, layer.duration),
            2 * float(forth.autocorrelation(current, layer.duration, 1)[1][1]),
        )


@dataclasses.dataclass
class _Channel:
    """A layer M on operators."""

    on: Callable[[Array], Array]
    added: Array  #: MP − P
    added_backwards: Array  #: M†P − P
    own_gain: float  #: −2 <P|MP − P>
