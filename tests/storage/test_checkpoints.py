import contextlib
import errno
import multiprocessing
import os
import re
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import daoe
from daoe.storage import checkpoints

RUN = {"model": "ising", "sites": 9, "ell_star": 3, "gamma": 0.4, "chi": 20, "t_max": 4, "threads": 1}
ARGUMENTS = "run ising --sites 9 --ell-star 3 --gamma 0.4 --chi 20"
COMMAND = [sys.executable, "-m", "daoe", *ARGUMENTS.split()]
PATH = Path("run.checkpoint")


class Stop(Exception):
    pass


def stop_at(share):
    def progress(done):
        if done >= share:
            raise Stop

    return progress


@pytest.mark.parametrize(
    "changes",
    [
        {"weights": 3, "sample_every": 0.5},
        {"sites": "inf", "variational": False, "truncation_weight": 1.3, "sample_every": 0.5},
        {"model": "xx-ladder", "sites": 5, "blocks": True},
        {"model": daoe.models.xxz(transport="energy"), "sites": "inf", "variational": False, "blocks": True},
        {"sites": "inf", "variational": True, "step": 0.25},
        {"model": "floquet", "sites": "inf", "variational": True, "t_max": 4},
        {
            "model": Path(__file__).parents[2] / "examples" / "j1_j2.toml",
            "sites": "inf",
            "variational": False,
            "blocks": True,
        },
        {"sites": "inf", "variational": True, "step": 0.25, "beta": 0.1, "gamma": 0, "ell_star": None},
    ],
    ids=["finite", "infinite", "blocks", "three-site", "variational", "circuit", "long-range", "purified"],
)
def test_a_resumed_and_an_extended_run_equal_an_uninterrupted_one(changes):
    run = RUN | {"t_max": 3, "chi": 12} | changes
    for share in (0.1, 0.3):
        with pytest.raises(Stop):
            daoe.run(**run | {"t_max": 2}, checkpoint=PATH, checkpoint_every=0, progress=stop_at(share))
    short = daoe.run(**run | {"t_max": 2}, checkpoint=PATH)
    shares = []
    extended = daoe.run(**run, checkpoint=PATH, progress=shares.append)
    assert shares[0] >= 0.5
    assert extended.dataset.identical(daoe.run(**run).dataset)
    assert daoe.run(**run | {"t_max": 2}, checkpoint=PATH).dataset.equals(short.dataset)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gamma": 0.3}, "gamma = 0.4, not 0.3"),
        ({"chi": 21}, "chi = 20, not 21"),
        ({"step": 0.1}, "step = 0.5, not 0.1"),
        ({"model": daoe.models.ising(gx=1)}, "parameter gx = 1.4, not 1.0"),
    ],
)
def test_other_physics_is_refused(changes, message):
    daoe.run(**RUN | {"t_max": 1}, checkpoint=PATH)
    before = PATH.read_bytes()
    with pytest.raises(daoe.InputError, match=message):
        daoe.run(**RUN | changes, checkpoint=PATH)
    assert PATH.read_bytes() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.full_tier("15", "2")
def test_a_signal_writes_a_checkpoint(number, interpreter):
    process = interpreter("-m", "daoe", *ARGUMENTS.split(), "--t-max", "10000", "--checkpoint", PATH)
    assert "done" in process.stderr.readline()
    assert not PATH.exists()
    process.send_signal(number)
    assert process.wait() == 128 + number
    assert "repeat the run" in process.stderr.read()
    assert checkpoints.read(PATH).state.clock > 0
    assert daoe.run(**RUN, checkpoint=PATH).dataset.equals(daoe.run(**RUN).dataset)


@pytest.mark.full_tier
def test_the_last_checkpoint_survives_sigkill(wait_for):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["daoe.api.verbs"])
    run = RUN | {"t_max": 1000, "checkpoint": PATH.resolve(), "checkpoint_every": 0}
    clock = 0
    for _ in range(4):
        process = context.Process(target=daoe.run, kwargs=run)
        process.start()
        try:
            wait_for(lambda before=clock: PATH.exists() and checkpoints.read(PATH).state.clock > before)
            wait_for(lambda: any(Path().glob(".*.partial-*")))  # it is writing the next
        finally:
            process.kill()
            process.join()
        clock = checkpoints.read(PATH).state.clock
    end = RUN | {"t_max": clock // 26 + 2}
    assert daoe.run(**end, checkpoint=PATH).dataset.identical(daoe.run(**end).dataset)
    assert list(Path().iterdir()) == [PATH]


def test_a_full_disk_loses_neither_the_checkpoint_nor_the_run(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    daoe.run(**RUN | {"t_max": 1}, checkpoint=PATH)
    before = PATH.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    result = daoe.run(**RUN, checkpoint=PATH, checkpoint_every=0)
    assert sum("No space left" in text for text in result.warnings) == 1
    assert result.dataset.equals(daoe.run(**RUN).dataset)
    assert (PATH.read_bytes(), list(Path().iterdir())) == (before, [PATH])


@pytest.mark.full_tier
def test_a_write_that_the_system_cuts_short():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    daoe.run(**RUN | {"t_max": 1}, checkpoint=PATH)
    before = PATH.read_bytes()
    command = [*COMMAND, "--t-max", "2", "--checkpoint", PATH, "-o", "result.nc"]
    process = subprocess.run(command, preexec_fn=limit, capture_output=True, text=True)
    assert process.returncode == 1
    assert "D(t) = " in process.stdout
    assert "checkpoint could not be written" in process.stderr
    assert (PATH.read_bytes(), list(Path().iterdir())) == (before, [PATH])


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickle", "array"])
def test_a_damaged_checkpoint_is_refused_and_kept(damage):
    daoe.run(**RUN | {"t_max": 1}, checkpoint=PATH)
    data = bytearray(PATH.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 300] = bytes(300)
    with PATH.open("r+b" if damage == "cut" else "wb") as file:
        if damage == "cut":
            file.truncate(len(data) // 2)
        elif damage == "flipped":
            file.write(data)
        elif damage == "pickle":
            np.savez(file, header=np.array([{}], dtype=object))
        elif damage == "array":
            np.save(file, np.ones(3))
    before = PATH.read_bytes()
    with pytest.raises(daoe.InputError, match="damaged or cut off"):
        daoe.run(**RUN, checkpoint=PATH)
    assert PATH.read_bytes() == before


def test_any_flipped_bit_is_refused_or_harmless():
    def content(state):
        arrays = [tensor.data for tensor in state.tensors] + [
            each for bond in state.bonds for each in bond.values()
        ]
        return (
            [(array.dtype, array.shape, array.tobytes()) for array in arrays],
            repr(state.records),
            state.clock,
        )

    daoe.run("ising", sites=5, t_max=1, checkpoint=PATH)
    sound, right = PATH.read_bytes(), content(checkpoints.read(PATH).state)
    directory = sound.index(b"PK\x01\x02")
    headers = [match.start() + 8 for match in re.finditer(b"\x93NUMPY", sound)]
    random = np.random.default_rng(0)
    for place in (*headers, *random.integers(0, directory, 100), *range(directory + 32, len(sound), 13)):
        damaged = bytearray(sound)
        damaged[place] ^= 1 << random.integers(8)
        PATH.write_bytes(damaged)
        with contextlib.suppress(daoe.InputError):
            assert content(checkpoints.read(PATH).state) == right
