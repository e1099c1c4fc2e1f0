"""Whether an estimate can be used, and if not, why."""

from collections.abc import Sized
from typing import NamedTuple

from daoe.caveats import Caveat
from daoe.estimation.budget import Budget
from daoe.estimation.request import Request
from daoe.text import describe_share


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


def too_few(**axes: Sized) -> list[Caveat]:
    return [
        Caveat("too-few-values", f"fewer than {ENOUGH} values of {name} cannot show convergence; give more")
        for name, values in axes.items()
        if len(values) < ENOUGH
    ]


def verdict(request: Request, budget: Budget, objections: list[Caveat]) -> tuple[str, list[Caveat]]:
    """With its reasons. It is ``converged`` if the error is within the tolerance, and nothing objects."""
    if budget.fast_transport:
        text = (
            f"{' and '.join(budget.fast_transport.values())}: transport is faster than diffusive on these "
            "time scales, and the number is not a diffusion constant"
        )
        return "not-diffusive", [Caveat("fast-transport", text), *objections]
    if budget.value == 0:
        text = "the density has no current, so nothing is transported"
        return "not-diffusive", [Caveat("no-current", text), *objections]
    reasons = [*objections, *_too_large(request, budget), *budget.objections]
    for source, error in budget.measured.items():
        if error is None:
            text = f"the error from {SOURCES[source].name} was not measured, and counts as all of D"
            reasons.append(Caveat("unmeasured", text))
    if budget.value < 0:
        reasons.append(Caveat("negative", "D is negative, which no diffusion gives; raise chi and t_max"))
    return ("unconverged" if reasons else "converged"), reasons


def _too_large(request: Request, budget: Budget) -> list[Caveat]:
    share = budget.error / abs(budget.value)
    if share <= request.largest_error:
        return []
    measured = {source: error for source, error in budget.measured.items() if error is not None}
    text = (
        f"the error is {describe_share(share)} of D, above the tolerance of {100 * request.largest_error:g}%"
    )
    if len(measured) == len(budget.measured):
        largest = SOURCES[max(measured, key=measured.__getitem__)]
        text += f": {largest.finding}"
        if request.is_fixed or (largest.option and getattr(request, largest.option)):
            text += f"; {largest.advice}"
    return [Caveat("above-tolerance", text)]
