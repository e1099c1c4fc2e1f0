"""Record the calibration anew: `python -m validation.calibration [NAME ...]`. It needs two idle cores."""

import sys

import loky

from daoe.runs.backends import WORKER_ENVIRONMENT
from validation.calibration import protocol
from validation.calibration.drawn import CASES

names = sys.argv[1:] or list(CASES)
for name in names:
    found = protocol.record_estimate(name, CASES[name])
    print(f"{name}: {found.D:.4g} ± {found.error:.2g}, {found.verdict}", flush=True)
with loky.ProcessPoolExecutor(protocol.WORKERS, env=WORKER_ENVIRONMENT) as pool:
    list(pool.map(protocol.record_reference, names, [CASES[name] for name in names]))
