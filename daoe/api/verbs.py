"""The calculations, and what each would cost. Each checks all of its input before it starts."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from pydantic import field_validator

from daoe.api.signatures import takes
from daoe.caveats import Caveat
from daoe.errors import InputError
from daoe.estimate.request import MatrixRequest, Request, ScanRequest
from daoe.evolve.settings import Settings
from daoe.jobs import backends, cost, several, single
from daoe.jobs.single import Progress
from daoe.jobs.store import Store
from daoe.jobs.sweep import Sweep
from daoe.lazy import Module, pd, xr
from daoe.models import disorder, files
from daoe.models.model import Model
from daoe.models.observed import with_operator
from daoe.models.period import period_of
from daoe.options import (
    CHECK,
    DIFFUSION,
    EXACT,
    RUN,
    SCAN,
    VALIDATE,
    CheckpointOptions,
    ClusterOptions,
    PathLike,
    ThreadOptions,
)
from daoe.quantities import read_bytes
from daoe.references import catalogue
from daoe.results.types import Check, Estimate, Problem, Result, Scan, Spectrum, Validation, load
from daoe.schema import Schema
from daoe.spectra import lines
from daoe.spectra import spectrum as spectra
from daoe.spectra.structure_factor import structure_factor
from daoe.storage import results

# Each verb loads only the code that it needs.
if TYPE_CHECKING:
    from daoe.checking import comparison
    from daoe.estimate import loop, matrix, question
    from daoe.estimate import scan as scans
    from daoe.jobs import calls, reference, ring
    from daoe.validating import validation
else:
    validation = Module("daoe.validating.validation")
    comparison = Module("daoe.checking.comparison")
    calls, reference, ring = (Module(f"daoe.jobs.{name}") for name in ("calls", "reference", "ring"))
    loop, matrix, question, scans = (
        Module(f"daoe.estimate.{name}") for name in ("loop", "matrix", "question", "scan")
    )


class Resources(Schema, ThreadOptions, CheckpointOptions, ClusterOptions):
    """Options that change no number."""

    _store_size = field_validator("store_size", mode="before")(read_bytes)

    def sweep(self) -> Sweep:
        return Sweep(Store(self.store, self.store_size), self.worker_count, self.scheduler)

    @property
    def thread_count(self) -> int:
        return self.threads or backends.default_workers()

    @property
    def worker_count(self) -> int:
        return self.workers or backends.default_workers()


def _model(model: Model | PathLike, operator: str | None = None) -> Model:
    if isinstance(model, str | os.PathLike):
        return files.read(model, {}, needs_density=operator is None)
    if not isinstance(model, Model):
        raise InputError(f"expected a model, such as daoe.models.ising(), not {model!r:.60}")
    return model


@takes(RUN)
def run(model: Model | PathLike, *, progress: Progress | None = None, **options: Any) -> Result:
    """Evolve a model's density, or any operator, by DAOE as a matrix product state.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.

    Example:
        The XX chain conserves its current, so its MSD is t²/2.

        >>> import daoe
        >>> daoe.run(daoe.models.xxz(delta=0), sites="inf", t_max=2).msd.values.round(3).tolist()
        [0.0, 0.5, 2.0]
    """
    model = _model(model, options.get("operator"))
    settings, use = Settings.from_options(options, model.units), Resources.from_options(options)
    evolutions = several.Evolutions(model, settings, several.Sampling.from_options(options))
    if evolutions.are_many and use.checkpoint:
        raise InputError("a profile and an average keep their runs in the store; leave out checkpoint")

    def in_this_process(run: several.Run, is_main: bool) -> "xr.Dataset":
        own = (progress, use.checkpoint, use.checkpoint_every) if is_main else ()
        return single.compute(run.model, run.settings, use.thread_count, *own)

    if evolutions.are_many:
        with Sweep(Store(), use.thread_count) as sweep:
            data = evolutions.combined(
                calls.compute([calls.Prepared(*run) for run in evolutions.runs], sweep, progress)
            )
    else:
        data = evolutions.combined(evolutions.one_after_another(in_this_process))
    if not math.isclose(float(options.get("period") or settings.period), settings.period, rel_tol=1e-6):
        note = (
            f"sample_every does not divide the period, so the period is {settings.period:g}; with a "
            "truncation weight that can change the result a little"
        )
        data = results.with_warnings(data, [*results.warnings_of(data), Caveat("period-changed", note)])
    return Result(data)


def run_cost(model: Model, **options: Any) -> cost.Cost:
    """What ``run`` would take."""
    settings, threads = (
        Settings.from_options(options, model.units),
        Resources.from_options(options).thread_count,
    )
    evolutions = several.Evolutions(model, settings, several.Sampling.from_options(options))
    if not evolutions.are_many:
        own = [(run.model, run.settings.resolved(run.model)) for run in evolutions.runs]
        return cost.in_turn([cost.estimate(*each, threads) for each in own])
    return calls.expected_cost([calls.Prepared(*run) for run in evolutions.runs], threads)


@takes(EXACT)
def exact(model: Model | PathLike, *, progress: Progress | None = None, **options: Any) -> Result:
    """The same observables as ``run`` on a short chain, with no Trotter step and no truncation.

    On a ring, they are those of the infinite chain and the current's autocorrelation.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.

    Example:
        A ring of the XX chain has the MSD t²/2.

        >>> import daoe
        >>> daoe.exact(daoe.models.xxz(delta=0), sites=6, ring=True, t_max=2).msd.values.round(3).tolist()
        [0.0, 0.5, 2.0]
    """
    model = _model(model, options.get("operator"))
    if disorder.is_random(model) and options.get("state_seed") is None:
        options["state_seed"] = 0  # the seed then picks the chain alone
    settings, use = (
        reference.ExactSettings.from_options(options, model.units),
        Resources.from_options(options),
    )
    model = disorder.for_a_run(model, settings.seed, settings.sites, settings.ring)
    subject = settings.observed(model)
    data = (ring if settings.ring else reference).compute(
        subject, settings.with_defaults(subject), use.thread_count, progress
    )
    return Result(results.of_a_model(data, model))


def exact_cost(model: Model, **options: Any) -> cost.Cost:
    """What ``exact`` would take."""
    settings = reference.ExactSettings.from_options(options, model.units)
    model = disorder.for_a_run(model, settings.seed, settings.sites, settings.ring)
    return (ring if settings.ring else reference).expected_cost(
        settings.observed(model), settings, Resources.from_options(options).thread_count
    )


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

    Example:
        The XX chain with dephasing at the rate κ has D = 1/2κ.

        >>> import daoe
        >>> from daoe.models import Model, Term
        >>> hopping, noise = Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", "rate")
        >>> model = Model(terms=[hopping], dephasing=[noise], parameters={"rate": 1}, density="spin")
        >>> estimate = daoe.diffusion(model, tolerance="10%")
        >>> round(estimate.D, 2), estimate.verdict
        (0.5, 'converged')
    """
    ask, use = _question(_model(model), options), Resources.from_options(options)
    with use.sweep() as sweep:
        interim = (lambda data: report(Estimate(data))) if report else None
        return Estimate(loop.Estimator(ask, sweep, progress, interim).compute())


