"""What the verbs return: a thin, read-only view of an xarray dataset."""

from __future__ import annotations

import html
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daoe.errors import InputError
from daoe.estimate.request import REFINED
from daoe.lazy import xr
from daoe.models.model import Model
from daoe.options import PathLike
from daoe.references import catalogue, spelling
from daoe.results import summaries
from daoe.storage import atomic, results
from daoe.text import for_terminal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Stored among the settings, though they follow from the others.
_DERIVED = (
    "symmetries",
    "series_chi",
    "series_t_max",
    "series_step",
    "series_variational",
    "densities",
    "tilted",
    "evolved",
    "purified",
    "draw",
)
_MATRIX = (
    "densities",
    *(name + end for name in ("onsager", "covariance", "modes", "seebeck") for end in ("", "_error")),
)


def check_output(path: PathLike, overwrite: bool) -> Path:
    """Refuses a path under which no result can be saved."""
    if Path(path).suffix.lower() in (".json", ".toml", ".png", ".pdf", ".svg"):
        raise InputError(
            f"cannot save a result as {str(path)!r}; end the name with .nc, or with .csv to export"
        )
    return atomic.check_writable(path, overwrite)


def _for_json(value: float | str) -> float | str | None:
    """JSON has no number for a missing value, nor for an infinite temperature."""
    if isinstance(value, str) or math.isfinite(value):
        return value
    return None if math.isnan(value) else json.dumps(value)


