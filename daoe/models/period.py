"""The *period* of a model: one unit of its time, and all that other code may ask about it.

A circuit or a drive is a period of several stages, and its time comes in whole periods. A Hamiltonian is a
period of one stage, which can be cut at any time. No code outside this folder asks which of the two a user
wrote.
"""

import math
from dataclasses import dataclass
from typing import Any

from daoe.models import cell, chain, dynamics, power_law, staging
from daoe.models.definition import Definition, remembered
from daoe.models.staging import Stage

#: A coupling counts as no weaker than this share of the fastest frequency.
WEAKEST_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Period:
    """The dynamics of a model over one unit of time.

    Attributes:
        stages: In the order in which they act on states.
        tick: The shortest time that has a meaning. It is 1 if time comes in whole periods, and else 0.
        has_energy: Whether one Hamiltonian acts at all times, so that there is an energy and a temperature.
        noise: A bound on the fastest decay that the jumps of one site cause.
    """

    model: Definition
    stages: list[Stage]
    tick: int
    has_energy: bool
    noise: float

    @property
    def conserves_energy(self) -> bool:
        return self.has_energy and not self.noise

    @property
    def rate(self) -> float:
        """How fast an operator on a few sites turns without noise.

        A period of layers counts as one radian.
        """
        return dynamics.frequency(self.model) if self.has_energy else 1.0

    @property
    def frequency(self) -> float:
        """The fastest rate of any local change.

        There is no limit to it where one stage gives way to the next.
        """
        return self.rate + self.noise if self.has_energy else math.inf

    def light_cone(self, time: float) -> float:
        """The sites that an operator spreads by on each side, with room for the tails of its front."""
        if power_law.terms_of(self.model):
            return math.inf
        if self.has_energy:
            return (0.6 * self.rate * time + 8) * (chain.width(self.model) - 1) / self.model.snake
        return staging.reach(self.model) * time + 2

    def slowest_rate(self) -> float:
        """The rate of the slowest change of an operator that matters for transport."""
        if self.has_energy:
            return max(dynamics.weakest_coupling(self.model), WEAKEST_SHARE * self.rate)
        return dynamics.hopping_rate(self.model) or 1.0

    def split_stages(self) -> list[tuple[Any, float]]:
        """Each stage that needs Trotter steps, as a model of its own, with its duration."""
        if self.has_energy:
            return [(self.model, 1.0)]
        own = {"layers": (), "density": chain.spin_terms(range(self.model.legs))}
        return [
            (
                self.model.model_copy(update=own | {"terms": each.layer.terms, "jumps": each.layer.noise}),
                each.duration,
            )
            for each in self.stages
            if each.is_split
        ]

    def backwards(self) -> tuple[list[Any], list[Any], int] | None:
        """What time reversal must do: turn the first matrices into the second, with a shift by so many sites.

        None if no reversal on single sites can undo the period. Backwards, a brick wall starts with its other
        layer.
        """
        model = self.model
        if self.has_energy:
            parts = dynamics.hamiltonian(model, None).spanning_parts
            return parts, parts, 0
        gate, density = staging.brick_gate(model), chain.local_sum(model, chain.density_terms(model), None)
        is_uniform = cell.repeat_of(density.amplitudes) == 1
        return ([gate], [gate.conj().T], 1) if gate is not None and is_uniform else None


@remembered
def period_of(model: Definition) -> Period:
    """The period of a model."""
    is_static = not model.is_circuit
    return Period(model, staging.stages(model), int(not is_static), is_static, dynamics.dephasing_rate(model))
