"""Files of named arrays. Every curve is right, so it must agree or be refused with the true cause."""

import bz2
import io
import json
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import jv

import daoe
from daoe.checking import curves

TIME = np.arange(13) / 6
MSD = TIME**2 / 2
PROFILE = jv(np.arange(-6, 7), TIME[:, None]) ** 2  # square
NAME = Path("curve")


def hdf5(arrays, **options):
    with h5py.File(NAME, "w", **options) as file:
        file.update(arrays)


def npz(**arrays):
    with NAME.open("wb") as file:
        np.savez(file, **arrays)


def netcdf(values=MSD, engine="h5netcdf", **encoding):
    xr.Dataset({"msd": ("t", values)}, {"t": TIME}).to_netcdf(NAME, engine=engine, encoding={"msd": encoding})


def never_written():
    with h5py.File(NAME, "w") as file:
        file["t"] = TIME
        file.create_dataset("msd", TIME.shape, float, fillvalue=9.97e36)[:9] = MSD[:9]


def preallocated(**options):
    with h5py.File(NAME, "w") as file:
        for name, values in (("t", TIME), ("msd", MSD)):
            file.create_dataset(name, TIME.shape, float, **options)[:9] = values[:9]


def with_attributes(values=MSD, **attributes):
    hdf5({"t": TIME, "msd": values, b"temp\xe9rature": np.ones(3)})
    with h5py.File(NAME, "a") as file:
        file["msd"].attrs.update(attributes)


def by_netcdf4(values, kind="NETCDF4", **attributes):
    xr.Dataset({"msd": ("t", values, attributes)}, {"t": TIME}).to_netcdf(
        NAME, engine="h5netcdf" if kind == "NETCDF4" else "scipy", encoding={"msd": {"_FillValue": None}}
    )


def shuffled(write):
    order = np.random.default_rng(0).permutation(13)
    write(order, PROFILE[:, order])


def appended(*arrays):
    with NAME.open("wb") as file:
        for array in arrays:
            np.save(file, array)


def accented(save):
    with NAME.open("wb") as file, pytest.warns(UserWarning, match="format 3.0"):
        save(file, np.rec.fromarrays([TIME, MSD, 0 * TIME], names="t,msd,χ"))


def nested():
    with h5py.File(NAME, "w") as group:
        for _ in range(1500):
            group = group.create_group("g")
        group.update({"t": TIME, "msd": MSD})


def long_text():
    time = np.linspace(0, 2, 5000)
    np.savetxt(NAME, np.c_[time, time**2 / 2], delimiter=";", header="a run\nt;msd", footer="the end")


