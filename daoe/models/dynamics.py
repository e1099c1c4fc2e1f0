"""What moves the density, and how fast: the Hamiltonian without idle fields, and its scales."""

import math

import numpy as np

from daoe.models import chain, density
from daoe.models.commutators import commutator
from daoe.models.definition import Definition, remembered
from daoe.models.local_sum import LocalSum, Matrix, norm

#: Relative. What is smaller than this is rounding, or too weak to matter in any time that can be reached.
NEGLIGIBLE = 1e-9
#: On a long chain, the scales are taken from this many of the strongest bonds.
STRONGEST_BONDS = 16
#: The natural period is about this, divided by the fastest local frequency.
PERIOD_ANGLE = 4.0


def hamiltonian(model: Definition, sites: int) -> LocalSum:
    """The Hamiltonian, less any uniform field that commutes with it and with the density of every site.

    Such a field only rotates single spins, so it changes no observable and commutes with the dissipator.
    Left in, a strong one would force a short Trotter step.
    """
    whole = chain.local_sum(model, model.terms, sites).separated()
    return LocalSum(whole.onsite.plus(-idle_field(model)), whole.bonds)


def idle_field(model: Definition) -> Matrix:
    """What ``hamiltonian`` leaves out on each site. At finite temperature it still sets the state."""
    if model.is_circuit:
        return np.zeros((model.site_dimension,) * 2)
    return np.asarray(_idle_fields(model).sum(axis=0))


def constant_energy(model: Definition) -> float:
    """The identity part of the terms, for one site as the user counts them. Local sums leave it out."""
    spins, fermionic = 2 * model.spins_per_site, model.on_legs(model.fermion_legs) * 2
    total = sum(
        coefficient * amplitude * chain.product_matrix(factors, model.spin, spins, fermionic).trace()
        for products, amplitudes in chain.repeated(model, model.terms, chain.SAMPLE_SITES)
        for amplitude in amplitudes[: 2 * model.group]
        for coefficient, factors in products
    )
    return float(np.real(total)) / model.site_dimension**2 / (2 * model.group)


def energy_density(model: Definition, sites: int) -> density.Density:
    """That of ``hamiltonian``."""
    whole = density.by_site(model, sites, model.terms)
    fields = _idle_fields(model).reshape(model.group, model.legs, *[model.site_dimension] * 2).sum(axis=1)

    def without_fields(sums: list[LocalSum]) -> list[LocalSum]:
        return [
            LocalSum(terms.onsite.plus(-field), terms.bonds).separated()
            for terms, field in zip(sums, fields, strict=True)
        ]

    return density.Density(without_fields(whole.starting), without_fields(whole.ending))


def local_matrices(model: Definition, terms: LocalSum) -> list[Matrix]:
    """On-site parts and bonds of the sample chain that stand for all others, each with norm 1."""
    bonds = chain.representative_bonds(model)
    parts = [*(terms.onsite[j] for j in {*bonds, bonds[-1] + 1}), *(terms.bonds[j] for j in bonds)]
    floor = 1e-14 * max(map(norm, parts))
    return list({part.tobytes(): part / norm(part) for part in parts if norm(part) > floor}.values())


def density_matrices(model: Definition) -> list[Matrix]:
    """The same for the density, with the sites of a group taken one by one."""
    parts = density.by_site(model, chain.sample_sites(model))
    sums = parts.starting + parts.ending if model.group > 1 else parts.starting
    return [matrix for terms in sums for matrix in local_matrices(model, terms)]


def commuting_combinations(generators: Matrix, matrices: list[Matrix]) -> Matrix:
    """[combination, generator]: a real orthonormal basis of the one-site operators whose total commutes
    with all the matrices, each of which is on one site or on two."""
    one = np.eye(generators.shape[1])
    on_pair = np.array([np.kron(each, one) + np.kron(one, each) for each in generators])
    defects = [np.zeros((len(generators), len(generators)))]
    for matrix in matrices:
        total = generators if len(matrix) == len(one) else on_pair
        defects.append((total @ matrix - matrix @ total).reshape(len(generators), -1).view(float))
    vectors, sizes, _ = np.linalg.svd(np.hstack(defects), full_matrices=False)
    return np.asarray(vectors[:, sizes < 1e-11].T)


@remembered
def conserved_spins(model: Definition) -> Matrix:
    """[combination, (spin of a site, axis)]: an orthonormal basis of the sums of spin components whose total
    commutes with each part of the dynamics and of the density."""
    whole = chain.local_sum(model, model.terms, chain.sample_sites(model)).separated()
    moving = [chain.circuit_gate(model)] if model.is_circuit else local_matrices(model, whole)
    return commuting_combinations(_spin_generators(model), moving + density_matrices(model))


def _spin_generators(model: Definition) -> Matrix:
    """[(spin of a site, axis), row, column], each with norm 1."""
    generators = np.concatenate(chain.spin_components(model))
    return np.asarray(generators / np.linalg.norm(generators[0]))


