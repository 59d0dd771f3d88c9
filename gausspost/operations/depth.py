"""How deep some points lie in a fit, and whether its chain reached that far."""

from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri

from ..density.deriving import independent
from ..density.flow_density import FlowDensity
from ..density.replicas import errors_of_means, root_mean_square
from ..fitting.quick_fit import quick_fit
from ..fitting.replicas import with_replicas
from ..fitting.settings import UNKNOWN_SIZE
from ..notes import Note
from ..numerics.arrays import Array
from ..parameters.names import columns_of
from ..trust.extrapolation import REFINE, as_sigma, is_extrapolated

_GAUGE_DRAWS = 20_000
_COUNTABLE = 2e-3
POINTS = 3000
"""As many as are needed to judge a place."""


@dataclass(frozen=True)
class Cover:
    """Where some points lie in a fit; `Depth` explains the fields."""

    factor: str
    mass_beyond: float
    sigma: float
    samples_beyond: float | None
    extrapolated: bool
    error: InitVar[float | None] = None

    def __post_init__(self, error: float | None) -> None:
        vars(self).update(error=error)

    def __repr__(self) -> str:
        count = self.samples_beyond
        samples = (
            "" if count is None else f", {count:,.{0 if count > 9.9 else 1}f} effective samples"
        )
        share = f"{100 * self.mass_beyond:.3g}%" if self.mass_beyond > 1e-6 else "almost none"
        return f"{self.sigma:.1f}σ into {self.factor} (further out: {share} of its mass{samples})"


def depth_of(
    post: FlowDensity, title: str, x: Array, moved: Sequence[str], deviations: Array | None = None
) -> Cover:
    """How far into a fit's tail some (n, d) points lie, along the ``moved`` parameters."""
    names, x = independent(post, [name for name in post.all_names if name in moved]), x[:POINTS]
    points, size = post.columns(x, names), post.record.effective_size
    draws = post.columns(post.sample(_GAUGE_DRAWS, 0), names)
    mass = mass_beyond(post, names, points, draws=draws)
    # Among many parameters that agree, one that does not would be lost.
    least = min(mass, _least_along_one(post, names, points, draws)) if len(names) > 1 else mass
    deviations = with_replicas(post).deviations(x) if deviations is None else deviations
    error = float(root_mean_square(deviations.mean(axis=0)))
    is_far = bool(is_beyond_chain(post, least, error))
    mass = least if is_far else mass
    return Cover(title, mass, as_sigma(mass), size and mass * size, is_far, error)


def is_beyond_chain(post: FlowDensity, mass: Any, error: Any = np.inf, **how: float) -> Any:
    """`is_extrapolated` for a fit, at places with this mass further out and this error of ln q."""
    error = np.where(post.record.follows_log_post, error, np.inf)
    return is_extrapolated(post.record.effective_size or UNKNOWN_SIZE, mass, error, **how)


def largest_shift(x: Array, deviations: Array) -> float:
    """The largest error that the replicas give any mean of these draws, in its σ."""
    return float(errors_of_means(x[:, np.ptp(x, axis=0) > 0], deviations).max(initial=0))


def extrapolation_doubts(
    what: str,
    depths: Sequence[Cover],
    remedy: str = "sample the likelihoods together",
) -> list[Note]:
    if not (far := [depth for depth in depths if depth.extrapolated]):
        return []
    rest = f", and as far into {len(far) - 2} more" * (len(far) > 2)
    text = (
        f"{what} is extrapolation: it lies {', and '.join(map(repr, far[:2]))}{rest}, so it rests "
        f"on the tail of the fit and not on samples; {remedy}, or {REFINE}"
    )
    return [Note("extrapolation", text)]


def _least_along_one(post: FlowDensity, names: Sequence[str], points: Array, draws: Array) -> float:
    """The least `mass_beyond` in any one parameter."""
    below = (draws < np.median(points, axis=0)).mean(axis=0)
    outer = np.flatnonzero(abs(below - 0.5) > 0.47).tolist()
    masses = (mass_beyond(post, [names[i]], points[:, [i]], draws=draws[:, [i]]) for i in outer)
    return min(masses, default=1.0)


def mass_beyond(
    post: FlowDensity,
    names: Sequence[str],
    points: Array,
    draws: Array | None = None,
) -> float:
    """The mass of a marginal outside the contour that holds half of the points.

    The names may be derived, if they are independent.
    """
    return float(np.median(gauge(post, names, draws)(points)))


def gauge(
    post: FlowDensity, names: Sequence[str], draws: Array | None = None
) -> Callable[[Array], Array]:
    """Make a function that gives the marginal's mass outside the contour through a point."""
    columns = columns_of(names, post.all_names)
    draws = post.columns(post.sample(_GAUGE_DRAWS, 0), names) if draws is None else draws
    draws = draws[np.isfinite(draws).all(axis=1)]
    marginal = post.exact_marginal(columns) or quick_fit(draws[:8000], *post.limits(columns))
    heights = np.sort(marginal.log_prob(draws))
    last, middle = np.quantile(heights, [_COUNTABLE, 0.5])

    def masses(points: Array) -> Array:
        level = np.maximum(marginal.log_prob(points), -1e300)
        counted = np.searchsorted(heights, level, side="right") / len(heights)
        # The lowest place of a flat density is not its tail.
        counted = np.where(level > middle - 1, np.maximum(counted, 0.1), counted)
        # Where too few draws lie further out to count, go on as a Gaussian would.
        far = chdtrc(len(names), chdtri(len(names), _COUNTABLE) + 2 * np.maximum(last - level, 0))
        return np.where(level >= min(last, middle - 1), counted, far)

    return masses
