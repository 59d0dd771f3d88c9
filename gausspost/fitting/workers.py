"""Sharing one fit among workers.

The tasks, and the order in which their results are combined, never depend on the workers. Only who
runs each does, so the result is the same. A task that no worker has begun when it is needed is
taken back, so workers that are slow to start, busy or dead never hold a fit up.
"""

import pickle
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from itertools import count
from queue import LifoQueue
from threading import Thread
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from threadpoolctl import threadpool_limits

from ..notes import Note, warn
from ..parameters.names import as_count
from ..version import __version__
from .helpers import Helper, keep_freed_memory

T = TypeVar("T")
Reply = Future[list[Any]]
"""Gives the result in a list, which is empty if the task is left to us."""

_MOST_HELPERS = 7  # a fit seldom has more parts to hand out
_KEYS = count(1)


class _Team:
    """A user's executor. It may be far away, so it is given only whole candidates."""

    failure = ""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Reply | None:
        try:
            return self.executor.submit(_run, __version__, function, *arguments)
        except Exception as error:
            self.failure = repr(error)
            return None

    def share(self, function: Callable[..., Any], owner: Any, items: list[Any]) -> list[Reply]:
        return []

    def dismiss(self) -> None:
        pass


class _Job(NamedTuple):
    reply: Reply
    task: bytes
    key: int = 0
    """Of its owner; a whole candidate has none."""
    owner: bytes = b""


class _Crew(_Team):
    """Our own helpers, each fed by a thread. They take the last task first, and we the first."""

    def __init__(self, size: int) -> None:
        self._jobs: LifoQueue[_Job | None] = LifoQueue()
        self._owners: weakref.WeakKeyDictionary[Any, tuple[int, bytes]]
        self._owners = weakref.WeakKeyDictionary()
        self._near: set[Helper] = set()
        """Those that have started, and are not at a whole candidate."""
        self._helpers: list[Helper] = []
        try:
            for _ in range(size):
                self._helpers.append(helper := Helper.hired())
                Thread(target=self._feed, args=(helper,), daemon=True).start()
        except (OSError, RuntimeError, TypeError) as error:
            self.failure = f"a helper process could not start: {error!r}"

    def _feed(self, helper: Helper) -> None:
        job = None
        try:
            if not helper.run(pickle.dumps((_run, __version__, _load))):
                raise ImportError("it could not import this version of gausspost")
            self._near.add(helper)
            while job := self._jobs.get():
                if job.reply.set_running_or_notify_cancel():
                    if not job.key:
                        self._near.discard(helper)
                    result = helper.run(*job[1:])
                    self._near.add(helper)
                    job.reply.set_result(result)
        except Exception as error:
            self.failure = f"a helper process failed: {error!r}"
            helper.kill()
            if job and job.reply.running():
                job.reply.set_result([])

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Reply | None:
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            self._jobs.put(job := _Job(Future(), pickle.dumps((function, *arguments), -1)))
            return job.reply
        return None

    def share(self, function: Callable[..., Any], owner: Any, items: list[Any]) -> list[Reply]:
        jobs = []
        with suppress(pickle.PicklingError, AttributeError, TypeError):  # a user's local class
            if self._near:
                if owner not in self._owners:
                    self._owners[owner] = next(_KEYS), pickle.dumps(owner, -1)
                tasks = (pickle.dumps((function, *item), -1) for item in items)
                jobs = [_Job(Future(), task, *self._owners[owner]) for task in tasks]
        for job in jobs:
            self._jobs.put(job)
        return [job.reply for job in jobs]

    def dismiss(self) -> None:
        for helper in self._helpers:
            self._jobs.put(None)
            helper.rest()


_TEAM: ContextVar[_Team | None] = ContextVar("team", default=None)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Within this, BLAS uses one thread, and a candidate that overflows merely scores badly.

    Our matrices are small: BLAS threads only cost time, and would make results depend on them.
    """
    keep_freed_memory()
    with threadpool_limits(1), np.errstate(all="ignore"):
        yield


@contextmanager
def helped_by(workers: int | Executor) -> Iterator[None]:
    """Within this, `ahead` and `shared` use the workers."""
    team: _Team | None = None
    if hasattr(workers, "submit"):
        team = _Team(cast(Executor, workers))
    elif helpers := min(as_count(workers, "workers", 1) - 1, _MOST_HELPERS):
        team = _Crew(helpers)
    token = _TEAM.set(team)
    try:
        yield
    finally:
        _TEAM.reset(token)
        if team:
            team.dismiss()
    if team and team.failure:
        text = f"the workers failed ({team.failure}), so the fit went on without them"
        warn(Note("workers-failed", text))


def _working() -> _Team | None:
    return team if (team := _TEAM.get()) and not team.failure else None


def has_workers() -> bool:
    return _working() is not None


def ahead(function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """What gives a whole candidate: from a worker that starts now, or else by working it out then.

    If it is dropped first, so is the task.
    """
    reply = team.submit(function, arguments) if (team := _working()) else None

    def result() -> T:
        return (_received(reply) or [function(*arguments)])[0]

    if reply:
        weakref.finalize(result, reply.cancel)
    return result


def shared(function: Callable[..., T], owner: Any, items: Iterable[tuple[Any, ...]]) -> Iterator[T]:
    """``function(owner, *item)`` for each item in turn. Helpers start on them at once.

    The owner holds what is large. It is sent once, so it must not change.
    """
    items = list(items)
    replies = team.share(function, owner, items) if (team := _working()) and items[1:] else []
    return (
        (_received(replies[k] if replies else None) or [function(owner, *item)])[0]
        for k, item in enumerate(items)
    )


def _received(reply: Reply | None) -> list[Any]:
    try:
        return [] if reply is None or reply.cancel() else reply.result()
    except Exception as error:  # a fault of the task itself is raised again when we run it
        if team := _TEAM.get():
            team.failure = repr(error)
        return []


def _run(version: str, function: Callable[..., T], *arguments: Any) -> list[T]:
    if version != __version__:
        raise ImportError(f"a worker has gausspost {__version__}, not {version}")
    with on_one_thread():
        return [function(*arguments)]


def _load() -> None:
    import_module(f"{__package__}.procedure")
