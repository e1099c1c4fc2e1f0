"""Packed tensors against dense ones, and the compiled kernel against the one in NumPy."""

import shutil
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import daoe
from daoe.linalg import kernel, kernel_numpy
from daoe.linalg.charges import Charges
from daoe.linalg.factorisation import Kept, Sector, by_svd
from daoe.linalg.layout import layout, leg
from daoe.linalg.operations import inner, multiply, regroup
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work

GROUPS = Charges(), Charges(0, real=False), Charges(1, real=False), Charges(1)
GROUPINGS = ("as", "tb"), ("st", "ab"), ("bt", "sa")
KERNELS = kernel.fastest, kernel_numpy
TYPES = np.float32, np.float64, np.complex64, np.complex128
seeds = st.integers(0, 10_000)


def random_leg(group, random):
    charges = [
        group.pack([n], [odd] * group.parities) for n in range(3) for odd in {False, bool(group.parities)}
    ]
    sizes = {q: int(random.integers(4)) for q in charges} | {0: int(random.integers(1, 4))}
    return leg(group, group.with_partners(sizes))


def random_tensor(grouping, legs, random, dtype=np.float64, stack=()):
    own = layout(*grouping, *(legs[name] for name in "".join(grouping)))
    return Packed(own, random.normal(size=(*stack, own.size)).astype(dtype))


def dense(tensor, order):
    legs = tensor.layout.legs
    whole = np.zeros([each.dimension for each in legs.values()], complex)
    for charges, block in tensor.blocks().items():
        whole[*(each.states[q] for each, q in zip(legs.values(), charges, strict=True))] = block
    return np.einsum(f"{''.join(legs)}->{order}", whole)


def test_the_kernel_is_compiled_where_there_is_a_compiler():
    assert (kernel.fastest is not kernel_numpy) or not shutil.which("cc"), "run `make setup`"


@given(st.sampled_from(GROUPS), seeds)
def test_products_and_regrouping_equal_those_of_dense_tensors(group, seed):
    random = np.random.default_rng(seed)
    a, s, k, t, b = (random_leg(group, random) for _ in range(5))
    left = random_tensor(("as", "b"), {"a": a, "s": s, "b": k}, random)
    right = random_tensor(("a", "sb"), {"a": k, "s": t, "b": b}, random)
    theta = multiply(left, right, layout("as", "tb", a, s, t, b), Work())
    expected = np.einsum("ask,ktb->astb", dense(left, "asb"), dense(right, "asb"))
    for grouping in GROUPINGS:
        moved = regroup(theta, *grouping)
        np.testing.assert_allclose(dense(moved, "astb"), expected, atol=1e-12)
        assert inner(moved, moved) == pytest.approx(np.vdot(expected, expected).real)
        np.testing.assert_allclose(
            Packed.of_blocks(moved.layout, moved.blocks()).data, moved.data, atol=1e-12
        )


