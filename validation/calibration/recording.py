"""The runs of an estimate and the seconds that they took: recorded once, and replayed in no time."""

import gzip
import heapq
import itertools
import json
import math
from pathlib import Path

import numpy as np
import xarray as xr

from daoe.evolve.observables import VARIABLES
from daoe.jobs import backends
from daoe.jobs.slices import Slice
from daoe.jobs.sweep import Sweep

FOLDER = Path(__file__).with_name("curves")
FORMAT_VERSION = 2
#: What the estimator reads of a run.
KEPT = (
    *("diffusion", "bond_dimension", "discarded_weight", "energy", "susceptibility", "state_error"),
    *("covariance", "onsager", "onsager_slope", "moment_slope"),
)


def label(run):
    """It tells apart the runs of one estimate."""
    names = "chi", "truncation_weight", "ell_star", "gamma", "t_max", "taper", "evolved"
    words = [f"{name}={getattr(run, name)}" for name in names]
    return " ".join([*words, f"step={run.step or 0:.6g}", *["variational"] * run.variational])


def as_entry(data, seconds):
    rounded = np.vectorize(lambda number: float(f"{number:.7g}"))
    return {
        "seconds": round(seconds, 2),
        "period": float(data.time[1]),
        "attributes": {
            name: data.attrs[name]
            for name in ("damped_from", "is_fallback", "first_readings", "plain_gap")
            if name in data.attrs
        },
        "variables": {name: rounded(data[name].values).tolist() for name in KEPT if name in data},
    }


def as_dataset(entry):
    variables = {name: (VARIABLES[name][0], np.array(values)) for name, values in entry["variables"].items()}
    interval = (np.arange(len(entry["variables"]["diffusion"])) + 0.5) * entry["period"]
    return xr.Dataset(variables, {"interval": interval}, entry["attributes"])


def path(name):
    return FOLDER / f"{name}.json.gz"


def update(name, **fields):
    path(name).parent.mkdir(exist_ok=True)
    text = json.dumps(read(name) | fields, separators=(",", ":"))
    path(name).write_bytes(gzip.compress(text.encode(), mtime=0))


def read(name):
    if not path(name).exists():
        return {"format_version": FORMAT_VERSION, "runs": {}}
    content = json.loads(gzip.decompress(path(name).read_bytes()))
    assert content["format_version"] == FORMAT_VERSION
    return content


class Player(backends.Backend):
    """Workers that take the recorded seconds on a clock of their own. A run that was not recorded fails."""

    def __init__(self, places, entries_of):
        super().__init__()
        self.places, self.entries_of, self.clock = places, entries_of, 0.0
        self._under_way, self._order = [], itertools.count()

    def submit(self, name, function, data, priority=0):
        task = function.args[0]
        if entry := self.entries_of(task.model).get(label(task.settings)):
            seconds, value = entry["seconds"], Slice(b"", 0, 1.0, as_dataset(entry), False, entry["seconds"])
        else:
            seconds, value = 0, LookupError("it was not recorded")
        heapq.heappush(self._under_way, (self.clock + seconds, next(self._order), name, value))

    def next_finished(self, timeout=None):
        self.clock, _, name, value = heapq.heappop(self._under_way)
        return name, value


class _NoStore:
    def get(self, *arguments):
        return None

    get_checkpoint = put = put_checkpoint = get


class _Replay(Sweep):
    def _take(self, job, value):
        """A recorded run is a dataset already."""
        if isinstance(value, Slice):
            job.outcomes.finished[job.run], value = value.finished, value._replace(finished=None)
            job.outcomes.computed += 1
        super()._take(job, value)


def playing(workers, entries_of):
    """The real sweep, on a ``Player``. ``entries_of`` gives the recorded runs of a model."""
    sweep = _Replay(_NoStore(), workers)
    sweep.backend, sweep.memory = Player(workers, entries_of), math.inf
    return sweep
