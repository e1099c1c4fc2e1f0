"""The comparison, by its command, with the method and the entry that the manual shows."""

import itertools
import json
import math
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import daoe
from daoe.cli import main
from daoe.comparison import loading, measuring, memory, scoring, views
from daoe.comparison.record import Record
from daoe.references import catalogue

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "comparison.md").read_text(encoding="utf-8")


def example(name):
    return (ROOT / "examples" / "comparison" / name).read_text(encoding="utf-8")


@pytest.fixture
def compare(capsys):
    def call(words):
        with pytest.raises(SystemExit) as stop:
            main(["compare", *words.split()])
        stdout, stderr = capsys.readouterr()
        return SimpleNamespace(returncode=stop.value.code, stdout=stdout, stderr=stderr)

    return call


def entry(runs=((64, 20, 20.667),), method="mine", head=""):
    """Each run is (value, seconds, the last MSD). The others are those of the published tDMRG."""
    lines = [head, f"method = {json.dumps(method)}", 'problem = "heisenberg"', 'knob = "k"', 'machine = "m"']
    lines.append("versions = {}")
    for value, seconds, last in runs:
        msd = [0, 1.7414, 5.4229, 9.8037, 14.865, last]
        lines += ["[[runs]]", f"value = {value}", f"seconds = {seconds}", f"msd = {msd}"]
    text = "\n".join(lines)
    Path("entry.toml").write_text(text)


def points():
    return json.loads(Path("results/compare.json").read_text())["points"]


@pytest.mark.full_tier
def test_a_method_in_python_goes_on_where_it_stopped(compare):
    text = example("dense_ring.py")
    Path("dense_ring.py").write_text(re.sub(r"VALUES = .*", "VALUES = 6, 8", text))
    words = "--methods dense_ring.py --problems heisenberg ising"
    first = compare(words)
    assert first.returncode == 0, first.stderr
    assert "| cannot |" in first.stdout and Path("results/compare.png").exists()
    small, large, _ = points()
    assert large["error"] < small["error"]
    # A ring of 8 is exact up to t = 2, where the published tDMRG has 1.7414.
    assert large["msd"][1] == pytest.approx(1.7414, abs=2e-4)
    assert large["megabytes"] > 50 and large["versions"]["numpy"] and large["machine"]

    record = Record(Path("results/compare.json"))
    record.replace(record.points[:1])
    second = compare(words.removesuffix(" ising"))
    assert "= 8:" in second.stdout and "= 6:" not in second.stdout and small in points()


@pytest.mark.full_tier
def test_the_cap_holds_and_a_failure_spares_the_others(compare):
    head = "KNOB, VALUES = 'n', (1, 2)\ndef msd(problem, times, n):\n"
    Path("endless.py").write_text(f"{head}    while True: pass")
    Path("short.py").write_text(f"{head}    return [0, 1]")
    Path("sure.py").write_text(f"{head}    return dict(msd=times, bar=-1)")
    ended = compare("--methods short.py sure.py endless.py --problems ising --cap 0.5")
    assert ended.returncode == 1 and "one finite number for each" in ended.stderr
    assert "a bar is a relative error, and cannot be -1" in ended.stderr
    assert [(point["method"], point["status"]) for point in points()] == [("endless", "over the cap")]


@pytest.mark.full_tier
def test_work_with_the_clock_stopped_is_neither_charged_nor_capped(compare):
    lines = [
        "import time",
        "from daoe.comparison import clock",
        "KNOB, VALUES = 'n', (1,)",
        "def msd(problem, times, n):",
        "    with clock.stopped():",
        "        end = time.process_time() + 3",
        "        while time.process_time() < end: pass",
        "    return times",
    ]
    Path("served.py").write_text("\n".join(lines))
    compare("--methods served.py --problems ising --cap 1")
    assert points()[0]["status"] == "done" and points()[0]["seconds"] < 1


def test_an_entry_from_another_language(compare):
    Path("entry.toml").write_text(example("entry.toml"))
    added = compare("--add entry.toml")
    assert added.returncode == 0, added.stderr
    assert points()[-1]["error"] < 0.003  # the published curve
    figure = views.diagrams(Record(Path("results/compare.json")))
    figure.draw_without_rendering()
    low, high = figure.axes[0].get_ylim()
    assert all(low < point["error"] < high for point in points())
    assert figure.bbox.count_contains(figure.legends[0].get_window_extent().corners()) == 4


@pytest.mark.parametrize("values", [(64, 32, 16), (1e-8, 1e-6, 1e-4)], ids=["chi", "cutoff"])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)], ids=["dearest first", "shuffled"])
def test_an_entry_is_scored_along_its_knob(compare, values, order):
    runs = list(zip(values, (20, 4, 1), (20.667, 20.63, 20.0), strict=True))
    entry([runs[k] for k in order], head='format_version = "1"')
    assert "| mine | 4 / 20? |" in compare("--add entry.toml").stdout


