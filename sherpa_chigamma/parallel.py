"""One way to spread tasks over an `Executor`, and to show how far they are."""

import ctypes
import functools
import itertools
import logging
import multiprocessing
import os
import platform
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .core import progress

Task = TypeVar("Task")
Result = TypeVar("Result")

_QUEUED_PER_WORKER = 4  # keeps workers busy, and memory flat
_PATIENCE = 20.0  # seconds to wait for a cluster that has no workers

# Sherpa's models and Python's warning filters are not safe in threads, as Dask may use.
_ONE_AT_A_TIME = threading.RLock()


class WorkerError(RuntimeError):
    """A worker was lost, or none could be reached."""


@dataclass(frozen=True)
class Workers:
    """An executor, and a way to ask how many workers it has now. With none, tasks run here."""

    executor: futures.Executor | None = None
    count: Callable[[], int] = lambda: 1


@contextmanager
def workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """A Dask cluster at `scheduler`, or else `jobs` processes: by default, one for each core."""
    if scheduler is not None:
        with _cluster(scheduler) as client:
            executor = client.get_executor(pure=False)
            yield Workers(executor, lambda: len(client.nthreads()))
        return
    size = jobs or available_cores()
    if size == 1:
        yield Workers()
        return
    others = set(multiprocessing.active_children())
    pool = futures.ProcessPoolExecutor(size, initializer=_start_worker)
    try:
        yield Workers(pool, lambda: size)
    except BaseException:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()  # so that Ctrl-C does not wait for long tasks
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(
    function: Callable[[Task], Result], tasks: Sequence[Task], pool: Workers, label: str | None
) -> Generator[tuple[int, Result], None, None]:
    """Yield the position and the result of each task as it finishes.

    With a `label`, the line of progress counts them.
    """
    if label is None or len(tasks) < 2:
        yield from _finish(function, tasks, pool)
        return
    start = time.monotonic()
    with progress.watched():
        progress.share_done(label, 0, len(tasks), 0.0)
        for done, finished in enumerate(_finish(function, tasks, pool), start=1):
            yield finished
            progress.share_done(label, done, len(tasks), time.monotonic() - start)


def _finish(
    function: Callable[[Task], Result], tasks: Sequence[Task], pool: Workers
) -> Iterator[tuple[int, Result]]:
    if pool.executor is None:
        for position, task in enumerate(tasks):
            with progress.as_one_step() if len(tasks) > 1 else progress.watched():
                result = _alone(function, task)
            yield position, result
        return
    waiting = enumerate(tasks)
    running: dict[futures.Future[Result], int] = {}
    size, last_seen = pool.count(), time.monotonic()
    try:
        while True:
            room = max(_QUEUED_PER_WORKER * max(size, 1) - len(running), 0)
            for position, task in itertools.islice(waiting, room):
                running[pool.executor.submit(_in_a_worker, function, task)] = position
            if not running:
                return
            done, _ = futures.wait(running, timeout=1.0, return_when=futures.FIRST_COMPLETED)
            progress.tick()
            for future in sorted(done, key=_failed):
                yield running.pop(future), future.result()
            if done or (size := pool.count()):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _PATIENCE:
                raise WorkerError(f"The cluster has had no workers for {_PATIENCE:g} seconds.")
    except Exception as error:
        # A task that succeeded beside the one that failed is not lost.
        yield from ((i, f.result()) for f, i in running.items() if f.done() and not _failed(f))
        lost = futures.BrokenExecutor | futures.CancelledError
        if isinstance(error, lost) or type(error).__name__ in ("KilledWorker", "CommClosedError"):
            raise WorkerError("A worker was killed or lost, perhaps for lack of memory.") from error
        raise
    finally:
        for future in running:
            future.cancel()


def _failed(future: futures.Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None


def _in_a_worker(function: Callable[[Task], Result], task: Task) -> Result:
    with progress.unseen():
        return _alone(function, task)


def _alone(function: Callable[[Task], Result], task: Task) -> Result:
    with _ONE_AT_A_TIME, one_blas_thread(), _keeping_memory():
        return function(task)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, as in every task, wherever it runs.

    BLAS rounds differently with each number of threads, and idle ones spin on cores that other
    workers need.
    """
    with _thread_pools().limit(limits=1):
        yield


@functools.cache
def _thread_pools() -> ThreadpoolController:
    """Those of NumPy and SciPy. Finding them takes milliseconds, so it is done only once."""
    import_module("scipy.linalg")  # which may bring a BLAS of its own
    return ThreadpoolController()


@contextmanager
def _keeping_memory() -> Iterator[None]:
    """Let glibc reuse freed memory during a task.

    Dask tells it to return each freed array to the system at once. A fit makes thousands of them,
    and would spend a third of its time on having their pages mapped again.
    """
    theirs = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not (theirs.isdigit() and platform.libc_ver()[0] == "glibc"):
        yield
        return
    mallopt, trim, mmap = ctypes.CDLL(None).mallopt, -1, -3
    mallopt(trim, 2**28)
    mallopt(mmap, 2**25)
    try:
        yield
    finally:
        mallopt(trim, int(theirs))
        mallopt(mmap, int(os.environ.get("MALLOC_MMAP_THRESHOLD_", 2**17)))


def _start_worker() -> None:
    # Ctrl-C is the parent's to handle. Ignoring it would not last: each Sherpa fit resets that.
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise WorkerError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkerError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    # Dask logs a traceback for each connection that it loses, and our one line says all of that.
    silenced = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield client
    except Exception as error:
        if client.status == "running":
            raise
        raise WorkerError(f"The Dask scheduler at {address} was lost.") from error
    finally:
        client.close()
        logging.disable(silenced)
