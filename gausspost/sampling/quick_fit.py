"""Quick densities for our own draws: proposals, and gauges of how far out a point lies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

from ..density.flow_density import FlowDensity
from ..fitting.recipes import follow, recipe_of
from ..fitting.steps.prefix import preprocessed
from ..numerics.arrays import Array
from ..parameters import Bound, columns_of
from ..samples.chain import Chain
from ..samples.rows import Rows

# With fewer of a chain's effective samples than this as far out, a fit is extrapolating.
FEWEST_SAMPLES_BEYOND = 10

_GAUGE_DRAWS = 20_000
_COUNTABLE = 2e-3


def quick_fit(
    x: Array,
    bounds: Mapping[str, Bound],
    periodic: Sequence[str] = (),
    weights: Array | None = None,
    mixture: bool = True,
) -> FlowDensity:
    """A fit to independent draws that takes a fraction of a second, and is not checked."""
    chain = Chain(x, weights, None, list(bounds), bounds, periodic=periodic, independent=True)
    recipe = recipe_of(["bend"] + ["mixture"] * mixture, 1, False, chain.names)
    with np.errstate(all="ignore"):
        flow = follow(recipe, preprocessed(Rows.of(chain)), 0, lambda stage: None).flow
    return FlowDensity(flow, chain.bounds, chain.labels, chain.periodic)


def widened(post: FlowDensity, shares: Mapping[float, float]) -> FlowDensity:
    """A mixture of copies with heavier tails, from ``{factor on the widths: share}``."""
    base = post.flow.base
    wide = replace(
        base,
        weights=np.concatenate([base.weights * share for share in shares.values()]),
        means=np.tile(base.means, (len(shares), 1)),
        factors=np.concatenate([base.factors / width for width in shares]),
    )
    return replace(post, flow=replace(post.flow, base=wide))  # with cuts, no longer normalised


def mass_beyond(
    post: FlowDensity, names: Sequence[str], points: Array, share: float = 0.5
) -> float:
    """The mass of a marginal outside the contour that leaves out this share of the points.

    The names may be derived, if they are independent.
    """
    columns = columns_of(names, post.all_names)
    draws = post.columns(post.sample(_GAUGE_DRAWS, 0), names)
    draws = draws[np.isfinite(draws).all(axis=1)]
    marginal = post.exact_marginal(columns) or quick_fit(draws[:8000], *post.limits(columns))
    heights = marginal.log_prob(draws)
    level = float(np.quantile(np.maximum(marginal.log_prob(points), -1e300), share))
    last = float(np.quantile(heights, _COUNTABLE))
    if level >= last:
        return float(np.mean(heights <= level))
    # Too few draws lie further out to count, so go on as a Gaussian would.
    return float(chdtrc(len(columns), chdtri(len(columns), _COUNTABLE) + 2 * (last - level)))


def as_sigma(mass: float) -> float:
    """The number of σ beyond which the two tails of a Gaussian hold this mass, up to 37."""
    return abs(float(ndtri(max(mass, 1e-300) / 2)))
