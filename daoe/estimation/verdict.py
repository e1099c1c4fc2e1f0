"""Whether an estimate can be used, and if not, why."""

from collections.abc import Sized
from typing import NamedTuple

from daoe.estimation.budget import Budget
from daoe.estimation.request import Request


class Source(NamedTuple):
    name: str
    finding: str  #: if it is the largest
    advice: str
    option: str | None = None  #: if the user gave it, more time cannot mend this error


SOURCES = {
    "time": Source("the final time", "D(t) has not saturated", "raise t_max", "t_max"),
    "tail": Source("the tail", "D(t) does not yet follow its hydrodynamic tail", "raise t_max", "t_max"),
    "chi": Source("χ", "D has not converged in χ", "raise chi"),
    "step": Source(
        "the Trotter step", "D depends on the Trotter step", "lower the step, or raise chi", "step"
    ),
    "extrapolation": Source("γ → 0", "D(γ) has not reached its linear regime", "add weaker gamma", "gamma"),
    "ell_star": Source(
        "ℓ*", "the limits for different ℓ* disagree", "raise ell_star or add weaker gamma", "gamma"
    ),
    "weight": Source("the truncation weight", "D depends on the truncation weight", "raise chi"),
    "cutoff": Source("the cutoff", "the cutoff ends the tail of D(t)", "leave chi out"),
    "state": Source("the thermal state", "it is too cold for the thermal state", "lower |beta|", "beta"),
}
#: With fewer values of γ or χ than this, agreement may be chance.
ENOUGH = 3


def too_few(**axes: Sized) -> list[str]:
    return [
        f"fewer than {ENOUGH} values of {name} cannot show convergence; give more"
        for name, values in axes.items()
        if len(values) < ENOUGH
    ]


def verdict(request: Request, budget: Budget, objections: list[str]) -> tuple[str, list[str]]:
    """With its reasons. It is ``converged`` if the error is within the tolerance, and nothing objects."""
    if budget.fast_transport:
        return "not-diffusive", [
            f"{' and '.join(budget.fast_transport)}: transport is faster than diffusive on these time "
            "scales, and the number is not a diffusion constant",
            *objections,
        ]
    if budget.value == 0:
        return "not-diffusive", ["the density has no current, so nothing is transported", *objections]

    reasons = [*objections, *_too_large(request, budget), *budget.objections]
    for source, error in budget.measured.items():
        if error is None:
            reasons.append(f"the error from {SOURCES[source].name} was not measured, and counts as all of D")
    if budget.value < 0:
        reasons.append("D is negative, which no diffusion gives; raise chi and t_max")
    return ("unconverged" if reasons else "converged"), reasons


def _too_large(request: Request, budget: Budget) -> list[str]:
    share = budget.error / abs(budget.value)
    if share <= request.largest_error:
        return []
    measured = {source: error for source, error in budget.measured.items() if error is not None}
    largest = SOURCES[max(measured, key=measured.__getitem__)]
    text = f"the error is {100 * share:.2g}% of D, above the tolerance of {100 * request.largest_error:g}%"
    if len(measured) < len(budget.measured):
        return [text]
    if request.is_fixed or (largest.option and getattr(request, largest.option)):
        return [f"{text}: {largest.finding}; {largest.advice}"]
    return [f"{text}: {largest.finding}"]
