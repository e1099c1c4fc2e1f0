"""The comparison, by its command, with the method and the entry that the manual shows."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.compare import scoring, views
from benchmarks.compare.record import Record

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "comparison.md").read_text(encoding="utf-8")


def from_the_manual(name):
    (block,) = re.findall(rf"```\w+\n(# {name}\n.*?)```", PAGE, re.DOTALL)
    Path(name).write_text(block)
    return block


def compare(words):
    command = [sys.executable, "-m", "benchmarks.compare", *words.split()]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(ROOT)})


def points():
    return json.loads(Path("results/compare.json").read_text())["points"]


def test_a_method_in_python_goes_on_where_it_stopped():
    text = from_the_manual("dense_ring.py")
    Path("dense_ring.py").write_text(re.sub(r"VALUES = .*", "VALUES = 6, 8", text))
    words = "--methods dense_ring.py --problems heisenberg ising"
    first = compare(words)
    assert first.returncode == 0, first.stderr
    assert "ising, dense-ring: left out" in first.stdout and Path("results/compare.png").exists()
    small, large = points()
    assert large["error"] < small["error"]
    # A ring of 8 is exact up to t = 2, where the published tDMRG has 1.7414.
    assert large["msd"][1] == pytest.approx(1.7414, abs=2e-4)
    assert large["megabytes"] > 50 and large["versions"]["numpy"] and large["machine"]

    record = Record(Path("results/compare.json"))
    record.replace("heisenberg", "dense-ring", record.points[:1])
    second = compare(words)
    assert "= 8:" in second.stdout and "= 6:" not in second.stdout and points()[0] == small


def test_the_cap_holds_and_a_failure_spares_the_others():
    head = "KNOB, VALUES = 'n', (1, 2)\ndef msd(problem, times, n):\n"
    Path("endless.py").write_text(f"{head}    while True: pass")
    Path("short.py").write_text(f"{head}    return [0, 1]")
    ended = compare("--methods short.py endless.py --problems ising --cap 0.5")
    assert ended.returncode == 1 and "one finite number for each" in ended.stderr
    assert [(point["method"], point["status"]) for point in points()] == [("endless", "over the cap")]


def test_an_entry_from_another_language():
    from_the_manual("entry.toml")
    added = compare("--add entry.toml")
    assert added.returncode == 0, added.stderr
    assert points()[-1]["error"] < 0.003  # the published curve


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("heisenberg", "heisenburg", "heisenberg"),
        ("[0, 2,", "[0, 1,", "time 2 is missing"),
        ("knob", "nob", "knob"),
    ],
)
def test_a_bad_entry(old, new, message):
    Path("entry.toml").write_text(from_the_manual("entry.toml").replace(old, new))
    refused = compare("--add entry.toml")
    assert refused.returncode == 2 and message in refused.stderr and not Path("results").exists()


@pytest.mark.parametrize(
    ("errors", "index"), [([3, 0.5, 2, 1, 0.2], 3), ([0.5, 2], None), ([1], 0), ([], None)]
)
def test_a_lucky_point_does_not_count(errors, index):
    assert scoring.first_that_holds(errors, 1) == index


def test_the_manual_has_the_stored_table():
    assert views.table(Record(ROOT / "benchmarks" / "compare" / "stored.json")) in PAGE


def test_a_comparison_of_format_1_opens():
    path = ROOT / "tests" / "fixtures" / "problems" / "comparison.json"
    stored = json.loads(path.read_text())["points"]
    assert [point.model_dump(mode="json") for point in Record(path).points] == stored
