"""Running whole candidates of a search ahead of their turn."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np
from threadpoolctl import threadpool_limits

from ..notes import Note, warn
from ..parameters import as_count

T = TypeVar("T")


@dataclass
class _Team:
    executor: Executor
    futures: list[Future[Any]] = field(default_factory=list)
    failure: str = ""


_TEAM: ContextVar[_Team | None] = ContextVar("team", default=None)


@contextmanager
def helped_by(workers: int | Executor) -> Iterator[None]:
    """Within this, BLAS uses one thread, and a candidate that overflows merely scores badly.

    Our matrices are small: BLAS threads only cost time, and would make results depend on them.
    """
    team = _Team(cast(Executor, workers)) if hasattr(workers, "submit") else None
    if team is None:  # threads slow one fit down, and processes would need a guard in the script
        as_count(workers, "workers", 1)
    # Once it has freed a block this large, glibc stops returning smaller ones to the system.
    # Fetching their pages again at every step would cost up to a third of the time.
    np.empty(4_000_000)
    token = _TEAM.set(team)
    with threadpool_limits(1), np.errstate(all="ignore"):
        try:
            yield
        finally:
            _TEAM.reset(token)
            for future in team.futures if team else ():
                future.cancel()
    if team and team.failure:
        text = f"the workers failed ({team.failure}), so the fit went on without them"
        warn(Note("workers-failed", text))


def has_workers() -> bool:
    return _TEAM.get() is not None


def ahead(function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """What gives the result: from a worker that starts now, or else by working it out then."""
    team, future = _TEAM.get(), None
    if team and not team.failure:
        try:
            team.futures.append(future := team.executor.submit(_run, function, *arguments))
        except Exception as error:
            team.failure = repr(error)

    def result() -> T:
        if team and future:
            try:
                return future.result()
            except Exception as error:  # a fault of the candidate itself is raised again below
                team.failure = repr(error)
        return function(*arguments)

    return result


def _run(function: Callable[..., T], *arguments: Any) -> T:
    with threadpool_limits(1), np.errstate(all="ignore"):
        return function(*arguments)
