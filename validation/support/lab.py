"""The runs that the claims ask for: computed side by side, and stored so that a tier can resume."""

import functools
import hashlib
import itertools
import json
from pathlib import Path

import numpy as np
import xarray as xr

import daoe
from daoe.jobs import backends
from daoe.jobs.store import Store
from daoe.storage import provenance

#: All code between a call and its numbers, so that a stored run never hides a change in it.
SOURCES = (
    *(f"daoe/{pattern}" for pattern in provenance.NUMERICS),
    *("daoe/api/verbs.py", "daoe/jobs/single.py", "daoe/jobs/reference.py", "exact/*.py"),
)


def _compute(checkpoint, options):
    if "method" in options:
        return daoe.exact(**options, threads=1).dataset
    # A claim is about the plain value, unless it asks for the variational one.
    return daoe.run(**{"variational": False} | options, threads=1, checkpoint=checkpoint).dataset


class Lab:
    def __init__(self, tier, folder, paper_chi=False, is_kept=True, workers=1):
        """Without ``is_kept``, single runs stay in memory. One worker is this process."""
        self.full, self.paper_chi, self.is_kept, self.workers = tier == "full", paper_chi, is_kept, workers
        self.store, self._known = Store(folder), {}
        self.version = provenance.source_digest(Path(daoe.__file__).parents[1], SOURCES)
        self._backend = backends.Processes(workers) if workers > 1 else backends.Threads(1)

    def close(self):
        self._backend.close()

    def size(self, quick, full, paper=None):
        """``paper`` is given where the paper has a larger χ than the full tier."""
        if self.paper_chi and paper is not None:
            return paper
        return full if self.full else quick

    def runs(self, *calls):
        """A result for each dictionary: of ``daoe.exact`` if it has a method, and else of ``daoe.run``."""
        names = [self._name(options) for options in calls]
        found = {name: self.store.get(name) if self.is_kept else self._known.get(name) for name in names}
        missing = {name: options for name, options in zip(names, calls, strict=True) if found[name] is None}
        for name in sorted(missing, key=lambda name: -missing[name].get("chi", 1000)):
            self._backend.submit(name, functools.partial(_compute, self._checkpoint(name)), missing[name])
        for _ in missing:
            name, outcome = self._backend.next_finished()
            found[name] = outcome
            if not isinstance(outcome, Exception):
                self._keep(name, outcome)
        if errors := [outcome for outcome in found.values() if isinstance(outcome, Exception)]:
            raise errors[0]
        return [daoe.Result(found[name]) for name in names]

    def judged(self, comparison):
        """The outcome of one of the comparisons of ``daoe validate``, and its runs by their names."""
        calls = comparison.calls()
        runs = {name: each.dataset for name, each in zip(calls, self.runs(*calls.values()), strict=True)}
        return comparison.judge(runs), runs

    def _keep(self, name, data):
        if not self.is_kept:
            self._known[name] = data
            return
        self.store.put(name, data)
        if checkpoint := self._checkpoint(name):
            checkpoint.unlink(missing_ok=True)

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
        return daoe.diffusion(model, store=self.store.folder, workers=self.workers, **options)

    def _checkpoint(self, name):
        return self.store.folder / f"{name}.checkpoint" if self.full else None

    def _name(self, options):
        text = json.dumps(
            [self.version, options], sort_keys=True, default=lambda model: model.model_dump_json()
        )
        return hashlib.sha256(text.encode()).hexdigest()[:32]
