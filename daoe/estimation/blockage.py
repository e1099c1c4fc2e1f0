"""Whether the density cannot travel at all, so that D = 0 without any run."""

import math

import numpy as np

from daoe.caveats import Caveat
from daoe.models import cell, chain, density, dynamics, period
from daoe.models.commutators import commutator
from daoe.models.definition import remembered
from daoe.models.local_sum import ROUNDING, LocalSum, aligned, distance_from_span
from daoe.models.model import Model

NO_CURRENT = Caveat(
    "no-current",
    "the density has no current, so its dipole moment is conserved: D = 0, and any transport is slower "
    "than diffusive",
)
FROZEN = Caveat("no-current", "the density has no current, since each of its parts is conserved: D = 0")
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
        bonds, least = range(cell.period(model)), dynamics.NEGLIGIBLE * total.norms().max()
        if min(period.moved_across(model, total, bond) for bond in bonds) <= least:
            return CUT
        return NO_CURRENT if max(period.moment_moved(model, total, bond) for bond in bonds) <= least else None
    current, hamiltonian = dynamics.current(model, by_site), dynamics.hamiltonian(model, None)
    least = ROUNDING * total.norms().max() * dynamics.frequency(model)
    if current.norms().max() <= least:
        # In so long a cell, no term meets two copies of a part.
        apart = cell.period(model) * math.ceil(2 * chain.width(model) / cell.period(model))
        moves = any(commutator(hamiltonian, part).norms().max() > least for part in _parts(total, apart))
        return NO_CURRENT if moves else FROZEN
    changes = [commutator(hamiltonian, part) for part in _parts(total, cell.period(model))]
    wanted, *available = (each.real.ravel() for each in aligned([current, *changes])[1])
    return (
        CUT if distance_from_span(wanted, available) <= dynamics.NEGLIGIBLE * np.linalg.norm(wanted) else None
    )


def _parts(total: LocalSum, sites: int) -> list[LocalSum]:
    """Each string of the density, on each site of the cell. Dephasing leaves them as they are."""
    amplitudes = total.on(range(sites))
    places = np.arange(amplitudes.size).reshape(amplitudes.shape)
    return [total.with_strings(total.letters, amplitudes * (places == k)) for k in places[amplitudes != 0]]
