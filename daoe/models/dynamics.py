"""What moves the density, and how fast: the Hamiltonian without idle fields, and its scales."""

import math
from collections.abc import Sequence

import numpy as np

from daoe.models import cell, chain, density, power_law, staging
from daoe.models.commutators import commutator
from daoe.models.definition import Definition, remembered
from daoe.models.local_sum import LocalSum, Matrix, distinct, norm, summed_over_sites
from daoe.models.terms import MAX_OFFSET, Term

#: Relative. What is smaller than this is rounding, or too weak to matter in any time that can be reached.
NEGLIGIBLE = 1e-9
#: On a long chain, the scales are taken from this many of the strongest windows.
STRONGEST_WINDOWS = 16
#: The natural period is about this, divided by the fastest local frequency.
PERIOD_ANGLE = 4.0
#: A run of so many natural periods shows the kind of transport, unless something relaxes slowly.
LONG_RUN = 256


@remembered
def hamiltonian(model: Definition, sites: int | None, farthest: int = power_law.NEAR) -> LocalSum:
    """The Hamiltonian, less any uniform field that commutes with it and with the density of every site.

    Such a field only rotates single spins, so it changes no observable and commutes with the dissipator.
    Left in, a strong one would force a short Trotter step.
    """
    return chain.local_sum(model, model.terms, sites, farthest).plus_field(-idle_field(model))


@remembered
def idle_field(model: Definition) -> Matrix:
    """What ``hamiltonian`` leaves out on each site. At finite temperature it still sets the state."""
    nothing = np.zeros((model.site_dimension,) * 2)
    if model.is_circuit:
        return nothing
    whole, generators, idle = (
        chain.sample(model, model.terms),
        _spin_generators(model),
        conserved_spins(model),
    )
    fields = whole.amplitudes[chain.bulk(model)].mean(axis=0) * (whole.widths == 1)
    mean = np.tensordot(fields, whole.alphabet[whole.letters[:, 0]], axes=1)
    components = np.einsum("gab,ba->g", generators, mean).real @ idle.T @ idle
    rounding = 1e-13 * whole.norms().max()
    field = np.tensordot(np.where(np.abs(components) > rounding, components, 0), generators, axes=1)
    # A Hamiltonian that is nothing but such a field keeps it, and so still has a scale of time.
    return field if whole.plus_field(-field).norms().max() > rounding else nothing


def constant_energy(model: Definition, terms: Sequence[Term]) -> float:
    """The identity part of some terms, for one site as the user counts them. Local sums leave it out."""
    total = 0.0
    for term in terms:
        mean = term.amplitudes(model.parameters, len(term.pattern or [1])).mean()
        part = chain.identity_part(model, Term(term.without_conjugate))
        total += (mean * part).real * (2 if term.adds_conjugate else 1)
    return float(total)


def current(model: Definition, conserved: density.Density, farthest: int = power_law.NEAR) -> LocalSum:
    """J = i[H, P] on the infinite chain, with P = Σ x q_x.

    P does not repeat. But the total of q is conserved, so J does. Power laws end at the distance
    ``farthest``, in H as they must in q.
    """
    moving, margin = hamiltonian(model, None, farthest), chain.margin(model) * model.snake
    repeat = math.lcm(*(cell.repeat_of(each.amplitudes) for each in (moving, *conserved.parts.values())))
    sites = range(-margin, repeat + margin)
    found = commutator(moving.restricted(sites), conserved.restricted(sites).first_moment(margin))
    return moving.with_strings(found.letters, found.amplitudes[margin:-margin])


def stage_hamiltonian(model: Definition, stage: staging.Stage, sites: int | None) -> LocalSum:
    """The terms of one stage, on an open chain or on the infinite one."""
    return chain.local_sum(model, stage.layer.terms, sites) if model.is_circuit else hamiltonian(model, sites)


def generator(
    model: Definition, stage: staging.Stage, sites: int | None, first: int, width: int
) -> tuple[Matrix, list[Matrix]]:
    """The Hamiltonian and the jumps of a stage, in the window from the site ``first`` on."""
    terms = stage_hamiltonian(model, stage, sites)
    return terms.window(first, width), staging.window_jumps(model, stage, sites, first, width)


def density_matrices(model: Definition) -> list[Matrix]:
    """Local matrices whose symmetries are those of the density of every site."""
    parts = density.by_site(model, chain.sample_sites(model)).parts.values()
    return [matrix for part in parts for matrix in part.spanning_parts]


@remembered
def conserved_spins(model: Definition) -> Matrix:
    """[combination, (spin of a site, axis)]: an orthonormal basis of the sums of spin components whose total
    commutes with each part of the dynamics and of the density."""
    generators = _spin_generators(model)
    defects = [np.zeros((len(generators), len(generators)))]
    for matrix in chain.moving_parts(model) + density_matrices(model):
        totals = np.array([summed_over_sites(each, len(matrix)) for each in generators])
        defects.append((totals @ matrix - matrix @ totals).reshape(len(generators), -1).view(float))
    vectors, sizes, _ = np.linalg.svd(np.hstack(defects), full_matrices=False)
    return np.asarray(vectors[:, sizes < 1e-11].T)


def _spin_generators(model: Definition) -> Matrix:
    """[(spin of a site, axis), row, column], each with norm 1."""
    generators = np.concatenate(chain.spin_components(model))
    return np.asarray(generators / np.linalg.norm(generators[0]))


def bulk_windows(model: Definition) -> tuple[LocalSum, int, range]:
    """The Hamiltonian of the sample chain, the width of its windows, and where those of its bulk start.

    The windows at the ends have a larger share of the short strings.
    """
    terms = hamiltonian(model, chain.sample_sites(model))
    width = min(chain.width(model), terms.sites)
    sizes = terms.window_sizes(width)
    inner = slice(width - 1, 1 - width)
    return terms, width, range(len(sizes))[inner if sizes[inner].any() else slice(None)]


