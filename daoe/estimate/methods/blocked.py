"""The estimate where the couplings rule diffusion out. D is 0 or infinite, and nothing has to be run."""

from __future__ import annotations

import math
from typing import Any

from daoe.estimate.errors.budget import Budget, Runs, Transport
from daoe.estimate.plans.plan import Plan
from daoe.evolve.settings import Settings
from daoe.lazy import xr


def runs(plan: Plan) -> list[Settings]:
    """There are none."""
    return []


def analyse(plan: Plan, runs: Runs) -> Budget | None:
    """D without any error, and the reason."""
    assert plan.blockage
    reason, kind, until, exponent = plan.blockage
    sources = "time", "chi", "step", "extrapolation", "ell_star", "weight", "cutoff"
    transport = Transport(kind, until, None if exponent is None else Budget(exponent, {}))
    value = 0.0 if transport.is_slow else math.inf
    return Budget(value, dict.fromkeys(sources, 0.0), blocked=reason, transport=transport)


def record(plan: Plan, runs: Runs) -> dict[str, Any]:
    """The settings that the first runs would have had."""
    return plan.record()


def dataset(plan: Plan, runs: Runs) -> xr.Dataset:
    """There are no curves."""
    return xr.Dataset()
