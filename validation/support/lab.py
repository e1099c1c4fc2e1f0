"""The runs that the claims ask for: computed side by side, and stored so that a tier can resume."""

import hashlib
import itertools
import json
from concurrent.futures import as_completed
from pathlib import Path

import loky
import numpy as np
import xarray as xr

import daoe
from daoe.runs.machine import available_cores
from daoe.storage import provenance
from daoe.storage.store import Store

#: All code between a call and its numbers, so that a stored run never hides a change in it.
SOURCES = (
    *(f"daoe/{pattern}" for pattern in provenance.NUMERICS),
    *("daoe/api/verbs.py", "daoe/runs/single.py", "daoe/runs/reference.py", "exact/*.py"),
)
#: By tier. The full one has the 1% that `daoe diffusion` aims at, and the quick one about a quarter of its χ.
CAPS = 0.04, 0.01


def _compute(options, checkpoint):
    if "method" in options:
        return daoe.exact(**options, threads=1).dataset
    return daoe.run(**options, threads=1, checkpoint=checkpoint).dataset


class Lab:
    def __init__(self, tier, folder, paper_chi=False, own_model=False):
        self.full, self.paper_chi, self.own_model = tier == "full", paper_chi, own_model
        self.store = Store(folder)
        self.version = provenance.source_digest(Path(daoe.__file__).parents[1], SOURCES)

    def size(self, quick, full, paper=None):
        """``paper`` is given where the paper has a larger χ than the full tier."""
        if self.paper_chi and paper is not None:
            return paper
        return full if self.full else quick

    def capped(self, change, size, share=None):
        """The engine's change with χ as part of a tolerance: at most a fixed share of the quantity's size.

        Without a cap, a worse engine would get a wider tolerance. A user's model has none, since it may need
        a larger χ than the checks have.
        """
        return change if self.own_model else np.minimum(change, (share or self.size(*CAPS)) * abs(size))

    def runs(self, *calls):
        """A result for each dictionary: of ``daoe.exact`` if it has a method, and else of ``daoe.run``."""
        names = [self._name(options) for options in calls]
        found = {name: self.store.get(name) for name in names}
        one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        pool = loky.get_reusable_executor(available_cores(), timeout=120, env=one_thread)
        missing = {name: options for name, options in zip(names, calls, strict=True) if found[name] is None}
        order = sorted(missing, key=lambda name: -missing[name].get("chi", 1000))
        futures = {pool.submit(_compute, missing[name], self._checkpoint(name)): name for name in order}
        errors = []
        for future in as_completed(futures):
            name = futures[future]
            if future.exception():
                errors.append(future.exception())
                continue
            found[name] = future.result()
            self.store.put(name, found[name])
            if checkpoint := self._checkpoint(name):
                checkpoint.unlink(missing_ok=True)
        if errors:
            raise errors[0]
        return [daoe.Result(found[name]) for name in names]

    def grid(self, run, observe, **axes):
        """The dataset that ``observe`` makes of a result, for every combination of the axes' values.

        ``run`` gives the arguments of a run from one value of each axis.
        """
        points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        nested = np.empty(len(points), object)
        for index, result in enumerate(self.runs(*(run(**point) for point in points))):
            nested[index] = observe(result).drop_attrs()
        nested = nested.reshape([len(values) for values in axes.values()]).tolist()
        return xr.combine_nested(nested, list(axes)).assign_coords({n: list(v) for n, v in axes.items()})

    def diffusion(self, model, **options):
        return daoe.diffusion(model, store=self.store.folder, **options)

    def _checkpoint(self, name):
        return self.store.folder / f"{name}.checkpoint" if self.full else None

    def _name(self, options):
        text = json.dumps(
            [self.version, options], sort_keys=True, default=lambda model: model.model_dump_json()
        )
        return hashlib.sha256(text.encode()).hexdigest()[:32]
