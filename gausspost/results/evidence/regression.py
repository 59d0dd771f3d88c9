"""The estimator of Schuhmann, Joachimi & Peiris (2016): a quadratic fit to the mapped ln P."""

from dataclasses import dataclass

import numpy as np

from ...density.flow import Flow
from ...density.mixture import Mixture
from ...errors import GaussPostError, option
from ...numerics.arrays import Array
from ...numerics.normal import LOG_ROOT_2PI
from ...samples.rows import Rows

_RESAMPLES = 200


@dataclass(frozen=True, eq=False)
class Regression:
    log_z: float
    analytic_error: float
    bootstrap_error: float
    scatter: float
    """The standard deviation of the residuals."""
    flow: Flow
    """The maps over the Gaussian that the regression found."""


def regress(flow: Flow, rows: Rows, rng: np.random.Generator) -> Regression:
    """Fit and integrate a Gaussian through ln P in the coordinates of the flow's base."""
    assert rows.log_post is not None
    y, log_jacobian = flow.forward(np.ascontiguousarray(rows.x.T))
    d, centre = len(y), y @ rows.weights
    root = np.linalg.cholesky(np.atleast_2d(np.cov(y, aweights=rows.weights, ddof=0)))
    heights = rows.log_post - log_jacobian + np.log(np.diag(root)).sum()
    level = float(rows.weights @ heights)
    features = _features(np.linalg.solve(root, y - centre[:, None]))
    if len(rows) < 3 * len(features):
        raise GaussPostError(
            f"a regression in {d} dimensions needs {3 * len(features):,} distinct rows, and there "
            f"are {len(rows):,}; run the chain for longer"
        )

    block = rows.blocks(int(np.clip(rows.effective_size / 10, 8, 40)))
    parts = [np.flatnonzero(block == k) for k in np.unique(block)]
    weighted = [features[:, part] * rows.weights[part] for part in parts]
    grams = np.array([w @ features[:, p].T for w, p in zip(weighted, parts, strict=True)])
    moments = np.array([w @ (heights[p] - level) for w, p in zip(weighted, parts, strict=True)])
    coefficients = np.linalg.lstsq(grams.sum(axis=0), moments.sum(axis=0))[0]
    if (gaussian := integrate(coefficients, d)) is None:
        raise _diverges()
    log_z, mean, covariance = gaussian

    residuals = heights - level - coefficients @ features
    variance = rows.weights @ residuals**2 / (1 - len(features) / len(rows))
    slopes = log_z_gradient(mean, covariance)
    leverage = slopes @ np.linalg.lstsq(grams.sum(axis=0), slopes)[0]
    analytic = np.sqrt(variance * leverage / rows.effective_size_of(residuals))

    resampled = []
    for counts in rng.multinomial(len(parts), np.full(len(parts), 1 / len(parts)), _RESAMPLES):
        gram = np.tensordot(counts, grams, 1) + 1e-12 * np.eye(len(features))
        if again := integrate(np.linalg.solve(gram, counts @ moments), d):
            resampled.append(again[0])
    if len(resampled) < _RESAMPLES / 2:
        raise _diverges()
    bootstrap = np.std(resampled, ddof=1)
    base = Mixture.from_covariances(
        np.ones(1),
        (centre + root @ mean)[None],
        (root @ covariance @ root.T)[None],
        flow.base.truncation,
    )
    return Regression(
        level + log_z, float(analytic), float(bootstrap), variance**0.5, Flow(flow.maps, base)
    )


def _diverges() -> GaussPostError:
    return GaussPostError(
        "the quadratic fitted to ln P is not negative definite, so it has no integral: the maps do "
        f"not make this posterior Gaussian. Use {option('method', 'auto')}"
    )


def _features(z: Array) -> Array:
    i, j = np.triu_indices(len(z))
    return np.vstack([np.ones(z.shape[1]), z, z[i] * z[j]])


def integrate(coefficients: Array, d: int) -> tuple[float, Array, Array] | None:
    """ln of the integral, the mean and the covariance of exp(quadratic); None if it diverges."""
    upper = np.zeros((d, d))
    upper[np.triu_indices(d)] = coefficients[1 + d :]
    curvatures, axes = np.linalg.eigh(-(upper + upper.T))
    if curvatures.min() <= 0:
        return None
    covariance, linear = (axes / curvatures) @ axes.T, coefficients[1 : 1 + d]
    mean = covariance @ linear
    peak = coefficients[0] + linear @ mean / 2
    return float(peak - np.log(curvatures).sum() / 2 + d * LOG_ROOT_2PI), mean, covariance


def log_z_gradient(mean: Array, covariance: Array) -> Array:
    """The derivative of ln Z by each coefficient is the Gaussian's mean of that term.

    One gradient for all of ln Z keeps the covariance between the peak and the determinant.
    """
    return np.r_[1.0, mean, (covariance + np.outer(mean, mean))[np.triu_indices(len(mean))]]
