"""Every command of the manual runs in a process of its own. Its Python blocks and the examples run too."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import daoe
from validation.support import sizes

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.toml"))
SMALL_GRID = {"chi": 6, "ell_star": 3, "gamma": 0.2, "t_max": 4}
#: Of two flags with one name, the last counts.
SMALL_ESTIMATE = "--chi 6 --ell-star 3 --gamma 0.2 --t-max 4 --workers 1"
SMALL_FLAGS = {
    "scan": SMALL_ESTIMATE,
    "run": "--chi 6",
    "check": "--chi 6",
    "diffusion": SMALL_ESTIMATE,
}


@pytest.fixture
def cheap(monkeypatch):
    """The documented calls are checked as they stand, and then done with a small χ."""
    from daoe.api import verbs
    from daoe.estimation.request import Request

    diffusion, run = verbs.diffusion, verbs.run

    def small_diffusion(model, scheduler=None, **options):
        Request(**{name: value for name, value in options.items() if name in Request.model_fields})
        return diffusion(model, **options | SMALL_GRID, workers=1)

    monkeypatch.setattr(verbs, "diffusion", small_diffusion)
    monkeypatch.setattr(verbs, "run", lambda model, **options: run(model, **options | {"chi": 6}))
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, cheap):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target
    for target in re.findall(r"(?:^|`)make ([a-z-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text(), target
    names = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
        elif language == "python":
            code = compile(block, page.name, "exec")
            if "dask_jobqueue" not in block:  # that one needs Slurm
                exec(code, names)
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["daoe"] and "--scheduler" not in words:  # that has a test of its own
                    command = [
                        Path(sys.executable).with_name("daoe"),
                        *words[1:],
                        *SMALL_FLAGS.get(words[1], "").split(),
                    ]
                    run = subprocess.run(command, capture_output=True, text=True)
                    assert run.returncode in (0, 3), f"{line}: {run.stderr}"


def test_the_notebook(cheap):
    names = {}
    for cell in json.loads((ROOT / "examples" / "own_model.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert "my chain" in names["estimate"]._repr_html_()


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_equals_full_matrices(path):
    run = sizes.small_run(daoe.models.load(path), periods=1)
    np.testing.assert_allclose(daoe.run(**run, chi=256).msd, daoe.exact(**run).msd, rtol=1e-3, atol=1e-12)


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


def test_the_version_is_the_cited_one():
    assert f"version: {daoe.__version__}\n" in (ROOT / "CITATION.cff").read_text()
