"""Whether the density cannot travel at all, so that D = 0 without any run."""

import numpy as np

from daoe.caveats import Caveat
from daoe.models import cell, chain, density, dynamics
from daoe.models.commutators import commutator
from daoe.models.definition import remembered
from daoe.models.local_sum import ROUNDING, LocalSum, aligned, norm
from daoe.models.model import Model

NO_CURRENT = Caveat(
    "no-current",
    "the density has no current, so its dipole moment is conserved: D = 0, and any transport is slower "
    "than diffusive",
)
CUT = Caveat(
    "no-current",
    "the chain is cut: the density only moves to and fro within pieces of it, so D = 0; a coupling that "
    "is 0 in its pattern does that",
)


@remembered
def find(model: Model) -> Caveat | None:
    """The reason, if there is one.

    The parts of the density may be given any positions that advance by one cell in each cell, without a
    change of D. The chain is cut if some such choice has no current: all of a piece then has one position.
    """
    by_site = density.by_site(model, None)
    total = by_site.total()
    if model.is_circuit:
        gate = chain.circuit_gate(model)
        moved = max(norm(dynamics.circuit_current(gate, total.part(j, 1))) for j in range(total.sites))
        return NO_CURRENT if moved <= dynamics.NEGLIGIBLE * total.norms().max() else None
    current, hamiltonian = dynamics.current(model, by_site), dynamics.hamiltonian(model, None)
    if current.norms().max() <= ROUNDING * total.norms().max() * dynamics.frequency(model):
        return NO_CURRENT
    changes = [commutator(hamiltonian, part) for part in _parts(total, cell.period(model))]
    wanted, *available = (each.real.ravel() for each in aligned([current, *changes])[1])
    span = np.transpose(available)
    left = np.linalg.norm(span @ np.linalg.lstsq(span, wanted)[0] - wanted)
    return CUT if left <= dynamics.NEGLIGIBLE * np.linalg.norm(wanted) else None


def _parts(total: LocalSum, period: int) -> list[LocalSum]:
    """Each string of the density, on each site of the cell. Dephasing leaves them as they are."""
    amplitudes = total.on(range(period))
    places = np.arange(amplitudes.size).reshape(amplitudes.shape)
    return [total.with_strings(total.letters, amplitudes * (places == k)) for k in places[amplitudes != 0]]
