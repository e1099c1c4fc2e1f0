"""The warnings that a single run carries."""

from __future__ import annotations

import numpy as np

from daoe.caveats import Caveat
from daoe.evolve.density import damped_density
from daoe.evolve.physics import Physics
from daoe.evolve.settings import Settings
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models import dynamics, ensemble
from daoe.models.model import Model
from daoe.text import describe_share

#: An open end takes up to (L/2)·C_edge from D, relatively: the flux that diffusion would have carried on.
EDGE_LOSS = 0.005
SUM_RULE_DRIFT = 0.005
#: Rounding leaves about 1e-14 in the MSD of a finite chain, which is 0.1% of this.
SMALLEST_MSD = 1e-11
#: A rule of thumb for the infinite chain, from Ising chains, ladders and XXZ chains. The
#: discarded weight, times truncation_weight to this power, is about that of the unweighted operator.
DISCARDED_POWER = 14
#: What that costs D, relatively: all of it, and what is discarded after this many times the time of its peak.
EARLY_COST, LATE_COST, LATE_FROM = 0.04, 1.0, 4
TRUNCATION_ERROR = 0.01
#: Where the plain value is this far from the variational one, that has been seen to be off by about 1%.
PLAIN_GAP = 0.03
#: A variational run is often 1% off if it has discarded more than this weight, and its χ is below this.
VARIATIONAL_DISCARDED, VARIATIONAL_CHI = 0.003, 150
#: D(t) still moves if its last quarter differs from the one before by this share.
MOVING = 0.005
STATE_ERROR = 0.01
#: The default step costs up to 0.1% of D. This is the factor of ten more at which a chosen one is doubtful.
TROTTER_GROWTH = 10


def of_run(model: Model, physics: Physics, data: xr.Dataset) -> list[Caveat]:
    """Every reason to doubt one run, or one result of the exact reference."""
    found = ensemble_notes(model, physics)
    if damped := damped_density(model, physics):
        found.append(Caveat("density-damped", damped))
    if physics.operator:  # a quench may reach the ends, and measures its truncation itself
        found += [] if physics.state else _edge(data) + _discarded(data)
    elif physics.sites is not None:
        found += _edge(data) + _rounding(model, data)
        if not damped and "correlation_error" not in data:
            found += _sum_rule(physics, data)
    elif isinstance(physics, Settings):
        weight = physics.weight
        found += (
            _of_a_variational_value(data, physics.chi) if physics.variational else _truncation(data, weight)
        )
        if physics.taper and not physics.is_tapered:
            text = "taper has no effect, since nothing makes the operator decay; give a truncation_weight"
            found.append(Caveat("not-tapered", text))
    if (error := float(data.get("state_error", 0))) > STATE_ERROR:
        text = f"it is too cold for the thermal state, whose susceptibility is uncertain by {error:.1%}"
        found.append(Caveat("thermal-state", f"{text}; raise the temperature"))
    if "is_fallback" in data.attrs:
        text = (
            "the variational sum over long strings diverged, so this is the plain value, without a "
            "truncation weight"
        )
        found.append(Caveat("read-plainly", text))
    if "weight_lowered_at" in data.attrs:
        text = (
            f"a sum over long strings diverged, so D(t) after t = {data.attrs['weight_lowered_at']:g} comes "
            "from a smaller truncation weight"
        )
        found.append(Caveat("weight-lowered", text))
    if "damped_from" in data.attrs:
        text = (
            f"weighted truncation turned unstable, so a weak dissipator acts from t = "
            f"{data.attrs['damped_from']:g}; it ends slow tails of D(t) early"
        )
        found.append(Caveat("stabilised", text))
    if isinstance(physics, Settings) and physics.step:
        default = physics.default_step(model)
        if (physics.step / default) ** physics.order > TROTTER_GROWTH:
            text = f"the step {physics.step:.3g} is long for these couplings; use {default:.2g}"
            found.append(Caveat("long-step", text))
    if physics.sites is None and (motion := still_moves(data, physics.samples_per_period)):
        found.append(Caveat("not-settled", f"D(t) {motion}, so it is not yet the diffusion constant"))
    return found


def _rounding(model: Model, data: xr.Dataset) -> list[Caveat]:
    if (moved := float(np.ptp(data.msd.values))) >= SMALLEST_MSD or not dynamics.hopping_rate(model):
        return []
    text = f"the MSD changes by only {moved:.1g}, so rounding shows in it; raise t_max and the period"
    return [Caveat("rounding", text)]


def _sum_rule(physics: Physics, data: xr.Dataset) -> list[Caveat]:
    drift = data.sum_rule_error.values
    if drift.max() <= SUM_RULE_DRIFT:
        return []
    fix = "raise chi or lower the step" if isinstance(physics, Settings) else "the ends break the law"
    text = f"|1 − Σ C_j| reaches {drift.max():.2g} at t = {data.time.values[drift.argmax()]:g}"
    return [Caveat("sum-rule", f"the sum rule drifts: {text}; {fix}")]


