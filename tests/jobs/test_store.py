import os
import time
from pathlib import Path

import pytest

import daoe
from daoe.jobs.store import Store
from daoe.storage import checkpoints

GRID = {"ell_star": 3, "gamma": 0.2, "chi": 24, "t_max": 2, "workers": 1}


def size(pattern):
    return sum(path.stat().st_size for path in Path("store").glob(pattern))


def test_the_least_recently_used_checkpoints_go_first_and_only_our_own_files():
    daoe.diffusion("ising", **GRID)
    oldest, second, *rest = sorted(Path("store").glob("*.checkpoint"))
    for age, path in ((3000, oldest), (2000, second)):
        os.utime(path, (time.time() - age,) * 2)
    whole, results = size("*"), size("*.nc")
    theirs = [Path("store", name) for name in ("notes.txt", "mine.checkpoint", f"{'a' * 32}.nc")]
    abandoned = Path("store", f".{'b' * 32}.nc.partial-{'c' * 32}")
    for path in (*theirs, abandoned):
        path.write_bytes(bytes(2 * whole))  # which must not count either
        os.utime(path, (0, 0))

    stored = checkpoints.read(oldest)
    assert Store().get_checkpoint(stored.model, stored.settings)  # which makes it the most recent
    Store(size=whole - 1)
    assert set(Path("store").glob("*-*.checkpoint")) == {oldest, *rest}
    Store(size=results)
    assert (size("*.checkpoint"), size("*.nc")) == (2 * whole, results + 2 * whole)  # beside theirs
    Store(size=1)
    assert set(Path("store").iterdir()) == set(theirs)


def test_a_small_store_changes_no_result(monkeypatch):
    right = daoe.diffusion("ising", **GRID, store="large")
    monkeypatch.setenv("DAOE_STORE_SIZE", "30kB")
    assert daoe.diffusion("ising", **GRID).D == right.D
    assert 0 < size("*") <= 30_000


def test_a_shorter_run_leaves_the_checkpoint_of_a_longer_one():
    daoe.diffusion("ising", **GRID)
    before = set(Path("store").glob("*.checkpoint"))
    daoe.diffusion("ising", **GRID | {"t_max": 1})
    assert set(Path("store").glob("*.checkpoint")) == before


def test_a_size_needs_its_unit():
    with pytest.raises(daoe.InputError, match="such as 500MB"):
        daoe.diffusion("ising", store_size="20")


@pytest.mark.parametrize("kind", ["nc", "checkpoint"])
def test_a_file_that_was_copied_over_another_is_not_used(kind):
    right = daoe.diffusion("ising", **GRID)
    first, *others = sorted(Path("store").glob(f"*.{kind}"))
    for path in others:
        path.write_bytes(first.read_bytes())
    if kind == "checkpoint":
        for path in Path("store").glob("*.nc"):
            path.unlink()
    again = daoe.diffusion("ising", **GRID)
    assert (again.D, again.error) == (right.D, right.error)
