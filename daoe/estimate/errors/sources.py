"""The sources of error in a budget. Each is declared here alone; docs/estimator.md gives their rules."""

from typing import Literal, NamedTuple

#: What a plan can be refined along.
Axis = Literal["time", "growth", "chi", "step", "gamma", "ell_star", "samples", "cell"]


class Source(NamedTuple):
    """One source of error: the words for it, and what would lower it."""

    label: str  #: in a table
    subject: str  #: in a sentence
    finding: str  #: if it is the largest
    advice: str  #: for a user who has fixed what would mend it
    axis: Axis | None  #: what mends it
    option: str | None = None  #: the one that fixes that


#: By their keys in a result, and in its order.
SOURCES = {
    "time": Source("time", "the final time", "D(t) has not saturated", "raise t_max", "time", "t_max"),
    "chi": Source("χ", "χ", "D has not converged in χ", "raise chi", "chi"),
    "step": Source(
        "time step",
        "the time step",
        "D depends on the time step",
        "lower the step, or raise chi",
        "step",
        "step",
    ),
    "extrapolation": Source(
        "γ → 0", "γ → 0", "D(γ) has not reached its linear regime", "add weaker gamma", "gamma", "gamma"
    ),
    "ell_star": Source(
        "spread over ℓ*",
        "ℓ*",
        "the limits for different ℓ* disagree",
        "raise ell_star or add weaker gamma",
        "ell_star",
        "ell_star",
    ),
    "weight": Source(
        "truncation weight", "the truncation weight", "D depends on the truncation weight", "raise chi", "chi"
    ),
    "cutoff": Source(
        "cutoff", "the cutoff", "the cutoff ends the tail of D(t)", "lower t_max", None, "t_max"
    ),
    "tail": Source(
        "tail", "the tail", "D(t) does not yet follow its hydrodynamic tail", "raise t_max", "time", "t_max"
    ),
    "state": Source(
        "thermal state",
        "the thermal state",
        "it is too cold for the thermal state",
        "raise the temperature",
        None,
        "beta",
    ),
    "couplings": Source(
        "fit of the power law",
        "the fit of the power law",
        "the power law decays too slowly for a sum of exponentials",
        "give the term a range",
        None,
    ),
    "check": Source(
        "ring check", "the ring check", "the run misses an exact ring", "lower the step", None, "step"
    ),
    "disorder": Source("disorder", "the disorder", "the samples scatter", "allow more time", "samples"),
    "cell": Source(
        "cell", "the random cell", "D depends on the length of the cell", "allow more time", "cell"
    ),
}
