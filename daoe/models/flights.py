"""Whether a power law decays so slowly that the density moves by Lévy flights, and has no D.

A hop over r sites adds r² J(r)² to the squared current. With J(r) = r^(−α), that sum is infinite for α ≤ 3/2.
A wave of the density then decays at the rate k^z, with z = 2α − 1 in place of 2.
"""

import numpy as np

from daoe.models import chain, density, power_law
from daoe.models.commutators import commutator
from daoe.models.definition import Definition, remembered
from daoe.models.terms import Term

#: The exponent up to which there are flights.
FLIGHTS = 1.5
#: Up to this exponent, the energy of one site with all others can be infinite.
NOT_EXTENSIVE = 1.0


@remembered
def carry_current(model: Definition, terms: tuple[Term, ...]) -> bool:
    """Whether terms with a power law move the density over their whole distance, as SᶻSᶻ does not move Sᶻ."""
    sites, distance = chain.sample_sites(model), power_law.NEAR + 1
    whole = chain.local_sum(
        model, tuple(each.model_copy(update={"range": None}) for each in terms), sites, distance
    )
    far = whole * (whole.widths > distance)
    moment = density.by_site(model, sites).first_moment(sites // 2)
    size = float(far.norms().max() * moment.norms().max())
    return bool(size and np.any(commutator(far, moment).norms() > 1e-10 * size))


def slowest(model: Definition) -> Term | None:
    """Of the power laws that carry the current, a term of the one that decays most slowly."""
    terms = power_law.terms_of(model)
    for term in sorted(terms, key=lambda term: (term.range is not None, power_law.exponent(model, term))):
        alike = (power_law.exponent(model, term), term.range)
        if carry_current(model, tuple(t for t in terms if (power_law.exponent(model, t), t.range) == alike)):
            return term
    return None


def exponent(model: Definition) -> float | None:
    """α, if the density moves by flights."""
    if (term := slowest(model)) is None or term.range:
        return None
    return alpha if (alpha := power_law.exponent(model, term)) <= FLIGHTS else None


def why_no_infinite_chain(model: Definition) -> str | None:
    """The reason, if a power law decays too slowly for a run without ends."""
    advice = "give a number of sites, or a range"
    if (alpha := exponent(model)) is not None:
        return f"with the power_law {alpha:g}, as with any up to 1.5, the current is infinite; {advice}"
    for term in power_law.terms_of(model):
        if not term.range and (alpha := power_law.exponent(model, term)) <= NOT_EXTENSIVE:
            return f"with the power_law {alpha:g}, the sum of a site's couplings is infinite; {advice}"
    return None