def _discarded(data: xr.Dataset) -> list[Caveat]:
    """A warning if much was truncated. An operator has no sum rule, so nothing else shows that."""
    if (weight := float(np.max(data.get("discarded_weight", 0)))) <= TRUNCATION_ERROR:
        return []
    return [Caveat("truncation", f"truncation discarded a weight of {weight:.2g}; raise chi and compare")]


def still_moves(data: xr.Dataset, samples_per_period: int) -> str | None:
    """How D(t) still moves at the end of a run, in words. None if it has settled."""
    if abs(change := _last_change(data.diffusion.values, samples_per_period)) <= MOVING:
        return None
    verb = "rises" if change > 0 else "falls"
    amount = f"by {describe_share(abs(change))} in the last quarter of the run"
    return f"still {verb} at t = {float(data.time[-1]):g}, {amount}"


def _last_change(curve: Array, samples_per_period: int) -> float:
    """How far D(t) has moved from the third quarter of a run to the last, as a share of its final size.

    The quarters are whole periods where there are two, since D(t) wobbles inside a period.
    """
    each = samples_per_period if len(curve) >= 2 * samples_per_period else 1
    size = max(len(curve) // (4 * each), 1) * each
    before, last = (part.sum() / size for part in (curve[-2 * size : -size], curve[-size:]))
    # A curve that has fallen to nothing has settled, however it wobbles there.
    return float((last - before) / (max(abs(last), abs(before), 0.01 * np.abs(curve).max()) or 1))


def _of_a_variational_value(data: xr.Dataset, chi: int) -> list[Caveat]:
    gap, discarded = data.attrs["plain_gap"], float(data.discarded_weight[-1])
    if gap > PLAIN_GAP:
        distance = describe_share(gap) if gap < 1 else "far"
        sign = f"at half the time, the plain value is {distance} from the variational one"
    elif discarded > VARIATIONAL_DISCARDED and chi < VARIATIONAL_CHI:
        sign = f"truncation discarded a weight of {discarded:.2g}"
    else:
        return []
    effect = "may be off by 1% or more" if gap < 10 * PLAIN_GAP else "is not reliable"
    return [Caveat("truncation", f"{sign}, so D(t) {effect}; raise chi and compare")]


def _truncation(data: xr.Dataset, weight: float) -> list[Caveat]:
    if (error := truncation_error(data, weight)) <= TRUNCATION_ERROR:
        return []
    effect = f"can move D(t) by {error:.0%} or more" if error < 1 else "can spoil the late D(t) altogether"
    text = (
        f"truncation discarded a weight of {float(data.discarded_weight[-1]):.2g}, which {effect}; raise chi "
        "and compare"
    )
    return [Caveat("truncation", text)]


def truncation_error(data: xr.Dataset, weight: float) -> float:
    """The relative error of the late D(t), roughly.

    Most weight is discarded in an early peak, from long strings that would hardly have returned. If losses go
    on long after it, they are from a part of the current that is slow to decay, and that carries much of D.
    """
    losses = np.diff(data.discarded_weight.values) * weight**DISCARDED_POWER
    late = data.interval.values > LATE_FROM * data.interval.values[losses.argmax()]
    # The error goes with the size of the current's correlation, most of which may cancel in D.
    curve = np.abs(data.diffusion.values)
    cancellation = curve.max() / curve[-max(len(curve) // 4, 1) :].mean() if curve[-1] else 1.0
    return float((EARLY_COST * losses.sum() + LATE_COST * losses[late].sum()) * cancellation)


def ensemble_notes(model: Model, physics: Physics) -> list[Caveat]:
    """A warning if fermions get the spin dissipator."""
    if not model.has_fermions or physics.mean_filling == ensemble.HALF:
        return []
    text = (
        "away from half filling, fermions get the spin dissipator, which also damps their "
        "Jordan–Wigner strings"
    )
    return [Caveat("spin-dissipator", text)]


def edge_time(data: xr.Dataset) -> float:
    """When the profile reaches an end of the chain."""
    edge = np.abs(data.correlation.values[:, [0, -1]])
    if "correlation_error" in data:
        edge = np.maximum(edge - 3 * data.correlation_error.values[:, [0, -1]], 0)
    reached = data.time.values[len(data.site) / 2 * edge.sum(axis=1) > EDGE_LOSS]
    return float(reached.min(initial=np.inf))


def _edge(data: xr.Dataset) -> list[Caveat]:
    if (time := edge_time(data)) == np.inf:
        return []
    bent = "D(t)" if "diffusion" in data else "it"
    text = f"the profile reaches the edge of the chain at t = {time:g}, and {bent} is bent from then on"
    return [Caveat("edge", f"{text}; use more sites")]
