"""What a run of the infinite chain measures in its state ρ, and in states that are tilted away from it.

L_c(t) = Tr[ρ J_c A(t)] is the Onsager coefficient between the run's density and the density c. At finite
temperature, that of the density itself gives D(t). Its slope under ρ → ρ · exp(εQ) gives the hydrodynamic
tail. All quantities are for one site or one group.
"""

import functools
from collections.abc import Sequence

import numpy as np

from daoe.errors import InputError, RunError
from daoe.evolve import symmetries
from daoe.evolve.settings import Settings
from daoe.linalg.basis import Basis
from daoe.linalg.charges import Array
from daoe.linalg.series import Diverges
from daoe.linalg.work import Work
from daoe.models import cell, chain, density, dynamics, power_law
from daoe.models.density import Density
from daoe.models.local_sum import LocalSum
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.models.terms import Term
from daoe.mps.stored_basis import StoredBasis
from daoe.sums.periodic_sum import PeriodicSum
from daoe.thermal import gibbs, root
from daoe.thermal.equilibrium import Equilibrium
from daoe.thermal.overlaps import Overlaps
from daoe.units import describe_beta

#: ε times the spectral width of a density on one window. A central difference then errs by about 0.1%.
TILT = 0.1
#: The statics of an energy with a power law take it up to this distance. The rest weighs under 0.1%.
FARTHEST = 16
#: Of its value at infinite temperature. Below it, the susceptibility is lost in the errors of the state.
SMALLEST_SUSCEPTIBILITY = 1e-6


def frozen(model: Model, beta: float) -> InputError:
    """The refusal of a state whose susceptibility is below ``SMALLEST_SUSCEPTIBILITY``."""
    return InputError(
        f"at {describe_beta(beta, model.units)} the density is frozen; raise the temperature, or lower the "
        "field"
    )


class Conserved:
    """A density, scaled so that its susceptibility χ₀ = Σ_j <q_j|q_0> is 1 at infinite temperature."""

    def __init__(self, model: Model, filling: float, terms: tuple[Term, ...]) -> None:
        self.model, self.terms = model, terms
        by_site = density.by_site(model, None, terms, False, FARTHEST)
        susceptibility = gibbs.state(model, 0.0, filling).moments([by_site])[0, 0, 0]
        if susceptibility <= 1e-12 * sum(np.mean(part.norms() ** 2) for part in by_site.parts.values()):
            raise InputError("the density adds up to zero over the chain, so nothing is transported")
        self.scale = float(susceptibility**-0.5)
        self.density = by_site * self.scale

    @functools.cached_property
    def current(self) -> LocalSum:
        near = density.by_site(self.model, None, self.terms, False, power_law.IN_A_PROBE)
        return dynamics.current(self.model, near * self.scale, power_law.IN_A_PROBE)

    @functools.cached_property
    def tilt(self) -> float:
        """The strength ε of a tilt along this density."""
        total, width = self.density.total(), chain.width(self.model)
        windows = [total.window(site, width) for site in range(cell.length(self.model))]
        return TILT / float(np.ptp(np.linalg.eigvalsh(windows), axis=1).max())