def _strongest_windows(model: Definition) -> tuple[LocalSum, int, list[int]]:
    terms, width, starts = bulk_windows(model)
    sizes = terms.window_sizes(width)
    return terms, width, sorted(starts, key=lambda j: -sizes[j])[:STRONGEST_WINDOWS]


@remembered
def frequency(model: Definition) -> float:
    """The fastest local frequency of a Hamiltonian: the largest spectral width of one gate's window."""
    if chain.is_far(model):
        return rate_from_norms(model)
    terms, width, starts = _strongest_windows(model)
    return max(float(np.ptp(np.linalg.eigvalsh(terms.window(j, width)))) for j in starts)


@remembered
def rate_from_norms(model: Definition) -> float:
    """The same from the norm of the terms on one site, which needs no matrix. It is exact for an XX bond."""
    whole = chain.local_sum(model, model.terms, chain.fixed_sites(model), MAX_OFFSET)
    return 8**0.5 * float(np.sqrt(np.mean(whole.plus_field(-idle_field(model)).norms() ** 2)))


@remembered
def dephasing_rate(model: Definition) -> float:
    """A bound on the fastest decay that the jumps of one site cause."""
    jumps = chain.jumps(model, chain.sample_sites(model))
    # A jump acts at most as fast as its Hermitian part and its anti-Hermitian part would together.
    parts = [(each, phase * each.matrix) for each in jumps for phase in (1, 1j)]
    spreads = [(each, np.ptp(np.linalg.eigvalsh(part + part.conj().T)) / 2) for each, part in parts]
    return float(sum(each.rates.real.max() * spread**2 / 2 for each, spread in spreads))


@remembered
def main_coupling(model: Definition) -> float:
    """J, the unit in which people would give the couplings: 1 for SxSx + SySy + Δ SzSz, whatever the axes.

    Of the singular values of the strongest bond, it is the one that occurs most often, or else the largest.
    """
    terms, width, starts = _strongest_windows(model)
    bonds = (terms.amplitudes[j] * (terms.widths == n) for j in starts for n in range(2, width + 1))
    others, columns = distinct(np.pad(terms.letters[:, 1:], ((0, 0), (0, 1))))
    by_site = np.zeros((len(terms.alphabet), len(others)), complex)
    by_site[terms.letters[:, 0], columns] = max(bonds, key=np.linalg.norm)
    values = np.linalg.svd(by_site, compute_uv=False) / norm(chain.spin_components(model)[0, 0]) ** 2
    values = values[values > NEGLIGIBLE * frequency(model)]
    counts = np.isclose(values[:, None], values, rtol=NEGLIGIBLE, atol=0).sum(axis=1)
    return float(values[counts.argmax()]) if len(values) else frequency(model)


def natural_period(model: Definition, unit: float | None = None) -> float:
    """About one oscillation of a bond: a power of two times a ``unit`` of time, which is 1/J by default."""
    if model.is_circuit:
        return unit or 1.0
    unit = unit or float(f"{1 / main_coupling(model):.12g}")
    # Frequencies such as √2 lie half-way, where rounding errors must not decide.
    return unit * 2.0 ** round(math.log2(PERIOD_ANGLE / (unit * frequency(model))) + NEGLIGIBLE)


@remembered
def weakest_coupling(model: Definition) -> float:
    """The smallest matrix element of a Hamiltonian that is not zero, as a root mean square over its bonds."""
    terms, width, starts = _strongest_windows(model)
    if chain.is_far(model):
        sizes = np.sqrt(np.mean(np.abs(terms.amplitudes) ** 2, axis=0))
        return float(sizes[sizes > NEGLIGIBLE * sizes.max()].min())
    parts = ([terms.part(j, n) for j in starts] for n in range(1, width + 1))
    elements = np.concatenate([np.linalg.norm(each, axis=0).ravel() for each in parts]) / len(starts) ** 0.5
    return float(elements[elements > NEGLIGIBLE * elements.max()].min(initial=elements.max()))


@remembered
def hopping_rate(model: Definition) -> float:
    """‖current‖ / ‖density‖ on the slowest bond near the centre, or 0 if nothing moves there.

    At short times the mean-square displacement is about (rate · t)².
    """
    sites = chain.sample_sites(model)
    middle, margin = (sites - 1) // 2 * model.snake, chain.margin(model) * model.snake
    piece = range(max(middle - margin, 0), min(middle + margin, sites * model.snake))
    centre, by_site = middle - piece.start, density.by_site(model, sites).restricted(piece)
    near = range(max(centre - 1, 0), min(centre + 2, len(piece) - 1))
    if model.is_circuit:
        total, fastest = density.by_site(model, sites).total(), 1.0
        currents = [staging.moved_across(model, total, piece.start + j + 1) for j in near]
    else:
        moving, fastest = hamiltonian(model, sites).restricted(piece), frequency(model)
        currents = commutator(moving, by_site.first_moment(centre)).norms()[near].tolist()
    positions = range(near.start * model.group, near.stop * model.group)
    size = max(float(np.linalg.norm(by_site.at(x).amplitudes)) for x in positions) or 1.0
    rates = [each / size / (model.group * model.snake) ** 0.5 for each in currents]
    return min((rate for rate in rates if rate > NEGLIGIBLE * fastest), default=0.0)


def long_time(model: Definition) -> float:
    """The time of a long run. It is longer beside a strong coupling, where the density hops slowly."""
    rate = hopping_rate(model)
    return LONG_RUN * max(natural_period(model), 0.5 / rate if rate else 0)
