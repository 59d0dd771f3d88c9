"""Fits to other weightings of a chain, which show how far a density may be off."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..numerics.arrays import Array
from .flow import Flow
from .plain import Data, entry, numbers, require

_MOST_SCORES = 500_000  # held at once
_LARGEST_INTEGER = 9999


@dataclass(frozen=True, eq=False)
class Replicas:
    """Small changes to the numbers of a flow. The mean square of their effects is a variance."""

    flow: Flow
    """The fit itself, with spare curves so that its shape can vary in ways that it does not."""
    steps: Array
    """The change in its `params` for each replica, shape (replicas, params)."""
    inflation: Array
    """Rows of ln q and of a factor on the effects there, for the misfit that ln P reveals."""

    def __len__(self) -> int:
        return len(self.steps)

    def deviations(self, x: Array) -> Array:
        """Each replica's change in ln q, to first order, at (d, n) points: shape (replicas, n)."""
        changes, size = (
            np.empty((len(self), x.shape[1])),
            max(_MOST_SCORES // self.steps.shape[1], 500),
        )
        for start in range(0, x.shape[1], size):
            log_q, pull = self.flow.linearise(np.ascontiguousarray(x[:, start : start + size]))
            scores = pull(np.interp(log_q, *self.inflation.T), True)[1]
            changes[:, start : start + size] = self.steps @ scores
        return changes

    def to_data(self) -> Data:
        """The steps as short whole numbers, each column with its own unit."""
        largest = np.abs(self.steps).max(axis=0) / _LARGEST_INTEGER
        units = 10.0 ** np.ceil(np.log10(np.maximum(largest, 1e-30)) - 1e-9)
        return {
            **self.flow.to_data(),
            "exponents": np.log10(units).round().astype(int).tolist(),
            "steps": (self.steps / units).round().astype(int).tolist(),
            "inflation": self.inflation.tolist(),
        }

    @classmethod
    def from_data(cls, data: Data, box: Array) -> Self:
        flow, count = Flow.from_data(data, box), len(entry(data, "steps", list))
        require(2 <= count <= 100, "there must be 2 to 100 replicas")
        exponents = numbers(data, "exponents", len(flow.params))
        steps = numbers(data, "steps", count, len(flow.params))
        require(max(abs(exponents).max(), abs(steps).max() / 1000) <= 30, "a step is out of range")
        inflation = numbers(data, "inflation", None, 2)
        require(
            len(inflation) and (np.diff(inflation[:, 0]) > 0).all() and inflation[:, 1].min() > 0,
            "the replicas' inflation needs rising levels and positive factors",
        )
        return cls(flow, steps * 10.0**exponents, inflation)


NO_INFLATION = np.array([[0.0, 1.0]])


def root_mean_square(changes: Array) -> Any:
    """The standard error of a quantity, from each replica's change in it along the last axis."""
    return np.sqrt(np.mean(np.square(changes), axis=-1))


def side_by_side(deviations: Sequence[Array]) -> Array:
    """Join the deviations of independent fits, scaled so that their variances add."""
    total = sum(each.shape[-1] for each in deviations)
    return np.concatenate([each * np.sqrt(total / each.shape[-1]) for each in deviations], axis=-1)


def fewer(deviations: Array, count: int) -> Array:
    """Mix the replicas on the last axis into at most so many, keeping their mean square."""
    if (total := deviations.shape[-1]) <= count:
        return deviations
    return deviations @ np.random.default_rng(0).choice([-1, 1], (total, count)) / np.sqrt(total)


def errors_of_means(x: Array, deviations: Array, are_misfits: bool = False) -> Any:
    """The standard error of each mean of (n, d) draws, in its σ.

    The replicas of a fit to ln P stand for its misfit. They have the size of that misfit but not
    its direction, so a part of it counts for every mean.
    """
    errors = root_mean_square(changes_in_means(x / x.std(axis=0), deviations))
    size = np.sqrt(deviations.var(axis=0).mean()) if are_misfits else 0.0
    return np.maximum(errors, min(size / 3, errors.max(initial=0)))


def changes_in_means(values: Array, deviations: Array) -> Array:
    """How each replica moves the means of (n, m) values at draws: shape (m, replicas)."""
    return (values - values.mean(axis=0)).T @ deviations / len(values)
