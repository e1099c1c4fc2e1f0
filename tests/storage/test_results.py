import csv
import fcntl
import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import daoe
from daoe.models import Model, Term
from daoe.storage import atomic, netcdf, provenance


@pytest.fixture(scope="module")
def result():
    return daoe.run("ising", sites=5, ell_star=2, gamma=math.inf, t_max=2, weights=2)


def test_a_result_comes_back_whole(result):
    result.save("result.nc")
    loaded = daoe.load("result.nc")
    assert loaded.dataset.identical(result.dataset)
    assert (loaded.model, loaded.settings["gamma"], loaded.warnings) == (
        daoe.models.ising(),
        math.inf,
        result.warnings,
    )
    attributes = xr.load_dataset("result.nc").attrs
    assert (attributes["format_version"], attributes["package_version"]) == (1, daoe.__version__)


def test_csv_has_every_number(result):
    result.save("result.csv")
    rows = list(csv.DictReader(Path("result.csv").read_text().splitlines()))
    assert [float(row["correlation_2"]) for row in rows] == result.correlation[:, 2].values.tolist()
    assert [row["diffusion"] for row in rows] == ["", *map(str, result.diffusion.values)]


def test_a_file_is_replaced_only_on_request(result):
    path = Path("result.nc")
    path.write_text("precious")
    with pytest.raises(daoe.InputError, match="exists"):
        result.save(path)
    with pytest.raises(FileExistsError), atomic.writing(path, overwrite=False) as file:
        file.write(b"as if the other file had appeared during the run")
    assert path.read_text() == "precious"
    result.save(path, overwrite=True)
    assert daoe.load(path).msd.equals(result.msd)
    assert list(Path().iterdir()) == [path]


def test_files_that_are_no_results(result):
    result.save("good.nc")
    Path("cut.nc").write_bytes(Path("good.nc").read_bytes()[:2000])
    xr.Dataset({"a": 1}).to_netcdf("other.nc", engine="h5netcdf")
    result.dataset.assign_attrs(format_version=9).to_netcdf("newer.nc", engine="h5netcdf")
    result.dataset.drop_vars("msd").to_netcdf("part.nc", engine="h5netcdf")
    messages = {
        "cut": "cut off",
        "other": "not a daoe result",
        "newer": "upgrade",
        "none": "no file",
        "part": "lacks",
    }
    for name, message in messages.items():
        with pytest.raises(daoe.InputError, match=message):
            daoe.load(f"{name}.nc")


def test_text_from_a_model_stays_text():
    name = r"<b>[red]$\nonsense{$[/red]</b>"
    result = daoe.run(Model(name=name, terms=[Term("X[0] X[1] + Z[0]")], density="energy"), sites=3, t_max=1)
    assert name in repr(result)
    assert "<b>" not in result._repr_html_()
    assert name in daoe.plot(result, "figure.png").get_suptitle()  # as mathematics it could not be drawn


def test_the_numerics_version_follows_code_and_not_comments():
    def digest(source):
        Path("code.py").write_text(source)
        return provenance.source_digest(Path(), ("*.py",))

    assert digest('"""One."""\nx = 1\n') == digest('"""Two\nlines."""\n\n# This.\nx = 1  # why\n')
    assert digest('x = "# one"') != digest('x = "# two"')
    assert digest("if x:\n    a()\n    b()\n") != digest("if x:\n    a()\nb()\n")
    assert digest("x = 1") != digest("x = 2")


def test_any_flipped_bit_is_refused(result):
    path = Path("result.nc")
    result.save(path)
    sound, random = path.read_bytes(), np.random.default_rng(0)
    for place in random.integers(0, sound.rindex(netcdf.SEAL), 300):
        damaged = bytearray(sound)
        damaged[place] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        with pytest.raises(daoe.InputError, match="damaged"):
            daoe.load(path)


def test_a_copy_by_another_program_opens_and_is_still_checked(result):
    result.save("result.nc")
    copy = xr.load_dataset("result.nc").assign(mine=1).assign_attrs(note="mine")
    copy.to_netcdf("copy.nc", engine="h5netcdf")
    assert daoe.load("copy.nc").msd.equals(result.msd)
    copy.assign(msd=copy.msd + 1).to_netcdf("changed.nc", engine="h5netcdf")
    with pytest.raises(daoe.InputError, match="checksum"):
        daoe.load("changed.nc")


def test_a_file_that_is_open_for_writing_is_not_called_damaged(result):
    result.save("result.nc")
    with Path("result.nc").open("r+b") as file:  # as HDF5 does: it takes the lock, and marks the file
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(11)
        file.write(b"\x01")
        file.flush()
        with pytest.raises(daoe.InputError, match="locked"):
            daoe.load("result.nc")
    with pytest.raises(daoe.InputError, match="damaged"):
        daoe.load("result.nc")


def test_a_replaced_file_keeps_its_permissions(result):
    path = Path("result.nc")
    path.touch(0o600)
    result.save(path, overwrite=True)
    assert path.stat().st_mode & 0o777 == 0o600