class _Stored:
    """What all results share: a dataset, with the model, the settings and the warnings."""

    def __init__(self, dataset: xr.Dataset) -> None:
        #: All numbers, with the model, the settings and the versions as attributes.
        self.dataset = dataset

    @property
    def model(self) -> Model:
        """The model that was computed."""
        return results.model_of(self.dataset)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings as they were used, with the defaults filled in.

        Each is an argument of the function that made this.
        """
        settings = results.settings_of(self.dataset)
        settings.pop(results.varied_option(self.dataset), None)
        return {name: value for name, value in settings.items() if name not in _DERIVED}

    @property
    def symmetries(self) -> list[str]:
        """The names of the symmetries that the tensors used. For an estimate, those of its run with the
        largest χ.
        """
        return results.symmetries_of(self.dataset)

    @property
    def warnings(self) -> list[str]:
        """Every reason to doubt this result."""
        return [for_terminal(each.text) for each in results.warnings_of(self.dataset)]

    @property
    def warning_codes(self) -> list[str]:
        """A short name for each warning. Unlike its wording, this stays the same in later releases."""
        return [each.code for each in results.warnings_of(self.dataset)]

    def _warnings(self) -> dict[str, list[str]]:
        return {"warnings": self.warnings, "warning_codes": self.warning_codes}

    def _unit(self) -> dict[str, str]:
        unit = self.dataset.attrs.get("conductivity_unit")
        return {"conductivity_unit": unit} if unit else {}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write NetCDF, which ``daoe.load`` reads back, or export a table if the name ends in .csv."""
        write = results.write_csv if Path(path).suffix.lower() == ".csv" else results.write
        write(self.dataset, check_output(path, overwrite), overwrite)

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.dataset[name]

    def __getattr__(self, name: str) -> xr.DataArray:
        if name != "dataset" and name in self.dataset.variables:
            return self.dataset[name]
        raise AttributeError(f"this result has no {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *map(str, self.dataset.variables)]

    def __repr__(self) -> str:
        return for_terminal(
            "\n".join([summaries.summary(self.dataset), *summaries.warning_lines(self.dataset)])
        )

    def _repr_html_(self) -> str:
        # Notebooks typeset what stands between dollar signs, but not inside <pre>.
        return f"<pre>{html.escape(repr(self))}</pre>"


class Result(_Stored):
    """One run. Its observables are attributes: ``time``, ``msd``, ``diffusion``, ``correlation``, ..."""

    @property
    def max_chi(self) -> int:
        """The largest bond dimension at any sample."""
        return int(self.bond_dimension.max())

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        data = self.dataset
        found = {str(name): data[name].values.tolist() for name in ("time", *data.data_vars)}
        if "site" in data.dims and "expectation" in data:
            found["site"] = data.site.values.tolist()
        if found.pop("bond_dimension", None):
            found["max_chi"] = self.max_chi
        return found | self._warnings()


class Estimate(_Stored):
    """A diffusion constant ``D`` ± ``error``. Look at ``verdict`` before you use it.

    With ``matrix`` it also has ``densities``, ``onsager``, ``covariance``, ``modes`` and perhaps ``seebeck``.
    """

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that give this estimate again. What was left to be refined is None."""
        settings = super().settings
        pinned = json.loads(self.dataset.attrs.get("pinned", "[]"))
        if "series_chi" in self.dataset.coords:
            # Earlier releases stored the γ, ℓ* and time of some damped runs that checked the value.
            pinned = {"t_max", "step"}.intersection(pinned)
            settings["t_max"] = results.settings_of(self.dataset)["series_t_max"]
        elif "chi" in pinned or settings.get("protocol") == "paper" or "method" not in settings:
            return settings
        return settings | {name: None for name in REFINED if name not in pinned}

    @property
    def D(self) -> float:
        """The diffusion constant."""
        return float(self.dataset.D)

    @property
    def error(self) -> float:
        """The absolute error of D."""
        return float(self.dataset.error)

    @property
    def budget(self) -> dict[str, float]:
        """The error by source. The sources add in quadrature. One whose runs have not ended is NaN."""
        return dict(
            zip(self.dataset.source.values.tolist(), self.dataset.budget.values.tolist(), strict=True)
        )

    @property
    def verdict(self) -> str:
        """``converged``, ``unconverged`` or ``not-diffusive``."""
        return str(self.dataset.attrs["verdict"])

    @property
    def transport(self) -> str:
        """One of ballistic, superdiffusive, diffusive, subdiffusive, insulating and undecided."""
        return results.transport_of(self.dataset)

    @property
    def exponent(self) -> float | None:
        """The z of MSD ∝ t^(2/z), unless transport is diffusive, insulating or undecided."""
        return self._if_any("exponent")

    @property
    def exponent_error(self) -> float | None:
        """The absolute error of the exponent."""
        return self._if_any("exponent_error")

    @property
    def drude_weight(self) -> float | None:
        """The late slope of D(t), if transport is ballistic. The true Drude weight is at most this."""
        return self._if_any("drude_weight")

    @property
    def drude_weight_error(self) -> float | None:
        """The absolute error of the Drude weight."""
        return self._if_any("drude_weight_error")

    @property
    def drude_weight_lower(self) -> float:
        """Mazur's bound: the true Drude weight is at least this. It is 0 if no conserved sum gives one."""
        return self._if_any("drude_weight_lower") or 0.0

    def _if_any(self, name: str) -> float | None:
        return float(self.dataset[name]) if name in self.dataset else None

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        found = {name: getattr(self, name) for name in ("D", "error", "budget", "verdict", "transport")}
        found |= {name: _for_json(float(self.dataset.get(name, math.nan))) for name in results.OF_TRANSPORT}
        found["D"], found["drude_weight_lower"] = _for_json(self.D), self.drude_weight_lower
        found["budget"] = {source: _for_json(error) for source, error in self.budget.items()}
        found |= {
            name: self[name].values.tolist() for name in ("sample_D", "sample_error") if name in self.dataset
        }
        state = {name: _for_json(float(self[name])) for name in results.DERIVED if name in self.dataset}
        matrix = {name: self[name].values.tolist() for name in _MATRIX if name in self.dataset.variables}
        return found | self._warnings() | state | self._unit() | matrix


class Scan(_Stored):
    """``D``, ``error``, ``verdict`` and ``budget`` at each ``value`` of one parameter.

    ``curve`` holds the D(t) of each point, at the times ``curve_time``.
    """

    @property
    def parameter(self) -> str:
        """The name of what was varied."""
        return str(self.dataset.attrs["parameter"])

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints. A point without a result has None for its numbers."""
        names = "value", "D", "error", "verdict", *results.DERIVED, *results.OF_A_POINT
        columns = {
            name: list(map(_for_json, self[name].values.tolist())) for name in names if name in self.dataset
        }
        return {"parameter": self.parameter} | columns | self._unit() | self._warnings()


class Spectrum(_Stored):
    """D(ω) = Tσ(ω)/χ₀, as ``spectrum`` over ``frequency``. ``trusted`` is 1 where it can be relied on.

    Of a finite chain it is S(k, ω), as ``structure_factor`` over ``wavenumber`` and ``frequency``.
    """

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        names = "wavenumber", "frequency", "spectrum", "structure_factor", "resolution"
        found = {name: self.dataset[name].values.tolist() for name in names if name in self.dataset}
        return found | {"trusted": self.dataset.trusted.values.astype(bool).tolist()} | self._warnings()


class Check(_Stored):
    """A curve from a file, ``theirs``, against daoe's: ``ours`` ± ``ours_error``, over ``time``.

    It is true only if the two agree, so ``assert daoe.check(...)`` is a test.
    """

    def __bool__(self) -> bool:
        return self.agrees is True

    def __repr__(self) -> str:
        """It starts with the outcome, since pytest shows only both ends of it."""
        first = summaries.outcome_of_check(self.dataset)
        if self.departs_at is not None:
            there = self.dataset.sel(time=self.departs_at)
            first += (
                f": {float(there.theirs):.5g} for {float(there.ours):.5g} ± {float(there.ours_error):.1g}"
            )
        return f"{for_terminal(first)}\n{super().__repr__()}"

    @property
    def agrees(self) -> bool | None:
        """None if daoe's own error is too large to tell, for most of the times."""
        return self.to_dict()["agrees"]

    @property
    def departs_at(self) -> float | None:
        """The first time at which the two curves differ by more than their errors."""
        return self.to_dict()["departs_at"]

    @property
    def holds_until(self) -> float | None:
        """The last time before the curves part, or before daoe's own error is too large to tell."""
        return self.to_dict()["holds_until"]

    @property
    def hints(self) -> list[str]:
        """The slips that would explain the difference."""
        return self.to_dict()["hints"]

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        outcome = json.loads(self.dataset.attrs["verdict"])
        found = {name: outcome[name] for name in ("agrees", "departs_at")}
        found["hints"] = list(map(for_terminal, outcome["hints"]))
        found |= {name: outcome.get(name) for name in ("columns", "holds_until", "reference")}
        return found | self._warnings()


class Validation(_Stored):
    """The four comparisons of DAOE on one model. It is true only if all that apply to the model pass."""

    def __bool__(self) -> bool:
        return bool(self.dataset.passed.all())

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that give this validation again."""
        return dict(json.loads(self.dataset.attrs["settings"]))

    def __repr__(self) -> str:
        """It starts with the outcome, since pytest shows only both ends of it."""
        return f"{for_terminal(summaries.outcome_of_validation(self.dataset))}\n{super().__repr__()}"

    @property
    def checks(self) -> dict[str, dict[str, Any]]:
        """For ``msd``, ``conservation``, ``collapse`` and ``chi``: ``passed``, ``value`` and ``allowed``.

        The value is the one that comes nearest to its limit, and ``measured`` lists them all. The first three
        are None for a comparison that does not apply, and ``skipped`` then says why.
        """
        rows = self.dataset[["comparison", "quantity", "value", "allowed", "why", "passed"]].to_dataframe()
        rows, skipped = rows.astype({"passed": bool}), json.loads(self.dataset.attrs["skipped"])
        found = {}
        for name in results.COMPARISONS:
            own = rows[rows.comparison == name].drop(columns="comparison").to_dict("records")
            worst: dict[str, Any] = max(
                own, key=lambda row: (not row["passed"], row["value"] / row["allowed"]), default={}
            )
            own = [row | {"value": _for_json(row["value"])} for row in own]
            found[name] = {key: worst.get(key) for key in ("passed", "value", "allowed")}
            found[name] |= {"measured": own, "skipped": skipped.get(name, [])}
        return found

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return {"passed": bool(self), "checks": self.checks} | self._warnings()


class Problem(_Stored):
    """A frozen reference: ``msd`` ± ``msd_error`` over ``time``, and ``diffusion`` ± ``diffusion_error``.

    A quench has ``expectation`` ± ``expectation_error`` instead.
    """

    @property
    def name(self) -> str:
        """The name by which ``daoe.problems`` finds it."""
        return str(self.dataset.attrs["name"])

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that set the state, beside ``model``: none, ``filling``, ``beta``, or those of a
        quench."""
        return catalogue.options_of(self.dataset)

    @property
    def exact_until(self) -> float:
        """The time up to which an exact ring, or for a quench a short chain, confirms the curve."""
        return float(self.dataset.attrs["exact_until"])

    @property
    def D(self) -> float | None:
        """The diffusion constant. None if the problem has none."""
        return float(self.dataset.D) if "D" in self.dataset else None

    @property
    def error(self) -> float | None:
        """The absolute error of D. It is 0 if D is known exactly."""
        return float(self.dataset.error) if "error" in self.dataset else None

    @property
    def sources(self) -> list[dict[str, Any]]:
        """What made each of our numbers, and the published values."""
        return json.loads(self.dataset.attrs["sources"])

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write NetCDF; or a table if the name ends in .csv, and the model's file if it ends in .toml."""
        if Path(path).suffix.lower() != ".toml":
            super().save(path, overwrite=overwrite)
            return
        with atomic.writing(atomic.check_writable(path, overwrite), overwrite) as file:
            file.write(spelling.model_file(self.model).encode())

    def to_dict(self, curve: bool = True) -> dict[str, Any]:
        """What ``--json`` prints: with the ``curve`` for one problem, and without it in the list."""
        found: dict[str, Any] = {
            "name": self.name,
            "model": spelling.fields(self.model),
            "options": self.options,
        }
        found["arguments"] = spelling.arguments(self.dataset)
        found |= {name: getattr(self, name) for name in ("exact_until", "D", "error")}
        if curve:
            found |= {
                name: self[name].values.tolist()
                for name in ("time", *results.KINDS[self.dataset.attrs["kind"]])
            }
            found |= {"sources": self.sources} | self._warnings()
        return found


_TYPES = {
    "run": Result,
    "exact": Result,
    "diffusion": Estimate,
    "matrix": Estimate,
    "scan": Scan,
    "correlation": Result,
    "expectation": Result,
    "quench-problem": Problem,
    "spectrum": Spectrum,
    "structure-factor": Spectrum,
    "check": Check,
    "validation": Validation,
    "problem": Problem,
}


def load(path: PathLike) -> Any:
    """Read a NetCDF file that daoe wrote, as the type that it was saved from.

    Example:
        >>> import daoe
        >>> daoe.exact("ising", sites=3, t_max=1).save("short.nc")
        >>> daoe.load("short.nc").settings["sites"]
        3
    """
    data = results.read(Path(path).expanduser())
    return _TYPES[data.attrs["kind"]](data)


def plot(
    result: _Stored | PathLike | Sequence[_Stored | PathLike],
    output: PathLike | None = None,
    *,
    overwrite: bool = False,
) -> Figure:
    """Draw a result or a stored one, or the curves of a list of them. ``output`` is a PNG, PDF or SVG file to
    write.

    Example:
        >>> import daoe
        >>> figure = daoe.plot(daoe.exact("ising", sites=3, t_max=2), "short.png")
        >>> figure.get_suptitle()
        'ising (gx=1.4, gz=0.9045, energy): L = 3, exact (dense)'
    """
    from daoe.results import plots  # Matplotlib is slow to import

    listed = result if isinstance(result, Sequence) and not isinstance(result, str) else [result]
    if not listed:
        raise InputError("there is nothing to draw; give a result, or a list of results")
    datasets = [(each if isinstance(each, _Stored) else load(each)).dataset for each in listed]
    figure = plots.draw(datasets, list(map(summaries.title, datasets)))
    if output is not None:
        plots.save(figure, output, overwrite)
    return figure
