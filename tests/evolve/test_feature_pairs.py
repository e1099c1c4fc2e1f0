"""Every pair of features that a model can have, with seeded couplings: `run` against the exact reference."""

import itertools
import zlib

import numpy as np
import pytest

import daoe
from daoe.models import Model, Term

FEATURES = "range", "cell", "complex", "spin 1", "fermions", "filling", "temperature", "dephasing", "gates"
#: These are refused, each with its reason.
IMPOSSIBLE = (
    {"spin 1", "fermions"},
    {"temperature", "dephasing"},
    *({"gates", other} for other in ("range", "cell", "temperature", "dephasing")),
)
PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if set(pair) not in IMPOSSIBLE]
#: The default step may change D by 0.1%.
TOLERANCE = 1e-3


def drawn(features):
    """A model and the options of its state."""
    random = np.random.default_rng(zlib.crc32(repr(features).encode()))

    def number(is_complex=False):
        size = random.uniform(0.3, 0.8)
        return size * np.exp(1j * random.uniform(0.5, 2.5)) if is_complex else size

    def pattern():
        return (1, number()) if "cell" in features else None

    hop = "Cd[0] C[{}] + h.c." if "fermions" in features else "S+[0] S-[{}] + h.c."
    terms = [
        Term(hop.format(1), number("complex" in features), pattern=pattern()),
        Term("Sz[0] Sz[1]", number()),
        Term("Sz[0]", number(), pattern=pattern()),
    ]
    if "range" in features:
        terms.append(Term(hop.format(2), number("complex" in features) / 2))
    model = Model(
        **{"gate" if "gates" in features else "terms": terms},
        spin=1 if "spin 1" in features else 0.5,
        dephasing=[Term("Sz[0]", number(), pattern=pattern())] * ("dephasing" in features),
        density="charge" if "fermions" in features else "spin",
    )
    state = {"filling": number() / 2} if "filling" in features else {}
    return model, state | ({"beta": number() / 4} if "temperature" in features else {})


@pytest.mark.parametrize("features", [pair for pair in PAIRS if "temperature" not in pair], ids=" and ".join)
def test_a_finite_chain_equals_full_matrices(features):
    model, state = drawn(features)
    run = {"sites": 4 if "spin 1" in features else 6, "t_max": 2, **state}
    found, exact = daoe.run(model, **run, chi=81, threads=1), daoe.exact(model, **run, threads=1)
    np.testing.assert_allclose(found.correlation, exact.correlation, atol=TOLERANCE)


@pytest.mark.parametrize("features", PAIRS, ids=" and ".join)
@pytest.mark.full_tier(
    "spin 1 and dephasing", "spin 1 and temperature", "range and spin 1", "range and temperature"
)
def test_the_infinite_chain_equals_a_ring(features):
    """The time is too short for the ring's size to show. The run has errors from its step and its χ."""
    model, state = drawn(features)
    run = {"t_max": 1 if "gates" in features else 0.25, **state}
    sites = 6 if {"spin 1", "dephasing"} & set(features) else 8
    exact = daoe.exact(model, sites=sites, ring=True, **run)
    found = daoe.run(model, sites="inf", **run, chi=32, threads=1)
    np.testing.assert_allclose(found.diffusion, exact.diffusion, rtol=2 * TOLERANCE)
