"""The likelihood of the DESI DR2 baryon acoustic oscillations, in a flat universe.

The measurements are those of table IV in DESI Collaboration (2025), arXiv:2503.14738.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array


class Tracer(NamedTuple):
    """D_M and D_H with their correlation, or D_V alone, in units of the sound horizon r_d."""

    name: str
    redshift: float
    values: tuple[float, ...]
    errors: tuple[float, ...]
    correlation: float = 0.0


TRACERS = (
    Tracer("BGS", 0.295, (7.942,), (0.075,)),
    Tracer("LRG1", 0.510, (13.588, 21.863), (0.167, 0.425), -0.459),
    Tracer("LRG2", 0.706, (17.351, 19.455), (0.177, 0.330), -0.404),
    Tracer("LRG3+ELG1", 0.934, (21.576, 17.641), (0.152, 0.193), -0.416),
    Tracer("ELG2", 1.321, (27.601, 14.176), (0.318, 0.221), -0.434),
    Tracer("QSO", 1.484, (30.512, 12.817), (0.760, 0.516), -0.500),
    Tracer("Lya", 2.330, (38.988, 8.632), (0.531, 0.101), -0.431),
)
LOW_REDSHIFT = tuple(tracer for tracer in TRACERS if tracer.redshift < 1)
HIGH_REDSHIFT = tuple(tracer for tracer in TRACERS if tracer.redshift >= 1)

BOUNDS = {"omegam": (0.2, 0.6), "hrd": (10.0, 1000.0), "w": (-3.0, 1.0), "wa": (-3.0, 2.0)}
"""The limits of the flat priors. Below omegam = 0.2 runs a thin ridge, where dark energy mimics
matter, that emcee would take far longer than a demo to explore."""
LABELS = {
    "omegam": r"\Omega_\mathrm{m}",
    "hrd": r"h r_\mathrm{d}\ [\mathrm{Mpc}]",
    "w": "w_0",
    "wa": "w_a",
}

_HUBBLE_DISTANCE = 2997.92458  # c / (100 km/s/Mpc), in Mpc
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Likelihood:
    """ln L of some tracers, for dark energy with equation of state w + wa (1 - a).

    Call it with ``omegam``, ``hrd`` (h r_d in Mpc) and perhaps ``w`` and ``wa``, as numbers or
    as arrays of one shape. Radiation is left out, which moves distances by less than 0.05%.
    """

    def __init__(self, tracers: Iterable[Tracer] = TRACERS) -> None:
        tracers = tuple(tracers)
        self.values = np.concatenate([tracer.values for tracer in tracers])
        self.covariance = np.zeros((len(self.values),) * 2)
        self._columns: list[int] = []
        for k, tracer in enumerate(tracers):
            block = slice(len(self._columns), len(self._columns) + len(tracer.values))
            correlations = np.where(np.eye(len(tracer.values)), 1, tracer.correlation)
            self.covariance[block, block] = correlations * np.outer(tracer.errors, tracer.errors)
            self._columns += [3 * k, 3 * k + 1] if len(tracer.values) == 2 else [3 * k + 2]
        self._redshifts = np.array([tracer.redshift for tracer in tracers])
        self._whiten = np.linalg.inv(np.linalg.cholesky(self.covariance)).T
        self._log_peak = -0.5 * np.linalg.slogdet(2 * np.pi * self.covariance)[1]

    def predict(
        self, omegam: ArrayLike, hrd: ArrayLike, w: ArrayLike = -1.0, wa: ArrayLike = 0.0
    ) -> Array:
        """The model's `values`, on the last axis."""
        omegam, w, wa = (np.asarray(v, dtype=float)[..., None, None] for v in (omegam, w, wa))
        z = self._redshifts[:, None] * np.append((_NODES + 1) / 2, 1)
        dark = np.exp(3 * ((1 + w + wa) * np.log1p(z) - wa * z / (1 + z)))
        unit = _HUBBLE_DISTANCE / np.asarray(hrd, dtype=float)[..., None, None]
        hubble = unit / np.sqrt(omegam * (1 + z) ** 3 + (1 - omegam) * dark)
        d_m, d_h = hubble[..., :-1] @ _WEIGHTS * self._redshifts / 2, hubble[..., -1]
        distances = np.stack([d_m, d_h, np.cbrt(self._redshifts * d_m**2 * d_h)], axis=-1)
        return distances.reshape(*d_m.shape[:-1], -1)[..., self._columns]

    def chi_squared(self, *args: ArrayLike, **parameters: ArrayLike) -> Array:
        return (((self.predict(*args, **parameters) - self.values) @ self._whiten) ** 2).sum(-1)

    def __call__(self, *args: ArrayLike, **parameters: ArrayLike) -> Array:
        return self._log_peak - 0.5 * self.chi_squared(*args, **parameters)

    def log_post(self, points: ArrayLike, bounds: Mapping[str, tuple[float, float]]) -> Array:
        """ln(L × flat prior) at points of shape (..., d), in the order of ``bounds``."""
        points = np.asarray(points, dtype=float)
        lower, upper = np.transpose(list(bounds.values()))
        inside = np.clip(points, lower, upper)
        log_l = self(**dict(zip(bounds, np.moveaxis(inside, -1, 0), strict=True)))
        return np.where((inside == points).all(-1), log_l - np.log(upper - lower).sum(), -np.inf)