@remembered
def _idle_fields(model: Definition) -> Matrix:
    """[spin of a site, row, column]"""
    sites, generators, idle = chain.sample_sites(model), _spin_generators(model), conserved_spins(model)
    whole = chain.local_sum(model, model.terms, sites).separated()
    # One repetition of the longest pattern, away from the ends.
    start = chain.SAMPLE_SITES // 2
    bulk = slice(None) if chain.fixed_sites(model) else slice(start, max(sites - start, start + 2))
    mean = np.tensordot(whole.onsite.amplitudes[bulk].mean(axis=0), whole.onsite.matrices, axes=1)
    components = np.einsum("gab,ba->g", generators, mean).real @ idle.T @ idle
    rounding = 1e-13 * whole.sizes().max()
    along_axes = np.where(np.abs(components) > rounding, components, 0)[:, None, None] * generators
    fields = along_axes.reshape(-1, 3, *generators.shape[1:]).sum(axis=1)
    rest = LocalSum(whole.onsite.plus(-fields.sum(axis=0)), whole.bonds)
    # A Hamiltonian that is nothing but such a field keeps it, and so still has a scale of time.
    return fields if rest.sizes().max() > rounding else 0 * fields


def _strongest_bonds(terms: LocalSum) -> list[int]:
    sizes = terms.sizes()
    # The two end bonds carry a whole on-site term, and do not stand for the bulk.
    inner = range(len(sizes))[1:-1] if sizes[1:-1].any() else range(len(sizes))
    return sorted(inner, key=lambda j: -sizes[j])[:STRONGEST_BONDS]


@remembered
def frequency(model: Definition) -> float:
    """The fastest local frequency of a Hamiltonian: the largest spectral width of one bond."""
    terms = hamiltonian(model, chain.sample_sites(model))
    return max(float(np.ptp(np.linalg.eigvalsh(terms.folded(j)))) for j in _strongest_bonds(terms))


@remembered
def main_coupling(model: Definition) -> float:
    """J, the unit in which people would give the couplings: 1 for SxSx + SySy + Δ SzSz, whatever the axes.

    Of the singular values of the strongest bond, it is the one that occurs most often, or else the largest.
    """
    terms, size = hamiltonian(model, chain.sample_sites(model)), model.site_dimension
    bond = max((terms.bonds[j] for j in _strongest_bonds(terms)), key=norm)
    by_site = bond.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
    values = (
        np.linalg.svd(by_site, compute_uv=False) / np.linalg.norm(chain.spin_components(model)[0, 0]) ** 2
    )
    values = values[values > NEGLIGIBLE * frequency(model)]
    counts = np.isclose(values[:, None], values, rtol=NEGLIGIBLE, atol=0).sum(axis=1)
    return float(values[counts.argmax()]) if len(values) else frequency(model)


def natural_period(model: Definition, unit: float | None = None) -> float:
    """About one oscillation of a bond: a power of two times a ``unit`` of time, which is 1/J by default."""
    if model.is_circuit:
        return unit or 1.0
    unit = unit or float(f"{1 / main_coupling(model):.12g}")
    return unit * 2.0 ** round(math.log2(PERIOD_ANGLE / (unit * frequency(model))))


@remembered
def weakest_coupling(model: Definition) -> float:
    """The smallest matrix element of a Hamiltonian that is not zero, as a root mean square over its bonds."""
    terms = hamiltonian(model, chain.sample_sites(model))
    bonds = _strongest_bonds(terms)
    elements = np.concatenate(
        [np.linalg.norm([parts[j] for j in bonds], axis=0).ravel() for parts in (terms.onsite, terms.bonds)]
    )
    return (
        float(elements[elements > NEGLIGIBLE * elements.max()].min(initial=elements.max()))
        / len(bonds) ** 0.5
    )


@remembered
def hopping_rate(model: Definition) -> float:
    """‖current‖ / ‖density‖ on the slowest bond near the centre, or 0 if nothing moves there.

    At short times the mean-square displacement is about (rate · t)².
    """
    sites = chain.sample_sites(model)
    centre = (sites - 1) // 2
    near = range(max(centre - 1, 0), min(centre + 2, sites - 1))
    by_site = density.by_site(model, sites)
    if model.is_circuit:
        gate, fastest = chain.circuit_gate(model), 1.0
        on_right = [np.kron(np.eye(model.site_dimension), by_site.starting[0].onsite[j + 1]) for j in near]
        currents = [gate.conj().T @ q @ gate - q for q in on_right]
    else:
        currents = list(commutator(hamiltonian(model, sites), by_site.first_moment(centre), near))
        fastest = frequency(model)
    size = max(norm(by_site.around(x)) for x in by_site.positions if x // model.group in near) or 1.0
    rates = [norm(current) / size / model.group**0.5 for current in currents]
    return min((rate for rate in rates if rate > NEGLIGIBLE * fastest), default=0.0)
