"""Results on disk: NetCDF, and CSV for export."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from daoe.caveats import Caveat
from daoe.errors import InputError
from daoe.evolve.physics import Physics
from daoe.lazy import pd, xr
from daoe.models.model import Model
from daoe.schema import Schema
from daoe.storage import atomic, netcdf, provenance

FORMAT, FORMAT_VERSION = "daoe-result", 1
#: The kinds whose format has changed since then.
LATER_VERSIONS = {"diffusion": 2}
#: The attribute ``convention`` of a structure factor.
FOURIER_CONVENTION = "exp(i omega t - i k j)"
#: The attributes that a result made from another one takes over.
DESCRIPTION = "format", "format_version", "package_version", "numerics_version", "model", "settings"
#: What an estimate knows of its state. A circuit has no energy, and files of format 1 may have none of these.
THERMODYNAMICS = "energy", "susceptibility", "conductivity"
#: All single numbers of an estimate beside D and its error. Those in SI need a model with units.
DERIVED = (
    *THERMODYNAMICS,
    *(
        "conductivity_error",
        "temperature_si",
        "D_si",
        "D_si_error",
        "conductivity_si",
        "conductivity_si_error",
    ),
)
#: What goes with the kind of transport, where it applies.
OF_TRANSPORT = (
    "transport_until",
    "exponent",
    "exponent_error",
    "drude_weight",
    "drude_weight_error",
    "drude_weight_lower",
)
#: What a scan's table has of each point, beside D and what follows from it.
OF_A_POINT = "transport", *OF_TRANSPORT, "chi", "t_max"
#: The options of a single run that a scan can vary.
RUN_VARIABLES = "chi", "gamma", "ell_star"
#: What a scan can vary beside its model's parameters -> the option that this sets. A parameter can hide a
#: short name, but not one with a dot.
VARIED_OPTIONS = {
    prefix + name: option
    for prefix in ("", "state.")
    for name, option in (("filling", "filling"), ("beta", "beta"), ("temperature", "beta"))
} | {prefix + name: name for prefix in ("", "run.") for name in RUN_VARIABLES}
#: The comparisons of a validation, in its order.
COMPARISONS = "msd", "conservation", "collapse", "chi"
#: The kinds that hold an MSD over time.
CURVES = "run", "exact", "problem"
#: kind -> variables that such a result always has
KINDS = {
    "run": ("msd", "diffusion"),
    "exact": ("msd", "diffusion"),
    "correlation": ("correlation",),
    "expectation": ("expectation",),
    "quench-problem": ("expectation", "expectation_error"),
    "structure-factor": ("structure_factor", "trusted"),
    "diffusion": ("D", "error", "budget"),
    "matrix": ("D", "error", "budget", "onsager", "modes"),
    "scan": ("D", "error", "verdict"),
    "spectrum": ("spectrum", "trusted"),
    "check": ("theirs", "ours", "ours_error"),
    "validation": ("comparison", "value", "allowed", "passed"),
    "problem": ("msd", "msd_error", "diffusion", "diffusion_error"),
}


def labelled(
    data: xr.Dataset, kind: str, model: Model, settings: Schema, warnings: Iterable[Caveat]
) -> xr.Dataset:
    """The data with all that is needed to understand it later."""
    header = provenance.header(FORMAT, LATER_VERSIONS.get(kind, FORMAT_VERSION), model, settings)
    return with_warnings(data.assign_attrs(header, kind=kind), warnings)


def with_warnings(data: xr.Dataset, warnings: Iterable[Caveat]) -> xr.Dataset:
    """The data with these warnings in place of those that it has."""
    listed = list(warnings)
    return data.assign_attrs(
        warnings=json.dumps([each.text for each in listed]),
        warning_codes=json.dumps([each.code for each in listed]),
    )


def warnings_of(data: xr.Dataset) -> list[Caveat]:
    """The warnings of a result."""
    texts = json.loads(data.attrs["warnings"])
    codes = json.loads(data.attrs.get("warning_codes", "null")) or ["unspecified"] * len(texts)
    return [Caveat(code, text) for code, text in zip(codes, texts, strict=True)]


def kind_of(physics: Physics, of_a_density: str) -> str:
    """The kind of a run's result, or of the exact reference's."""
    return "expectation" if physics.state else "correlation" if physics.operator else of_a_density


def of_a_model(data: xr.Dataset, model: Model) -> xr.Dataset:
    """The result with the user's model, in place of one that had an operator for its density."""
    return data.assign_attrs(model=model.model_dump_json(exclude_defaults=True))


def model_of(data: xr.Dataset) -> Model:
    """The model of a result."""
    return provenance.model_in(data.attrs)


