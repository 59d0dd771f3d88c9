"""Quick densities for our own draws: proposals, and gauges of how far out a point lies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..density.flow_density import FlowDensity
from ..numerics.arrays import Array
from ..parameters.names import Bound
from ..samples.chain import Chain
from ..samples.rows import Rows
from .recipes import build, recipe_of
from .steps.prefix import preprocessed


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
        flow = build(recipe, preprocessed(Rows.of(chain)), 0, lambda stage: None).flow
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
    # With cuts, it is no longer normalised.
    return replace(post, flow=replace(post.flow, base=wide), replicas=None)
