"""Where the runs of a sweep are computed: on local processes, or on a Dask cluster."""

import contextlib
import queue
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import loky

from daoe.errors import InputError

#: A function and its arguments.
Task = tuple[Callable[..., Any], tuple[Any, ...]]
#: Yields (index of the task, its value or its exception), in the order in which they finish.
Backend = Callable[[Sequence[Task]], Generator[tuple[int, Any], None, None]]

CONNECT_SECONDS = 10
#: An idle worker leaves after this long, so that a sweep that was killed leaves none behind.
IDLE_SECONDS = 20
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def local(workers: int) -> Backend:
    """Each worker has a pool of its own, so that one that crashes takes no other run with it.

    loky, unlike multiprocessing, does not ask the user's script for a ``__main__`` guard.
    """

    def backend(tasks: Sequence[Task]) -> Generator[tuple[int, Any], None, None]:
        def new_pool() -> Any:
            pools.append(loky.ProcessPoolExecutor(1, timeout=IDLE_SECONDS, env=_ONE_THREAD))
            return pools[-1]

        def attempt(task: Task) -> Any:
            pool = idle.get()
            try:
                return pool.submit(task[0], *task[1]).result()
            except loky.BrokenProcessPool:
                pool = new_pool()
                return RuntimeError("its process was killed, perhaps for lack of memory")
            except Exception as error:
                return error
            finally:
                idle.put(pool)

        pools: list[Any] = []
        idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for _ in range(workers):
            idle.put(new_pool())
        threads = ThreadPoolExecutor(workers)
        try:
            futures = {threads.submit(attempt, task): index for index, task in enumerate(tasks)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for pool in pools:
                pool.shutdown(kill_workers=True)

    return backend


@contextlib.contextmanager
def dask(scheduler: Any) -> Iterator[Backend]:
    """``scheduler`` is an address, or a client, which is then left open."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask; install daoe with the extra 'cluster'") from None

    def backend(tasks: Sequence[Task]) -> Generator[tuple[int, Any], None, None]:
        futures = {
            client.submit(function, *arguments, pure=False, priority=-index): index
            for index, (function, arguments) in enumerate(tasks)
        }
        try:
            for future in distributed.as_completed(list(futures)):
                try:
                    value = future.result()
                except Exception as error:
                    value = error
                yield futures.pop(future), value
        finally:
            for future in futures:
                future.release()

    with contextlib.ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError):
                raise InputError(
                    f"no Dask scheduler answers at {scheduler!r}; start one, and give it as tcp://HOST:PORT"
                ) from None
        yield backend