def transport_of(data: xr.Dataset) -> str:
    """The kind of transport that an estimate found. For a fixed grid or a matrix, it follows from the
    verdict.
    """
    return str(
        data.attrs.get("transport", "diffusive" if data.attrs["verdict"] == "converged" else "undecided")
    )


def best_curve(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray] | None:
    """The times and the values of the D(t) that a run has, or that an estimate rests on, if it has any.

    Of DAOE's grid, that is the run with the largest χ and ℓ* and the weakest damping.
    """
    if "series_diffusion" in data:
        curve = data.series_diffusion[-1]
    elif "diffusion" in data:
        curve = data.diffusion.isel({"ell_star": -1, "gamma": 0, "chi": -1}, missing_dims="ignore")
    else:
        return None
    curve = curve.dropna(curve.dims[0])
    return (curve[curve.dims[0]].values, curve.values) if len(curve) else None


def unmeasured_sources(data: xr.Dataset) -> list[str]:
    """The sources of error in an estimate's budget whose size is not known."""
    return list(json.loads(data.attrs.get("unmeasured", "[]")))


def shown_sources(data: xr.Dataset) -> list[str]:
    """The sources of error that a summary or a figure shows. Those of γ and ℓ* need damped runs."""
    return [
        each
        for each in data.source.values.tolist()
        if "late" in data or each not in ("extrapolation", "ell_star")
    ]


def varied_option(data: xr.Dataset) -> str | None:
    """The option that a scan varies, such as "beta". None if it varies a parameter of its model."""
    name = data.attrs.get("parameter")
    return None if name in model_of(data).parameters else VARIED_OPTIONS.get(str(name))


def settings_of(data: xr.Dataset) -> dict:
    """The settings of a result, with those filled in that its release did not have."""
    settings = json.loads(data.attrs["settings"])
    # A file that does not say is from before there was a choice.
    settings = {"filling": 0.5, "beta": 0.0, "dissipator": "spin"} | settings
    if settings["filling"] is None and not settings["beta"] and varied_option(data) != "beta":
        settings["filling"] = 0.5
    return settings | ({"gamma": np.inf} if settings.get("gamma") == "Infinity" else {})


def symmetries_of(data: xr.Dataset) -> list[str]:
    """The names of the symmetries that a result's tensors used."""
    settings = settings_of(data)
    # Before files named them, blocks were those of Sz.
    return list(settings.get("symmetries", ["Sz"] if settings.get("blocks") else []))


def write(data: xr.Dataset, path: Path, overwrite: bool) -> int:
    """Writes a result as NetCDF, and returns its size in bytes."""
    content = netcdf.encode(data)
    with atomic.writing(path, overwrite) as file:
        return file.write(content)


def read(path: Path) -> xr.Dataset:
    """The result in a file of any release, converted to today's format."""
    if not path.is_file():
        raise InputError(f"there is no file {str(path)!r}; check the path")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r} ({error.strerror}); check its permissions") from None
    try:
        data = netcdf.decode(content)
    except Exception as error:  # what HDF5 raises depends on where the damage is
        if atomic.is_locked(path):
            cause = "is locked by another program that has it open for writing; close it there"
        elif isinstance(error, netcdf.Damaged):
            cause = (
                "is damaged or was edited: its checksum does not match; restore a copy, or compute it again"
            )
        else:
            cause = "is not a daoe result, or it is damaged or cut off; check the file"
        raise InputError(f"{str(path)!r} {cause}") from None
    provenance.check_header(
        data.attrs, FORMAT, LATER_VERSIONS.get(data.attrs.get("kind", ""), FORMAT_VERSION), path
    )
    needed = KINDS.get(data.attrs.get("kind", ""), ("kind",))
    missing = [n for n in needed if n not in data] + [
        n for n in ("model", "settings", "warnings") if n not in data.attrs
    ]
    if missing:
        raise InputError(f"{str(path)!r} lacks {missing[0]!r}; use the file as daoe wrote it")
    try:
        model_of(data), settings_of(data), warnings_of(data)
        variables = {*VARIED_OPTIONS, *model_of(data).parameters}
        if data.attrs["kind"] == "scan" and data.attrs.get("parameter") not in variables:
            raise ValueError("what it varies is no parameter of its model")
    except (ValueError, TypeError) as error:
        raise InputError(f"the description in {str(path)!r} is damaged ({error}); restore a copy") from None
    if data.attrs["kind"] == "diffusion":
        return with_one_curve_for_each_run(data).assign_attrs(format_version=LATER_VERSIONS["diffusion"])
    return _with_todays_sign(data) if data.attrs["kind"] == "structure-factor" else data