def test_the_late_track_scores_the_last_half_and_a_known_d(compare):
    """The dephased XX chain has D = 5, and its mean over the last half is 1.2% less."""
    exact = [100 * (0.1 * t - 1 + math.exp(-0.1 * t)) for t in (32, 64)]
    runs = (1, 1, [0, exact[0], exact[0] + 64 * 4.7]), (2, 2, [7, exact[0], exact[1]])
    head = (
        'method = "mine"\nproblem = "dephased-xx"\ntrack = "late"\nknob = "k"\nmachine = "m"\nversions = {}'
    )
    lines = (f"[[runs]]\nvalue = {value}\nseconds = {seconds}\nmsd = {msd}" for value, seconds, msd in runs)
    Path("late.toml").write_text("\n".join([head, *lines]))
    entry()
    printed = compare("--add entry.toml late.toml").stdout
    assert "| mine | 20? / 20? |" in printed and "| mine | 1 / 2? / 2? | 1 / 2? / > 2 |" in printed


@pytest.mark.full_tier
def test_no_name_breaks_the_table_or_an_ascii_log(interpreter):
    entry(method="méthode | one\ntwo \x1b[2J")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONPATH": str(ROOT)}
    process = interpreter("-m", "daoe", "compare", "--add", "entry.toml", env=os.environ | ascii_only)
    row = process.communicate()[0].splitlines()[2]
    assert process.returncode == 0 and row.isprintable() and len(re.findall(r"(?<!\\)\|", row)) == 3


def test_a_system_without_proc(monkeypatch):
    on_linux = memory.peak_bytes()
    monkeypatch.setattr(measuring, "PROCESSORS", Path("missing"))
    monkeypatch.setattr(memory, "STATUS", Path("missing"))
    assert "cores" in measuring.machine() and memory.peak_bytes() > on_linux / 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("heisenberg", "heisenburg", "heisenberg"),
        ("[0, 2,", "[0, 1,", "time 2 is missing"),
        ("knob", "nob", "knob"),
    ],
)
def test_a_bad_entry(compare, old, new, message):
    Path("entry.toml").write_text(example("entry.toml").replace(old, new))
    refused = compare("--add entry.toml")
    assert refused.returncode == 2 and message in refused.stderr and not Path("results").exists()


@pytest.mark.parametrize(
    ("errors", "index"), [([3, 0.5, 2, 1, 0.2], 3), ([0.5, 2], None), ([1], 0), ([], None)]
)
def test_a_lucky_point_does_not_count(errors, index):
    assert scoring.first_that_holds(errors, 1) == index


def test_a_point_that_times_out_leaves_no_process(tmp_path):
    """The child holds a pipe open, whose end shows that it has gone."""
    os.mkfifo(pipe := tmp_path / "pipe")
    command = ["sh", "-c", f"(echo started; sleep 600) > {pipe} & wait"]
    with ThreadPoolExecutor() as pool, (tmp_path / "errors").open("w") as errors:
        status = pool.submit(measuring._run, command, dict(os.environ), errors, 1)
        assert pipe.read_text() == "started\n" and status.result() is None


@pytest.mark.parametrize("folder", ["estimate", "exact"])
def test_points_go_stale_when_the_estimate_or_the_reference_changes(monkeypatch, folder):
    before, digest = loading.load("daoe-diffusion").versions, loading.source_digest
    monkeypatch.setattr(
        loading, "source_digest", lambda root, own: digest(root, own) + "!" * (root.name == folder)
    )
    assert loading.load("daoe-diffusion").versions != before


def test_the_manual_has_the_stored_table():
    tables = views.tables(Record(ROOT / "benchmarks" / "compare" / "stored.json"))
    assert all(table in PAGE for table in tables.split("\n\n"))


@pytest.mark.parametrize("name", ["comparison.json", "comparison-2.json", "comparison-3.json"])
def test_a_comparison_of_each_format_opens(name):
    path = ROOT / "tests" / "fixtures" / "problems" / name
    stored = json.loads(path.read_text())["points"]
    assert [point.model_dump(mode="json") for point in Record(path).points] == [
        {"track": "early", "bar": None} | each for each in stored
    ]


def test_a_method_with_a_bar_is_timed_until_it_knows(compare):
    entry(runs=((1, 5, 20.667), (2, 9, 20.667)))
    text = Path("entry.toml").read_text().replace("seconds = 5", "seconds = 5\nbar = 0.005")
    Path("entry.toml").write_text(text.replace("seconds = 9", "seconds = 9\nbar = 0.002"))
    assert "| mine | 5 / 9 |" in compare("--add entry.toml").stdout


def test_a_target_needs_a_narrower_reference():
    """That of the ladder has an error of 0.64%."""
    late = scoring.TRACKS["late"]
    assert late.decided(daoe.problems("xx-ladder")) == [0.1, 0.03]
    assert all(
        track.decided(daoe.problems(name)) for track in scoring.TRACKS.values() for name in track.problems
    )


def test_a_reference_has_the_times_of_a_track_or_is_refused():
    refused = {}
    for name, (track, rules) in itertools.product(catalogue.names(), scoring.TRACKS.items()):
        try:
            assert set(rules.times) <= set(scoring.problem_named(name, track).time.values)
        except daoe.InputError as error:
            refused[name, track] = str(error)
    assert "ends at t = 32" in refused.pop(("dipolar-xxz", "late"))
    assert all("is a quench" in reason for reason in refused.values())
