"""Running whole tasks of a fit on a pool of workers.

The tasks never depend on the workers, so neither does the result. A task that no worker has begun
when it is needed is run here, and so is one that fails there.
"""

import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from threadpoolctl import threadpool_limits

from ..notes import Note, warn
from ..parameters.names import as_count
from ..version import __version__

T = TypeVar("T")

_MOST_HELPERS = 2  # a fit has no more tasks to hand out at one time
_LINGER = 300  # seconds for which an idle helper waits for another fit


@dataclass
class _Pool:
    executor: Executor
    failure: str = ""


_POOL: ContextVar[_Pool | None] = ContextVar("pool", default=None)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Within this, BLAS uses one thread, and a candidate that overflows merely scores badly.

    Our matrices are small: BLAS threads only cost time, and would make results depend on them.
    """
    # Once it has freed a block this large, glibc stops returning smaller ones to the system.
    # Fetching their pages again at every step would cost up to a third of the time.
    np.empty(4_000_000)
    with threadpool_limits(1), np.errstate(all="ignore"):
        yield


@contextmanager
def helped_by(workers: int | Executor) -> Iterator[None]:
    """Within this, `ahead` gives its tasks to the workers."""
    pool = None
    if hasattr(workers, "submit"):
        pool = _Pool(cast(Executor, workers))
    elif helpers := min(as_count(workers, "workers", 1) - 1, _MOST_HELPERS):
        # Unlike the standard library's, loky's processes never import the user's script.
        from loky import get_reusable_executor  # type: ignore[import-untyped, unused-ignore]

        pool = _Pool(get_reusable_executor(helpers, timeout=_LINGER))
    token = _POOL.set(pool)
    try:
        yield
    finally:
        _POOL.reset(token)
    if pool and pool.failure:
        text = f"the workers failed ({pool.failure}), so the fit went on without them"
        warn(Note("workers-failed", text))


def ahead(function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """Start a task on a worker, if there is one. Returns a function that gives the task's result.

    With no worker, the task runs when that function is called.
    """
    pool, future = _POOL.get(), cast(Future[T] | None, None)
    if pool and not pool.failure:
        try:
            future = pool.executor.submit(_run, __version__, function, *arguments)
        except Exception as error:
            pool.failure = repr(error)

    def result() -> T:
        try:
            if future and not future.cancel():
                return future.result()
        except Exception as error:  # a fault of the task itself is raised again below
            cast(_Pool, pool).failure = repr(error)
        return function(*arguments)

    if future:
        weakref.finalize(result, future.cancel)
    return result


def _run(version: str, function: Callable[..., T], *arguments: Any) -> T:
    if version != __version__:
        raise ImportError(f"a worker has gausspost {__version__}, not {version}")
    with on_one_thread():
        return function(*arguments)