FRAME = pd.DataFrame({"t": TIME, "msd": MSD})
NEVER_WRITTEN = np.where(TIME > 1.5, 9.969209968386869e36, MSD)  # NetCDF's default
TWO_RUNS = {"chi128/t": TIME[:5], "chi128/msd": 0.9 * MSD[:5], "chi64/t": TIME, "chi64/msd": MSD}
PACKED = {"dtype": "int32", "scale_factor": 1e-8, "add_offset": 1.0, "_FillValue": -1}
READ = {
    "by full names": (lambda: hdf5(TWO_RUNS), {"column": "/chi64/msd", "time_column": "chi64/t"}),
    "the times beside it": (lambda: hdf5(TWO_RUNS | {"chi128/t": 2 * TIME}), {"column": "chi64/msd"}),
    "square": (lambda: hdf5({"C": PROFILE, "t": TIME}), {}),
    "square, from Julia": (lambda: hdf5({"C": PROFILE.T, "t": TIME}), {"quantity": "correlation"}),
    "one of two profiles": (lambda: npz(t=TIME, a=PROFILE[::-1], b=PROFILE), {"column": "b"}),
    "a column of a matrix": (lambda: npz(t=TIME, data=np.c_[TIME, MSD]), {"column": "data_1"}),
    "packed": (lambda: netcdf(**PACKED), {}),
    "NetCDF 3": (lambda: netcdf(engine="scipy", **PACKED), {}),
    "gaps": (lambda: netcdf(np.where(TIME > 1.5, np.nan, MSD), _FillValue=9.97e36), {}),
    "never written": (never_written, {}),
    "TeNPy": (lambda: hdf5({"energy": 0 * TIME, "evolved_time": TIME, "msd": MSD, "z": np.arange(13)}), {}),
    "user block": (lambda: hdf5({"t": TIME[None], "msd": MSD[:, None]}, userblock_size=4096), {}),
    "soft link": (lambda: hdf5({"x/a": TIME, "x/b": MSD, "x/c": TIME**3, "msd": h5py.SoftLink("/x/b")}), {}),
    "linked group": (lambda: hdf5(TWO_RUNS | {"best": h5py.SoftLink("chi64")}), {"column": "best/msd"}),
    "bzip2": (lambda: NAME.write_bytes(bz2.compress(b"t msd\n0 0\n1 0.5\n2 2\n", 1)), {}),
    "JSON": (lambda: NAME.write_text(json.dumps({"run": {"t": list(TIME), "msd": list(MSD)}, "n": "a"})), {}),
    "JSON by rows": (lambda: NAME.write_text(json.dumps([{"t": t, "msd": t**2 / 2} for t in TIME])), {}),
    "JSON table": (lambda: NAME.write_text(json.dumps(np.c_[TIME, MSD].tolist())), {}),
    "the default fill": (lambda: by_netcdf4(NEVER_WRITTEN), {}),
    "the default fill, NetCDF 3": (lambda: by_netcdf4(NEVER_WRITTEN, "NETCDF3"), {}),
    "valid_min": (lambda: by_netcdf4(np.where(TIME > 1.5, -1, MSD), valid_min=0.0), {}),
    "preallocated": (preallocated, {}),
    "preallocated by NumPy": (lambda: npz(t=TIME, msd=MSD * (TIME < 1.5)), {}),
    "falling times": (lambda: npz(t=TIME[::-1], msd=MSD[::-1]), {}),
    "a coordinate of sites": (
        lambda: shuffled(
            lambda j, c: xr.Dataset({"C": (("t", "n"), c)}, {"t": TIME, "n": j}).to_netcdf(NAME)
        ),
        {},
    ),
    "an array of sites": (lambda: shuffled(lambda j, c: npz(t=TIME[:9], site=j, C=c[:9])), {}),
    "unsigned": (lambda: npz(chi=np.arange(99, 86, -1, dtype="u4"), tlist=TIME, msd=MSD), {}),
    "odd attributes": (lambda: with_attributes(_Unsigned=np.bytes_("false"), NAME="größe"), {}),
    "appended": (lambda: appended(np.c_[TIME, MSD], np.c_[TIME, TIME]), {"column": "arr_0"}),
    "npy 3": (lambda: accented(np.save), {}),
    "npz 3": (lambda: accented(np.savez), {}),
    "nested": (nested, {}),
    "long text": (long_text, {}),
    "JSON Lines": (lambda: FRAME.to_json(NAME, orient="records", lines=True), {}),
    "pandas, indexed by time": (lambda: FRAME.set_index("t").to_json(NAME), {}),
    **{
        f"pandas, {orient}": (lambda orient=orient: FRAME.to_json(NAME, orient=orient), {})
        for orient in ("columns", "index", "split", "table")
    },
    "beside a large array": (lambda: npz(t=TIME, msd=MSD, state=np.zeros((13, 2_000_000), "i1")), {}),
}


@pytest.mark.parametrize("name", READ)
def test_the_right_curve_is_read(name):
    write, options = READ[name]
    write()
    curve = curves.read(NAME, **options)
    assert len(curve.time) >= 3
    np.testing.assert_allclose(curve.values, curve.time**2 / 2, atol=1e-5)


def check(**options):
    return daoe.check(NAME, daoe.models.xxz(0), chi=9, threads=1, **options)


@pytest.mark.parametrize("write", [lambda: netcdf(_FillValue=0.0), lambda: with_attributes(_FillValue=0.0)])
def test_a_fill_value_of_zero_keeps_the_first_row(write):
    write()
    assert len(curves.read(NAME).time) == len(TIME)


