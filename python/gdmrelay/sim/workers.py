# SPDX-License-Identifier: GPL-3.0-or-later
"""Where jobs run: in this process, in one process for each core, or on a Dask cluster."""

import functools
import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from gdmrelay.link.strategy import Strategy
from gdmrelay.link.strategy_guard import StrategyError, blame_user
from gdmrelay.phy import checks
from gdmrelay.sim.fingerprint import StrategyCode

MAX_WORKERS = 1024
_CONNECT_S = 10
_NO_WORKER_TIMEOUT_S = 60


Work = Callable[[], Any]


class Workers:
    """Runs each job at once, in this process. The subclasses hand jobs to others."""

    slots = 1  # how many jobs to keep under way

    def submit(self, job: Work) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(job())
        return future

    def finished(self, under_way: Collection[Future[Any]]) -> set[Future[Any]]:
        """Wait until at least one of the jobs has ended."""
        return futures.wait(under_way, return_when=futures.FIRST_COMPLETED).done

    def outcome(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        """Abandon the jobs that are left."""


class _Processes(Workers):
    def __init__(self, count: int) -> None:
        import loky  # unlike multiprocessing, it does not run the user's script again

        # A second job waits for each worker, so that none idles while results are saved.
        self.slots = 2 * count
        self._earlier_threads = set(threading.enumerate())
        self._executor = loky.ProcessPoolExecutor(
            count,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )

    def submit(self, job: Work) -> Future[Any]:
        with self._explained():
            return self._executor.submit(job)

    def outcome(self, future: Future[Any]) -> Any:
        with self._explained():
            return future.result()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        # This thread frees the queue's semaphores. If an exit cuts it off, loky warns of a leak.
        for thread in set(threading.enumerate()) - self._earlier_threads:
            if thread.name == "QueueFeederThread":
                thread.join(1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except futures.BrokenExecutor as error:
            raise ChildProcessError(
                "a worker process died, perhaps for lack of memory; run the same command to resume"
            ) from error


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _Cluster(Workers):
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise ImportError("a scheduler needs Dask: pip install distributed") from error
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(
                f"no Dask scheduler answers at {address}: give the address that `dask scheduler` "
                "prints, such as tcp://127.0.0.1:8786"
            ) from error
        self._executor = self._client.get_executor(pure=False)
        self._counted_at = self._staffed_at = time.monotonic()
        self._count_workers()

    def submit(self, job: Work) -> Future[Any]:
        with self._explained():
            return self._executor.submit(job)

    def finished(self, under_way: Collection[Future[Any]]) -> set[Future[Any]]:
        while True:
            if time.monotonic() > self._counted_at + 1:
                self._count_workers()
            if done := futures.wait(under_way, 1, futures.FIRST_COMPLETED).done:
                return done

    def outcome(self, future: Future[Any]) -> Any:
        with self._explained():
            return future.result()

    def close(self) -> None:
        # A client that is trying to reach a lost scheduler logs a traceback when it is closed.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = was_disabled

    def _count_workers(self) -> None:
        """Follow a cluster that grows or shrinks. Dask itself runs a lost worker's jobs again."""
        with self._explained():
            threads = sum(self._client.nthreads().values())
        self.slots, self._counted_at = max(2, 2 * threads), time.monotonic()
        if threads:
            self._staffed_at = self._counted_at
        elif self._counted_at > self._staffed_at + _NO_WORKER_TIMEOUT_S:
            raise ConnectionError(
                f"the Dask scheduler has had no worker for {_NO_WORKER_TIMEOUT_S} s: start some "
                "with `dask worker ADDRESS`, then run the same command to resume"
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError):
            raise
        except Exception as error:  # Dask has no common base for its errors
            raise ConnectionError(
                f"the Dask cluster failed ({type(error).__name__}: {error}). Check that it runs, "
                "with gr-gdmrelay on its scheduler and workers, then run the same command to resume"
            ) from error


def packer(strategy: object, workers: Workers) -> Callable[[Work], Work]:
    """What readies a job for these workers: they may lack the files of a user's strategy."""
    if not isinstance(strategy, Strategy) or not isinstance(workers, _Processes | _Cluster):
        return lambda job: job
    import cloudpickle  # loky and Dask both bring it

    modules = StrategyCode(strategy).modules

    def pack(job: Work) -> Work:
        known = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in modules if module.__name__ not in known]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            return functools.partial(_unpack_and_run, cloudpickle.dumps(job))
        except (TypeError, pickle.PicklingError) as error:
            raise StrategyError(
                f"strategy {type(strategy).__name__} cannot be sent to other processes ({error}): "
                "make that part inside its methods, or use --workers 1"
            ) from error
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)

    return pack


def _unpack_and_run(packed: bytes) -> Any:
    with blame_user("loading the strategy on a worker"):
        job = pickle.loads(packed)
    return job()


def _cores() -> int:
    try:
        import loky
    except ImportError:  # CMake installs no Python packages, and Debian has none for this
        print("running on one core: `pip install loky` to use them all", file=sys.stderr)
        return 1
    return min(loky.cpu_count(), MAX_WORKERS)


@contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Start `count` processes (by default one for each core), or join the Dask `scheduler`.

    Pass what this yields as `workers=` to several runs, and they start no workers of their own.
    """
    workers: Workers
    if scheduler is not None:
        if count is not None:
            raise ValueError("a Dask cluster brings its own workers: give workers or scheduler")
        workers = _Cluster(scheduler)
    else:
        count = checks.integer("workers", _cores() if count is None else count, 1, MAX_WORKERS)
        workers = Workers() if count == 1 else _Processes(count)
    try:
        yield workers
    finally:
        workers.close()
