"""Priors that a source does not state, read back from its prior column or its unit cube."""

import math

import numpy as np

from ..numerics.arrays import Array
from ..parameters.names import Bound
from ..priors.prior import FLAT, Prior
from .run import Formula, Run

LIKELIHOOD_ALONE = (
    "the whole prior: the sampler stored ln L alone, which has the shape of ln P only if the "
    "prior was flat"
)


def from_density(run: Run, names: list[str], x: Array, log_prior: Array, error: float = 0) -> None:
    """Flat and normal priors make ln prior a sum of parabolas. Any other leaves them unknown.

    ``error`` is the rounding of ``log_prior``, if it is more than that of eight digits.
    """
    found: dict[str, Prior] = {}
    sound = np.isfinite(x).all(axis=1) & np.isfinite(log_prior)
    x, first = np.unique(x[sound], axis=0, return_index=True)
    y = -log_prior[sound][first]
    if len(y) > 1 and np.ptp(y) <= error + 1e-12 * abs(y[0]):
        found = dict.fromkeys(names, FLAT)
    elif len(y) > 4 * len(names) + 10 and x.std(axis=0).all():
        centre, spread = x.mean(axis=0), x.std(axis=0)
        z = (x - centre) / spread
        design = np.c_[z, z**2, np.ones(len(y))]
        terms, _, rank, _ = np.linalg.lstsq(design, y, rcond=1e-6)
        noise = max((y - design @ terms).std(), 1e-13 * np.abs(y).max())
        if rank == len(terms) and noise < error + 1e-4 * y.std() + 1e-7 * np.abs(y).max():
            for i, name in enumerate(names):
                slope, curvature = terms[i], terms[len(names) + i]
                if abs(slope) + abs(curvature) < 3 * noise:
                    found[name] = FLAT
                elif curvature > 300 * noise:
                    shift, blur = -slope / (2 * curvature), noise / curvature
                    scale = spread[i] / math.sqrt(2 * curvature)
                    loc = _rounded(
                        centre[i] + shift * spread[i], blur * spread[i] * (1 + abs(shift))
                    )
                    found[name] = Prior(
                        "norm", {"loc": loc, "scale": _rounded(scale, blur * scale)}
                    )
    _record(run, names, found)


def from_unit_cube(run: Run, cube: Array, x: Array) -> None:
    """From a nested sampler's points, before and after its prior transform.

    ln L becomes ln P if every prior turns out flat, log-uniform or normal.
    """
    from scipy.special import ndtri

    names = run.parameters[: cube.shape[1]]
    run.derived = set(run.parameters) - set(names)
    inside = ((cube > 1e-9) & (cube < 1 - 1e-9)).all(axis=1)
    found: dict[str, Prior] = {}
    for name, u, values in zip(names, cube[inside].T, x[inside].T, strict=False):
        if ends := _line(u, values):
            found[name], run.bounds[name] = FLAT, _range(ends, values)
        elif ends := _line(ndtri(u), values):
            found[name] = Prior("norm", {"loc": ends[0], "scale": abs(ends[1] - ends[0])})
        elif values.size and values.min() > 0 and (ends := _line(u, np.log(values))):
            lower, upper = (float(f"{math.exp(end):.9g}") for end in sorted(ends))
            found[name] = Prior("loguniform", {"a": lower, "b": upper})
            run.bounds[name] = _range((lower, upper), values)
    run.state(sampled=tuple(names))
    _record(run, names, found)
    if len(found) == len(names):
        add_to_likelihood(run)


def add_to_likelihood(run: Run) -> None:
    """Turn ln L into ln P, with the stated priors."""
    assert run.log_post is not None
    (columns, likelihood), priors = run.log_post, run.origin.priors
    log_norm = 0.0
    for name, prior in priors.items():
        ends = np.array(run.bounds.get(name, (None, None)), dtype=float)
        log_norm += prior.log_mass(np.where(np.isnan(ends), [-np.inf, np.inf], ends))
    shaped = {run.names.index(name): prior for name, prior in priors.items() if not prior.is_flat}

    def log_post(*values: Array) -> Array:
        pairs = zip(shaped.values(), values[len(columns) :], strict=True)
        return likelihood(*values[: len(columns)]) + sum(p.log_pdf(x) for p, x in pairs) - log_norm

    run.log_post = Formula([*columns, *shaped], log_post)
    run.state(log_post_lacks="", log_post_is_likelihood=False)


def _record(run: Run, names: list[str], found: dict[str, Prior]) -> None:
    priors = {**found, **run.origin.priors}
    run.state(priors=priors, unknown_priors=tuple(name for name in names if name not in priors))


def _line(t: Array, values: Array) -> tuple[float, float] | None:
    """The values at t = 0 and t = 1, if they lie on a straight line."""
    if len(t) < 10 or not np.isfinite(values).all() or not np.ptp(values):
        return None
    slope, start = np.polyfit(t, values, 1)
    if np.abs(start + slope * t - values).max() > 1e-9 * abs(slope) + 1e-13 * abs(start):
        return None
    return _rounded(start, 1e-11 * abs(slope)), _rounded(start + slope, 1e-11 * abs(slope))


def _range(ends: tuple[float, float], values: Array) -> Bound:
    return min(*ends, float(values.min())), max(*ends, float(values.max()))


def _rounded(value: float, error: float) -> float:
    """To the digits that are sure, so that two runs with one prior state the same numbers."""
    return round(float(value), math.floor(-math.log10(2 * error))) + 0.0
