"""The finite chain: the density of the centre site, as a matrix product state of operators.

                       σ0        σ1              σ(L-1)
                       |         |               |
    O = amplitude ·  [B0] -S1- [B1] -S2- ... -[B(L-1)]        B[a, σ, b], right-canonical

Only the sites ``first`` to ``last`` are worked on. Those outside hold the identity, exactly.
"""

import abc
import functools
import math
import weakref
from collections.abc import Callable

import numpy as np

from daoe.errors import InputError
from daoe.evolve.evolution import Evolution, Reading
from daoe.evolve.settings import Settings
from daoe.evolve.state import FiniteState
from daoe.linalg.blocks import dimension, from_dense, unit_bond
from daoe.linalg.charges import Array
from daoe.linalg.work import Work
from daoe.models import chain, density, dynamics
from daoe.models.local_sum import padded
from daoe.models.model import Model
from daoe.mps.automaton import Automaton
from daoe.mps.compression import Projectors, end_projectors, project, projectors
from daoe.mps.environments import Environment, sweep, total_weight
from daoe.mps.splitting import Substep
from daoe.mps.strings import coefficients, train

#: A dissipator that leaves less than this share of the operator has left only rounding errors.
VANISHED = 1e-13


class FiniteSteps(abc.ABC):
    """A way to move an operator on a finite chain in time: by gates, or in the tangent space."""

    def __init__(self, run: "FiniteEvolution") -> None:
        self.run = run

    @abc.abstractmethod
    def apply(self, substep: Substep) -> None:
        """Changes the run's state by one substep."""


