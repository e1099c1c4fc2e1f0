"""A Dask cluster as a backend. Any call of its client can hang once a worker or the scheduler has gone."""

import contextlib
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from typing import Any

from daoe.errors import InputError
from daoe.jobs.backends import Backend, Lost

CONNECT_SECONDS = 10
#: How often the scheduler is asked for its workers.
POLL_SECONDS = 0.5
#: How long to wait for the scheduler to drop our tasks.
CLOSE_SECONDS = 1.0
#: Larger checkpoints go to a worker as data, and not in the task graph, which the scheduler keeps.
SCATTERED_BYTES = 1_000_000


class Dask(Backend):
    """Tasks on a Dask cluster. ``scheduler`` is an address, or a client, which is then left open."""

    is_local = False

    def __init__(self, scheduler: Any) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask; install daoe with the extra 'cluster'") from None
        self._futures: set[Any] = set()
        self._client, self._own = scheduler, not isinstance(scheduler, distributed.Client)
        if self._own:
            try:
                self._client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError):
                raise InputError(
                    f"no Dask scheduler answers at {scheduler!r}; start one, and give it as tcp://HOST:PORT"
                ) from None
        self.places = 0
        _in_background(self._watch)

    def _watch(self) -> None:
        with contextlib.suppress(Exception):  # what is raised depends on how the scheduler went
            while self._client.status == "running" and not self.closed:
                self.places = int(sum(self._client.nthreads().values()))
                time.sleep(POLL_SECONDS)
        self.broken = "the Dask scheduler has gone"

    def submit(self, label: Hashable, function: Callable[[Any], Any], data: Any, priority: float = 0) -> None:
        _in_background(self._deliver, label, self._attempt, function, data, priority)

    def _attempt(self, function: Callable[[Any], Any], data: Any, priority: float) -> Any:
        from distributed import KilledWorker

        try:
            if isinstance(data, bytes) and len(data) > SCATTERED_BYTES:
                while not (self.places or self.closed):
                    time.sleep(POLL_SECONDS)
                data = self._client.scatter(data, hash=False)
            if self.closed:
                return None
            future = self._client.submit(function, data, pure=False, priority=priority)
            self._futures.add(future)
            try:
                return future.result()
            finally:
                self._futures.discard(future)  # a worker holds the result for as long as the future lives
        except KilledWorker as error:
            deaths = error.allowed_failures + 1
            raise Lost(
                f"{deaths} Dask workers have died with it, perhaps for lack of memory", deaths
            ) from None
        except (CancelledError, OSError) as error:
            raise Lost(f"its Dask worker has gone ({type(error).__name__})") from None

    def close(self) -> None:
        super().close()
        _in_background(self._drop_tasks).join(CLOSE_SECONDS)

    def _drop_tasks(self) -> None:
        with contextlib.suppress(Exception):
            self._client.cancel(list(self._futures))
        if self._own:
            with contextlib.suppress(Exception):
                self._client.close()


def _in_background(function: Callable[..., Any], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