def _question(model: Model, options: dict[str, Any]) -> Callable[[], "question.Question"]:
    if (asked := MatrixRequest.from_options(options, model.units)).matrix:
        return functools.partial(matrix.Matrix, model, asked)
    return functools.partial(question.OneDensity, model, Request.from_options(options, model.units))


def diffusion_cost(model: Model, **options: Any) -> cost.Cost:
    """What ``diffusion`` would take, beside the runs that the store holds."""
    return _estimate_cost(_question(model, options), Resources.from_options(options))


def _estimate_cost(ask: Callable[[], "question.Question"], use: Resources) -> cost.Cost:
    return loop.Estimator(ask, Sweep(Store(use.store, read_only=True), use.worker_count)).expected_cost()


@takes(SCAN)
def scan(
    model: Model | PathLike,
    *,
    progress: Progress | None = None,
    report: Callable[[Scan], None] | None = None,
    **options: Any,
) -> Scan:
    """``diffusion`` at each value of one parameter. The tolerance and the time limit apply to each.

    If ``chi``, ``gamma`` or ``ell_star`` is varied, each point is one ``run`` instead.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.
        report: Called with the scan so far, after each value.

    Example:
        The XX chain with dephasing at the rate κ has D = 1/2κ.

        >>> import daoe
        >>> from daoe.models import Model, Term
        >>> hopping, noise = Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", "rate")
        >>> model = Model(terms=[hopping], dephasing=[noise], parameters={"rate": 1}, density="spin")
        >>> daoe.scan(model, vary={"rate": [1, 2]}, tolerance="10%").D.values.round(2).tolist()
        [0.5, 0.25]
    """
    model = _model(model)
    asked, use = ScanRequest.from_options(options, model.units), Resources.from_options(options)
    with use.sweep() as sweep:
        interim = (lambda data: report(Scan(data))) if report else None
        return Scan(scans.compute(model, asked, options["vary"], sweep, progress, interim))


def scan_cost(model: Model, **options: Any) -> cost.Cost:
    """What ``scan`` would take, beside the runs that the store holds."""
    name, points = scans.points(model, ScanRequest.from_options(options, model.units), options["vary"])
    use, costs = Resources.from_options(options), []
    for point in points:
        if isinstance(point.request, Settings):
            own = cost.estimate(point.model, point.request, use.worker_count)
        else:
            own = _estimate_cost(functools.partial(question.OneDensity, point.model, point.request), use)
        warnings = tuple(each.prefixed(f"at {name} = {point.value:g}") for each in own.warnings)
        costs.append(replace(own, warnings=warnings))
    return cost.in_turn(costs)


