"""Estimates at several values of one parameter, as one dataset."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from daoe.caveats import Caveat
from daoe.errors import InputError, OutOfTime, RunError
from daoe.estimate.errors.sources import SOURCES
from daoe.estimate.loop import Estimator
from daoe.estimate.plans.first import first_plan
from daoe.estimate.question import OneDensity
from daoe.estimate.request import Request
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
#: What a scan keeps of each estimate, beside its verdict and its budget, even if none has ended.
NUMBERS = "D", "error", *results.THERMODYNAMICS, "conductivity_error"
NOT_COMPUTED = Caveat("incomplete", "not computed; repeat the command to go on")


class Point(NamedTuple):
    """One value of a scan, with the model and the options that it leads to."""

    value: float
    model: Model
    request: Request


def points(model: Model, asked: Request, vary: Any) -> tuple[str, list[Point]]:
    """The name of what is varied, and each point. All are checked before any is computed."""
    if isinstance(vary, str) and "=" in vary:
        word, _, listed = vary.partition("=")
        vary = {word: listed.split(",")}
    if not (isinstance(vary, Mapping) and len(vary) == 1 and np.ndim(next(iter(vary.values()))) == 1):
        raise InputError(f"vary: give one name and its values, as in gz=0.5,0.7,0.9, not {vary!r:.60}")
    ((word, listed),) = vary.items()
    try:
        name = _variable(str(word).strip(), model)
        option = None if name in model.parameters else results.STATE_VARIABLES[name]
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
    found = []
    for value in (value.real for value in values):
        try:
            if option is None:
                found.append(Point(value, files.with_parameters(model, {name: value}), asked))
            else:
                change = {option: inverse_temperature(value) if is_temperature else value}
                found.append(Point(value, model, Request(**dict(asked) | change)))
            first_plan(found[-1].request.subject(found[-1].model), found[-1].request)
        except InputError as error:
            raise InputError(f"at {name} = {value:g}: {error}") from None
    return name, found


def _variable(word: str, model: Model) -> str:
    """The name of the parameter that a word means.

    Letter case matters only where it tells two names apart. Otherwise a model's parameter comes before an
    option.
    """
    taken = {name.lower() for name in model.parameters}
    of_state = [name for name in results.STATE_VARIABLES if name == word or name not in taken]
    return parameter_name(word, dict.fromkeys([*model.parameters, *of_state]))


def _temperature(model: Model, value: Any) -> float:
    value = plain_temperature(value, model.units)
    inverse_temperature(value)  # which refuses what is none
    return float(plain_number(value))


def _clashes(name: str, model: Model) -> list[Caveat]:
    if name not in model.parameters or name.lower() not in results.STATE_VARIABLES:
        return []
    text = (
        f"{name!r} names both a parameter of the model and a property of the state, and the parameter was "
        f"varied; for the other, vary state.{name.lower()}"
    )
    return [Caveat("name-clash", text)]


def compute(
    model: Model,
    asked: Request,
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
            ask = functools.partial(OneDensity, todo[k].model, todo[k].request)
            estimator = Estimator(ask, sweep, shown if progress else None)
            outcomes[k] = yield from estimator.rounds()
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
    if settings["series_chi"]:
        return {"chi": settings["series_chi"][-1], "t_max": settings["series_t_max"]}
    return {"chi": settings["chi"][-1], "t_max": settings["t_max"]} if "late" in estimate else {}


def _dataset(
    model: Model, asked: Request, name: str, todo: list[Point], outcomes: list[xr.Dataset | Caveat]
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
        },
        {"value": [point.value for point in todo], "source": list(SOURCES)},
        attributes,
    )
    return results.labelled(data, "scan", model, asked, warnings)
