"""Running independent parts of a fit side by side.

The tasks, and the order in which their results are combined, never depend on the workers. Only who
runs each one does, so the result is the same for any number of them.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from ..errors import warn
from ..parameters import as_count
from ..version import __version__

Result = TypeVar("Result")

_WORTH = 0.6  # of a batch's time here, that is saved: feeding a worker slows us down too
_POSTAGE = 0.002  # seconds that sharing costs at the least
_CREDIT = 0.05  # seconds that sharing short tasks may lose before it pauses
_PAUSE = 10  # seconds of pause for each second lost beyond that
_MOST_HELPERS = 7  # a fit seldom has more parts than this to hand out
_LEAST_SPLIT = 4000  # rows
_HELPER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "VECLIB_MAXIMUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e12",  # a wide fit's arrays are no leak
}


def side_by_side(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """The results of picklable tasks, in order. The first runs here, and may share its own work."""
    crew = _crew.get()
    return _in_turn(tasks) if crew is None else crew.run(tasks)[0]


def summed(tasks: Sequence[Callable[[], tuple[Any, ...]]]) -> list[Any]:
    """Each item of the results, summed over short tasks of equal length."""
    crew = _crew.get()
    results = _in_turn(tasks) if crew is None else crew.share(tasks)
    return [sum(items[1:], items[0]) for items in zip(*results, strict=True)]


def even_pieces(n: int, most: int) -> list[slice]:
    """Equal slices of n rows, none longer than ``most``; an even number, unless n is small."""
    count = 1 if n <= min(most, _LEAST_SPLIT) else 2 * -(-n // (2 * most))
    return [slice(n * k // count, n * (k + 1) // count) for k in range(count)]


@contextmanager
def helped_by(workers: int | Executor, may_share: bool = True) -> Iterator[None]:
    """Within this, `side_by_side` and `summed` use the workers; and BLAS uses one thread.

    Our matrices are small: BLAS threads only cost time, and would make results depend on them.
    """
    with ExitStack() as exits:
        exits.enter_context(threadpool_limits(1))
        _keep_freed_memory()
        crew = None
        if hasattr(workers, "submit"):
            if may_share:
                crew = _Crew(workers, _size_of(workers))
                exits.callback(crew.dismiss)
        elif (helpers := as_count(workers, "workers", 1) - 1) and may_share:
            crew = exits.enter_context(_own_crew(helpers))
        exits.callback(_crew.reset, _crew.set(crew))
        yield
        if crew is not None and crew.failure is not None:
            cause = f"{type(crew.failure).__name__}: {crew.failure}".splitlines()[0]
            warn(
                f"the workers failed ({cause}), so the fit went on without them, to the "
                "same result; mend them, or leave out workers="
            )


class _Crew:
    """An executor's workers, each fed by a thread of ours.

    A task waits in our queue until a worker is up and idle, and can be taken back until then. So
    workers that are slow to start, or busy, never hold the fit up.
    """

    def __init__(self, executor: Any, size: int) -> None:
        self.executor, self.size, self.feeders = executor, size, ThreadPoolExecutor(size)
        self.failure: BaseException | None = None
        self.credit, self.paused_until = _CREDIT, 0.0
        self.sent: set[Future] = set()
        # From this thread: a pool may fork now, which is unsafe while another one computes.
        for greeting in [self._submit(_keep_freed_memory) for _ in range(size)]:
            self.feeders.submit(self._await, greeting)

    def run(
        self, tasks: Sequence[Callable[[], Any]], are_equal: bool = False
    ) -> tuple[list[Any], float]:
        """The results, and the seconds spent waiting for workers or making up for them.

        Of equally long tasks, one that takes twice as long as ours is stuck in someone's queue.
        """
        start = time.perf_counter()
        offers = {k: self.feeders.submit(self._send, tasks[k]) for k in range(1, len(tasks))}
        found = {k: _quietly(task) for k, task in enumerate(tasks) if k == 0 or offers[k].cancel()}
        idle = time.perf_counter()
        taken = {k: offer for k, offer in offers.items() if k not in found}
        wait(taken.values(), idle - start if are_equal else None)
        for k, offer in taken.items():
            sent_back = offer.result() if offer.done() else []
            found[k] = sent_back[0] if sent_back else _quietly(tasks[k])
        return [found[k] for k in range(len(tasks))], time.perf_counter() - idle

    def share(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """One batch for each worker and one for us, unless that has just proved slower."""
        start, count = time.perf_counter(), min(self.size + 1, len(tasks))
        if count < 2 or start < self.paused_until:
            return _in_turn(tasks)
        ends = [-(-len(tasks) * k // count) for k in range(count + 1)]
        batches = [partial(_in_turn, tasks[ends[k] : ends[k + 1]]) for k in range(count)]
        results, waited = self.run(batches, are_equal=True)
        end = time.perf_counter()
        saved = _WORTH * (count - 1) * (end - start - waited) - waited - _POSTAGE
        self.credit = min(self.credit + saved, _CREDIT)
        if self.credit < 0:
            self.credit, self.paused_until = 0.0, end - _PAUSE * self.credit
        return [result for batch in results for result in batch]

    def _send(self, task: Callable[[], Any]) -> list[Any]:
        return self._await(self._submit(task))

    def _submit(self, task: Callable[[], Any]) -> Future | None:
        if self.failure is not None:
            return None
        try:
            future = self.executor.submit(_as_helper, __version__, task)
        except Exception as error:
            self.failure = error
            return None
        self.sent.add(future)
        return future

    def _await(self, future: Future | None) -> list[Any]:
        """The result in a list, which is empty if we must run the task ourselves."""
        try:
            return [] if future is None else future.result()
        except Exception as error:
            self.failure = self.failure or error
            return []
        finally:
            self.sent.discard(future)

    def dismiss(self) -> None:
        self.feeders.shutdown(wait=False, cancel_futures=True)
        for future in self.sent.copy():
            future.cancel()


_crew: ContextVar[_Crew | None] = ContextVar("crew", default=None)


def _size_of(executor: Any) -> int:
    """Executors have no common way to say. These names are MPI's, and the standard library's."""
    size = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return size if isinstance(size, int) else os.cpu_count() or 1


@contextmanager
def _own_crew(wanted: int) -> Iterator[_Crew]:
    """Processes, since threads would wait on each other for the interpreter's lock.

    Unlike the standard library's, loky's neither fork nor run the user's script again.
    """
    import loky

    size = min(wanted, max(loky.cpu_count() - 1, 1), _MOST_HELPERS)
    serve = partial(_serve, os.getpid())
    pool = loky.ProcessPoolExecutor(size, initializer=serve, env=_HELPER_ENVIRONMENT)
    crew = _Crew(pool, size)
    try:
        yield crew
    finally:
        pool.shutdown(kill_workers=True)
        crew.dismiss()


def _serve(caller: int) -> None:
    """Leave Ctrl-C to the caller, and end with it even if it is killed."""
    import psutil

    def follow() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(caller).wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


def _keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc stops returning smaller ones to the system.

    Fetching their pages again at every step would cost up to a third of the time.
    """
    np.empty(4_000_000)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _as_helper(version: str, task: Callable[[], Result]) -> list[Result]:
    if version != __version__:
        raise RuntimeError(f"a worker has gausspost {__version__}, not {version}")
    with _thread_pools().limit(limits=1):
        try:
            return [_quietly(task)]
        except np.linalg.LinAlgError:  # no fault of the worker's: the fit meets it itself
            return []


def _in_turn(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    return [_quietly(task) for task in tasks]


def _quietly(task: Callable[[], Result]) -> Result:
    """A candidate that overflows merely scores badly."""
    with np.errstate(all="ignore"):
        return task()
