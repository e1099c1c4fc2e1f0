"""Whether an estimate can be used, and if not, why."""

from typing import NamedTuple

from daoe.estimation.budget import Budget
from daoe.estimation.plan import Plan


class Source(NamedTuple):
    name: str
    limit: float  #: the largest share of D that counts as converged, if no tolerance was asked for
    advice: str


SOURCES = {
    "time": Source("the final time", 0.02, "D(t) has not saturated; raise t_max"),
    "chi": Source("χ", 0.04, "D has not converged in χ; raise chi"),
    "step": Source("the Trotter step", 0.02, "D depends on the Trotter step; lower the step, or raise chi"),
    "extrapolation": Source("γ → 0", 0.03, "D(γ) has not reached its linear regime; add weaker gamma"),
    "ell_star": Source(
        "ℓ*", 0.03, "the limits for different ℓ* disagree; raise ell_star or add weaker gamma"
    ),
    "weight": Source("the truncation weight", 0.04, "D depends on the truncation weight; raise chi"),
    "cutoff": Source("the cutoff", 0.02, "the cutoff ends the tail of D(t); leave chi out"),
}
#: With fewer values of γ or χ than this, agreement may be chance.
ENOUGH = 3


def verdict(asked: Plan, plan: Plan, budget: Budget, objections: list[str]) -> tuple[str, list[str]]:
    """The verdict and its reasons.

    ``objections`` are further reasons, any of which rules out ``converged``.
    """
    assert plan.gamma and plan.chi
    if budget.signs:
        return "not-diffusive", [
            f"{' and '.join(budget.signs)}: transport is faster than diffusive on these time scales, "
            "and the number is not a diffusion constant",
            *objections,
        ]
    if budget.value == 0:
        return "not-diffusive", ["the density has no current, so nothing is transported", *objections]

    reasons = [*objections, *_too_large(asked, budget)]
    reasons += [
        f"the error from {SOURCES[source].name} was not measured, and counts as all of D"
        for source, error in budget.measured.items()
        if error is None
    ]
    reasons += [
        f"fewer than {ENOUGH} values of {name} cannot show convergence; give more"
        for name, values in (("gamma", plan.gamma), ("chi", plan.series_chi or plan.chi))
        if len(values) < ENOUGH
    ]
    if not plan.series_chi and any(
        found.limit.diverging for (_, chi), found in budget.grid.items() if chi == plan.chi[-1]
    ):
        reasons.append("D(γ) diverges for a smaller ℓ*; add weaker gamma")
    if budget.value < 0:
        reasons.append("D is negative, which no diffusion gives; raise chi and t_max")
    return ("unconverged" if reasons else "converged"), reasons


def _too_large(asked: Plan, budget: Budget) -> list[str]:
    shares = {source: share for source, share in budget.shares.items() if budget.measured[source] is not None}
    if not (asked.tolerance or asked.time_limit):
        return [
            f"{_advice(asked, source)} (this error is {share:.1%} of D, above {SOURCES[source].limit:.0%})"
            for source, share in shares.items()
            if share > SOURCES[source].limit
        ]
    if (total := budget.error / abs(budget.value)) <= asked.aim:
        return []
    largest = max(shares, key=shares.__getitem__)
    return [
        f"the error is {100 * total:.2g}% of D, above the tolerance of {100 * asked.aim:g}%: "
        f"{_advice(asked, largest)}"
    ]


def _advice(asked: Plan, source: str) -> str:
    """What the user did not pin, more time will mend."""
    finding, advice = SOURCES[source].advice.split("; ")
    pins = {"time": asked.t_max, "step": asked.step, "extrapolation": asked.gamma, "ell_star": asked.gamma}
    return f"{finding}; {advice}" if asked.chi or asked.is_paper or pins.get(source) else finding
