"""How many σ a point is from a posterior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri, logsumexp, ndtri_exp
from scipy.stats import chi2

from ..errors import GaussPostError
from ..notes import Note, info
from ..numerics.arrays import Array
from ..parameters import as_bounds, columns_of
from ..sampling.quick_fit import quick_fit
from .base import Result, report
from .peaks import ON_LIMIT, Peak
from .subject import Subject, wrapped
from .surface import KeptPriors, Surface

_COARSE = 0.3  # σ
_COUNTABLE = 100  # draws beyond a contour


@dataclass(frozen=True, repr=False)
class Significance(Result):
    """What `Posterior.significance` finds. Each σ is that of a Gaussian's two tails.

    Attributes
    ----------
    point : dict
    delta_chi2, error : float
        -2 ln of the best likelihood at the point over the best anywhere, and its standard error.
    p_value, sigma, sigma_error : float
        By Wilks's theorem, with a degree of freedom for each parameter, allowing for a bound.
    credible_sigma : float
        From the mass of the marginal posterior inside the contour through the point.
    reliable : bool
    notes : list of Note

    Examples
    --------
    >>> post.significance({"w": -1, "wa": 0}).sigma  # doctest: +SKIP
    2.23
    """

    point: dict[str, float]
    delta_chi2: float
    error: float
    p_value: float
    sigma: float
    sigma_error: float
    credible_sigma: float
    reliable: bool
    notes: list[Note]

    def __repr__(self) -> str:
        lines = [
            f"{_where(self.point)}: Δχ² = {self.delta_chi2:.2f} ± {self.error:.2f}",
            f"By Wilks: {self.sigma:.2f}σ ± {self.sigma_error:.2f}, p = {self.p_value:.2g}",
            f"Credible contour through it: {self.credible_sigma:.2f}σ",
        ]
        return report(lines, self.reliable, self.notes)


def _where(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in point.items())


def significance(subject: Subject, given: Any, keep_priors: KeptPriors) -> Significance:
    point = _as_point(subject, given)
    names, where = list(point), _where(point)
    target = np.array(
        [
            wrapped(point[n], subject.ends_of(n)) if n in subject.periodic else point[n]
            for n in names
        ]
    )
    surface = Surface(subject, keep_priors)
    climber = surface.holding(names)
    margins = subject.margins_in(names, target) / subject.margins_in(names, climber.values).std(0)
    hints = [peak.x for peak in surface.peaks]
    if (margins < -1e-9).any() or (
        peak := climber.search(target, hints, draws=200, climbs=6)[0]
    ).height == -np.inf:
        raise GaussPostError(
            f"there is no density at {where}: it lies outside the bounds or cuts, or absurdly far "
            "from the samples; check its units"
        )
    delta, error = (each.item() for each in surface.delta_chi2([peak]))
    limits = int(np.sum(margins < ON_LIMIT))
    log_p, low, high = (_log_p(delta + shift, len(names), limits) for shift in (0, -error, error))
    sigma_error = (_sigma(high) - _sigma(low)) / 2
    doubts = surface.doubts(f"Δχ² at {where}", [peak], names)
    if sigma_error > _COARSE and not doubts:
        text = f"the significance of {where} is uncertain by {sigma_error:.1f}σ; run a longer chain"
        doubts.append(Note("imprecise", text, names))
    credible, remarks = _credible(surface, names, target, peak)
    if limits:
        text = (
            "the point is on a limit of the prior, so half of the time a degree of freedom is lost"
        )
        remarks.append(info(text + "; on several limits, that understates σ" * (limits > 1)))
    p_value, verdict = float(np.exp(log_p)), surface.verdict(doubts, remarks)
    return Significance(
        point, delta, error, p_value, _sigma(log_p), sigma_error, credible, *verdict
    )


def _as_point(subject: Subject, given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping) or not given:
        raise GaussPostError('give the point as {name: value}, such as {"w": -1, "wa": 0}')
    point = {}
    for name in subject.known(given):
        try:
            point[name] = float(given[name])
        except (TypeError, ValueError):
            point[name] = np.nan
        if not np.isfinite(point[name]):
            raise GaussPostError(f"give {name!r} one finite number, not {given[name]!r}")
    return point


def _log_tail(delta: float, freedom: int) -> float:
    if delta > 1000:  # the tail underflows, and is by now twice the density
        return float(chi2.logpdf(delta, freedom) + np.log(2)) if freedom else -np.inf
    return float(chi2.logsf(delta, freedom)) if freedom else 0.0 if delta < 1e-3 else -np.inf


def _log_p(delta: float, freedom: int, limits: int) -> float:
    """On one limit, Δχ² is an even mixture of two χ². On more, that mixture is an upper bound."""
    tails = [_log_tail(delta, freedom - lost) for lost in range(1 + bool(limits))]
    return float(logsumexp(tails) - np.log(len(tails)))


def _sigma(log_p: float) -> float:
    return abs(float(ndtri_exp(log_p - np.log(2))))


def _credible(
    surface: Surface, names: list[str], target: Array, peak: Peak
) -> tuple[float, list[Note]]:
    subject = surface.subject
    values = subject.values_of(names)
    marginal = _marginal(subject, names, values)
    heights = marginal(values)
    path = np.linspace(values[heights.argmax()], target, 400)
    counts = np.searchsorted(np.sort(heights), marginal(path), side="right")
    last = np.flatnonzero(counts >= _COUNTABLE)[-1]
    mass = counts[last] / len(values)
    if last == len(path) - 1:
        return _sigma(np.log(mass)), []
    # Too few draws lie further out to count, so the marginal is taken to fall as the profile does.
    climber = (surface if not surface.divided else Surface(subject, True)).holding(names)
    near, far = (climber.search(at, [peak.x], draws=200, climbs=3)[0] for at in path[[last, -1]])
    delta = chdtri(len(names), mass) + 2 * max(near.height - far.height, 0)
    text = (
        f"past {_sigma(np.log(mass)):.1f}σ, the credible contours are taken to follow the profile"
    )
    return _sigma(_log_tail(delta, len(names))), [info(text)]


def _marginal(subject: Subject, names: Sequence[str], values: Array) -> Callable[[Array], Array]:
    """ln of their density, at (n, k) points."""
    if set(names) == set(subject.names):
        return lambda x: subject.log_prob(x[:, columns_of(subject.names, names)])
    post = None if subject.periodic else subject.post
    if post and (exact := post.exact_marginal(columns_of(names, post.all_names))):
        return exact.log_prob
    if len(names) > 2:
        bounds = as_bounds([tuple(subject.ends_of(name)) for name in names], names)
        return quick_fit(values[:20_000], bounds).log_prob
    marginals = subject.marginals(names)
    return lambda x: marginals.log_prob(tuple(range(len(names))), x.T)
