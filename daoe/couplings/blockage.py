"""Whether the couplings rule diffusion out, so that no run is needed. D is then 0, or infinite."""

import math
from typing import Literal, NamedTuple

import numpy as np

from daoe.caveats import Caveat
from daoe.couplings import localisation, weak_links
from daoe.models import cell, chain, density, disorder, dynamics, flights, staging
from daoe.models.commutators import commutator
from daoe.models.definition import remembered
from daoe.models.local_sum import ROUNDING, LocalSum, aligned, distance_from_span
from daoe.models.model import Model
from daoe.models.period import period_of

#: Free fermions count as localised if they stay put for this many times as long as the runs that decide the
#: kind of transport.
LOCALISED = 4


class Blockage(NamedTuple):
    """Why there is no diffusion, and what the density does in place of diffusing."""

    reason: Caveat
    transport: Literal["superdiffusive", "subdiffusive", "insulating"] = "insulating"
    until: float = math.inf  #: the time up to which that holds
    exponent: float | None = None  #: z, if it is known


NO_CURRENT = Blockage(
    Caveat(
        "no-current",
        "the density has no current, so its dipole moment is conserved: D = 0, and any transport is slower "
        "than diffusive",
    ),
    "subdiffusive",
)
FROZEN = Blockage(
    Caveat("no-current", "the density has no current, since each of its parts is conserved: D = 0")
)
CUT = Blockage(
    Caveat(
        "no-current",
        "the chain is cut: the density only moves to and fro within pieces of it, so D = 0; a coupling that "
        "is 0 in its pattern does that",
    )
)
CUT_AT_RANDOM = Blockage(
    Caveat("no-current", "the chain is cut wherever a random coupling cancels the rest of its bond, so D = 0")
)
WEAK_LINKS = Blockage(
    Caveat(
        "weak-links",
        "a random coupling can come arbitrarily near 0, so the mean resistance of a bond is infinite: D = 0, "
        'and transport is slower than diffusive. For a finite D, use "uniform" or "binary" with a coupling '
        "smaller than the fixed one",
    ),
    "subdiffusive",
)


def by_flights(model: Model) -> Blockage | None:
    """Whether a power law decays so slowly that D is infinite."""
    if (alpha := flights.exponent(disorder.for_a_run(model, 0, None))) is None:
        return None
    text = f"couplings that fall as r^(−{alpha:g}) make Lévy flights, so D is infinite, as for every α ≤ 1.5"
    if alpha <= 0.5:
        text += "; for α ≤ 0.5 even the rate of leaving a site grows with the length of the chain"
    text += "; 'run' with a number of sites gives the profile"
    return Blockage(
        Caveat("levy-flights", text), "superdiffusive", exponent=2 * alpha - 1 if alpha > 0.5 else None
    )


def find(model: Model) -> Blockage | None:
    """Why the density cannot travel, if that is so. The model may have random terms."""
    typical = disorder.for_a_run(model, 0, None)
    if chain.is_far(typical):  # far hops bridge weak links, and the near terms do not show what is localised
        return None if flights.slowest(typical) else _without_a_current(typical)
    conditions = weak_links.conditions_for_a_cut(model) if disorder.is_random(model) else math.inf
    if conditions == 0:
        return CUT_AT_RANDOM
    if found := _without_a_current(typical):
        return found
    if time := localisation.localised_until(model, LOCALISED * dynamics.long_time(typical)):
        text = "the model is one of free fermions, whose states are localised: the MSD is bounded, and D = 0"
        if not disorder.is_random(model):
            text += (
                f". Since it repeats, it has Bloch bands, which move a particle by a site in t = {time:.2g}"
            )
        return Blockage(Caveat("localised", text), until=time)
    return WEAK_LINKS if conditions <= 2 else None


@remembered
def _without_a_current(model: Model) -> Blockage | None:
    """Whether the density's current vanishes, in one way of writing it.

    The parts of the density may be given any positions that advance by one cell in each cell, without a
    change of D. The chain is cut if some such choice has no current: all of a piece then has one position.
    """
    by_site = density.by_site(model, None)
    total = by_site.total()
    if period_of(model).tick:  # there is then no current, but only what each gate moves
        bonds, least = range(cell.length(model)), dynamics.NEGLIGIBLE * total.norms().max()
        if min(staging.moved_across(model, total, bond) for bond in bonds) <= least:
            return CUT
        return (
            NO_CURRENT if max(staging.moment_moved(model, total, bond) for bond in bonds) <= least else None
        )
    current, hamiltonian = dynamics.current(model, by_site), dynamics.hamiltonian(model, None)
    least = ROUNDING * total.norms().max() * dynamics.frequency(model)
    if current.norms().max() <= least:
        # In so long a cell, no term meets two copies of a part.
        apart = cell.length(model) * math.ceil(2 * chain.width(model) / cell.length(model))
        moves = any(commutator(hamiltonian, part).norms().max() > least for part in _parts(total, apart))
        return NO_CURRENT if moves else FROZEN
    changes = [commutator(hamiltonian, part) for part in _parts(total, cell.length(model))]
    wanted, *available = (each.real.ravel() for each in aligned([current, *changes])[1])
    return (
        CUT if distance_from_span(wanted, available) <= dynamics.NEGLIGIBLE * np.linalg.norm(wanted) else None
    )


def _parts(total: LocalSum, sites: int) -> list[LocalSum]:
    """Each string of the density, on each site of the cell. Dephasing leaves them as they are."""
    amplitudes = total.on(range(sites))
    places = np.arange(amplitudes.size).reshape(amplitudes.shape)
    return [total.with_strings(total.letters, amplitudes * (places == k)) for k in places[amplitudes != 0]]
