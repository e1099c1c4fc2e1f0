"""What each kind of process imports. The libraries take longer to load than a short run takes."""

import json
import subprocess
import sys

import pytest

WORKER = """
import math
from daoe.evolve.settings import Settings
from daoe.jobs import slices
from daoe.models import ising
from daoe.storage.provenance import numerics_version
settings = Settings(sites=None, chi=8, t_max=1).resolved(ising())
assert slices.advance(slices.Task(ising(), settings, 1, numerics_version(), math.inf, math.inf),
None).finished
"""
COMMAND = """
from daoe.cli import main
sys.argv = "daoe run ising --sites inf --t-max 1".split()
with contextlib.suppress(SystemExit):
    main()
"""
NEVER = {"matplotlib", "pint", "distributed", "scipy.optimize", "daoe._exact", "daoe.estimate.loop"}


@pytest.mark.parametrize(
    ("program", "needed", "needless"),
    [
        (WORKER, "daoe.evolve", NEVER | {"pandas", "xarray", "dask", "typer", "daoe.estimate"}),
        (COMMAND, "xarray", NEVER | {"dask.base"}),
    ],
    ids=["a worker", "a run"],
)
def test_only_what_is_needed_is_imported(program, needed, needless):
    script = f"import contextlib, json, sys\n{program}\nprint(json.dumps(list(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    loaded = set(json.loads(done.stdout.splitlines()[-1]))
    assert needed in loaded and not needless & loaded
