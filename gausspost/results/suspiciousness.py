"""The suspiciousness of Handley and Lemos (2019), from two fits and their product."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp, softmax
from scipy.stats import chi2

from ..density.flow_density import FlowDensity
from ..density.replicas import root_mean_square
from ..errors import GaussPostError
from ..fitting.replicas import with_replicas
from ..notes import Note, info
from ..numerics.arrays import Array
from ..operations.product.product import Product
from ..operations.product.sampling import draw_from
from ..operations.run_prior import prior_of
from ..trust.verdict import (
    LARGEST_SHIFT,
    faults_in,
    imprecision_doubts,
    judge,
    log_error_from,
    weighed,
)
from .base import Result, report
from .depths import judged

_DRAWS = 100_000
_BATCHES = 20
_REPLICA_DRAWS = 8000
_FEWEST_DIMENSIONS = 0.5  # with fewer, the chi-squared law does not describe ln S


@dataclass(frozen=True, repr=False)
class Suspiciousness(Result):
    """How far two experiments disagree, by their likelihoods. `suspiciousness` makes one.

    Attributes
    ----------
    log_s, log_s_error : float
        ln S, the evidence ratio with the prior's volume taken out. It is negative in a tension.
    dimensions, dimensions_error : float
        The Bayesian dimensionality: how many parameters both experiments constrain.
    p_value : float
        The chance of so low a value, if ``dimensions - 2 log_s`` follows a chi-squared law.
    sigma, error : float
        That chance as the two tails of a Gaussian, and the standard error of it.
    reliable : bool
    notes : list of Note

    Examples
    --------
    >>> print(f"{gp.suspiciousness(post, other).dimensions:.0f}")
    2
    """

    log_s: float
    log_s_error: float
    dimensions: float
    dimensions_error: float
    p_value: float
    sigma: float
    error: float
    reliable: bool
    notes: list[Note]

    def __repr__(self) -> str:
        line = (
            f"Suspiciousness: {self.sigma:.2f} ± {max(self.error, 0.01):.2f}σ "
            f"(p = {self.p_value:.2g}), from ln S = {self.log_s:.2f} ± {self.log_s_error:.2f} in "
            f"{self.dimensions:.2f} ± {self.dimensions_error:.2f} dimensions"
        )
        return report([line], self.reliable, self.notes)


class _Moments(NamedTuple):
    """The mean of ln L over one posterior, and twice its variance, on the last axis."""

    whole: Array
    batches: Array
    replicas: list[Array]
    """How each replica of each fit would change them."""


def suspiciousness_of(product: Product) -> Suspiciousness:
    """ln S and the dimensionality need only ln L at draws, so its constants cancel."""
    posts, rng = [with_replicas(post) for post in product.posts], np.random.default_rng(0)
    draws = draw_from(product, _DRAWS, rng)
    trust, x = judged(product, draws).trust, rng.permutation(draws.x)
    both = _moments(posts, [product.columns(x, post.names) for post in posts])
    alone = [_moments([post], [_within(product, post, rng)]) for post in posts]
    sign = np.array([1, -1])  # ln S is the joint's less the two alone, and d is the reverse
    whole = sign * (both.whole - sum(each.whole for each in alone))
    batches = sign * (both.batches - sum(each.batches for each in alone))
    inherited = weighed(trust.notes)
    place = min(depth.mass_beyond for depth in trust.depths)
    # Each row is a change of (ln S, d). The root mean squares of the groups add in quadrature.
    changes = [
        (batches - whole) / np.sqrt(_BATCHES - 1),
        *(sign * (own - each.replicas[0]) for own, each in zip(both.replicas, alone, strict=True)),
        np.array([[log_error_from(inherited, place), 0.0]]),
    ]
    errors = np.linalg.norm([root_mean_square(each.T) for each in changes], axis=0)
    log_p, sigma = _significance(whole)
    moved = [root_mean_square(_significance(whole + each)[1] - sigma) for each in changes]
    error = float(np.linalg.norm(moved))
    doubts = imprecision_doubts("the suspiciousness", error, "σ", LARGEST_SHIFT)
    if whole[1] < _FEWEST_DIMENSIONS:
        text = (
            f"the two experiments constrain only {whole[1]:.1f} dimensions in common, too few to "
            "turn ln S into a probability; quote ln S alone, or use tension"
        )
        doubts = [Note("imprecise", text)]
    conflicts, remarks = _on_priors(posts)
    verdict = judge(conflicts + ([] if faults_in(inherited) else doubts), inherited, remarks)
    numbers = whole[0], errors[0], whole[1], errors[1], np.exp(log_p), sigma, error
    return Suspiciousness(*map(float, numbers), *verdict)  # type: ignore


def _significance(values: Array) -> tuple[Array, Array]:
    """ln p and σ, for (ln S, d) on the last axis."""
    log_s, d = values[..., 0], values[..., 1].clip(min=_FEWEST_DIMENSIONS)
    statistic = np.maximum(d - 2 * log_s, 0)
    # Far out the tail underflows, and is by then twice the density.
    far = chi2.logpdf(np.maximum(statistic, 1), d) + np.log(2)
    log_p = np.where(statistic > 1000, far, chi2.logsf(statistic, d))
    return log_p, abs(ndtri_exp(log_p - np.log(2)))


def _within(product: Product, post: FlowDensity, rng: np.random.Generator) -> Array:
    """Draws of one experiment alone, under the prior range that both have."""
    x = post.sample(_DRAWS, rng)
    for i, name in enumerate(post.names):
        if name not in post.periodic:
            lower, upper = product.ledger.prior.ranges.get(name, (-np.inf, np.inf))
            x = x[(lower <= x[:, i]) & (x[:, i] <= upper)]
    if len(x) < _REPLICA_DRAWS / 4:
        raise GaussPostError(
            "the suspiciousness needs both runs to have had one prior, and their ranges hardly "
            "overlap; give each the same range with with_prior, or use tension"
        )
    return x


def _moments(posts: Sequence[FlowDensity], points: Sequence[Array]) -> _Moments:
    """The moments of the sum of these fits' ln L, at draws of their product."""
    log_l = sum(
        post.array_log_prob(x) - prior_of(post).log_parts(dict(zip(post.names, x.T, strict=True)))
        for post, x in zip(posts, points, strict=True)
    )
    assert isinstance(log_l, np.ndarray)
    few = log_l[:_REPLICA_DRAWS, None]

    def moments(values: Array, log_weights: Array) -> Array:
        weights = softmax(log_weights, axis=0)
        mean = (weights * values).sum(axis=0)
        return np.stack([mean, 2 * (weights * (values - mean) ** 2).sum(axis=0)], axis=-1)

    replicas: list[Array] = []
    for post, x in zip(posts, points, strict=True):
        # A replica changes both ln L at each draw and the weight of that draw.
        change = post.deviations(x[:_REPLICA_DRAWS]).clip(-2, 2)
        replicas.append((moments(few + change, change) - moments(few - change, -change)) / 2)
    batches = np.array([moments(each, 0 * each) for each in np.array_split(log_l, _BATCHES)])
    return _Moments(moments(log_l, 0 * log_l), batches, replicas)


def _on_priors(posts: Sequence[FlowDensity]) -> tuple[list[Note], list[Note]]:
    """A doubt if the two runs' priors differ, and a remark if a part is not known."""
    priors = [prior_of(post) for post in posts]
    shared = [name for name in posts[0].names if name in posts[1].names]
    unknown = [str(part) for prior in priors for part in prior.unknown_on(shared)]
    if differ := [n for n in shared if priors[0].shape_of(n) != priors[1].shape_of(n)]:
        text = (
            f"the runs had different priors on {', '.join(differ)}, and the suspiciousness takes "
            "them to be the same; give both one prior with with_prior"
        )
        return [Note("prior-conflict", text, differ)], []
    text = f"ln L still holds a part of the prior that is not known: {'; '.join(unknown)}"
    return [], [info(text)] * bool(unknown)
