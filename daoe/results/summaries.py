"""Results as a few lines of plain text."""

from __future__ import annotations

import json
import math
import re
import textwrap

import numpy as np

from daoe.estimate.errors.sources import SOURCES
from daoe.evolve.warnings import still_moves
from daoe.lazy import xr
from daoe.models.model import Model
from daoe.references import spelling
from daoe.storage import results
from daoe.text import for_terminal, printable
from daoe.units import in_kelvin


def title(data: xr.Dataset) -> str:
    """One line that names the model and the calculation."""
    model, settings = results.model_of(data), results.settings_of(data)
    scanned = data.attrs.get("parameter")
    model = model.model_copy(
        update={"parameters": {k: v for k, v in model.parameters.items() if k != scanned}}
    )
    subject = f"{model}{_ensemble(settings, model, results.varied_option(data))}"
    if data.attrs["kind"] in ("diffusion", "scan"):
        return printable(f"{subject}: {f'D against {scanned}' if scanned else headline(data)}")
    if data.attrs["kind"] == "matrix":
        return printable(f"{subject}: the diffusion matrix, {data.attrs['verdict']}")
    if data.attrs["kind"] == "validation":
        return printable(f"{subject}: validation of DAOE at ℓ* = {settings['ell_star']}")
    if data.attrs["kind"] in ("problem", "quench-problem"):
        return printable(f"problem {data.attrs['name']}: {subject}")
    parts = [f"{'ring of' if settings.get('ring') else 'L ='} {settings['sites'] or '∞'}"]
    if settings["gamma"]:
        parts += [
            f"ℓ* = {settings['ell_star']}",
            f"γ = {settings['gamma']:g}",
            f"Δt = {settings['period']:g}",
        ]
    outcome = json.loads(data.attrs.get("verdict", "{}"))
    if reference := outcome.get("reference"):
        beyond = f", and χ = {settings['chi']} beyond its times" if outcome.get("own_runs") else ""
        parts.append(f"stored reference {reference!r}{beyond}")
    elif data.attrs["kind"] == "check" and settings.get("ring"):
        parts.append("exact")
    else:
        parts.append(f"χ = {settings['chi']}" if "chi" in settings else f"exact ({settings['method']})")
    if operator := settings.get("operator"):
        parts.append(f"operator {operator}")
    if state := settings.get("state"):
        place = (
            "the centre"
            if settings["at"] is None
            else "all sites"
            if settings["at"] == "all"
            else f"site {settings['at']}"
        )
        parts[-1] += f" at {place}, from the state {textwrap.shorten(state, 40, placeholder=' …')}"
    if "chi" in settings and settings.get("samples") and data.attrs["kind"] != "check":
        parts.append(f"mean of {settings['samples']} samples")
    parts += ["variational"] * settings.get("variational", False)
    return printable(f"{subject}: {', '.join(parts)}")


def _ensemble(settings: dict, model: Model, scanned: str | None = None) -> str:
    shown = []
    if settings["beta"] and scanned != "beta":
        kelvin = in_kelvin(settings["beta"], model.units)
        shown.append(f"β = {settings['beta']:g}" if kelvin is None else f"T = {kelvin:g} K")
    if settings["filling"] not in (None, None if settings["beta"] else 0.5) and scanned != "filling":
        shown.append(f"filling {settings['filling']:g}")
    state = f" at {', '.join(shown)}" if shown else ""
    return state + (", Majorana dissipator" if settings["dissipator"] == "majorana" else "")


def _thermodynamics(data: xr.Dataset) -> list[str]:
    if not results.settings_of(data)["beta"]:
        return []
    values = [f"{name} {float(data[name]):#.5g}" for name in results.THERMODYNAMICS if name in data]
    return [f"for one site: {', '.join(values)}"]


def summary(data: xr.Dataset) -> str:
    """The text that a command prints for a result."""
    kinds = {
        "diffusion": _estimate,
        "matrix": _matrix,
        "scan": _scan,
        "spectrum": _spectrum,
        "structure-factor": _structure_factor,
        "correlation": _correlation,
        "expectation": _expectation,
        "quench-problem": _quench_problem,
        "check": _check,
        "validation": _validation,
        "problem": _problem,
    }
    lines = kinds.get(data.attrs["kind"], _run)(data)
    return "\n".join(map(printable, lines))


