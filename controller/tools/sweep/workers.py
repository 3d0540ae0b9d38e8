"""Where builds run: this process, a pool of local ones, or a Dask cluster."""

import asyncio
import itertools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from controller.errors import InputError, LinkError
from controller.tools.sweep.build import Build, Task, run_build

Runner = Callable[[Iterator[Task]], Iterator[Build]]
_BLAS_THREADS = ("OPENBLAS", "OMP", "MKL")
_CONNECT_S = 4
_FIRST_WORKER_S = 60
_MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more there.
_KEPT = "Builds in the progress file are kept"


def local_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def local_pool(workers: int) -> Iterator[Runner]:
    if workers <= 1:
        yield lambda tasks: map(run_build, tasks)
        return
    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)
    context = multiprocessing.get_context("spawn")  # A fork can inherit another thread's lock.
    lifeline, held = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(workers, context, _serve_while, (lifeline,))
    try:
        with _one_blas_thread():
            yield lambda tasks: _as_finished(pool, tasks, 4 * workers)
        pool.shutdown()
    except futures.BrokenExecutor:
        raise LinkError(
            f"a worker process died. {_KEPT}. If memory ran out, use fewer workers. "
            'A script must call run_sweep under `if __name__ == "__main__":`.'
        ) from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


@contextmanager
def cluster(address: str) -> Iterator[Runner]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'beamsteer[cluster]'.") from None
    dask: Any = distributed
    try:
        with futures.ThreadPoolExecutor(1) as thread:  # A notebook's thread has a loop already.
            thread.submit(asyncio.run, _knock(dask, address)).result()
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"scheduler {address}: {error}. Write tcp://HOST:PORT.") from None
    except OSError:
        raise LinkError(f"scheduler {address}: does not answer. Check that it runs.") from None
    try:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise LinkError(f"scheduler {address}: has no workers. Start some.") from None
        window = 64 + 4 * sum(client.nthreads().values())
        pool = client.get_executor(pure=False)

        def run(tasks: Iterator[Task]) -> Iterator[Build]:
            try:
                yield from _as_finished(pool, tasks, window)
            except (futures.CancelledError, dask.KilledWorker, OSError, ImportError) as error:
                raise LinkError(
                    f"scheduler {address}: lost the work ({type(error).__name__}). {_KEPT}. "
                    "Check that it runs, and that each worker has beamsteer."
                ) from None

        yield run
    finally:
        client.close()


async def _knock(dask: Any, address: str) -> None:
    """Dask's client would wait for ever on a port that accepts and then says nothing."""
    async with asyncio.timeout(_CONNECT_S):
        security = dask.Security().get_connection_args("client")
        (await dask.comm.connect(address, **security)).abort()


def _as_finished(pool: futures.Executor, tasks: Iterator[Task], window: int) -> Iterator[Build]:
    """At most `window` tasks are out at a time, however large the study."""
    running: set[futures.Future[Build]] = set()
    while True:
        running |= {
            pool.submit(run_build, task) for task in itertools.islice(tasks, window - len(running))
        }
        if not running:
            return
        finished, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
        yield from (future.result() for future in finished)


def _serve_while(lifeline: Connection) -> None:
    """A worker ends when the sweep lets go of the pipe, even if the sweep was killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Workers inherit this before they import numpy."""
    names = [f"{library}_NUM_THREADS" for library in _BLAS_THREADS]
    before = {name: os.environ[name] for name in names if name in os.environ}
    os.environ.update(dict.fromkeys(names, "1"))
    try:
        yield
    finally:
        for name in names:
            del os.environ[name]
        os.environ.update(before)
