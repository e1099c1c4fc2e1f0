"""What is released. A program written against it must keep working: add to these lists, never remove."""

import inspect

import pytest
import typer

import daoe
from daoe.api import stubs
from daoe.cli.commands import app

PHYSICS = "sites t_max ell_star gamma period sample_every weights threads filling dissipator beta temperature"
PHYSICS += " operator"
RUN = f"{PHYSICS} chi step order cutoff truncation truncation_weight blocks taper checkpoint checkpoint_every"
RUN += " variational state at samples"
EXACT = f"{PHYSICS} method samples seed ring"
DIFFUSION = "effort protocol ell_star gamma chi t_max period step truncation_weight store workers scheduler"
DIFFUSION += " tolerance time_limit filling dissipator store_size beta temperature"
EXACT += " state_seed"
FILES = "set output plot overwrite json dry_run"


@pytest.mark.parametrize(
    ("verb", "names"),
    [
        ("validate", "effort chi ell_star tolerance filling store workers"),
        ("run", RUN),
        ("exact", EXACT),
        ("diffusion", f"{DIFFUSION} matrix"),
        ("scan", f"{DIFFUSION} vary"),
    ],
)
def test_arguments_and_options(verb, names):
    assert {"model", "progress", *names.split()} <= inspect.signature(getattr(daoe, verb)).parameters.keys()
    flags = {flag for option in typer.main.get_command(app).commands[verb].params for flag in option.opts}
    assert {"-o", *(f"--{name.replace('_', '-')}" for name in f"{names} {FILES}".split())} <= flags


@pytest.mark.parametrize(
    ("owner", "names"),
    [
        (daoe, "run exact diffusion load plot models Result Estimate InputError RunError __version__"),
        (daoe, "check scan spectrum Check Scan Spectrum problems Problem validate Validation"),
        (daoe.Problem, "name model options exact_until D error sources save to_dict"),
        (daoe.models, "Model Term load ising xx_ladder floquet xxz hubbard from_quspin"),
        (daoe.Result, "model settings warnings warning_codes save to_dict max_chi"),
        (daoe.Estimate, "model settings warnings save to_dict D error budget verdict drude_weight_lower"),
    ],
    ids=["daoe", "more of daoe", "Problem", "models", "Result", "Estimate"],
)
def test_names(owner, names):
    assert [name for name in names.split() if not hasattr(owner, name)] == []


def test_editors_see_every_option():
    assert stubs.PATH.read_text(encoding="utf-8") == stubs.text(), "run `make stubs`"
    assert "    cutoff: float = 1e-07,\n" in stubs.text()
