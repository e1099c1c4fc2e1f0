"""The methods of an estimate. Each turns a plan into runs, and finished runs into a value with its errors.

====================  ===================================================================
``variational.py``    the default: undamped runs at rising χ, checked by an exact ring
``damped.py``         DAOE: damped runs over ℓ*, γ and χ, and their limit γ → 0
``average.py``        the variational method for each of many random cells
``blocked.py``        no runs, since the couplings show that the density cannot travel
====================  ===================================================================

Each of these modules has the four functions of ``Method``. Read ``variational.py`` first.
"""

from __future__ import annotations

from typing import Any, Protocol

from daoe.estimate.errors.budget import Budget, Runs
from daoe.estimate.methods import average, blocked, damped, variational
from daoe.estimate.plans.plan import Plan
from daoe.evolve.settings import Settings
from daoe.lazy import xr


class Method(Protocol):
    """What an estimate needs of a method."""

    def runs(self, plan: Plan) -> list[Settings]:
        """The runs that the plan asks for, the most useful first."""

    def analyse(self, plan: Plan, runs: Runs) -> Budget | None:
        """D and its errors, from whichever runs have ended. None if they are too few for any value."""

    def record(self, plan: Plan, runs: Runs) -> dict[str, Any]:
        """The settings that the result stores."""

    def dataset(self, plan: Plan, runs: Runs) -> xr.Dataset:
        """The curves that the result stores. docs/formats.md lists them."""


def of(plan: Plan) -> Method:
    """The method of a plan."""
    if plan.blockage:
        return blocked
    if plan.draw:
        return average
    if plan.request.is_damped:
        return damped
    return variational
