"""The options of `pytest validation`, and the fixtures ``lab``, ``claim`` and ``model``."""

import contextlib
import inspect
import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import daoe
from daoe.jobs.machine import available_cores
from validation.support import report
from validation.support.claims import Claim
from validation.support.lab import Lab

BUILT_IN = {
    "ising": ("ising", {}),
    "xx-ladder": ("xx-ladder", {}),
    "floquet-1/2": ("floquet", {}),
    "floquet-1": ("floquet", {"spin": 1}),
    "xxz-spin": ("xxz", {"stagger": 0.5}),
    "xxz-energy": ("xxz", {"stagger": 0.5, "transport": "energy"}),
    "hubbard": ("hubbard", {}),
}
#: By tier. The full one has the 1% that `daoe diffusion` aims at, and the quick one about a quarter of its χ.
CAPS = {"quick": 0.04, "full": 0.01}
CLAIMS = pytest.StashKey[dict]()


def pytest_addoption(parser):
    group = parser.getgroup("validation")
    group.addoption("--paper-chi", action="store_true", help="the full tier at the paper's χ, for a cluster")
    group.addoption("--report", type=Path, metavar="DIR", help="write report.html and report.json here")
    group.addoption("--model", metavar="FILE", help="run only the model-independent checks, on this model")
    group.addoption("--store", type=Path, metavar="DIR", help="keep runs here; the full tier has a default")


def pytest_configure(config):
    config.stash[CLAIMS] = {}
    if config.getoption("paper_chi"):
        config.option.tier = "full"
    try:
        if source := config.getoption("model"):
            daoe.models.load(source)
        if folder := config.getoption("report"):
            folder.mkdir(parents=True, exist_ok=True)
    except (daoe.InputError, OSError) as error:
        raise pytest.UsageError(str(error)) from None


def pytest_generate_tests(metafunc):
    if "model" in metafunc.fixturenames:
        own = metafunc.config.getoption("model")
        sources = {Path(own).stem: (own, {})} if own else BUILT_IN
        metafunc.parametrize("model", sources.values(), ids=list(sources), indirect=True)


def pytest_collection_modifyitems(config, items):
    if config.getoption("model"):
        config.hook.pytest_deselected(items=[item for item in items if "model" not in item.fixturenames])
        items[:] = [item for item in items if "model" in item.fixturenames]


@pytest.fixture
def model(request):
    source, parameters = request.param
    return daoe.models.load(source, **parameters)


@pytest.fixture(scope="session")
def lab(pytestconfig, tmp_path_factory):
    tier, folder = pytestconfig.getoption("tier"), pytestconfig.getoption("store")
    is_kept = bool(folder) or tier == "full"
    made = Lab(
        tier,
        folder if is_kept else tmp_path_factory.mktemp("runs"),
        pytestconfig.getoption("paper_chi"),
        is_kept,
        workers=1 if "PYTEST_XDIST_WORKER" in os.environ else available_cores(),
    )
    with contextlib.closing(made), threadpool_limits(1):
        yield made


@pytest.fixture
def claim(request):
    """The docstrings of the module and of the test state the claim. The module's ADVICE says what to try."""
    topic, statement = (
        " ".join(inspect.getdoc(x).split("\n\n")[0].split()) for x in (request.module, request.function)
    )
    made = Claim(request.node.name, topic, statement, request.module.ADVICE)
    if not request.config.getoption("model"):
        made.cap = CAPS[request.config.getoption("tier")]
    request.config.stash[CLAIMS][request.node.nodeid] = made
    return made


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """A claim fails after its last check, so that the report has all of them, and the figure."""
    result = yield
    if (made := pyfuncitem.funcargs.get("claim")) and (failure := made.failure()):
        pytest.fail(f"{made.statement}\n{failure}", pytrace=False)
    return result


def _hindsight(item):
    """The reason of the mark, unless that is meant for the other tier."""
    tier, mark = item.config.getoption("tier"), item.get_closest_marker("hindsight")
    return mark.args[0] if mark and mark.kwargs.get("tier", tier) == tier else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    outcome = yield
    if call.when == "call" and (made := item.config.stash[CLAIMS].get(item.nodeid)):
        made.seconds, made.message = call.duration, str(call.excinfo.value) if call.excinfo else ""
        failed_check = call.excinfo and call.excinfo.errisinstance(pytest.fail.Exception)
        if failed_check and (finding := item.get_closest_marker("xfail")):
            made.verdict, made.message = "finding", finding.kwargs["reason"]
        elif outcome.failed:
            made.verdict = "fails" if failed_check else "error"
        elif outcome.passed and (reason := _hindsight(item)):
            made.verdict, made.message = "finding", f"It holds, but with hindsight: {reason}."
        else:
            made.verdict = "holds" if outcome.passed else "skipped"
    return outcome


def pytest_terminal_summary(terminalreporter, config):
    if folder := config.getoption("report"):
        report.write(folder, config.getoption("tier"), list(config.stash[CLAIMS].values()))
        terminalreporter.write_line(f"wrote {folder / 'report.html'}")