@given(st.sampled_from(GROUPS), seeds, st.booleans(), st.sampled_from([(), (2,)]))
def test_both_kernels_paste_alike(group, seed, conjugate, stack):
    random = np.random.default_rng(seed)
    old, new = ({name: random_leg(group, random) for name in "astb"} for _ in range(2))
    groupings = random.permutation(len(GROUPINGS))
    source = random_tensor(GROUPINGS[groupings[0]], old, random, TYPES[seed % 2], stack)
    target = random_tensor(GROUPINGS[groupings[1]], new, random, TYPES[seed // 2 % 2], stack)
    take, at = {"a": {q: slice(1, None) for q in old["a"].charges[:3]}}, {"b": {0: 1}}
    take["a"] = group.with_partners(take["a"])
    results = [Packed(target.layout, target.data.copy()) for _ in KERNELS]
    for each, result in zip(KERNELS, results, strict=True):
        each.paste(source, result, -0.5, take, at, conjugate, seed % 3 == 0)
    np.testing.assert_allclose(results[0].data, results[1].data, atol=1e-5)


@given(st.sampled_from(GROUPS), seeds, st.sampled_from(["NN", "CN", "NT", "NC"]), st.booleans())
def test_both_kernels_multiply_stacks_alike(group, seed, form, add):
    random = np.random.default_rng(seed)
    a, k, b = (random_leg(group, random) for _ in range(3))
    left, right, result = (
        random_tensor(
            ("a", "b"), dict(zip("ab", legs[:: 1 if letter == "N" else -1], strict=True)), random, stack=stack
        )
        for legs, letter, stack in (
            ((a, k), form[0], (3,)),
            ((k, b), form[1], (3,) * (seed % 2)),
            ((a, b), "N", (3,) * (seed % 3 > 0)),
        )
    )
    found = [(Packed(result.layout, result.data.copy()), Work()) for _ in KERNELS]
    for each, (out, work) in zip(KERNELS, found, strict=True):
        out.data = each.multiply(left, right, out.layout, form, work, out if add else None).data
    np.testing.assert_allclose(found[0][0].data, found[1][0].data, atol=1e-12)
    assert found[0][1] == found[1][1]


@given(st.sampled_from(GROUPS), seeds)
def test_both_kernels_copy_weigh_and_assemble_alike(group, seed):
    random = np.random.default_rng(seed)
    legs = {name: random_leg(group, random) for name in "astb"}
    theta, middle = random_tensor(GROUPINGS[0], legs, random, TYPES[seed % 2]), random_leg(group, random)
    before = {q: random.random(size) for q, size in legs["a"].sizes.items()}
    factors = random.random(legs["s"].dimension)
    parts = [
        {
            q: Kept(random.random(count), own[:, :1].repeat(count, 1), own[:1].repeat(count, 0), 0.0)
            for q, own in theta.matrices().items()
            if (count := int(random.integers(4))) < 3
        }
        for _ in range(2)
    ]

    def results(each):
        wider = layout("st", "ab", legs["s"], legs["t"], middle, legs["b"])
        yield each.copy(theta, wider, TYPES[seed // 2 % 2], {"b": {0: slice(1, None)}}, {"a": {0: 1}}).data
        yield from each.row_weights(theta, before).values()
        yield from (each.open_values(before, {0: seed % 5}), each.open_values({}, {}))
        each.scale_rows(scaled := theta * 1, factors)
        yield scaled.data
        values = dict(sorted(each.kept_values(parts).items()))
        yield from (list(values), *values.values())
        bond = leg(group, group.with_partners({q: len(own) for q, own in values.items()}))
        layouts = layout("as", "b", legs["a"], legs["s"], bond), layout("a", "sb", bond, legs["t"], legs["b"])
        yield from (half.data for half in each.assemble(*layouts, parts, theta))

    for compiled, expected in zip(*map(results, KERNELS), strict=True):
        np.testing.assert_allclose(compiled, expected, atol=1e-5, strict=True)


@given(seeds, st.integers(1, 12))
def test_both_kernels_choose_the_same_values_and_the_same_noise(seed, room):
    random = np.random.default_rng(seed)
    values = [-np.sort(-random.integers(6, size=random.integers(5))) / 5 for _ in range(4)]  # some are equal
    theta = np.empty((1, 1 + 5 * seed))
    compiled, expected = (
        (each.largest(values, [1, 2, 1, 2], 0.2, room), each.random_rows(room, theta, (seed, -1)))
        for each in KERNELS
    )
    np.testing.assert_equal(compiled, expected)


def random_matrix(shape, dtype, random):
    matrix = random.normal(size=shape) + 1j * random.normal(size=shape)
    return (matrix if np.dtype(dtype).kind == "c" else matrix.real).astype(dtype)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("count", "sums_matter"), [(0, False), (1, True), (7, False), (7, True)])
def test_both_kernels_factorise_alike(dtype, count, sums_matter):
    """The phases of singular vectors are free, so their products are compared."""
    random = np.random.default_rng(count)
    theta = (random_matrix((30, 30), dtype, random) * 0.8 ** np.arange(30).astype(dtype))[
        :, 3:
    ]  # its rows have gaps
    sector, noise = (
        Sector(theta, 0.5 + random.random(30), theta[:3]),
        random_matrix((12, 27), np.float32, random),
    )

    def results(each):
        work = Work()
        kept = [each.follow(sector._replace(guess=theta[:, 1 : 2 + count]), noise[:4], sums_matter, work)]
        for found in (
            by_svd(sector, work),
            each.by_gram(sector, work),
            each.by_sketch(sector, noise, 2, work),
        ):
            kept += [each.cut(sector, found, count, project, sums_matter, work) for project in (True, False)]
        for values, left, right, discarded in kept:
            assert right.dtype == dtype
            yield from (values, left @ right, right @ right.conj().T, discarded)
        grams = np.array([theta[:k].conj().T @ theta[:k] for k in (count, 5)])
        yield from (root.conj().T @ root for root in each.square_roots(grams, np.full(27, 1e-4), work))
        for of_rows in (True, False):
            matrix, vectors = theta.copy(), theta[:3, :2]
            yield each.project_out(
                matrix, np.array([4, 0, 7]), vectors, np.linalg.pinv(vectors), 2 + count, of_rows
            )
            yield matrix
        yield from (each.product(theta, theta[:count], "NC", work), astuple(work))

    for compiled, expected in zip(*map(results, KERNELS), strict=True):
        np.testing.assert_allclose(compiled, expected, atol=3e3 * np.finfo(dtype).eps ** 0.9)


SPECTRA = {
    "graded": lambda n: np.geomspace(1, 1e-6, n),
    "in equal pairs": lambda n: np.geomspace(1, 1e-3, n)[np.arange(n) // 2],
    "all equal": np.ones,
    "nearly equal": lambda n: 1 - 1e-9 * np.arange(n),
    "of rank one": lambda n: np.eye(n)[0],
    "zero": np.zeros,
}


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("spectrum", SPECTRA)
@given(st.sampled_from([1, 2, 3, 17, 60, 101]), st.sampled_from([1e-100, 1, 1e100]), st.booleans())
def test_the_gram_matrix_gives_the_singular_values_that_were_put_in(dtype, spectrum, size, scale, is_turned):
    """The compiled kernel diagonalises up to 100 rows by an iteration of its own."""
    random, values = np.random.default_rng(size), SPECTRA[spectrum](size)
    left, right = (np.linalg.qr(random_matrix((size, size), dtype, random))[0] for _ in range(2))
    theta = (left if is_turned else np.eye(size)[::-1]) * values @ right
    found = kernel.fastest.by_gram(Sector(theta, np.full(size, scale), theta[:0]), Work())
    rows = found.rotation @ theta
    np.testing.assert_allclose((found.values / scale) ** 2, values**2, rtol=0, atol=1e-13)
    np.testing.assert_allclose(rows @ rows.conj().T, np.diag(values**2), rtol=0, atol=1e-13)
    np.testing.assert_allclose(found.rotation @ found.rotation.conj().T, np.eye(size), rtol=0, atol=1e-13)


@pytest.mark.parametrize("sites", ["inf", 9])
def test_a_run_without_the_compiled_kernel_gives_the_same(monkeypatch, sites):
    options = {
        "sites": sites,
        "chi": 40,
        "t_max": 2,
        "gamma": 0.2,
        "ell_star": 2,
        "blocks": True,
        "filling": 0.3,
    }
    expected = daoe.run("xxz", **options).diffusion
    monkeypatch.setattr(kernel, "fastest", kernel_numpy)
    np.testing.assert_allclose(daoe.run("xxz", **options).diffusion, expected, rtol=1e-4)


@pytest.mark.parametrize("dtype", TYPES)
def test_both_kernels_sum_series_alike(dtype):
    random = np.random.default_rng(0)
    bra, ket, gram = (random_matrix(shape, dtype, random) / 4 for shape in ((5, 5), (7, 7), (8, 8)))
    rows = np.linalg.qr(random_matrix((20, 4), dtype, random))[0].T.copy()
    rows[-1] = random_matrix(20, dtype, random)

    def results(each):
        work, vectors, overlaps = Work(), rows.copy(), np.ones(6, np.promote_types(dtype, float))
        yield from (each.orthonormalise_last(vectors, overlaps), vectors, overlaps)
        np.testing.assert_allclose(overlaps[:4] @ vectors, rows[-1], atol=1e-5)
        pairs = each.squarings(bra, ket, 0.5, 3, work)
        yield len(pairs)
        for transposed in (False, True):
            whole = gram.copy()
            each.add_images(whole[1:6, 1:], pairs, transposed, work)
            yield whole
        yield from (each.dot(bra.real, bra.real.T), astuple(work))

    for compiled, expected in zip(*map(results, KERNELS), strict=True):
        np.testing.assert_allclose(compiled, expected, atol=3e3 * np.finfo(dtype).eps ** 0.9)
