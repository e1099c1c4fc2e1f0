"""The calculations, and what each would cost. Each checks all of its input before it starts."""

import os
from collections.abc import Callable
from typing import Any

from daoe.api.results import Estimate, Result
from daoe.api.signatures import takes
from daoe.engines.settings import Settings
from daoe.errors import InputError
from daoe.estimation import estimate
from daoe.estimation.plan import Plan
from daoe.models import files
from daoe.models.model import Model
from daoe.options import DIFFUSION, EXACT, RUN, CheckpointOptions, ClusterOptions, PathLike, ThreadOptions
from daoe.runs import backends, cost, reference, single
from daoe.runs.single import Progress
from daoe.runs.sweep import Sweep
from daoe.schema import Schema
from daoe.storage.store import Store


class Resources(Schema, ThreadOptions, CheckpointOptions, ClusterOptions):
    """Options that change no number."""

    @property
    def thread_count(self) -> int:
        return self.threads or backends.default_workers()

    @property
    def worker_count(self) -> int:
        return self.workers or backends.default_workers()


def _model(model: Model | PathLike) -> Model:
    if isinstance(model, str | os.PathLike):
        return files.load(model)
    if not isinstance(model, Model):
        raise InputError(f"expected a model, such as daoe.models.ising(), not {model!r:.60}")
    return model


@takes(RUN)
def run(model: Model | PathLike, *, progress: Progress | None = None, **options: Any) -> Result:
    """Evolve a model's density by DAOE, as a matrix product state.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
    """
    settings, use = Settings.from_options(options), Resources.from_options(options)
    return Result(
        single.compute(
            _model(model), settings, use.thread_count, progress, use.checkpoint, use.checkpoint_every
        )
    )


def run_cost(model: Model, **options: Any) -> cost.Cost:
    settings = Settings.from_options(options).resolved(model)
    return cost.estimate(model, settings, Resources.from_options(options).thread_count)


@takes(EXACT)
def exact(model: Model | PathLike, *, progress: Progress | None = None, **options: Any) -> Result:
    """The same observables as ``run`` on a short chain, with no Trotter step and no truncation.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
    """
    settings, use = reference.ExactSettings.from_options(options), Resources.from_options(options)
    return Result(reference.compute(_model(model), settings, use.thread_count, progress))


def exact_cost(model: Model, **options: Any) -> cost.Cost:
    settings = reference.ExactSettings.from_options(options)
    return reference.expected_cost(model, settings, Resources.from_options(options).thread_count)


@takes(DIFFUSION)
def diffusion(
    model: Model | PathLike,
    *,
    progress: Progress | None = None,
    report: Callable[[Estimate], None] | None = None,
    **options: Any,
) -> Estimate:
    """The diffusion constant, with an error budget and a verdict, from runs on the infinite chain.

    It spends each next run on the largest source of error, until the tolerance is met or the time is up.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
        report: Called with the estimate so far, whenever there is a better one.
    """
    plan, use, model = Plan.from_options(options), Resources.from_options(options), _model(model)
    with Sweep(Store(use.store), use.worker_count, use.scheduler) as sweep:
        interim = (lambda data: report(Estimate(data))) if report else None
        return Estimate(estimate.Estimator(model, plan, sweep, progress, interim).compute())


def diffusion_cost(model: Model, **options: Any) -> cost.Cost:
    return estimate.expected_cost(
        model, Plan.from_options(options), Resources.from_options(options).worker_count
    )
