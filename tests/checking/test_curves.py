from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.checking import curves

TEXT = "t,msd\n0,0\n0.5,0.125\n1,0.5\n1.5,1.125\n"


def read(content, **options):
    Path("curve.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return curves.read(Path("curve.txt"), **options)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-16"),
        TEXT.encode("utf-8-sig").replace(b"\n", b"\r\n"),
        ("Chaîne XX, été 2026\n\n" + TEXT).encode("cp1252"),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", "\t").replace(".", ","),
        TEXT.replace(",", "  ").replace(".", ","),
        TEXT.replace(",", ", ").replace("\n", ",\n,,\n"),
        '"Time (1/J)","MSD"\n"0","0"\n"0,5","0,125"\n"1","0,5"\n"1,5","1,125"\n',
        "# chi = 64\n# t d^2(t)\n0 0\n5.0e-01 1.25D-1 # why\n\n1 .5\n1.5 1.125\n# end",
        "0.0 + 0.0im\t0.0 + 0.0im\n0.5 + 0.0im\t0.125 - 1.0e-17im\n1.0 + 0.0im\t0.5 + 0.0im\n1.5 + "
        "0.0im\t1.125 + 0.0im\n",
        " (0+0j)  (0+0j)\n (0.5+0j)  (0.125+0j)\n (1+0j)  (0.5+0j)\n (1.5+0j)  (1.125+0j)\n",
        ",msd,D,time\n0,0,,0\n1,0.125,0.1,0.5\n2,0.5,0.3,1\n3,1.125,0.6,1.5\n",
        "my run\nchi,64,\nt,msd,note\n0,0,a\n0.5,0.125,b c\n1,0.5,\n1.5,1.125,d\nthe end\n",
        "0 0.5 1 1.5\n0 0.125 0.5 1.125\n",
        "t,msd\n1.5,1.125\n1,0.5\nt,msd\n1,0.5\n0.5,0.125\n0,0\n",
    ],
    ids=range(15),
)
def test_a_file_as_people_save_it(content):
    curve = read(content)
    np.testing.assert_allclose([curve.time, curve.values], [[0, 0.5, 1, 1.5], [0, 0.125, 0.5, 1.125]])


@pytest.mark.parametrize("long", [False, True])
def test_a_profile_by_columns_or_by_rows(long):
    profile = 0.25 * np.array([[0, 0, 1, 0, 0], [0, 0.1, 0.8, 0.1, 0], [0.1, 0.2, 0.4, 0.2, 0.1]])
    rows = (
        [(t, j, c) for t in range(3) for j, c in enumerate(profile[t])] if long else np.c_[range(3), profile]
    )
    np.savetxt("profile.txt", rows)
    np.testing.assert_allclose(read(Path("profile.txt").read_text()).values, [0, 0.2, 1.2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 0 1\n1 0.5 2\n2 2 3\n", "choose one with --column"),
        (TEXT.replace(".", ","), "line 3 has 4 numbers|semicolons"),
        (TEXT.replace("0.125", "0.12S"), "line 3 has '0.12S'"),
        (TEXT.replace("0.125", "0.1+0.2j"), "complex"),
        (TEXT.replace("1,0.5", "0.5,0.5"), "two values at t = 0.5"),
        (TEXT.replace("0,0", "about 0,0"), "line 2 has 'about 0'"),
        ("just words\n", "no rows of numbers"),
        ("1\n2\n3\n", "one column"),
        ("t,msd\n0,0\n", "at least two rows"),
    ],
    ids=range(9),
)
def test_a_bad_file_names_the_cause(content, message):
    with pytest.raises(daoe.InputError, match=f"curve.txt: .*({message})"):
        read(content)


def test_the_column_settles_it():
    assert read("0 0 1\n1 0.5 2\n2 2 3\n", column=3, quantity="msd").values.tolist() == [1, 2, 3]
