"""Whether an estimate can be used, and if not, why."""

from collections.abc import Sized

from daoe.caveats import Caveat
from daoe.couplings.blockage import NO_CURRENT
from daoe.estimate.errors.budget import Budget
from daoe.estimate.errors.sources import SOURCES
from daoe.estimate.request import Request
from daoe.text import describe_share

#: With fewer values of γ or χ than this, agreement may be chance.
ENOUGH = 3


def too_few(**axes: Sized) -> list[Caveat]:
    """An objection for each axis that has too few values to show convergence."""
    return [
        Caveat("too-few-values", f"fewer than {ENOUGH} values of {name} cannot show convergence; give more")
        for name, values in axes.items()
        if len(values) < ENOUGH
    ]


def verdict(request: Request, budget: Budget, objections: list[Caveat]) -> tuple[str, list[Caveat]]:
    """The verdict and its reasons. It is ``converged`` if the error is within the tolerance, and nothing
    objects.
    """
    if budget.fast_transport:
        text = (
            f"{' and '.join(budget.fast_transport.values())}: transport is faster than diffusive on these "
            "time scales, and the number is not a diffusion constant"
        )
        return "not-diffusive", [Caveat("fast-transport", text), *objections]
    if budget.blocked:
        return "not-diffusive", [budget.blocked, *objections]
    if budget.transport and budget.transport.is_slow:
        text = (
            f"the MSD grows more slowly than the time up to t = {budget.transport.until:g}, so there is no D"
        )
        return "not-diffusive", [Caveat("slow-transport", text), *objections]
    if budget.value == 0:
        return "not-diffusive", [NO_CURRENT.reason, *objections]
    reasons = [*objections, *_too_large(request, budget), *budget.objections]
    for source, error in budget.measured.items():
        if error is None:
            text = f"the error from {SOURCES[source].subject} was not measured, and counts as all of D"
            reasons.append(Caveat("unmeasured", text))
    if budget.value < 0:
        reasons.append(
            Caveat("negative", "D is negative, which no diffusion gives, so it is lost in its error")
        )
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
    return [Caveat("above-tolerance", text), *filter(None, [budget.slow])]