def warning_lines(data: xr.Dataset) -> list[str]:
    """A scan has one line for each kind of warning: the first of them, and the other points that have it."""
    found = results.warnings_of(data)
    if data.attrs["kind"] != "scan":
        return [printable(f"warning: {text}") for _, text in found]
    kinds: dict[str, list[str]] = {}
    for _, text in found:  # those of one kind differ only in their numbers
        kinds.setdefault(re.sub(r"[-+.,\d ]+", "", text), []).append(text)
    lines = []
    for first, *others in kinds.values():
        places = " and ".join(text.partition(": ")[0] for text in others)
        lines.append(f"{first} (likewise {places})" if others else first)
    return [printable(f"warning: {text}") for text in lines]


def _symmetries(data: xr.Dataset) -> list[str]:
    names = results.symmetries_of(data)
    return [f"symmetries used: {', '.join(names)}"] if names else []


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    header, *rows = ([for_terminal(cell) for cell in row] for row in (header, *rows))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["  " + "  ".join(map(str.rjust, row, widths)) for row in (header, *rows)]


def _run(data: xr.Dataset) -> list[str]:
    columns = {
        "time": ("t", "g"),
        "msd": ("MSD", ".5g"),
        "msd_error": ("±", ".1e"),
        "diffusion": ("D(t)", "#.5g"),
        "current_correlation": ("<J(t)J>", ".4g"),
        "entropy": ("entropy", ".3f"),
        "sum_rule_error": ("|1−ΣC|", ".1e"),
        "discarded_weight": ("discarded", ".1e"),
        "bond_dimension": ("χ", "d"),
    }
    shown = {name: style for name, style in columns.items() if name in data.variables}
    intervals = len(data.interval)
    # Counted from the end, where a sample and the interval before it have the same index.
    picked = range(-1, -intervals - 1, -math.ceil(intervals / 10))[::-1]
    rows = [[format(data[name].values[k], style) for name, (_, style) in shown.items()] for k in picked]

    settings = results.settings_of(data)
    each = round(settings["period"] / float(data.time[1]))
    end = intervals - intervals % each or intervals
    start = max(end - each, 0)
    time = data.time.values
    last = f"D(t) = {data.diffusion.values[start:end].mean():#.5g} on t in [{time[start]:g}, {time[end]:g}]"
    if settings.get("variational"):
        last += ", from an evolution of half that time"
        if settings["gamma"]:
            last += ", as an estimate for γ = 0"
    elif settings["gamma"]:
        last += ", at this γ; 'diffusion' takes γ → 0"
    return [
        title(data),
        *_symmetries(data),
        *_thermodynamics(data),
        "",
        *_table([label for label, _ in shown.values()], rows),
        "",
        last,
        f"It {still_moves(data, each) or 'has hardly moved in the last quarter of the run'}.",
    ]


def value(data: xr.Dataset) -> str:
    """D ± its error."""
    if data.attrs.get("kind") == "problem" and not data.error:
        return f"D = {float(data.D):.4g}, exactly"
    return f"D = {_with_error(float(data.D), float(data.error))}"


def _with_error(number: float, error: float) -> str:
    """The number ± its error, rounded to two digits of the error."""
    from uncertainties import ufloat  # here, since the summary of a run does not need it

    return f"{ufloat(number, error):.2u}".replace("+/-", " ± ") if error else f"{number:.5g} ± 0"


def other_transport(data: xr.Dataset) -> str | None:
    """What the runs show in the place of a diffusion constant."""
    if (kind := results.transport_of(data)) in ("diffusive", "undecided"):
        return None
    if float(data.D) == math.inf:
        return f"{kind}: z = {float(data.exponent):.4g}" if "exponent" in data else kind
    if (until := float(data.transport_until)) == math.inf:
        return f"{kind}: D = 0"
    text = f"{kind} up to t = {until:.5g}" if until < 1e5 else f"{kind} up to t = {until:.2g}"
    if "drude_weight" in data:
        return f"{text}: {_drude_weight(data)}"
    if "exponent" in data:
        return f"{text}: z = {_with_error(float(data.exponent), float(data.exponent_error))}"
    return text


