"""The estimate for a density that cannot travel. D is 0, and nothing has to be run."""

from __future__ import annotations

from typing import Any

from daoe.estimate.errors.budget import Budget, Runs, Transport
from daoe.estimate.plans.plan import Plan
from daoe.evolve.settings import Settings
from daoe.lazy import xr


def runs(plan: Plan) -> list[Settings]:
    """There are none."""
    return []


def analyse(plan: Plan, runs: Runs) -> Budget | None:
    """D = 0 without any error, and the reason."""
    assert plan.blockage
    reason, kind, until = plan.blockage
    sources = "time", "chi", "step", "extrapolation", "ell_star", "weight", "cutoff"
    return Budget(0.0, dict.fromkeys(sources, 0.0), blocked=reason, transport=Transport(kind, until))


def record(plan: Plan, runs: Runs) -> dict[str, Any]:
    """The settings that the first runs would have had."""
    return plan.record()


def dataset(plan: Plan, runs: Runs) -> xr.Dataset:
    """There are no curves."""
    return xr.Dataset()