class Probes:
    """The thermal state of a run, its susceptibility, and the overlaps of an operator with the currents."""

    def __init__(self, model: Model, settings: Settings, basis: Basis) -> None:
        self.model, self.settings, self.basis = model, settings, basis
        self.own, *self.others = (
            Conserved(model, settings.mean_filling, terms)
            for terms in (chain.density_terms(model), *settings.densities)
        )
        self.state = gibbs.state(model, settings.beta, settings.filling)
        self.susceptibility, _, second = self.state.moments([self.own.density])[:, 0, 0].tolist()
        if settings.beta and not self.susceptibility > SMALLEST_SUSCEPTIBILITY:
            raise frozen(model, settings.beta)
        self.initial_msd = second / self.susceptibility / model.snake**2
        #: Of ρ in an overlap. A background holds the rest.
        self._power = 0.5 if settings.purified else 1.0

    @functools.cached_property
    def stored(self) -> StoredBasis:
        """How the tensors hold the operator. It suits the thermal state of each site, as far as the blocks'
        symmetries allow.
        """
        basis, weight = self.basis, self.settings.weight
        if self.settings.purified:
            return StoredBasis.turned_to(basis, weight, root.likeliest(self.state, basis))
        if not self.settings.beta:
            return StoredBasis(basis, weight)
        means, neutral = np.zeros((self.state.cell, basis.size)), basis.sectors[0][1:]
        means[:, neutral] = np.einsum("xij,sji->xs", self.state.reduced(), basis.bare[neutral]).real
        return StoredBasis.less_means(basis, weight, means)

    def _states(
        self, accuracy: gibbs.Accuracy, tilted: Sequence[Conserved], power: float
    ) -> list[Equilibrium]:
        """ρ to a power, and then two more states for each density: one tilted along it, and one against
        it."""
        tilts = [((), 0.0)] + [
            (each.terms, sign * each.tilt * each.scale) for each in tilted for sign in (1, -1)
        ]
        shared = self.model, self.settings.beta, self.settings.filling, accuracy
        return [gibbs.state(*shared, terms, tilt, power) for terms, tilt in tilts]

    def _coarse_states(self, power: float = 1.0) -> list[Equilibrium]:
        return self._states(gibbs.COARSE, self.others if self.settings.tilted else [], power)

    def _slopes(self, values: Array) -> Array:
        """The slope of some values under the tilt along each density, from their values in the tilted
        states."""
        return np.asarray(((values[::2] - values[1::2]).T / [2 * each.tilt for each in self.others]).T)

    def _overlaps(self, states: list[Equilibrium], densities: list[Conserved]) -> Overlaps:
        currents, plain = [each.current for each in densities], symmetries.basis(self.model)
        return Overlaps(states, currents, self.stored, plain, self.settings.cell(self.model))

    @functools.cached_property
    def _in_fine_state(self) -> Overlaps:
        return self._overlaps(self._states(gibbs.FINE, [], self._power), [self.own])

    @functools.cached_property
    def _in_coarse_states(self) -> Overlaps:
        return self._overlaps(self._coarse_states(self._power), self.others)

    def _measured(self, overlaps: Overlaps, operator: PeriodicSum, work: Work) -> Array:
        try:
            return overlaps(operator, work)
        except Diverges:
            if self.settings.purified:  # which starts again without a truncation weight
                raise
            raise RunError(
                "it is too cold for a damped run: the overlap with the thermal state does not converge; "
                "raise the temperature or gamma, lower t_max, or leave gamma out"
            ) from None

    def thermal_value(self, operator: PeriodicSum, work: Work) -> float:
        """<J|A> in the state, over the susceptibility."""
        return float(self._measured(self._in_fine_state, operator, work)[0, 0]) / self.susceptibility

    def state_error(self, operator: PeriodicSum, work: Work) -> float:
        """The relative change of the ``thermal_value`` or of the susceptibility, in the coarser state."""
        coarse = self._overlaps(self._states(gibbs.COARSE, [], self._power), [self.own])
        change = self._measured(coarse, operator, work) - (
            fine := self._measured(self._in_fine_state, operator, work)
        )
        return max(abs(change.item() / (fine.item() or 1)), float(self.statics()["state_error"]))

    def onsager(self, operator: PeriodicSum, work: Work) -> dict[str, Array]:
        """The operator's overlap with the current of each further density, and the slopes of those."""
        overlaps = self._measured(self._in_coarse_states, operator, work)
        return {"onsager": overlaps[0]} | (
            {"onsager_slope": self._slopes(overlaps[1:])} if self.settings.tilted else {}
        )

    def statics(self) -> dict[str, Array]:
        """The observables that do not depend on the time."""
        model, densities = self.model, [each.density for each in self.others]
        for_a_site = model.snake / model.group  # as the user counts sites
        found = {"susceptibility": np.array(self.susceptibility / self.own.scale**2 * for_a_site)}
        if period_of(model).has_energy:
            terms = power_law.with_the_same_mean(model)
            energy = self.state.means(chain.local_sum(model, terms, None)).mean() * for_a_site
            found["energy"] = np.array(energy + dynamics.constant_energy(model, terms))
        if self.settings.beta:
            coarse = self._coarse_states()[0].moments([self.own.density])[0, 0, 0]
            found["state_error"] = np.array(abs(coarse / self.susceptibility - 1))
        if densities:
            found["covariance"] = self._coarse_states()[0].moments(densities)[0]
        if self.settings.tilted:
            # Only a current of spin needs this, and that fits in a window.
            current = self.own.current * (self.own.current.widths <= chain.width(model))
            with_current = [*densities, Density(model.group, {0: current})]
            moments = [each.moments(with_current)[1, -1, :-1] for each in self._coarse_states()[1:]]
            found["moment_slope"] = self._slopes(np.array(moments))
        return found