def _drude_weight(data: xr.Dataset) -> str:
    """A plateau of the current's correlation bounds it from above, and Mazur's inequality from below."""
    plateau, error = float(data.drude_weight), float(data.drude_weight_error)
    if (lower := float(data.get("drude_weight_lower", 0))) and lower >= plateau - error:
        return f"the Drude weight is {_with_error(plateau, error)}"
    return (
        f"the current's correlation levels off at {_with_error(plateau, error)} by that time, and the Drude "
        f"weight is at most that{f' and at least {lower:.4g}' if lower else ''}"
    )


def headline(data: xr.Dataset) -> str:
    """The last line of an estimate: its value, or its kind of transport, and its verdict."""
    verdict = data.attrs["verdict"]
    if kind := other_transport(data):
        return f"{kind}, {verdict}"
    if verdict == "not-diffusive" and float(data.D) == 0:
        return f"D = 0, {verdict}"
    return f"{'no diffusion constant' if verdict == 'not-diffusive' else value(data)}, {verdict}"


def _cell(value: float) -> str:
    return "missing" if np.isnan(value) else f"{value:#.5g}"


def _series(data: xr.Dataset) -> list[str]:
    """The table of the undamped runs. Curves without a limit show their last values alone."""
    columns = {"at the end": _at_the_end(data.series_diffusion)}
    if "series_tail" in data and data.series_tail.notnull().any():
        columns["less the tail"] = columns["at the end"] - _at_the_end(data.series_tail)
    if "series_limit" in data and data.series_limit.notnull().any():
        columns["limit"] = data.series_limit
    rows = [
        [str(chi), f"{weight:g}", *map(_cell, values)]
        for chi, weight, *values in zip(
            *(each.values for each in (data.series_chi, data.series_weight, *columns.values())), strict=True
        )
    ]
    settings = results.settings_of(data)
    read = ", read variationally" if settings.get("series_variational") else ""
    purpose = "" if data.attrs["verdict"] == "not-diffusive" else ", which give the value"
    lines = [f"Undamped runs to t = {settings['series_t_max']:g}{read}{purpose}:"]
    lines += _table(["χ", "weight", *columns], rows)
    if np.isfinite(fitted := float(data.get("fitted_amplitude", np.nan))):
        computed = float(data.tail_amplitude)
        if abs(computed) < 1e-7 * abs(float(data.D)) * float(data.series_interval[-1]) ** 0.5:
            computed = 0.0  # a symmetry forbids the tail, and rounding is left
        theory = "not computed" if np.isnan(computed) else f"{computed:.3g} computed"
        lines.append(f"The tail a/√t: a = {theory}, and {fitted:.3g} from the curve's own steps.")
    return [*lines, ""]


def _at_the_end(curves: xr.DataArray) -> xr.DataArray:
    def last(curve: np.ndarray) -> float:
        """A run may be missing, or end early."""
        known = curve[np.isfinite(curve)]
        return known[-1] if len(known) else np.nan

    return curves[..., 0].copy(data=np.apply_along_axis(last, -1, curves.values))


def _samples(data: xr.Dataset) -> list[str]:
    if "sample_D" not in data:
        return []
    low, middle, high = np.quantile(data.sample_D, [0, 0.5, 1])
    return [
        f"That is the first of {len(data.sample_D)} random cells of {int(data.sample_sites)} sites, whose "
        f"harmonic mean is D.",
        f"Their own lie between {low:.3g} and {high:.3g}, with the median {middle:.3g}.",
        "",
    ]


def _ring_check(data: xr.Dataset) -> list[str]:
    columns = data.ring_time, data.ring_check_own, data.ring_check_exact, data.ring_check_allowed
    rows = [
        [f"{time:g}", _cell(own), _cell(exact), f"{allowed:.2g}"]
        for time, own, exact, allowed in np.transpose(columns)
    ]
    fails = (abs(data.ring_check_own - data.ring_check_exact) > data.ring_check_allowed).any()
    heading = (
        f"Check against {data.attrs.get('ring_check', 'a ring')}, which {'fails' if fails else 'holds'}:"
    )
    return [heading, *_table(["t", "D(t)", "exact", "allowed"], rows), ""]


