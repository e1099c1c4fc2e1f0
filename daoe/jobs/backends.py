"""Where many runs are computed: on processes or threads of this machine. ``cluster`` adds Dask."""

import abc
import contextlib
import functools
import multiprocessing
import multiprocessing.resource_tracker
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import loky
import psutil
from loky.backend import resource_tracker

from daoe.jobs import machine, threads
from daoe.lazy import collect_garbage_rarely

#: How often a local worker looks whether the process that started it still lives.
WATCH_SECONDS = 0.2
_LIBRARIES = "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM"
#: One BLAS thread. And a worker grows with χ, which loky would take for a leak, and replace it.
WORKER_ENVIRONMENT = {f"{library}_THREADS": "1" for library in _LIBRARIES} | {
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"
}

_task = threading.local()


class Lost(RuntimeError):
    """A task's worker has gone. The task itself may be sound."""

    def __init__(self, message: str, workers: int = 1) -> None:
        super().__init__(message)
        self.workers = workers  #: that have died with it, since a scheduler may have tried it again


def is_called_back() -> bool:
    """Within a task: whether it should return now, since nobody waits for it, or a worker is ready to take
    over."""
    if backend := getattr(_task, "backend", None):
        return bool(backend.closed or (getattr(_task, "worker_start", None) and _task.worker_start.done()))
    if worker := machine.dask_worker():
        state = worker.state.tasks.get(worker.get_current_task())
        return state is None or state.state == "cancelled"
    return False


class Backend(abc.ABC):
    """Where tasks run.

    Only ``next_finished`` blocks, so a time limit holds whatever happens to the workers.
    """

    #: Whether the workers are this machine's. Others get their tasks at once, and queue them themselves.
    is_local = True
    places: int  #: how many tasks can run at a time
    broken: str | None = None  #: why no task will finish any more

    def __init__(self) -> None:
        self.closed = False
        self._finished: queue.SimpleQueue[tuple[Hashable, Any]] = queue.SimpleQueue()

    @abc.abstractmethod
    def submit(self, label: Hashable, function: Callable[[Any], Any], data: Any, priority: float = 0) -> None:
        """Start ``function(data)``. The data may be large."""

    def next_finished(self, timeout: float | None = None) -> tuple[Any, Any] | None:
        """The label of a task, and its value or its exception. None if the time runs out first."""
        try:
            return self._finished.get(timeout=timeout)
        except queue.Empty:
            return None

    def close(self) -> None:
        """Stop whatever is under way."""
        self.closed = True

    def _deliver(self, label: Hashable, attempt: Callable[..., Any], *arguments: Any) -> None:
        """Makes an attempt, and queues its value or its exception. It runs on a thread of its own, which may
        wait.
        """
        try:
            self._finished.put((label, attempt(*arguments)))
        except Exception as error:
            self._finished.put((label, error))


class Threads(Backend):
    """Tasks on threads, for a process that may have no children, such as a worker of multiprocessing or of
    Dask.
    """

    def __init__(self, workers: int) -> None:
        super().__init__()
        threads.libraries()  # before there is another thread
        self.places = workers
        self._threads = ThreadPoolExecutor(workers)

    def submit(self, label: Hashable, function: Callable[[Any], Any], data: Any, priority: float = 0) -> None:
        self._threads.submit(self._deliver, label, self._attempt, function, data)

    def _attempt(self, function: Callable[[Any], Any], data: Any) -> Any:
        _task.backend = self
        return function(data)

    def close(self) -> None:
        super().close()
        self._threads.shutdown(wait=False, cancel_futures=True)


class Processes(Threads):
    """Each thread hands its tasks to a process of its own, so that one that crashes takes no other run along.

    A process takes a second to start. Meanwhile the very first task is begun in this process.

    loky, unlike multiprocessing, does not ask the user's script for a ``__main__`` guard.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._pools: dict[int, Any] = {}  #: by thread
        self._starting, self._has_begun = threading.Lock(), False

    def _attempt(self, function: Callable[[Any], Any], data: Any) -> Any:
        thread = threading.get_ident()
        try:
            with self._starting:
                if self.closed:
                    return None
                is_first, self._has_begun = not self._has_begun, True
                if thread not in self._pools:
                    self._pools[thread] = _new_pool()
                # Sending the function makes the worker import it.
                future = self._pools[thread].submit(*((callable, function) if is_first else (function, data)))
            if not is_first:
                return future.result()
            _task.worker_start = future
            return super()._attempt(function, data)
        except loky.BrokenProcessPool:  # from submit, if it was killed while idle
            with self._starting:
                self._pools.pop(thread)
            raise Lost("its process was killed, perhaps for lack of memory") from None

    def close(self) -> None:
        with self._starting:
            super().close()
            pools = list(self._pools.values())
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _new_pool() -> Any:
    watch = functools.partial(_serve_only_while_alive, os.getpid())
    pool = loky.ProcessPoolExecutor(1, initializer=watch, env=WORKER_ENVIRONMENT)
    if hasattr(signal, "pthread_sigmask"):
        # The worker inherits this thread's mask, so Ctrl-C cannot reach it while it starts.
        # loky starts two trackers, each of which would lift the mask.
        resource_tracker.ensure_running()
        multiprocessing.resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    return pool


def _serve_only_while_alive(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, however it was killed."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(WATCH_SECONDS)
        os._exit(1)

    collect_garbage_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def default_workers() -> int:
    """All cores, or one if this process is itself one of many workers, which share the machine between
    them."""
    is_guest = multiprocessing.parent_process() is not None or machine.dask_worker() is not None
    return 1 if is_guest else machine.available_cores()


def local(workers: int) -> Backend:
    """Workers on this machine: processes, unless this process may have none."""
    is_childless = multiprocessing.current_process().daemon or machine.dask_worker() is not None
    return Threads(workers) if is_childless else Processes(workers)
