"""The current's autocorrelation of an infinite chain, from short pieces of it with open ends.

Let F(n) be the autocorrelation of the total current of a piece of n sites, averaged over where the piece
starts. F(n) − F(n − 1) is what one more site adds. It equals the infinite chain's value for one site, apart
from processes that span more than n sites. This is the linked-cluster expansion in one dimension. Unlike a
ring, a piece need not hold a whole number of cells.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from .chain import Array, Layer, Term, support
from .ring import Ring, sample_sites


def piece(ring: Ring, first: int, sites: int) -> Ring:
    """Some sites of a ring's sample with open ends, as a ring that has no coupling across its seam."""
    sample, length = ring.sample, sample_sites(sites)
    spins = range(first * sample.spins_per_site, (first + sites) * sample.spins_per_site)
    copies = range(-(-length // sites))

    def is_inside(terms: Sequence[Term]) -> bool:
        return all(spin in spins for spin in support(terms))

    def moved(terms: Iterable[Term], copy: int) -> list[Term]:
        shift = copy * len(spins) - spins.start
        return [(size, [(name, spin + shift) for name, spin in factors]) for size, factors in terms]

    def repeated(terms: Sequence[Term]) -> list[Term]:
        inside = [term for term in terms if is_inside([term])]
        return [term for copy in copies for term in moved(inside, copy)]

    def repeated_jumps(jumps: Sequence[Sequence[Term]]) -> list[list[Term]]:
        return [moved(jump, copy) for jump in filter(is_inside, jumps) for copy in copies]

    layers = []
    for layer in sample.layers:
        if layer.gate is None:
            layers.append(
                replace(layer, hamiltonian=repeated(layer.hamiltonian), jumps=repeated_jumps(layer.jumps))
            )
            continue
        starts = range(layer.start - first, sites - ring.width(layer.gate) + 1, layer.every)
        layers += [Layer(layer.gate, start, sites) for start in starts if start >= 0]
    densities = [
        [term for term in density if is_inside([term])]
        for density in sample.densities[first * sample.group : (first + sites) * sample.group]
    ]
    chain = replace(
        sample,
        sites=len(copies) * sites,
        densities=[moved(density, copy) for copy in copies for density in densities],
        hamiltonian=repeated(sample.hamiltonian),
        jumps=repeated_jumps(sample.jumps),
        layers=layers,
    )
    return replace(ring, sample=chain, cell=sites, sites=sites)


def expansions(ring: Ring, sizes: range, measure: Callable[[Ring], tuple[Array, float]]) -> list[Array]:
    """A curve of the infinite chain, from pieces of up to each of these sizes. The ring gives the model.

    ``measure`` gives that curve for a piece, and the susceptibility of one site that it was divided by.
    """
    totals: list[Array] = []
    for sites in range(sizes.start - 1, sizes.stop):
        found = [measure(piece(ring, ring.bulk.start + k, sites)) for k in range(ring.cell)]
        totals.append(sites * np.sum([weight * np.append(curve, 1) for curve, weight in found], axis=0))
    return [added[:-1] / added[-1] for added in map(np.subtract, totals[1:], totals[:-1])]
