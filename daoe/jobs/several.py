"""A ``run`` that takes several evolutions, and the one result that they make.

A quench is evolved at χ and at half of it, whose difference is its error. Its profile takes such a pair for
each site. An average over disorder repeats all of that for each sample.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from daoe.caveats import Caveat
from daoe.errors import InputError
from daoe.evolve.observables import VARIABLES
from daoe.evolve.settings import Settings
from daoe.lazy import xr
from daoe.models import disorder, observed
from daoe.models.model import Model
from daoe.options import DrawOptions, SampleOptions
from daoe.schema import Schema
from daoe.storage import results

#: A quench has a warning if its error is above this share of its largest value.
DOUBTFUL = 0.01


class Sampling(Schema, DrawOptions, SampleOptions):
    """Which chains are drawn from a model with random terms."""


class Averaged(Settings, DrawOptions, SampleOptions):
    """The settings that an average over disorder stores."""


class Run(NamedTuple):
    """One evolution. Its model has the operator in the place of its density."""

    model: Model
    settings: Settings


class Evolutions:
    """All evolutions of one ``run``, whose input is checked here."""

    def __init__(self, model: Model, settings: Settings, sampling: Sampling) -> None:
        if sampling.samples and not disorder.is_random(model):
            raise InputError("samples: the model has no random term to average over; leave it out")
        self.model, self.settings, self.sampling = model, settings, sampling
        self.draws = [
            disorder.for_a_run(model, sampling.seed, settings.sites, sample=k)
            for k in range(sampling.samples or 1)
        ]
        self.places: Sequence[int | None] = [settings.at]  # type: ignore[list-item]
        if settings.at == "all":
            self.places = observed.places(settings.operator or "", settings.sites or 0)
        self.chis = [settings.chi, max(settings.chi // 2, 1)] if settings.state else [settings.chi]
        variants = [
            settings.model_copy(update={"at": at, "chi": chi})
            for at, chi in itertools.product(self.places, self.chis)
        ]
        #: By sample, then by place, then by χ.
        self.runs = [Run(each.observed(draw), each) for draw in self.draws for each in variants]
        self.runs[0].settings.check(self.runs[0].model)

    @property
    def are_many(self) -> bool:
        """Whether they are enough to share out between processes."""
        return len(self.runs) > len(self.chis)

    def one_after_another(self, compute: Callable[[Run, bool], xr.Dataset]) -> list[xr.Dataset]:
        """For a single place and sample. ``compute`` is told whether a run is the one at the full χ."""
        found = [compute(self.runs[0], True)]
        for run, chi in zip(self.runs[1:], self.chis[1:], strict=True):
            found.append(found[0] if found[0].bond_dimension.max() < chi - 1 else compute(run, False))
        return found

    def combined(self, found: Sequence[xr.Dataset]) -> xr.Dataset:
        """The result, from those of the ``runs``."""
        each = len(self.places) * len(self.chis)
        by_sample = [self._of_a_sample(found[k : k + each]) for k in range(0, len(found), each)]
        data = _mean(by_sample) if self.sampling.samples else by_sample[0]
        warnings: dict[str, Caveat] = {}  # the first of each code, from the runs at the full χ
        for run in found[:: len(self.chis)]:
            for note in results.warnings_of(run):
                warnings.setdefault(note.code, note)
        data = results.with_warnings(data, [*warnings.values(), *_doubt(data, self.chis[-1])])
        if self.are_many:  # the settings are those of the first run so far
            asked = self.settings.model_dump(
                include={"at", "step", "blocks"}
            )  # these can differ between runs
            used = results.settings_of(found[0]) | asked
            stored = Averaged(**used, **dict(self.sampling)) if self.sampling.samples else Settings(**used)
            data = data.assign_attrs(settings=stored.model_dump_json())
        model = self.model if self.sampling.samples else self.draws[0]
        return results.of_a_model(data.drop_vars("truncation_error", errors="ignore"), model)

    def _of_a_sample(self, found: Sequence[xr.Dataset]) -> xr.Dataset:
        if not self.settings.state:
            return found[0]
        # Curves cross by chance, so the error never shrinks again.
        wide, narrow = (np.transpose([run.expectation.values for run in found[k::2]]) for k in (0, 1))
        values = {"expectation": wide, "truncation_error": np.maximum.accumulate(np.abs(wide - narrow))}
        values["expectation_error"] = values["truncation_error"]
        worst = {
            name: ("time", np.max([run[name].values for run in found[::2]], axis=0))
            for name in ("discarded_weight", "bond_dimension")
        }
        data = found[0].assign({name: (("time", "site"), each) for name, each in values.items()} | worst)
        return data.assign_coords(site=list(self.places)) if self.settings.at == "all" else data.isel(site=0)


def _mean(samples: Sequence[xr.Dataset]) -> xr.Dataset:
    """The mean of each observable, with its standard error. That of a quench adds to its error from χ."""
    stacked = xr.concat(samples, "sample", combine_attrs="drop")
    data = stacked.mean("sample").assign(bond_dimension=stacked.bond_dimension.max("sample"))
    for name in map(str, stacked.data_vars):
        if f"{name}_error" in VARIABLES:
            spread = stacked[name].std("sample", ddof=1) / len(samples) ** 0.5
            data[f"{name}_error"] = np.hypot(spread, data.get(f"{name}_error", 0))
    return data.assign_attrs({name: samples[0].attrs[name] for name in (*results.DESCRIPTION, "kind")})


def _doubt(data: xr.Dataset, smaller_chi: int) -> list[Caveat]:
    if "expectation" not in data:
        return []
    error = data.truncation_error.max(data.truncation_error.dims[1:])
    if not len(late := data.time[error > DOUBTFUL * abs(data.expectation).max() + 1e-9]):
        return []
    start, largest = float(late[0]), float(error[-1])
    text = f"from t = {start:g} on, χ = {smaller_chi} gives values that differ by up to {largest:.2g}"
    return [Caveat("truncation", f"{text}, and the true error can be larger; raise chi")]