def _damped(data: xr.Dataset) -> list[str]:
    if data.late.isnull().all() and not float(data.D):  # nothing had to be run
        return []
    header = ["ℓ*", "χ", *(f"γ={gamma:g}" for gamma in data.gamma.values[::-1]), "γ→0"]
    rows = []
    for ell_star in data.ell_star.values:
        for chi in data.chi.values:
            one = data.sel(ell_star=ell_star, chi=chi)
            rows.append([str(ell_star), str(chi), *map(_cell, [*one.late.values[::-1], float(one.fit[0])])])
    return [f"Damped runs, up to t = {results.settings_of(data)['t_max']:g}:", *_table(header, rows), ""]


def _estimate(data: xr.Dataset) -> list[str]:
    plan, model = results.settings_of(data), results.model_of(data)
    lines = [
        f"{model}{_ensemble(plan, model)}: {plan['protocol']} protocol, Δt = {plan['period']:g}",
        *_symmetries(data),
        *_thermodynamics(data),
        *([f"transport: {data.attrs['transport']}"] if "transport" in data.attrs else []),
        "",
        *(_series(data) if "series_last" in data else []),
        *_samples(data),
        *(_ring_check(data) if "ring_time" in data else _damped(data) if "late" in data else []),
    ]
    if data.attrs["verdict"] != "not-diffusive":
        budget = [(each, float(data.budget.sel(source=each))) for each in results.shown_sources(data)]
        unknown, scale = results.unmeasured_sources(data), abs(float(data.D) or 1)
        rows = [
            [
                SOURCES[source].label,
                *(["unknown", ""] if source in unknown else [f"{error:.2g}", f"{error / scale:.2%}"]),
            ]
            for source, error in budget
        ]
        lines += [*_table(["source", "error", "of D"], rows), ""]
    return [*lines, *_in_si(data), headline(data)]


def _si_cells(data: xr.Dataset) -> dict[str, str]:
    """The values in SI of an estimate, or of one point of a scan, by their labels."""
    cells = {"T in K": f"{float(data.temperature_si):g}"} if "temperature_si" in data else {}
    for name, unit in (("D", "m²/s"), ("conductivity", data.attrs.get("conductivity_unit"))):
        if f"{name}_si" in data:
            number, error = float(data[f"{name}_si"]), float(data[f"{name}_si_error"])
            cells[f"{name} in {unit}"] = "missing" if np.isnan(number) else _with_error(number, error)
    return cells


def _in_si(data: xr.Dataset) -> list[str]:
    cells = {} if data.attrs["verdict"] == "not-diffusive" else _si_cells(data)
    return [f"{label}: {text}" for label, text in cells.items()]


def _matrix(data: xr.Dataset) -> list[str]:
    names, lines = data.densities.values.tolist(), [title(data), ""]
    if data.attrs["verdict"] == "not-diffusive":
        return [*lines, headline(data)]
    for name, label in (("onsager", "Onsager matrix L"), ("covariance", "covariance C")):
        pairs = zip(names, data[name].values, data[f"{name}_error"].values, strict=True)
        rows = [
            [row, *(f"{x:#.5g} ± {e:.1e}" for x, e in zip(*numbers, strict=True))] for row, *numbers in pairs
        ]
        lines += [*_table([label, *names], rows), ""]
    modes = map(_with_error, data.modes.values, data.modes_error.values)
    lines.append(f"modes, the eigenvalues of L/C: {', '.join(modes)}")
    if "seebeck" in data:
        lines.append(f"Seebeck coefficient: {_with_error(float(data.seebeck), float(data.seebeck_error))}")
    return [*lines, f"for the {names[0]} alone, {headline(data)}", *_in_si(data)]


def _scan(data: xr.Dataset) -> list[str]:
    is_thermal = results.varied_option(data) == "beta" or results.settings_of(data)["beta"]
    rows = []
    for point in (data.isel(value=k) for k in range(len(data.value))):
        cells = {"D": "missing" if np.isnan(point.D) else _with_error(float(point.D), float(point.error))}
        if "D_si" in data:
            cells |= _si_cells(point)
        elif is_thermal:
            cells |= {name: _cell(float(point[name])) for name in results.THERMODYNAMICS} | _si_cells(point)
        has_no_limit = point.verdict.item() == "not-diffusive" and float(point.D) != 0
        if has_no_limit:
            cells |= {name: "none" for name in cells if name.startswith(("D", "conductivity"))}
        if "transport" in data and set(data.transport.values) - {"diffusive", "undecided"}:
            cells["transport"] = str(point.transport.item())
        rows.append([f"{float(point.value):g}", *cells.values(), str(point.verdict.item())])
    return [title(data), "", *_table([data.attrs["parameter"], *cells, "verdict"], rows)]


