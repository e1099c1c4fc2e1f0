"""Every command and Python block of the manual runs, and what it is shown to print is what it prints."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import daoe
from daoe.caveats import Code
from daoe.models import disorder
from validation.support import sizes

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.toml"))
SMALL_GRID = {"chi": 6, "ell_star": 3, "gamma": 0.2, "t_max": 2}
#: Of two flags with one name, the last counts. The quick tier gives these to whatever takes long.
SMALL_ESTIMATE = "--chi 6 --ell-star 3 --gamma 0.2 --t-max 2 --workers 1 --json"
SMALL_FLAGS = {"scan": SMALL_ESTIMATE, "diffusion": SMALL_ESTIMATE, "run": "--chi 6", "validate": "--dry-run"}
NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"


@pytest.fixture
def cheap(monkeypatch):
    """The documented calls are checked as they stand, and then done with a small χ."""
    from daoe.api import verbs
    from daoe.estimate.request import Request

    diffusion, run = verbs.diffusion, verbs.run

    def small_diffusion(model, scheduler=None, **options):
        Request(**{name: value for name, value in options.items() if name in Request.model_fields})
        return diffusion(model, **options | SMALL_GRID, workers=1)

    # Removed again afterwards, since the package only looks them up.
    monkeypatch.setitem(vars(daoe), "diffusion", small_diffusion)
    monkeypatch.setitem(vars(daoe), "run", lambda model, **options: run(model, **options | {"chi": 6}))
    monkeypatch.setitem(
        vars(daoe), "validate", lambda model, **options: verbs.validate_cost(model, **options)
    )
    shutil.copytree(ROOT / "examples", "examples")


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(block):
    """The arguments of each. Those for a cluster have a test of their own."""
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["daoe"] and "--scheduler" not in words]


def chooses_chi_itself(words):
    """The matrix does, and so does an average over disorder."""
    if words[0] not in ("diffusion", "scan"):
        return False
    is_of_runs = any(re.match("(chi|gamma|ell.star)=", word) for word in words)
    return "--matrix" in words or is_of_runs or disorder.is_random(daoe.models.load(words[1]))


@pytest.mark.full_tier(
    "gallery.md", "problems.md", "rings.md", "temperature.md", "tutorial.md", "checking.md"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, cheap, cli):
    names = {}
    for language, block in blocks(page):
        if language == "toml":
            Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
        elif language == "python":
            code = compile(block, page.name, "exec")
            if not re.search("dask_jobqueue|tenpy|qiskit", block):  # Slurm and the peers are not installed
                exec(code, names)
        elif language == "sh":
            for words in commands(block):
                small = "--dry-run" if chooses_chi_itself(words) else SMALL_FLAGS.get(words[0], "")
                outcome = cli("", *words, *small.split())
                assert outcome.status in (0, 3), f"{words}: {outcome.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target
    for target in re.findall(r"(?:^|`)make ([a-z-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text(), target


def shown_outputs():
    """A block of text shows some of the lines that the last command before it prints."""
    for page in (each for each in PAGES if each.name != "tutorial.md"):  # which `make docs` runs
        typed = []
        for language, block in blocks(page):
            typed += commands(block) if language == "sh" else []
            if language == "text":
                is_slow = typed[-1][0] in ("diffusion", "scan", "validate") and page.name != "README.md"
                marks = [pytest.mark.full_tier] if is_slow else []
                yield pytest.param(typed[-1], block, id=f"{page.name}-{typed[-1][0]}", marks=marks)


@pytest.mark.parametrize(("words", "shown"), list(shown_outputs()))
def test_a_command_as_typed_prints_what_is_shown(words, shown):
    """Another BLAS acts like another seed of the sketches, which moves D by a small part of its error."""
    Path("examples").symlink_to(ROOT / "examples")
    command = [Path(sys.executable).with_name("daoe"), *words]
    printed = subprocess.run(command, capture_output=True, encoding="utf-8").stdout.splitlines()
    for line in filter(str.strip, re.sub(r"  \(\d\)$|^ *…$", "", shown, flags=re.MULTILINE).splitlines()):
        numbers = np.array(re.findall(NUMBER, line), float)
        tolerance = 0.1 if "%" in line else 0.003
        alike = [
            each for each in printed if re.sub(NUMBER, "0", each).split() == re.sub(NUMBER, "0", line).split()
        ]
        found = [np.array(re.findall(NUMBER, each), float) for each in alike]
        assert any(np.allclose(each, numbers, rtol=0.002, atol=tolerance) for each in found), line


def test_every_warning_code_is_explained():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `([a-z-]+)` \|", page, re.MULTILINE) == list(get_args(Code))


def test_the_notebook(cheap):
    names = {}
    for cell in json.loads((ROOT / "examples" / "own_model.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert "my chain" in names["estimate"]._repr_html_()


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.full_tier("three_leg_ladder", "four_leg_ladder")
def test_an_example_equals_full_matrices(path):
    model = daoe.models.load(path)
    if model.density:
        run, key, floor = sizes.small_run(model, periods=1), "msd", 1e-12
    else:
        run, key, floor = {"model": model, "sites": 5, "t_max": 2, "operator": "Z[0]"}, "correlation", 1e-9
    np.testing.assert_allclose(daoe.run(**run, chi=256)[key], daoe.exact(**run)[key], rtol=1e-3, atol=floor)


@pytest.mark.full_tier
def test_the_validation_of_a_users_model():
    path = ROOT / "examples" / "spinless_fermions.toml"
    command = [
        sys.executable,
        "-m",
        "pytest",
        ROOT / "validation",
        "--model",
        path,
        "--report",
        "report",
        "-q",
    ]
    run = subprocess.run([*command, "-k", "engine_equals or chains_agree"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    verdicts = {claim["verdict"] for claim in json.loads(Path("report/report.json").read_text())["claims"]}
    assert verdicts - {"skipped"} == {"holds"}
