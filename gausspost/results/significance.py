"""How many σ a point is from a posterior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri, logsumexp, ndtri_exp
from scipy.stats import chi2

from ..errors import GaussPostError
from ..fitting.quick_fit import quick_fit
from ..notes import Note, info
from ..numerics.arrays import Array
from ..parameters.names import as_bounds, columns_of
from ..parameters.ranges import wrapped
from ..trust.verdict import LARGEST_SHIFT
from .base import Result, report
from .peaks import ON_LIMIT, Peak
from .subject import Subject
from .surface import KeptPriors, Surface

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
    credible_sigma, credible_error : float
        From the mass of the marginal posterior inside the contour through the point.
    reliable : bool
    notes : list of Note

    Examples
    --------
    >>> print(f"{post.significance({'H0': 70}).delta_chi2:.0f}")
    4
    """

    point: dict[str, float]
    delta_chi2: float
    error: float
    p_value: float
    sigma: float
    sigma_error: float
    credible_sigma: float
    credible_error: float
    reliable: bool
    notes: list[Note]

    def __repr__(self) -> str:
        lines = [
            f"{_where(self.point)}: Δχ² = {self.delta_chi2:.2f} ± {self.error:.2f}",
            f"By Wilks: {self.sigma:.2f}σ ± {self.sigma_error:.2f}, p = {self.p_value:.2g}",
            f"Credible contour through it: {self.credible_sigma:.2f}σ ± {self.credible_error:.2f}",
        ]
        return report(lines, self.reliable, self.notes)


def _where(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in point.items())


def significance(subject: Subject, given: Any, keep_priors: KeptPriors) -> Significance:
    point = _as_point(subject, given)
    names, where = list(point), _where(point)
    target = np.array(
        [wrapped(point[n], subject.ends_of(n)) if n in subject.angles else point[n] for n in names]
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
    log_p = _log_p(delta, len(names), limits)
    low, high = (_sigma(_log_tail(delta + shift, len(names))) for shift in (-error, error))
    sigma_error = (high - low) / 2
    credible, credible_error, remarks = _credible(surface, names, target, peak, error)
    doubts = surface.doubts(f"Δχ² at {where}", [peak], names)
    doubts += surface.bound_doubts("sparse-bound", [peak], subject.derived.roots_of(names))
    if (worst := max(sigma_error, credible_error)) > LARGEST_SHIFT and not doubts:
        kind = "significance" if worst == sigma_error else "credible contour"
        text = f"the {kind} at {where} is uncertain by {worst:.1f}σ; run a longer chain"
        doubts.append(Note("imprecise", text, names))
    if limits:
        text = (
            "the point is on a limit of the prior, which p allows for"
            + ", though on several it overstates p" * (limits > 1)
            + f"; as one tail of a Gaussian, p is {max(-ndtri_exp(log_p), 0):.2f}σ"
        )
        remarks.append(info(text))
    wilks = float(np.exp(log_p)), _sigma(log_p), sigma_error
    verdict = surface.verdict(doubts, remarks, delta)
    return Significance(point, delta, error, *wilks, credible, credible_error, *verdict)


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
    surface: Surface, names: list[str], target: Array, peak: Peak, error: float
) -> tuple[float, float, list[Note]]:
    """The σ of the credible contour through the point, its error, and any remarks."""
    subject = surface.subject
    values = subject.values_of(names)
    marginal = _marginal(subject, names, values)
    heights = marginal(values)
    steps = np.union1d(np.linspace(0, 1, 400), np.geomspace(1e-9, 1, 400))[:, None]
    path = (1 - steps) * values[heights.argmax()] + steps * target
    heights, levels = np.sort(heights), marginal(path)
    last = np.flatnonzero(np.searchsorted(heights, levels, side="right") >= _COUNTABLE)[-1]
    edge, level, remarks = heights[_COUNTABLE], levels[-1], []
    if last < len(path) - 1:
        # Too few draws lie further out to count, so the marginal is taken to fall as the profile.
        climber = (Surface(subject, True) if surface.divided else surface).holding(names)
        near, far = (climber.search(x, [peak.x], draws=200, climbs=3)[0] for x in path[[last, -1]])
        level = levels[last] - max(near.height - far.height, 0)
        reach = _sigma(np.log(_COUNTABLE / len(values)))
        remarks.append(
            info(f"past {reach:.1f}σ, credible contours are taken to follow the profile")
        )

    def sigma_at(level: float) -> float:
        if level >= edge:
            return _sigma(np.log(np.searchsorted(heights, level, side="right") / len(values)))
        delta = chdtri(len(names), _COUNTABLE / len(values)) + 2 * (edge - level)
        return _sigma(_log_tail(delta, len(names)))

    middle = sigma_at(level)
    blur = (sigma_at(level - error / 2) - sigma_at(level + error / 2)) / 2
    return middle, blur, remarks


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
