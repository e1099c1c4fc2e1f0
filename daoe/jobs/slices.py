"""What a worker does: take a run on from its checkpoint for some seconds, and send back the new one."""

from __future__ import annotations

import gc
import io
import time
from pathlib import Path
from typing import NamedTuple

from daoe import evolve
from daoe.errors import RunError
from daoe.evolve.settings import Settings
from daoe.jobs import backends, cost, single
from daoe.models.model import Model
from daoe.storage import checkpoints, provenance

#: At most this much work is lost with a worker.
SLICE_SECONDS = 15.0
#: Of a run that may turn out not to be needed, or that may soon get a second thread.
SHORT_SLICE_SECONDS = 3.0
#: What a second thread adds to the speed of a run.
SECOND_THREAD = 0.25


class Task(NamedTuple):
    """What a worker is asked to do."""

    model: Model
    settings: Settings
    threads: int
    numerics: str  #: the version that the worker must have
    seconds: float  #: from when the worker starts
    deadline: float  #: by ``time.time``, since it must hold however long the task has waited


class Slice(NamedTuple):
    """What a worker sends back."""

    checkpoint: bytes
    clock: int  #: operations done in all
    share: float  #: of the run that is done
    finished: single.Finished | None
    is_last: bool  #: no more fits before the deadline
    seconds: float  #: that its operations took, counted for one thread


def advance(task: Task, checkpoint: bytes | None) -> Slice:
    """Advances a run from its checkpoint, or from its start, until it is done or the task's time is up."""
    if task.numerics != provenance.numerics_version():
        raise RunError("the worker has other numerics; install the same daoe everywhere, and restart Python")
    gc.collect(1)  # what the last task has left, since a worker seldom looks for cycles by itself
    cost.estimate(task.model, task.settings, 1).require_memory("lower chi, or give the workers more")
    state = checkpoints.decode(io.BytesIO(checkpoint), Path("stored run")).state if checkpoint else None
    evolution = evolve.start(task.model, task.settings, state)

    started = latest = time.time()
    longest, is_last = 0.0, False

    def should_stop(share: float) -> bool:
        nonlocal latest, longest, is_last
        now = time.time()
        latest, longest = now, max(longest, now - latest)
        is_last = now + longest > task.deadline
        return is_last or now - started > task.seconds or backends.is_called_back()

    evolution = single.advance(evolution, task.threads, should_stop)
    buffer = io.BytesIO()
    checkpoints.encode(evolution, buffer)
    clock = evolution.state.abandoned + evolution.state.clock
    finished = single.Finished.of(evolution) if evolution.done else None
    return Slice(
        buffer.getvalue(),
        clock,
        evolution.share,
        finished,
        is_last,
        (latest - started) * (1 + SECOND_THREAD * (task.threads > 1)),
    )
