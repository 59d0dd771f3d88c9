"""Calling a user's costly function at many points, here or on a pool of workers."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import GaussPostError
from ..numerics.arrays import Array

AGREEMENT = 0.02
"""What rounding in a text file, or a theory code's noise, does to ln P."""
_AT_ONCE = 50  # points for a vectorised function; fixed, so that a pool cannot change its rounding


class Outcome(NamedTuple):
    """What one call gave. If it failed, ``value`` is NaN and ``fault`` says what happened."""

    value: float
    fault: str = ""
    columns: tuple[float, ...] = ()
    """Derived parameters, from a function of ours that computes them."""


@dataclass(frozen=True)
class _Task:
    """Runs on a worker. It returns the function's faults, so that no other call is lost to them."""

    function: Callable[[Array], Any]
    vectorize: bool
    catches: bool

    def __call__(self, job: tuple[int, Array]) -> tuple[int, list[Outcome]]:
        return job[0], self._outcomes(job[1])

    def _outcomes(self, points: Array) -> list[Outcome]:
        try:
            result = self.function(points.copy() if self.vectorize else points[0].copy())
        except Exception as error:
            if not self.catches:
                raise
            if len(points) > 1:  # find the points that are to blame
                return [self._outcomes(point[None])[0] for point in points]
            return [Outcome(np.nan, f"raised {type(error).__name__}: {error}"[:300])]
        if not self.vectorize:
            return [_outcome(result)]
        if isinstance(result, list | tuple) or np.ndim(result):
            if len(result) == len(points):
                return [_outcome(each) for each in result]
        elif len(points) == 1:
            return [_outcome(result)]
        fault = f"did not return one number for each of {len(points)} points, but {result!r:.60}"
        return [Outcome(np.nan, fault)] * len(points)


def _outcome(result: Any) -> Outcome:
    if not isinstance(result, Outcome):
        try:  # after the first item come emcee's blobs
            first = result[0] if isinstance(result, tuple) else result
            result = Outcome(float(np.asarray(first).item()))
        except (TypeError, ValueError, IndexError):
            return Outcome(np.nan, f"must return one number for one point, not {result!r:.80}")
    return result if result.value < np.inf else Outcome(np.nan, f"is {result.value}")


class Caller:
    """A function of one point, or with ``vectorize`` of an (n, d) array, and where to run it.

    With ``catches``, an exception in the function is an `Outcome` like any other.
    """

    def __init__(
        self, function: Callable[[Array], Any], vectorize: bool, pool: Any, catches: bool = True
    ) -> None:
        if hasattr(pool, "get_executor"):  # a Dask client, whose own map returns futures
            pool = pool.get_executor(pure=False)
        if pool is not None and not hasattr(pool, "map"):
            raise GaussPostError("pool must have a map method, as multiprocessing.Pool() has")
        self._task, self._pool = _Task(function, vectorize, catches), pool

    def __call__(self, points: Array) -> list[Outcome]:
        found = dict(self.as_finished(points))
        return [found[i] for i in range(len(points))]

    def as_finished(self, points: Array) -> Iterator[tuple[int, Outcome]]:
        """Each point's row and outcome, as soon as the pool hands it back."""
        size = _AT_ONCE if self._task.vectorize else 1
        jobs = [(i, points[i : i + size]) for i in range(0, len(points), size)]
        try:
            for first, outcomes in self._results(jobs):
                yield from enumerate(outcomes, first)
        except Exception as error:
            if not self._task.catches:
                raise
            raise GaussPostError(
                f"the pool failed ({type(error).__name__}: {error}); its workers must stay alive, "
                "and be able to import the function, so define that at the top level of a module"
            ) from error

    def _results(self, jobs: Sequence[tuple[int, Array]]) -> Iterator[tuple[int, list[Outcome]]]:
        pool = self._pool
        if pool is None:
            yield from map(self._task, jobs)
        elif not hasattr(pool, "submit"):
            yield from getattr(pool, "imap_unordered", pool.map)(self._task, jobs)
        else:
            futures = [pool.submit(self._task, job) for job in jobs]
            try:
                yield from (future.result() for future in as_completed(futures))
            finally:
                for future in futures:
                    future.cancel()


def common_offset(called: Array, stored: Array) -> float | None:
    """The constant by which a function exceeds a chain's stored ln P, if that is all it does."""
    offsets = called - stored
    is_same = np.isfinite(offsets).all() and np.ptp(offsets) < AGREEMENT
    return float(offsets.mean()) if is_same else None
