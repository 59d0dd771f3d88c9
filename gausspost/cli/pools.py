"""Where a command's tasks run: on this machine, on a Dask cluster or under MPI."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from ..errors import GaussPostError, import_extra


@contextmanager
def pool_of(
    workers: int | None, dask: str | None, mpi: bool, lasting: bool = False
) -> Iterator[Executor | None]:
    """None on the MPI ranks that only serve, once they have.

    With ``lasting``, each local process serves many tasks, and so loads a likelihood only once.
    """
    if mpi:
        with import_extra("mpi4py.futures", "mpi").MPICommExecutor() as pool:
            yield pool
    elif dask:
        where = {"scheduler_file" if os.path.isfile(dask) else "address": dask}
        try:
            client = import_extra("distributed", "dask").Client(**where, set_as_default=False)
        except (OSError, ValueError) as error:
            if isinstance(error, GaussPostError):
                raise
            raise GaussPostError(
                f"found no Dask scheduler at {dask} ({error}); start one with dask scheduler, and "
                "give its address or its --scheduler-file"
            ) from None
        with client:
            yield client.get_executor(pure=False)
    else:
        count, spawn = workers or _cores(), multiprocessing.get_context("spawn")
        local = ProcessPoolExecutor(count, spawn, _tie_quietly) if lasting else _ProcessEach(count)
        try:
            yield local
        finally:
            local.shutdown(cancel_futures=True)


def _cores() -> int:
    """Those that a batch system has left us."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _ProcessEach(ThreadPoolExecutor):
    """A new process for each task, so that one that is killed for its memory fails alone."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def in_a_process() -> Any:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _tie) as pool:
                return pool.submit(fn, *args, **kwargs).result()

        return super().submit(in_a_process)


def _tie_quietly() -> None:
    """What a likelihood prints must not get into the command's result."""
    _tie()
    os.dup2(2, 1)


def _tie() -> None:
    """End with the command, however it ends."""

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
