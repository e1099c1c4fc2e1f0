"""One run from its start, or its checkpoint, to its dataset."""

from __future__ import annotations

import contextlib
import json
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

from daoe import evolve
from daoe.caveats import Caveat
from daoe.errors import Interrupted, RunError
from daoe.evolve import observables, warnings
from daoe.evolve.evolution import Evolution, StartAgain
from daoe.evolve.settings import Settings
from daoe.jobs import cost
from daoe.jobs.threads import mapper
from daoe.lazy import xr
from daoe.linalg.charges import Array
from daoe.models.model import Model
from daoe.options import PathLike
from daoe.storage import atomic, checkpoints, provenance, results

#: Called with the share of the work that is done.
Progress = Callable[[float], None]


class Finished(NamedTuple):
    """What a finished run has found, as plain arrays and numbers. A worker can send it without xarray."""

    settings: Settings  #: as they were used
    samples: dict[str, Array]
    attributes: dict[str, Any]

    @classmethod
    def of(cls, evolution: Evolution) -> Self:
        samples, attributes = evolution.result
        return cls(
            evolution.settings, samples, {"work": json.dumps(asdict(evolution.state.work))} | attributes
        )


def compute(
    model: Model,
    settings: Settings,
    threads: int = 1,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 600.0,
) -> xr.Dataset:
    """One run in this process. With a ``checkpoint``, it goes on from that file, and keeps it up to date."""
    path = None if checkpoint is None else atomic.check_writable(checkpoint, overwrite=True)
    cost.estimate(model, settings.resolved(model), threads).require_memory("lower chi or the threads")
    evolution, notes = (
        _resumed(model, settings, path) if path and path.exists() else (evolve.start(model, settings), [])
    )

    def should_stop(share: float) -> bool:
        if progress:
            progress(share)
        return path is not None and (bool(caught) or time.monotonic() - saved >= checkpoint_every)

    with _caught_signals(enabled=path is not None) as caught:
        while True:
            saved = time.monotonic()
            evolution = advance(evolution, threads, should_stop)
            failure = _save(evolution, path) if path else None
            if caught and not evolution.done:
                stopped = f"stopped at t = {evolution.time:.4g}"
                if failure:
                    raise RunError(f"{stopped}, and {failure.text}")
                raise Interrupted(f"{stopped}; repeat the run to go on from {str(path)!r}", caught[0])
            if failure and failure not in notes:
                notes.append(failure)
            if evolution.done:
                return dataset(model, Finished.of(evolution), notes)


def advance(evolution: Evolution, threads: int, should_stop: Callable[[float], bool]) -> Evolution:
    """Do operations until the run is done, or ``should_stop`` says so after one, given the share that is.

    Returns the evolution, which is another if it had to start again.
    """
    with mapper(threads) as run:
        while True:
            try:
                if evolution.done:
                    evolution.state.work.run = run
                    _ = evolution.result  # which may find that the run must start again
                    return evolution
                evolution.advance(run)
            except StartAgain as request:
                evolution = evolve.start_again(evolution, request)
            if should_stop(evolution.share) and not evolution.done:
                return evolution


def _resumed(model: Model, settings: Settings, path: Path) -> tuple[Evolution, list[Caveat]]:
    """The run of a checkpoint, and the warnings that its result should have."""
    stored = checkpoints.read(path)
    evolution = evolve.start(model, stored.continued(model, settings), stored.state)
    if stored.fault:
        text = f"started again from t = 0, since the daoe that wrote the checkpoint {stored.fault}"
        return evolution, [Caveat("checkpoint-restarted", text)]
    if stored.numerics_version == provenance.numerics_version():
        return evolution, []
    text = "resumed from a checkpoint of other numerics, so it may differ slightly from a fresh run"
    return evolution, [Caveat("checkpoint-numerics", text)]


def dataset(model: Model, run: Finished, notes: Sequence[Caveat] = ()) -> xr.Dataset:
    """The result of a finished run, with its warnings."""
    data = observables.dataset(model, run.settings, run.samples).assign_attrs(run.attributes)
    notes = [*notes, *warnings.of_run(model, run.settings, data)]
    return results.labelled(data, results.kind_of(run.settings, "run"), model, run.settings, notes)


def _save(evolution: Evolution, path: Path) -> Caveat | None:
    """Writes a checkpoint, and returns a warning if that fails. A failure is no reason to give up the run."""
    try:
        checkpoints.write(evolution, path)
    except OSError as error:
        text = f"a checkpoint could not be written ({error.strerror}); any earlier one is intact"
        return Caveat("checkpoint-unwritten", text)
    return None


@contextlib.contextmanager
def _caught_signals(enabled: bool) -> Iterator[list[int]]:
    """Note SIGINT and SIGTERM, so that the run can stop between two operations."""
    caught: list[int] = []

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in caught:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        caught.append(number)

    watched = enabled and threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if watched}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)  # None: set outside Python
