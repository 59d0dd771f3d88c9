"""Small chains for the manual's examples."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from ..errors import GaussPostError
from ..numerics.arrays import Array
from ..priors.prior import FLAT, Prior
from ..samples.chain import Chain, replaced
from ..samples.origin import Origin
from . import bao
from .sampling import run_emcee

_BOUNDS = bao.BOUNDS | {
    "omegam": (0.1, 0.6),
    "sigma8": (0.4, 1.4),
    "H0": (40.0, 100.0),
    "tau": (0.01, 0.8),
    "mnu": (0.0, 2.0),
}
_LABELS = bao.LABELS | {
    "w": "w",
    "sigma8": r"\sigma_8",
    "H0": "H_0",
    "tau": r"\tau",
    "mnu": r"\Sigma m_\nu",
}
_TAU = {"loc": 0.055, "scale": 0.007}


def _cmb(omegam: Array, sigma8: Array, H0: Array, tau: Array) -> Array:
    return (
        norm.logpdf(omegam, 0.315, 0.01)
        + norm.logpdf(H0, 67.4 - 70 * (omegam - 0.315), 0.2)
        + norm.logpdf(sigma8, 0.811 + 0.4 * (omegam - 0.315) + 0.8 * (tau - 0.055), 0.004)
        + norm.logpdf(tau, 0.065, 0.02)
    )


def _lensing(omegam: Array, sigma8: Array, mnu: Array) -> Array:
    return (
        norm.logpdf(np.log(omegam / 0.29), 0, 0.17)
        + norm.logpdf(sigma8 * np.sqrt(omegam / 0.3), 0.79 - 0.03 * mnu, 0.025)
        + norm.logpdf(mnu, 0, 0.3)
    )


class _Example(NamedTuple):
    log_like: Callable[..., Array]
    start: Mapping[str, float]


_EXAMPLES = {
    "cmb": _Example(_cmb, {"omegam": 0.315, "sigma8": 0.81, "H0": 67.4, "tau": 0.055}),
    "lensing": _Example(_lensing, {"omegam": 0.29, "sigma8": 0.8, "mnu": 0.2}),
    "bao": _Example(bao.Likelihood(), {"omegam": 0.3, "hrd": 101.0}),
    "bao-wcdm": _Example(bao.Likelihood(), {"omegam": 0.3, "hrd": 101.0, "w": -1.0}),
}


def example(name: str) -> Chain:
    """A small chain to try things on. emcee makes it in about a second, the same at every call.

    Parameters
    ----------
    name : {"cmb", "lensing", "bao", "bao-wcdm"}
        The first two are made up, in the shapes that such experiments give. ``"cmb"`` has
        ``omegam``, ``sigma8``, ``H0`` and ``tau``, with a normal prior on the last. ``"lensing"``
        has ``omegam``, ``sigma8`` and ``mnu``. ``"bao"`` samples the DESI DR2 BAO measurements
        (arXiv:2503.14738) in ``omegam`` and ``hrd``, and ``"bao-wcdm"`` frees ``w`` too.

    Returns
    -------
    Chain
        With its ln P, bounds and priors, as if it had been read from a run's files.

    Examples
    --------
    >>> gp.example("lensing").names
    ['omegam', 'sigma8', 'mnu']
    """
    if not isinstance(name, str) or name not in _EXAMPLES:
        raise GaussPostError(f"there is no example {name!r}; choose from {', '.join(_EXAMPLES)}")
    return _sampled(name)


@cache
def _sampled(name: str) -> Chain:
    log_like, start = _EXAMPLES[name]
    bounds = {key: _BOUNDS[key] for key in start}
    lower, upper = np.transpose(list(bounds.values()))
    log_volume = sum(np.log(b - a) for key, (a, b) in bounds.items() if key != "tau")

    def log_post(x: Array) -> Array:
        inside = x.clip(lower, upper)
        values = dict(zip(start, inside.T, strict=True))
        log_prior = norm.logpdf(values["tau"], **_TAU) if "tau" in values else 0.0
        return np.where((inside == x).all(1), log_like(**values) + log_prior - log_volume, -np.inf)

    seed = list(_EXAMPLES).index(name)
    chain = run_emcee(log_post, start, bounds, _LABELS, seed, steps=800)
    priors = {key: Prior("norm", _TAU) if key == "tau" else FLAT for key in start}
    origin = replace(Origin(), source=name, sampled=tuple(start), priors=priors)
    return replaced(chain, origin=origin, notes=())
