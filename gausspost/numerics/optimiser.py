"""L-BFGS, made safe for objectives that overflow away from their minimum."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from .arrays import Array

Objective = Callable[[Array], tuple[float, Array]]


class Minimum(NamedTuple):
    point: Array
    value: float
    converged: bool


def minimise(
    objective: Objective,
    start: Array,
    tolerance: float,
    iterations: int,
    metric: Array | None = None,
) -> Minimum:
    """Stop once three iterations together gain less than ``tolerance``.

    ``metric`` is a square root of the inverse Hessian, roughly: a matrix, which may be sparse, or
    its diagonal.
    """
    metric = np.ones(len(start)) if metric is None else metric
    apply = operator.matmul if metric.ndim == 2 else operator.mul
    with np.errstate(all="ignore"):
        first_value, first_gradient = objective(start)
    if not (np.isfinite(first_value) and np.isfinite(first_gradient).all()):
        return Minimum(start, np.inf, False)
    # SciPy's first step has length 1; this makes it Newton's, if that is shorter.
    steps = metric * np.clip(np.linalg.norm(apply(first_gradient, metric)), 1e-8, 0.5)
    best, history = Minimum(start, first_value, False), [first_value]

    def scaled(u: Array) -> tuple[float, Array]:
        nonlocal best
        point = start + apply(steps, u)
        try:
            value, gradient = objective(point) if u.any() else (first_value, first_gradient)
        except np.linalg.LinAlgError:
            value = np.nan
        if not (value < first_value + 10 and np.isfinite(value + gradient.sum())):
            return history[-1] + 1, np.zeros(len(u))  # the line search then steps back
        if value < best.value:
            best = Minimum(point, value, False)
        return value, apply(gradient, steps)

    def settled() -> bool:
        return history[max(len(history) - 4, 0)] - history[-1] < tolerance

    def watch(intermediate_result: Any) -> None:
        history.append(intermediate_result.fun)
        if len(history) > 2 and settled():
            raise StopIteration

    limits = {"maxiter": iterations, "maxfun": 2 * iterations + 10, "maxcor": 20}
    with np.errstate(all="ignore"):
        result = minimize(
            scaled,
            np.zeros(len(start)),
            jac=True,
            method="L-BFGS-B",
            callback=watch,
            options={**limits, "ftol": 0, "gtol": 1e-14},
        )
    return best._replace(converged=bool(settled() or result.success))