def _some_rows(count: int, wanted: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, wanted).round().astype(int).tolist()))


def _sampled_rows(columns: list[xr.DataArray], styles: list[str]) -> list[list[str]]:
    return [
        [format(column.values[k], style) for column, style in zip(columns, styles, strict=True)]
        for k in _some_rows(len(columns[0]), 11)
    ]


def _spectrum(data: xr.Dataset) -> list[str]:
    rows = [
        [f"{float(row.frequency):.4g}", f"{float(row.spectrum):#.4g}", "yes" if row.trusted else "no"]
        for row in (data.isel(frequency=k) for k in _some_rows(len(data.frequency), 21))
    ]
    edges = np.flatnonzero(np.diff(data.trusted.values, prepend=0, append=0)).reshape(-1, 2)
    ranges = [
        f"{data.frequency.values[start]:.3g} to {data.frequency.values[end - 1]:.3g}" for start, end in edges
    ]
    last = (
        f"trusted from ω = {', '.join(ranges[:5])}{', …' * (len(ranges) > 5)}"
        if ranges
        else "no frequency can be trusted"
    )
    return [title(data), "", *_table(["ω", "D(ω)", "trusted"], rows), "", last]


def _structure_factor(data: xr.Dataset) -> list[str]:
    shown = data.isel(
        wavenumber=_some_rows(len(data.wavenumber), 5), frequency=_some_rows(len(data.frequency), 21)
    )
    rows = [
        [
            f"{frequency:.4g}",
            *(f"{value:#.4g}{' ' if holds else '?'}" for value, holds in zip(*row, strict=True)),
        ]
        for frequency, *row in zip(
            shown.frequency.values, shown.structure_factor.values.T, shown.trusted.values.T, strict=True
        )
    ]
    header = ["ω", *(f"k={k:.3g} " for k in shown.wavenumber.values)]
    last = (
        f"S(k, ω), with a resolution of {float(data.resolution):.3g} in ω; "
        f"{float(data.trusted.mean()):.0%} of it is trusted, and ? marks the rest"
    )
    return [title(data), "", *_table(header, rows), "", last]


def _correlation(data: xr.Dataset) -> list[str]:
    centre = (len(data.site) - 1) // 2
    sites = range(centre, min(centre + 4, len(data.site)))
    rows = _sampled_rows([data.time, *(data.correlation[:, j] for j in sites)], ["g", *["#.5g"] * len(sites)])
    return [title(data), *_symmetries(data), "", *_table(["t", *(f"C_{j}" for j in sites)], rows)]


def _expectation(data: xr.Dataset) -> list[str]:
    """A profile shows some of its sites, and its largest error."""
    columns = {"t": (data.time, "g")}
    if "site" in data.dims:
        shown = (data.expectation[:, k] for k in _some_rows(len(data.site), 7))
        columns |= {f"site {int(each.site)}": (each, ".5f") for each in shown}
    else:
        columns["mean"] = data.expectation, ".6f"
    if "expectation_error" in data:
        columns["±"] = data.expectation_error.max(data.expectation_error.dims[1:]), ".1e"
    values, styles = map(list, zip(*columns.values(), strict=True))
    return [title(data), *_symmetries(data), "", *_table(list(columns), _sampled_rows(values, styles))]


def _quench_problem(data: xr.Dataset) -> list[str]:
    heading, *table = _expectation(data)
    return [
        heading,
        f"as arguments: {spelling.arguments(data)}",
        *table,
        "",
        *map(_source, json.loads(data.attrs["sources"])),
        "",
        f"full matrices confirm the curve up to t = {data.attrs['exact_until']:g}",
    ]


