"""Comparing a fit's means and widths with those of the weighted calls, and correcting them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...density.flow_density import FlowDensity
from ...fitting.cuts import cut_down
from ...fitting.loss import Loss
from ...fitting.refine import refine
from ...fitting.settings import MOST_LOG_POST_WEIGHT
from ...fitting.shortening import shortened
from ...marginals import even_draws
from ...numerics.arrays import Array
from ...samplers.importance import Weighted
from ...samplers.proposals import Region
from ...samples.origin import SHAPE_TERMS
from ...samples.rows import Rows

_REPLICAS = 16
_WORTH_CORRECTING = 0.02  # σ
_DRAWS, _EVEN_DRAWS = 8000, 2**16


class Gaps(NamedTuple):
    """The calls' means less the fit's, in σ, and then the same for ln of the widths."""

    gaps: Array
    terms: Array
    """For each gap, the noise from each call."""

    @property
    def noise(self) -> Array:
        return np.linalg.norm(self.terms, axis=1)

    def as_shifts(self, names: Sequence[str], least: float) -> dict[str, tuple[float, ...]]:
        """As `Origin.shifts`: replicas that scatter by as much as the gaps and their noise.

        ``least`` is a further error that the calls cannot show.
        """
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.terms.shape[1], _REPLICAS))
        scatter = self.terms @ signs
        variances = self.gaps**2 + self.noise**2 + least**2
        sizes = np.sqrt(variances / (np.mean(scatter**2, axis=1) + 1e-300))
        means, widths = np.split(scatter * sizes[:, None], 2)
        changes = np.zeros((len(names), SHAPE_TERMS, _REPLICAS))
        changes[:, 0], changes[:, 1] = means, np.sqrt(2) * widths  # (z² - 1) / √2 is the second
        return dict(zip(names, map(tuple, changes.reshape(len(names), -1).tolist()), strict=True))


def _features(x: Array, found: Weighted) -> Array:
    centre = found.weights @ found.x
    z = (x - centre) / np.sqrt(found.weights @ (found.x - centre) ** 2)
    return np.c_[z, z**2 / 2].T


def gaps_between(post: FlowDensity, found: Weighted) -> Gaps:
    """The calls are also weighted by the fit, whose moments are known: a control variate.

    If the fit is close to the target, that cancels most of the calls' noise.
    """
    exact, fitted = found.weights, softmax(found.log_weights_for(post.array_log_prob(found.x)))
    draws = even_draws(post, _EVEN_DRAWS).T
    own = _features(draws[np.isfinite(draws).all(axis=1)], found).mean(axis=1)
    gaps, terms = [], []
    for f, known in zip(_features(found.x, found), own, strict=True):
        noise, control = (found.noise_in(w * (f - w @ f)) for w in (exact, fitted))
        share = np.clip(noise @ control / (control @ control + 1e-300), 0, 1)
        gaps.append(exact @ f - known - share * (fitted @ f - known))
        terms.append(noise - share * control)
    return Gaps(np.array(gaps), np.array(terms))


def corrected(post: FlowDensity, found: Weighted) -> FlowDensity:
    """A fit to ln P that cannot take the target's shape may miss its moments. This mends those."""
    before = gaps_between(post, found)
    # Of the gaps, take only the share that is not noise, as James and Stein would.
    ratios = ((before.gaps / (before.noise + 1e-300)) ** 2).reshape(2, -1).mean(axis=1)
    wanted = before.gaps * np.repeat(1 - 1 / ratios.clip(1), len(post.names))
    if not abs(wanted).max() > _WORTH_CORRECTING:
        return post
    # Refit the flow to its own density, tilted by as little as gives those moments.
    whole = cut_down(post, ())
    x = whole.sample(_DRAWS, 0)
    x = x[Region(post.bounds).holds(x)]
    features = _features(x, found).clip(-10, 10)
    slopes = np.linalg.lstsq(np.cov(features[:, post.inside(x)]), wanted, rcond=1e-3)[0]
    tilt = slopes @ features
    chain = Region(post.bounds, post.periodic).chain(x, softmax(tilt), whole.log_prob(x) + tilt)
    flow = refine(post.flow, Loss.of(Rows.of(chain), MOST_LOG_POST_WEIGHT)).flow
    new = cut_down(replace(post, flow=shortened(flow, post.box)), post.support.cuts)
    is_closer = np.linalg.norm(gaps_between(new, found).gaps) < np.linalg.norm(before.gaps)
    return new if is_closer else post
