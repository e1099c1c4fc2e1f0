"""Estimates, or single runs, at several values of one parameter, as one dataset."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from daoe.caveats import Caveat
from daoe.errors import InputError, OutOfTime, RunError
from daoe.estimate import single_runs
from daoe.estimate.errors.sources import SOURCES
from daoe.estimate.loop import Estimator
from daoe.estimate.plans.first import first_plan
from daoe.estimate.question import OneDensity
from daoe.estimate.request import Request, ScanRequest
from daoe.evolve.settings import Settings
from daoe.jobs.single import Progress
from daoe.jobs.sweep import Client, Sweep
from daoe.lazy import xr
from daoe.models import files
from daoe.models.model import Model
from daoe.models.terms import parameter_name
from daoe.quantities import inverse_temperature
from daoe.schema import plain_number, read_number
from daoe.storage import results
from daoe.units import plain_temperature

MOST_POINTS = 1000
#: The D(t) of a point is thinned to at most this many values.
MOST_SAMPLES = 512
#: What a scan keeps of each estimate, beside its verdict and its budget, even if none has ended.
NUMBERS = "D", "error", *results.THERMODYNAMICS, "conductivity_error"
NOT_COMPUTED = Caveat("incomplete", "not computed; repeat the command to go on")


class Point(NamedTuple):
    """One value of a scan, with the model and the options that it leads to."""

    value: float
    model: Model
    request: Request | Settings  #: of an estimate, or of a single run


def points(model: Model, asked: ScanRequest, vary: Any) -> tuple[str, list[Point]]:
    """The name of what is varied, and each point. All are checked before any is computed."""
    if isinstance(vary, str) and "=" in vary:
        word, _, listed = vary.partition("=")
        vary = {word: listed.split(",")}
    if not (isinstance(vary, Mapping) and len(vary) == 1 and np.ndim(next(iter(vary.values()))) == 1):
        raise InputError(f"vary: give one name and its values, as in gz=0.5,0.7,0.9, not {vary!r:.60}")
    ((word, listed),) = vary.items()
    try:
        name = _variable(str(word).strip(), model)
        option = None if name in model.parameters else results.VARIED_OPTIONS[name]
        is_temperature = option is not None and name.endswith("temperature")
        read = functools.partial(_temperature, model) if is_temperature else read_number
        values = list(dict.fromkeys(map(read, listed)))
    except ValueError as error:
        raise InputError(f"vary: {error}") from None
    if not 0 < len(values) <= MOST_POINTS or any(value.imag for value in values):
        raise InputError(f"vary: give 1 to {MOST_POINTS} real values")
    if option in asked.model_fields_set:
        what = "the temperature" if option == "beta" else name
        raise InputError(f"{what} is both given and varied; leave out one of the two")
    if asked.sites and option not in results.RUN_VARIABLES:
        raise InputError(
            "an estimate is for the infinite chain; leave out sites, or vary chi, gamma or ell_star"
        )
    found = []
    for value in (value.real for value in values):
        try:
            if option in results.RUN_VARIABLES:
                found.append(Point(value, *single_runs.planned(model, asked, option, value)))
                continue
            own = model if option else files.with_parameters(model, {name: value})
            change = {option: inverse_temperature(value) if is_temperature else value} if option else {}
            request = Request.from_options(dict(asked) | change)
            first_plan(request.subject(own), request)
            found.append(Point(value, own, request))
        except InputError as error:
            raise InputError(f"at {name} = {value:g}: {error}") from None
    return name, found


def _variable(word: str, model: Model) -> str:
    """The name of the parameter that a word means.

    Letter case matters only where it tells two names apart. Otherwise a model's parameter comes before an
    option.
    """
    taken = {name.lower() for name in model.parameters}
    of_state = [name for name in results.VARIED_OPTIONS if name == word or name not in taken]
    return parameter_name(word, dict.fromkeys([*model.parameters, *of_state]))


def _temperature(model: Model, value: Any) -> float:
    value = plain_temperature(value, model.units)
    inverse_temperature(value)  # which refuses what is none
    return float(plain_number(value))


def _clashes(name: str, model: Model) -> list[Caveat]:
    if name not in model.parameters or name.lower() not in results.VARIED_OPTIONS:
        return []
    is_of_a_run = name.lower() in results.RUN_VARIABLES
    other, prefix = ("an option of a run", "run") if is_of_a_run else ("a property of the state", "state")
    text = (
        f"{name!r} names both a parameter of the model and {other}, and the parameter was varied; for the "
        f"other, vary {prefix}.{name.lower()}"
    )
    return [Caveat("name-clash", text)]


def compute(
    model: Model,
    asked: ScanRequest,
    vary: Any,
    sweep: Sweep,
    progress: Progress | None,
    report: Callable[[xr.Dataset], None] | None,
) -> xr.Dataset:
    """Estimates D at each point. ``report`` is given the scan so far after each."""
    name, todo = points(model, asked, vary)
    outcomes: list[xr.Dataset | Caveat] = [NOT_COMPUTED] * len(todo)
    shares = [0.0] * len(todo)

    def client(k: int) -> Client:
        def shown(share: float) -> None:
            shares[k] = share
            if progress:
                progress(sum(shares) / len(todo))

        try:
            _, own, request = todo[k]
            if isinstance(request, Settings):
                outcomes[k] = yield from single_runs.computed(own, request, asked.time_limit, shown)
            else:
                ask = functools.partial(OneDensity, own, request)
                outcomes[k] = yield from Estimator(ask, sweep, shown if progress else None).rounds()
        except (RunError, InputError) as error:
            outcomes[k] = Caveat(
                "time-limit" if isinstance(error, OutOfTime) else "run-failed", f"failed: {error}"
            )
        shown(1.0)
        if report:
            report(_dataset(model, asked, name, todo, outcomes))

    sweep.serve(map(client, range(len(todo))))
    return _dataset(model, asked, name, todo, outcomes)


def _largest_run(estimate: xr.Dataset) -> dict[str, float]:
    """The χ and the final time that an estimate rests on. One that needed no run has neither."""
    settings = results.settings_of(estimate)
    if estimate.attrs["kind"] == "run":
        return {name: settings[name] for name in ("chi", "t_max")}
    if settings["series_chi"]:
        return {"chi": settings["series_chi"][-1], "t_max": settings["series_t_max"]}
    return {"chi": settings["chi"][-1], "t_max": settings["t_max"]} if "late" in estimate else {}


def _curves(outcomes: list[xr.Dataset | Caveat]) -> dict[str, Any]:
    """The D(t) of each point and its times, filled up with NaN."""
    found = [results.best_curve(each) if isinstance(each, xr.Dataset) else None for each in outcomes]
    thinned = [
        np.array(each)[:, :: -(-len(each[0]) // MOST_SAMPLES)] if each else np.zeros((2, 0)) for each in found
    ]
    table = np.full((2, len(found), max(each.shape[1] for each in thinned)), np.nan)
    for k, each in enumerate(thinned):
        table[:, k, : each.shape[1]] = each
    axes = "value", "sample"
    return {"curve_time": (axes, table[0]), "curve": (axes, table[1])} if table.size else {}


def _dataset(
    model: Model, asked: ScanRequest, name: str, todo: list[Point], outcomes: list[xr.Dataset | Caveat]
) -> xr.Dataset:
    """The result of a scan. A point that failed, or has not been reached, is NaN and unconverged."""
    numbers = {each: np.full(len(todo), np.nan) for each in NUMBERS}
    sources, attributes = np.full((len(todo), len(SOURCES)), np.nan), {"parameter": name}
    verdicts, kinds, warnings = ["unconverged"] * len(todo), ["undecided"] * len(todo), _clashes(name, model)
    places: dict[Caveat, list[str]] = {}  # the values at which each warning was given
    for k, (point, outcome) in enumerate(zip(todo, outcomes, strict=True)):
        if isinstance(outcome, xr.Dataset):
            own_numbers = dict(outcome.data_vars) | _largest_run(outcome)
            for each in ("D", "error", *results.DERIVED, *results.OF_TRANSPORT, "chi", "t_max"):
                if each in own_numbers:
                    numbers.setdefault(each, np.full(len(todo), np.nan))[k] = own_numbers[each]
            if "conductivity_unit" in outcome.attrs:
                attributes["conductivity_unit"] = outcome.attrs["conductivity_unit"]
            verdicts[k], kinds[k] = outcome.attrs["verdict"], results.transport_of(outcome)
            sources[k] = outcome.budget.reindex(source=list(SOURCES))
        own = [outcome] if isinstance(outcome, Caveat) else results.warnings_of(outcome)
        for warning in own:
            places.setdefault(warning, []).append(f"{point.value:g}")
    warnings += [each.prefixed(f"at {name} = {', '.join(values)}") for each, values in places.items()]
    data = xr.Dataset(
        {
            **{each: ("value", row) for each, row in numbers.items()},
            "verdict": ("value", verdicts),
            "transport": ("value", kinds),
            "budget": (("value", "source"), sources),
            **_curves(outcomes),
        },
        {"value": [point.value for point in todo], "source": list(SOURCES)},
        attributes,
    )
    return results.labelled(data, "scan", model, asked, warnings)
