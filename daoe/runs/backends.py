"""Where many runs are computed: on local processes, on threads of this process, or on a Dask cluster."""

import abc
import contextlib
import functools
import itertools
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import loky
import psutil

from daoe.errors import InputError
from daoe.runs import machine, threads

CONNECT_SECONDS = 10
#: How often a local worker looks whether the process that started it still lives.
WATCH_SECONDS = 0.2
#: The threads that one run of the infinite chain can keep busy.
USEFUL_THREADS = 2
_LIBRARIES = "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM"
ONE_THREAD = {f"{library}_THREADS": "1" for library in _LIBRARIES}

_task = threading.local()


def abandoned() -> bool:
    """Within a task: whether nobody waits for its result any more."""
    if backend := getattr(_task, "backend", None):
        return bool(backend.closed)
    if worker := machine.dask_worker():
        state = worker.state.tasks.get(worker.get_current_task())
        return state is None or state.state == "cancelled"
    return False


class Backend(abc.ABC):
    """Tasks start in the order in which they are submitted, and each is known by a label."""

    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[tuple[Hashable, Any]] = queue.SimpleQueue()

    def submit(self, label: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        self._start(function, arguments).add_done_callback(lambda future: self._finished.put((label, future)))

    def next_finished(self, timeout: float | None = None) -> tuple[Any, Any] | None:
        """The label of a task, and its value or its exception. None if the time runs out first."""
        try:
            label, future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        try:
            return label, future.result()
        except Exception as error:
            return label, error

    @abc.abstractmethod
    def places(self) -> int:
        """How many tasks it takes to keep all cores busy."""

    @abc.abstractmethod
    def _start(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Returns a future."""

    @abc.abstractmethod
    def close(self) -> None:
        """Stop whatever is under way."""


class Threads(Backend):
    """For a process that may have no children, such as a worker of multiprocessing or of Dask."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        threads.libraries()  # before there is another thread
        self.closed, self.workers = False, workers
        self._threads = ThreadPoolExecutor(workers)

    def places(self) -> int:
        return self.workers // USEFUL_THREADS

    def _start(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        return self._threads.submit(self._attempt, function, arguments)

    def _attempt(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        _task.backend = self
        return function(*arguments)

    def close(self) -> None:
        self.closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)


class Processes(Threads):
    """Each thread hands its tasks to a process of its own, so that one that crashes takes no other run along.

    loky, unlike multiprocessing, does not ask the user's script for a ``__main__`` guard.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._pools: dict[int, Any] = {}  #: by thread
        self._starting = threading.Lock()

    def _attempt(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        thread = threading.get_ident()
        with self._starting:
            if self.closed:
                return None
            if thread not in self._pools:
                watch = functools.partial(_serve_only_while_alive, os.getpid())
                self._pools[thread] = loky.ProcessPoolExecutor(1, initializer=watch, env=ONE_THREAD)
            future = self._pools[thread].submit(function, *arguments)
        try:
            return future.result()
        except loky.BrokenProcessPool:
            with self._starting:
                self._pools.pop(thread)
            raise RuntimeError("its process was killed, perhaps for lack of memory") from None

    def close(self) -> None:
        with self._starting:
            super().close()
            pools = list(self._pools.values())
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _serve_only_while_alive(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, however it was killed."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Dask(Backend):
    """``scheduler`` is an address, or a client, which is then left open."""

    def __init__(self, scheduler: Any) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask; install daoe with the extra 'cluster'") from None
        self._futures: list[Any] = []
        self._count = itertools.count()
        self._client, self._own = scheduler, not isinstance(scheduler, distributed.Client)
        if self._own:
            try:
                self._client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError):
                raise InputError(
                    f"no Dask scheduler answers at {scheduler!r}; start one, and give it as tcp://HOST:PORT"
                ) from None

    def places(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def _start(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        task = functools.partial(function, *arguments)  # or Dask would search the arguments for its own keys
        # A worker holds a task's checkpoint for as long as anything refers to its future.
        self._futures = [future for future in self._futures if not future.done()]
        self._futures.append(self._client.submit(task, pure=False, priority=-next(self._count)))
        return self._futures[-1]

    def close(self) -> None:
        for future in self._futures:
            future.release()
        if self._own:
            self._client.close()


def is_guest() -> bool:
    """Whether this process is itself one of many workers, which share the machine between them."""
    return multiprocessing.current_process().daemon or machine.dask_worker() is not None


def default_workers() -> int:
    return 1 if is_guest() else machine.available_cores()


@contextlib.contextmanager
def opened(workers: int, scheduler: Any = None) -> Iterator[Backend]:
    local = Threads if is_guest() else Processes
    with contextlib.closing(local(workers) if scheduler is None else Dask(scheduler)) as backend:
        yield backend