def outcome_of_check(data: xr.Dataset) -> str:
    """Whether the two curves agree, in words."""
    outcome = json.loads(data.attrs["verdict"])
    if outcome["departs_at"] is not None:
        return f"the curves part at t = {outcome['departs_at']:g}"
    return "the curves agree" if outcome["agrees"] else "daoe's own error is too large to tell"


def _check(data: xr.Dataset) -> list[str]:
    outcome = json.loads(data.attrs["verdict"])
    rows = _sampled_rows([data.time, data.theirs, data.ours, data.ours_error], ["g", "#.5g", "#.5g", ".1e"])
    name = "MSD" if outcome["quantity"] == "msd" else "D(t)"
    until = outcome.get("holds_until")
    holds = [] if until is None else [f"the curve holds up to t = {until:g}"]
    used = outcome.get("columns")
    return [
        title(data),
        *([f"t from {used['time']}; {name} from {used['values']}"] if used else []),
        "",
        *_table(["t", f"{name} in the file", "daoe", "±"], rows),
        "",
        *holds,
        outcome_of_check(data),
        *(f"hint: {hint}" for hint in outcome["hints"]),
    ]


def outcome_of_validation(data: xr.Dataset) -> str:
    """Which comparisons fail, or that all pass, in words."""
    if failed := dict.fromkeys(data.comparison.values[data.passed.values == 0].tolist()):
        return f"validation fails: {', '.join(failed)}"
    done = len(set(data.comparison.values.tolist()))
    return (
        "all four comparisons pass" if done == len(results.COMPARISONS) else "all comparisons that apply pass"
    )


def _validation(data: xr.Dataset) -> list[str]:
    """A table, whose limits are explained by the numbered notes below it."""
    rows = data[["comparison", "quantity", "value", "allowed", "why", "passed"]].to_dataframe()
    notes = list(dict.fromkeys(rows.why))
    width = max(map(len, rows.quantity))
    cells = [
        [
            name.ljust(max(map(len, results.COMPARISONS))),
            quantity.ljust(width),
            f"{value:.1e}",
            f"{allowed:.1e} ({notes.index(why) + 1})",
            "pass" if passed else "FAIL",
        ]
        for name, quantity, value, allowed, why, passed in rows.itertuples(index=False)
    ]
    skipped = [text for texts in json.loads(data.attrs["skipped"]).values() for text in texts]
    failed = set(rows.comparison[rows.passed == 0])
    return [
        title(data),
        "",
        *_table(["", "measured".ljust(width), "value", "allowed", ""], cells),
        "",
        *(f"({number}) {why}" for number, why in enumerate(notes, 1)),
        *(f"does not apply: {text}" for text in skipped),
        "",
        *(["a larger --chi, or --effort high, shows whether truncation is the cause"] if failed else []),
        outcome_of_validation(data),
    ]


def _source(source: dict) -> str:
    if "method" in source:
        settings = ", ".join(f"{name} = {value}" for name, value in source["settings"].items())
        return f"{source['of']}: {source['method']} ({settings}), at commit {source['commit']}"
    quoted = ", quoted second-hand" if source["second_hand"] else ""
    return f"published {source['of']}: {source['value']} ({source['source']}{quoted})"


def _problem(data: xr.Dataset) -> list[str]:
    columns = [data.time[1:], data.msd[1:], data.msd_error[1:], data.diffusion, data.diffusion_error]
    rows = _sampled_rows(columns, ["g", "#.6g", ".1e", "#.5g", ".1e"])
    return [
        title(data),
        f"as arguments: {spelling.arguments(data)}",
        "",
        *_table(["t", "MSD", "±", "D(t)", "±"], rows),
        "",
        *map(_source, json.loads(data.attrs["sources"])),
        "",
        f"a ring confirms the curve up to t = {data.attrs['exact_until']:g}",
        value(data) if "D" in data else "no diffusion constant",
    ]


def problem_list(problems: list[xr.Dataset]) -> str:
    """The table of the named problems."""
    rows = [
        [
            data.attrs["name"],
            spelling.arguments(data),
            f"{float(data.time[-1]):g}",
            f"{data.attrs['exact_until']:g}",
            value(data).removeprefix("D = ") if "D" in data else "none",
        ]
        for data in problems
    ]
    return "\n".join(_table(["name", "model and options", "up to t", "exact until", "D"], rows))
