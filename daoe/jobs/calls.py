"""A list of runs and exact references, computed on all cores and kept in the store."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from daoe import _exact as exact
from daoe.errors import InputError, RunError
from daoe.evolve.density import damped_density
from daoe.evolve.settings import Settings
from daoe.jobs import cost, reference, store
from daoe.jobs.reference import ExactSettings
from daoe.jobs.single import Progress
from daoe.jobs.sweep import Batch, Order, Outcomes, Sweep
from daoe.lazy import xr
from daoe.models.model import Model
from daoe.storage import provenance


class Prepared(NamedTuple):
    """One run, or one exact reference on an open chain, whose input has been checked."""

    model: Model
    settings: Settings | ExactSettings

    def cost(self) -> cost.Cost:
        """On one core."""
        if isinstance(self.settings, ExactSettings):
            return reference.expected_cost(self.model, self.settings, 1)
        return cost.estimate(self.model, self.settings.resolved(self.model), 1)


def prepared(call: Mapping[str, Any]) -> Prepared:
    """From the arguments of ``daoe.run``, or of ``daoe.exact`` if they have a method."""
    model = call["model"]
    if "method" in call:
        asked = ExactSettings.from_options(call)
        asked.check(model)
        return Prepared(model, asked.with_defaults(model))
    settings = Settings.from_options(call).resolved(model)
    if settings.sites is None and (reason := damped_density(model, settings)):
        raise InputError(reason)
    return Prepared(model, settings)


def expected_cost(runs: Sequence[Prepared], workers: int) -> cost.Cost:
    """What the runs take side by side, if the store has none of them."""
    whole = cost.in_turn([run.cost() for run in runs])
    return cost.Cost(whole.memory * workers, whole.flops, workers)


def compute(runs: Sequence[Prepared], sweep: Sweep, progress: Progress | None = None) -> list[xr.Dataset]:
    """The result of each.

    The runs go to the workers, and then each reference gets a thread for every core.
    """
    costs = [run.cost() for run in runs]
    for each in costs:
        each.require_memory("lower chi")
    orders = {
        k: Order(run.model, run.settings, Outcomes())
        for k, run in sorted(enumerate(runs), key=lambda each: -costs[each[0]].flops)
        if isinstance(run.settings, Settings)
    }
    total, done, size = sum(each.flops for each in costs), 0.0, sum(costs[k].flops for k in orders)

    def report(share: float) -> None:
        if progress:
            progress((done + share * size) / total)

    sweep.serve([iter([Batch(list(orders.values()), watch=report)])])
    found = []
    for k, (model, settings) in enumerate(runs):
        if isinstance(settings, ExactSettings):
            done, size = done + size, costs[k].flops
            found.append(_exact(model, settings, sweep, report))
        elif failure := orders[k].outcomes.failed.get(settings):
            raise RunError(f"the run at χ = {settings.chi} failed: {str(failure) or type(failure).__name__}")
        else:
            found.append(orders[k].outcomes.finished[settings])
    return found


def _exact(model: Model, settings: ExactSettings, sweep: Sweep, progress: Progress) -> xr.Dataset:
    """The reference is no part of the numerics version, so its name in the store has a hash of its code."""
    code = [
        provenance.source_digest(Path(exact.dense.__file__).parent, ("*.py",)),
        provenance.source_digest(Path(__file__).parent, ("reference.py",)),
    ]
    name = store.digest(store.key(model, settings), code)
    if (data := sweep.store.get(name)) is None:
        data = reference.compute(model, settings, sweep.workers, progress)
        try:
            sweep.store.put(name, data)
        except OSError:
            return data  # a store that is full is no reason to lose the result
    return data