@takes(VALIDATE)
def validate(model: Model | PathLike, *, progress: Progress | None = None, **options: Any) -> Validation:
    """Test DAOE on a model: its MSD against the exact one, its sum rule, the collapse in γ/Δt, and χ.

    The result is true only if all comparisons pass, so ``assert daoe.validate(model)`` is a test.

    Args:
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.

    Example:
        >>> import daoe
        >>> from daoe.models import Model, Term
        >>> hopping, noise = Term("Sx[0] Sx[1] + Sy[0] Sy[1]"), Term("Sz[0]", 0.5)
        >>> found = daoe.validate(Model(terms=[hopping], dephasing=[noise], density="spin"), chi=24)
        >>> bool(found), list(found.checks)
        (True, ['msd', 'conservation', 'collapse', 'chi'])
    """
    planned = validation.Validation(_model(model), validation.ValidateSettings.from_options(options))
    with Resources.from_options(options).sweep() as sweep:
        return Validation(planned.compute(sweep, progress))


def validate_cost(model: Model, **options: Any) -> cost.Cost:
    """What ``validate`` would take."""
    planned = validation.Validation(model, validation.ValidateSettings.from_options(options))
    return planned.expected_cost(Resources.from_options(options).worker_count)


@takes(CHECK)
def check(file: Any, model: Model | PathLike, *, progress: Progress | None = None, **options: Any) -> Check:
    """Compare a curve from another program with daoe's own, and name the slip if they part.

    Args:
        file: A table with a column of times, and the MSD, D(t), or C_j(t) by site. It may be a file,
            a mapping of arrays such as ``{"time": t, "msd": m}``, a DataFrame, a Dataset or a result.
        model: A model, the name of a built-in one, or a TOML file.
        progress: Called with the share of the work that is done.

    Example:
        >>> import daoe
        >>> curve = {"time": [0, 1, 2, 3], "msd": [0, 0.5, 2, 4.5]}
        >>> daoe.check(curve, daoe.models.xxz(delta=0), chi=9).agrees
        True
    """
    return Check(_comparison(file, _model(model), options).compute(progress))


def check_cost(file: PathLike, model: Model, **options: Any) -> cost.Cost:
    """What ``check`` would take."""
    return cost.in_turn(_comparison(file, model, options).costs())


def _comparison(file: Any, model: Model, options: dict[str, Any]) -> "comparison.Comparison":
    settings, use = (
        comparison.CheckSettings.from_options(options, model.units),
        Resources.from_options(options),
    )
    source = (
        Path(file).expanduser() if isinstance(file, str | os.PathLike) else getattr(file, "dataset", file)
    )
    if not isinstance(source, Path | Mapping | pd.DataFrame | np.ndarray):
        raise InputError(f"expected a file, a mapping of arrays, a DataFrame or a Dataset, not {file!r:.60}")
    return comparison.Comparison(source, model, settings, use.thread_count)


@overload
def problems() -> list[Problem]: ...
@overload
def problems(name: str) -> Problem: ...
def problems(name: str | None = None) -> Problem | list[Problem]:
    """The named problem with its frozen reference, or without a name all of them.

    Example:
        >>> import daoe
        >>> daoe.problems("ising").model.parameters
        {'gx': 1.4, 'gz': 0.9045}
    """
    if name is None:
        return [Problem(catalogue.read(each)) for each in catalogue.names()]
    return Problem(catalogue.read(name))


def spectrum(result: Result | PathLike) -> Spectrum:
    """D(ω) = Tσ(ω)/χ₀, from a run of the infinite chain or of a ring; or S(k, ω), from a finite chain.

    Args:
        result: A run, or the file that it was saved in.

    Example:
        >>> import daoe
        >>> run = daoe.exact("ising", sites=5, t_max=2, sample_every=0.25)
        >>> daoe.spectrum(run).structure_factor.dims
        ('wavenumber', 'frequency')
    """
    run = load(result) if isinstance(result, str | os.PathLike) else result
    if isinstance(run, Result) and "expectation" in run.dataset:
        raise InputError(
            "a spectrum needs a correlation in equilibrium, and not a quench; leave out the state"
        )
    if not isinstance(run, Result) or len(run.time) < 5:
        raise InputError("a spectrum needs at least 5 samples of one run; use 'run' or 'exact', with more")
    settings = run.settings
    model = disorder.for_a_run(
        run.model, settings.get("seed", 0), settings["sites"]
    )  # that of an average is random
    period, operator = settings["period"] if settings["gamma"] else None, settings.get("operator")
    if "correlation" in run.dataset:
        subject = with_operator(model, operator, settings["sites"]) if operator else model
        held = lines.of_centre(subject, settings["sites"], bool(operator))
        kind, (data, warnings) = "structure-factor", structure_factor(run.dataset, model, period, held)
        data = data.assign_attrs(convention=results.FOURIER_CONVENTION)
    else:
        held = lines.of_current(model)
        kind, (data, warnings) = (
            "spectrum",
            spectra.spectrum(run.dataset, period_of(model).tick, period, held),
        )
    kept = {name: value for name, value in run.dataset.attrs.items() if name in results.DESCRIPTION}
    # Whether D(t) has settled is judged here, by what it does to the spectrum.
    warnings += [each for each in results.warnings_of(run.dataset) if each.code != "not-settled"]
    return Spectrum(results.with_warnings(data.assign_attrs(kept, kind=kind), warnings))