class FiniteEvolution(Evolution):
    """The evolution of one site's density on an open chain."""

    state: FiniteState

    def __init__(
        self,
        model: Model,
        settings: Settings,
        steps: Callable[["FiniteEvolution"], FiniteSteps],
        reading: Callable[["FiniteEvolution"], Reading],
    ) -> None:
        super().__init__(model, settings)
        assert settings.sites is not None
        #: Of the matrix product. Along a snake, each rung has several.
        self.sites = settings.sites * model.snake
        #: The site on which the operator starts.
        self.centre = model.snake * (
            settings.at if isinstance(settings.at, int) else (settings.sites - 1) // 2
        )
        self.density = density.by_site(
            model, settings.sites, None, bool(settings.operator), settings.sites - 1
        )
        self.letters, self.amplitudes = self.density.strings_in(self.basis.bare)
        #: The tensor of the identity left of the operator, and right of it, where the bonds have its charge.
        self.identities = [
            from_dense(np.eye(self.basis.size, 1)[None], self.basis.leg, q, q)
            for q in np.c_[[0, self.basis.total]]
        ]
        self._start()
        self.steps = steps(weakref.proxy(self))  # a cycle would keep the tensors alive
        self.reading = reading(weakref.proxy(self))

    def gate_change(self) -> float:
        """The density that has moved is of second order in the hopping: (rate · t)², while t is short."""
        short_time = self.period.tick or min(4 / self.period.rate, self.settings.spacing)
        moved = dynamics.hopping_rate(self.model) ** 2 * (self.settings.step or 1.0) * short_time
        return min(super().gate_change(), moved or 1.0)

    @property
    def reached(self) -> range:
        """The sites on which the operator is not the identity."""
        return range(self.state.first, self.state.last + 1)

    def _start(self) -> None:
        parts = self.density.parts
        reach = max(chain.MAX_REACH if self.settings.operator else self.width - 1, *map(abs, parts))
        if chain.is_far(self.model):  # the density can then be wider than any gate
            reach += max(each.width for each in parts.values())
        sites = range(max(self.centre - reach, 0), min(self.centre + reach + 1, self.sites))
        group = self.model.group
        origin = self.centre if group == 1 else (self.sites * group - 1) // 2
        own = self.density.at(origin).restricted(sites)
        self.initial_norm = float(np.linalg.norm(own.in_alphabet(self.basis.bare).amplitudes))
        if not self.initial_norm:
            raise InputError(
                f"the density is zero on the centre site {self.centre}; change the number of sites"
            )
        own = own.in_alphabet(self.stored.matrices(0))
        size = float(np.linalg.norm(own.amplitudes))
        letters = np.vstack([padded(own.letters, first, len(sites)) for first in range(len(sites))])
        used = own.amplitudes.ravel() != 0
        pieces, charges = train(letters[used], own.amplitudes.ravel()[used] / size, self.basis)
        before, after = sites.start, self.sites - sites.stop
        inside = [from_dense(piece, self.basis.leg, *charges[k : k + 2]) for k, piece in enumerate(pieces)]
        tensors = [self.identities[0]] * before + inside + [self.identities[1]] * after
        bonds = [*(unit_bond(tensor["a"]) for tensor in tensors), unit_bond(tensors[-1]["b"])]
        self.state = FiniteState(tensors=tensors, bonds=bonds, amplitude=size, first=sites[0], last=sites[-1])
        #: What the correlation is divided by. It is taken before any truncation, so that the sum rule shows
        #: the damage of a χ that is too small for the density.
        self.total = float(
            self.overlaps()[origin // self.model.snake if self.settings.operator else slice(None)].sum()
        )
        if abs(self.total) < 1e-12 * self.initial_norm**2:
            raise InputError("the density of the centre site has no overlap with the total; choose another")
        self.compress(self.canonical_form)

    def apply_substep(self, substep: Substep) -> None:
        if self.state.amplitude:  # else noise or damping has left nothing to evolve
            self.steps.apply(substep)

    def end_period(self) -> None:
        if self.dissipator:
            self.compress(self.dissipator)

    def bond_dimension(self) -> int:
        return max(map(dimension, self.state.bonds))

    def compress(self, automaton: Automaton) -> None:
        """Applies an automaton, truncates, and restores the canonical form.

        ``mps/compression.py`` has the method.
        """
        state, reached = self.state, self.reached
        left, right = state.work.each(functools.partial(self._environments, automaton), (True, False))
        weights = total_weight(right[reached[0]])
        norm = math.sqrt(max(weights @ automaton.join[0] ** 2, 0))
        if norm < VANISHED:
            state.amplitude = 0.0
            return

        def cut(j: int, work: Work) -> Projectors:
            rule = self.rule(j, norm, self.cutoff * norm, self.dissipator_passes)
            resolution = rule.resolution(np.concatenate(list(state.bonds[j].values())) * norm)
            return projectors(left.pop(j), right.pop(j), state.bonds[j], automaton, rule, resolution, work)

        maps = dict(zip(reached[1:], state.work.each(cut, reached[1:]), strict=True))
        if not all(found.bond for found in maps.values()):
            # The norm was rounding: Gram matrices hold squares, in which a cancellation leaves 1e-16.
            state.amplitude = 0.0
            return
        for j, found in maps.items():
            state.discarded += found.discarded / norm**2
            state.bonds[j] = {q: values / norm for q, values in found.bond.items()}
        maps[reached[0]] = end_projectors(self.identities[0]["a"], automaton, 1 / norm)
        maps[reached[-1] + 1] = end_projectors(self.identities[1]["a"], automaton)

        def rebuild(j: int, work: Work) -> None:
            state.tensors[j] = project(state.tensors[j], maps[j], maps[j + 1], automaton, work)

        state.work.each(rebuild, reached)
        state.amplitude *= norm

    def _environments(self, automaton: Automaton, rightwards: bool, work: Work) -> dict[int, Environment]:
        """By bond. The left one of the last bond is not needed. The right one of the first holds the norm."""
        sites = self.reached[:-1] if rightwards else self.reached[::-1]
        found = sweep((self.state.tensors[j] for j in sites), automaton, rightwards, work)
        return {j + rightwards: environment for j, environment in zip(sites, found, strict=True)}

    def overlaps(self) -> Array:
        """The overlap of the operator with the density of each site, as the user counts sites."""
        group, (first, *_, last), width = self.model.group, self.reached, self.letters.shape[1]
        starts = np.arange(max(first + 1 - width, 0), last + 1)
        tensors = self.state.tensors[starts[0] : last + 1] + [self.identities[1]] * (width - 1)
        stored = coefficients(tensors, self.letters, self.basis)
        true = stored * self.basis.phase * self.stored.weight ** self.basis.lengths[self.letters].sum(axis=1)
        overlaps = np.sum(self.amplitudes[:, starts].conj() * true, axis=2).real
        profile, positions = np.zeros(self.sites * group), group * starts + np.c_[list(self.density.parts)]
        np.add.at(profile, positions % len(profile), overlaps)  # what lies beyond the ends is 0
        return profile[:: self.model.snake] * self.state.amplitude
