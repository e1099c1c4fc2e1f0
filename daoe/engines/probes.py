"""What a run of the infinite chain measures in its state ρ, and in states that are tilted away from it.

L_c(t) = Tr[ρ J_c A(t)] is the Onsager coefficient between the run's density and the density c. At finite
temperature, that of the density itself gives D(t). Its slope under ρ → ρ · exp(εQ) gives the hydrodynamic
tail. All densities are scaled as in ``Current``, and all quantities are for one site or one group.
"""

import functools

import numpy as np

from daoe.engines import gibbs
from daoe.engines.current import Current
from daoe.engines.equilibrium import Equilibrium
from daoe.engines.overlaps import Overlaps
from daoe.engines.settings import Settings
from daoe.errors import InputError
from daoe.models import chain, dynamics
from daoe.models.chain import BULK, SAMPLE_SITES
from daoe.models.model import Model
from daoe.tensors.basis import Array, Basis
from daoe.tensors.periodic_sum import PeriodicSum
from daoe.tensors.stored_basis import StoredBasis
from daoe.tensors.work import Work

#: ε times the spectral width of a density on one bond. A central difference then errs by about 0.1%.
TILT = 0.1
#: Of its value at infinite temperature. Below it, the susceptibility is lost in the errors of the state.
SMALLEST_SUSCEPTIBILITY = 1e-6


class Probes:
    def __init__(self, model: Model, settings: Settings, current: Current, basis: Basis) -> None:
        self.model, self.settings, self.current, self.basis = model, settings, current, basis
        self.state = gibbs.state(model, settings.beta, settings.filling)
        self.currents = [Current(model, settings.mean_filling, terms) for terms in settings.densities]
        covariance, _, second = self._moments(self.state, [current])
        self.susceptibility = float(covariance[0, 0])
        if settings.beta and not self.susceptibility > SMALLEST_SUSCEPTIBILITY:
            raise InputError(f"at beta = {settings.beta:g} the density is frozen; lower |beta|, or the field")
        self.initial_msd = float(second[0, 0]) / self.susceptibility

    @functools.cached_property
    def stored(self) -> StoredBasis:
        """With the thermal means of the elements, except those that would break a symmetry of the blocks."""
        if not self.settings.beta:
            return StoredBasis(self.basis, self.settings.truncation_weight)
        means, neutral = np.zeros((2, self.basis.size)), self.basis.sectors[0][1:]
        for parity in (0, 1):
            site = self.state.reduced(parity, 1)
            means[parity, neutral] = np.einsum("ij,sji->s", site, self.basis.bare[neutral]).real
        return StoredBasis(self.basis, self.settings.truncation_weight, means)

    def _tilts(self) -> list[float]:
        return [TILT / current.density_width() for current in self.currents] if self.settings.tilted else []

    def _tilted_states(self) -> list[Equilibrium]:
        """Two for each density: along it, and against it."""
        shared = self.model, self.settings.beta, self.settings.filling, gibbs.COARSE
        return [
            gibbs.state(*shared, terms, sign * tilt * current.scale)
            for terms, current, tilt in zip(
                self.settings.densities, self.currents, self._tilts(), strict=False
            )
            for sign in (1, -1)
        ]

    def _slopes(self, values: Array) -> Array:
        """[tilted state, ...] -> [density, ...]"""
        return np.asarray(((values[::2] - values[1::2]).T / (2 * np.array(self._tilts()))).T)

    def _coarse_state(self) -> Equilibrium:
        return gibbs.state(self.model, self.settings.beta, self.settings.filling, gibbs.COARSE)

    def _overlaps(self, states: list[Equilibrium], currents: list[Current]) -> Overlaps:
        strings = np.array([self.stored.matrices(parity) for parity in (0, 1)])
        pieces = [list(zip(each.two_site, each.three_site, strict=True)) for each in currents]
        return Overlaps(states, pieces, strings, dynamics.frequency(self.model))

    @functools.cached_property
    def _in_fine_state(self) -> Overlaps:
        return self._overlaps([self.state], [self.current])

    @functools.cached_property
    def _in_coarse_states(self) -> Overlaps:
        return self._overlaps([self._coarse_state(), *self._tilted_states()], self.currents)

    def thermal_value(self, operator: PeriodicSum, work: Work) -> float:
        """<J|A> in the state, for one site and over the susceptibility."""
        return float(self._in_fine_state(operator, work)[0, 0]) / 2 / self.susceptibility

    def onsager(self, operator: PeriodicSum, work: Work) -> dict[str, Array]:
        """Its overlap with each current, and their slopes."""
        if not self.currents:
            return {}
        overlaps = self._in_coarse_states(operator, work) / 2
        return {"onsager": overlaps[0]} | (
            {"onsager_slope": self._slopes(overlaps[1:])} if self.settings.tilted else {}
        )

    def statics(self) -> dict[str, Array]:
        """What does not depend on the time."""
        found = {"susceptibility": np.array(self.susceptibility / self.current.scale**2 / self.model.group)}
        if not self.model.is_circuit:
            found["energy"] = np.array(self._energy(self.state))
        if self.settings.beta:
            coarse = self._moments(self._coarse_state(), [self.current])[0, 0, 0]
            found["state_error"] = np.array(abs(coarse / self.susceptibility - 1))
        if self.currents:
            found["covariance"] = self._moments(self._coarse_state(), self.currents)[0]
        if self.settings.tilted:
            moments = [self._moments(each, self.currents, True)[1, -1, :-1] for each in self._tilted_states()]
            found["moment_slope"] = self._slopes(np.array(moments))
        return found

    def _energy(self, state: Equilibrium) -> float:
        whole = chain.local_sum(self.model, self.model.terms, SAMPLE_SITES)
        return state.mean(whole, BULK) / self.model.group + dynamics.constant_energy(self.model)

    def _moments(self, state: Equilibrium, currents: list[Current], with_current: bool = False) -> Array:
        """[power, b, c] = Σ_x x^power <q_b(0) q_c(x)>. ``with_current`` adds the run's own J as a last q."""
        group = self.model.group
        parts = [each.density_pieces() for each in currents]
        if with_current:
            parts.append((np.array(self.current.two_site)[:, None], np.zeros(1)))
        pieces = np.concatenate([matrices for matrices, _ in parts], axis=1)
        positions = np.concatenate([where for _, where in parts])
        owners = np.eye(len(parts)).repeat([len(where) for _, where in parts], axis=1)
        moments = owners @ state.moments(pieces, positions / group) @ owners.T
        return np.asarray(moments * group ** np.arange(3)[:, None, None])