def test_what_was_left_unread_is_named():
    npz(t=TIME, msd=MSD, entropy=TIME**3, state=np.ones((2, 2, 2)), labels=["a", "b"], chi=64)
    found = check()
    assert found and found.warning_codes == ["left-unread"]
    assert found.warnings[0].endswith("'entropy', 'state', 'labels'")


def test_a_d_that_is_one_short_is_the_mean_between_the_times():
    time = np.array([0, 0.1, 0.9, 1.2, 2])
    npz(t=time, D=(time[1:] + time[:-1]) / 4)
    assert (check().agrees, check().warnings) == (True, [])


def test_our_own_json(cli):
    NAME.write_text(cli("exact xxz --set delta=0 --sites 6 --ring --t-max 2 --period 0.5 --json").out)
    assert check().agrees and check(quantity="diffusion").agrees


def missing_filter():
    with h5py.File(NAME, "w") as file:
        file["t"] = TIME
        stored = file.create_dataset("msd", TIME.shape, float, compression=32015, allow_unknown_filter=True)
        stored.id.write_direct_chunk((0,), MSD.tobytes())


WIDE = jv(np.arange(-7, 8), TIME[:, None]) ** 2
REFUSED = {
    "two runs": (
        lambda: hdf5(TWO_RUNS),
        {},
        r"'chi128/msd' \(5\), 'chi64/msd' \(13\); choose one with --column",
    ),
    "a short name": (lambda: hdf5(TWO_RUNS), {"column": "msd"}, "no single array 'msd'"),
    "another group": (lambda: hdf5({"a/t": TIME, "a/msd": MSD}), {"column": "b/msd"}, "no single array"),
    "other times": (lambda: hdf5(TWO_RUNS), {"column": "chi64/msd", "time_column": "chi128/t"}, "do not fit"),
    "a short MSD": (lambda: npz(t=TIME, msd=MSD[1:]), {}, "13 times, which do not fit"),
    "two profiles": (lambda: npz(t=TIME, a=WIDE, b=WIDE), {}, "choose one with --column"),
    "a count": (lambda: npz(n=np.arange(13), msd=MSD), {}, "may not be the time"),
    "broken JSON": (lambda: NAME.write_text('{"t": [0, 1,]}'), {}, "not valid JSON"),
    "no times": (lambda: npz(msd=MSD), {}, "has no times"),
    "missing filter": (missing_filter, {}, "filter 32015, which is not installed"),
    "elsewhere": (
        lambda: hdf5({"t": TIME, "msd": h5py.ExternalLink("other.h5", "/msd")}),
        {},
        "another file",
    ),
    "appended": (lambda: appended(np.c_[TIME, MSD], np.c_[TIME, TIME]), {}, "'arr_0'.*'arr_1'.*--column"),
    "too many": (
        lambda: NAME.write_text(json.dumps({f"a{k}": [0, 1] for k in range(10_001)})),
        {},
        "10000 entries",
    ),
    "irregular": (lambda: NAME.write_text("1,5;2,5\n" * 130_000), {}, "over 500000 cells"),
    "an operator": (
        lambda: daoe.exact(daoe.models.xxz(0), sites=3, t_max=2, operator="Sx[0]").save(NAME),
        {},
        "without --operator",
    ),
    "not connected": (lambda: npz(t=TIME, C=WIDE / 4 + 0.003), {}, "connected correlation"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_true_cause(name):
    write, options, cause = REFUSED[name]
    write()
    with pytest.raises(daoe.InputError, match=cause):
        check(**options)


def narrow_zeros():
    """They fit the limit as bytes, and not as numbers."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|i1", "fortran_order": False, "shape": (15_000_000, 2)}
    )
    with zipfile.ZipFile(NAME, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("a.npy", header.getvalue() + bytes(30_000_000))


def one_huge_chunk():
    with h5py.File(NAME, "w") as file:
        file["t"] = TIME
        file.create_dataset("msd", TIME.shape, float, maxshape=(None,), chunks=(10**8,), compression="gzip")


@pytest.mark.parametrize("write", [narrow_zeros, one_huge_chunk])
def test_the_size_is_counted_before_anything_is_unpacked(write):
    write()
    tracemalloc.start()
    with pytest.raises(daoe.InputError, match="more than 200 MB"):
        curves.read(NAME)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