def _with_todays_sign(data: xr.Dataset) -> xr.Dataset:
    """daoe 1.0 gave S(k, ω) with the opposite sign of ω. A model with a reflection symmetry hides that."""
    if "convention" in data.attrs or data.attrs.get("package_version") != "1.0.0":
        return data
    mirrored = data.isel(frequency=slice(None, None, -1)).assign_coords(frequency=data.frequency)
    values = data.structure_factor
    if abs(mirrored.structure_factor - values).max() <= 1e-6 * abs(values).max():
        return data
    # A spectrum carries the version of its run, so that of 1.1 for a run of 1.0 looks the same.
    text = (
        "daoe 1.0 saved S(k, ω) with the opposite sign of ω, so it was mirrored on reading. If daoe 1.1 made "
        "it from a run of 1.0, it was right as it was: make it again from that run"
    )
    converted = mirrored.assign_attrs(convention=FOURIER_CONVENTION)
    return with_warnings(converted, [*warnings_of(data), Caveat("converted", text)])


def with_one_curve_for_each_run(data: xr.Dataset) -> xr.Dataset:
    """Version 1 of an estimate had an axis ``weight``. With ``series_weight``, each run stood under both
    weights.

    Without that variable, each χ had been run with both, and now stands twice.
    """
    if "weight" not in data.dims:
        return data
    chis = data.series_chi.values
    if "series_weight" in data:
        places, weights = np.arange(len(chis)), data.series_weight.values
    else:
        places, weights = (
            np.arange(len(chis)).repeat(len(data.weight)),
            np.tile(data.weight.values, len(chis)),
        )
    runs = (
        data.isel(series_chi=places).sel(weight=xr.DataArray(weights, dims="series_chi")).drop_vars("weight")
    )
    return runs.assign(series_weight=("series_chi", weights))


def as_table(data: xr.Dataset) -> pd.DataFrame:
    """One row for each sample of a run, for each run of an estimate, or for each frequency."""
    if data.attrs["kind"] == "diffusion":
        tables = [pd.DataFrame(columns=["ell_star", "gamma", "chi", "late", "late_error"], dtype=float)]
        if "late" in data:
            tables.append(data[["late", "late_error"]].to_dataframe().dropna().reset_index())
        if "series_last" in data:
            columns = {"chi": data.series_chi, "weight": data.series_weight, "late": data.series_last}
            series = pd.DataFrame({name: each.values for name, each in columns.items()}).dropna()
            tables.append(series.assign(gamma=0.0))
        table = pd.concat(tables).astype({"ell_star": "Int64", "chi": "Int64"})
        table = table.assign(D=float(data.D), error=float(data.error), verdict=data.attrs["verdict"])
    elif data.attrs["kind"] == "matrix":  # names can hold any sign, so the densities are counted
        square = data[["onsager", "onsager_error", "covariance", "covariance_error"]].drop_vars(
            ["densities", "column"]
        )
        square = square.assign({name: ("densities", data[name].values) for name in ("modes", "modes_error")})
        square = square.assign({name: data[name] for name in ("seebeck", "seebeck_error") if name in data})
        table = (
            square.rename(densities="row").to_dataframe().reset_index().assign(verdict=data.attrs["verdict"])
        )
    elif data.attrs["kind"] == "scan":
        varied = data.attrs["parameter"].replace(".", "_")
        table = (
            data[[name for name in ("D", "error", "verdict", *DERIVED, *OF_A_POINT) if name in data]]
            .to_dataframe()
            .reset_index(names=varied + "_" * (varied in data))
        )
    elif data.attrs["kind"] == "validation":
        table = data[["comparison", "value", "allowed", "passed"]].to_dataframe()
    elif data.attrs["kind"] not in (*CURVES, "correlation", "expectation", "quench-problem"):
        table = data.to_dataframe().reset_index()
    else:
        columns = {"time": data.time.values}
        for name, variable in data.data_vars.items():
            if variable.dims == ("interval",):
                columns[str(name)] = np.r_[np.nan, variable.values]  # on the row at which the interval ends
            elif variable.ndim <= 1:
                columns[str(name)] = np.broadcast_to(variable.values, data.time.shape)
            else:
                columns |= {f"{name}_{k}": column for k, column in enumerate(variable.values.T)}
        table = xr.Dataset({name: ("row", column) for name, column in columns.items()}).to_dataframe()
    return table


def write_csv(data: xr.Dataset, path: Path, overwrite: bool) -> None:
    """Exports a result as a table."""
    table = as_table(data)
    # An edited file could hold text that a spreadsheet would run as a formula. daoe's own words are plain.
    for word in {*table.columns, *table.select_dtypes(exclude=["number", "bool"]).to_numpy().ravel()}:
        if not str(word).replace("-", "_").isidentifier() or str(word).startswith("-"):
            raise InputError(f"cannot export the text {word!r:.40}; use the file as daoe wrote it")
    with atomic.writing(path, overwrite) as file:
        file.write(table.assign(format_version=FORMAT_VERSION).to_csv(index=False).encode())
