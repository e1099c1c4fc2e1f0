"""Right curves of the XX chain, MSD = t²/2 and C_j = J_j(t)², in the files that people have."""

import gzip
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.special import jv

import daoe
from daoe.checking import curves

TIME = np.arange(9) / 4
MSD = TIME**2 / 2
PROFILE = jv(np.arange(-10, 11), TIME[:, None]) ** 2
TIMED = np.c_[TIME, PROFILE]


def text(header, *columns, row=None):
    rows = [row.format(*each) if row else ",".join(map(str, each)) for each in np.column_stack(columns)]
    return "\n".join(filter(None, [header, *rows]))


def check(content, **options):
    Path("curve").write_text(content)
    return daoe.check("curve", daoe.models.xxz(0), chi=9, threads=1, **options)


def hdf5(file):
    with h5py.File(file, "w") as stored:
        stored.update({"run/msd": MSD, "run/times": TIME, "run/chi": 64, "fields": np.ones(20)})


WRITERS = {
    "npy": lambda file: np.save(file, np.c_[TIME, MSD]),
    "npy by rows": lambda file: np.save(file, [TIME, MSD]),
    "records": lambda file: np.save(file, np.rec.fromarrays([MSD, TIME], names="msd,t")),
    "npz": lambda file: np.savez(file, msd=MSD, t=TIME, settings={"chi": 64}),
    "npz without names": lambda file: np.savez_compressed(file, TIME, MSD),
    "npz of a profile": lambda file: np.savez(file, C=PROFILE.T + 1e-17j, t=TIME),
    "hdf5": hdf5,
    "gz": lambda file: file.write(gzip.compress(text("t,msd", TIME, MSD).encode())),
    "pandas": lambda file: pd.DataFrame(np.c_[TIME, MSD]).to_csv(file, index=False),
    "complex profile": lambda file: np.savetxt(file, np.c_[TIME, PROFILE + 1e-17j]),
}
TEXTS = {
    "x0,x1,x2": text(",".join(["t", *(f"x{j}" for j in range(21))]), TIMED),
    "moments": text("t,x1,x2,x3", TIME, 0 * MSD, MSD, 0 * MSD),
    "Mathematica": text("", TIMED).replace("e-", "*^-"),
    "Fortran": text("", TIME, MSD, row="{:.8E} {:.8E}").replace(" 0.00000000E+00", " 8.40000000-169"),
    "C++": text("", TIME, MSD, row="{} ({},-1.2e-17)"),
    "MATLAB": text("", TIME, MSD, row="{}+0i,{} + 1e-17i"),
    "words": text("time,msd,note", TIME, MSD, row="{},{},the first run"),
    "a complex column that is not used": text("t msd phase", TIME, MSD, row="{} {} 1+2j"),
    "t, C, j": text("t,C,j", TIME.repeat(21), PROFILE.ravel(), np.tile(np.arange(21), 9)),
}


@pytest.mark.parametrize("name", [*WRITERS, *TEXTS])
def test_every_row_is_read(name):
    with Path("curve").open("w+b") as file:
        WRITERS[name](file) if name in WRITERS else file.write(TEXTS[name].encode())
    curve = curves.read(Path("curve"))
    np.testing.assert_allclose([curve.time, curve.values], [TIME, MSD], atol=1e-7)


STEPS = np.arange(9)


@pytest.mark.parametrize(
    ("content", "question", "answer"),
    [
        (text(",evolved_time,msd", STEPS, TIME, MSD), "--time-column", {"time_column": "evolved_time"}),
        (text("step,msd", STEPS, MSD), "--time-column", None),
        (text("time,t,msd", 0.3 * STEPS, TIME, MSD), "--time-column", {"time_column": 2}),
        (text("", MSD, TIME), "--time-column|--quantity", {"time_column": 2}),
        (
            text("step,t,M2,norm,chi,s", STEPS, TIME, MSD, 0 * MSD + 4096, 4 * STEPS, TIME),
            "--column",
            {"column": "M2"},
        ),
        (text("t,dt,width2", TIME, 0 * TIME + 0.25, MSD), "--column", {"column": 3}),
        (text("t,D,width2", TIME, 2**STEPS, MSD), "--column", {"column": 3}),
        (text("t,variance,width2", TIME, 1e-9 * TIME, MSD), "--column", {"column": 3}),
        (text("", TIMED, MSD), "--column", {"column": 23}),
        (text("", STEPS, TIMED), "--time-column|--column", None),
        (text("", PROFILE), "without times", None),
    ],
    ids=range(11),
)
def test_doubt_gets_a_question_and_its_answer_settles_it(content, question, answer):
    with pytest.raises(daoe.InputError, match=question):
        check(content)
    assert answer is None or check(content, **answer).agrees


def test_the_columns_are_named_and_no_row_goes_in_silence():
    found = check("run,t,msd\na,0,0\nb,0.5,\nc,1,0.5\nrestarted at 1\nc,1,0.5\nd,2,2\n")
    assert found.agrees and "t from column 2 (t); MSD from column 3 (msd)" in repr(found)
    assert [warning.rpartition(": ")[2] for warning in found.warnings] == ["5", "1", "1"]


@pytest.mark.parametrize("verb", [daoe.run, daoe.exact])
@pytest.mark.full_tier("run", "exact")
def test_our_own_file_brings_its_physics(verb):
    verb("ising", sites=5, ell_star=2, gamma=0.5, t_max=3).save("own.nc")
    assert daoe.check("own.nc", "ising", chi=36).agrees
    assert daoe.check("own.nc", "ising", chi=36, gamma=0).agrees is False


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps([TIME, MSD]), "pickle"),
        (gzip.compress(b"0 0\n" * 999)[:30], "damaged"),
        (gzip.compress(b"0 0\n" * 6_000_000, 1), "more than 20 MB"),
        (b"\x93NUMPY\x01", "damaged"),
    ],
    ids=range(4),
)
def test_what_is_not_read_names_the_cause(content, cause):
    Path("curve").write_bytes(content)
    with pytest.raises(daoe.InputError, match=cause):
        curves.read(Path("curve"))
