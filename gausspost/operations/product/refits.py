"""The error that the factors' own fits leave in a joint's means."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError
from ...fitting.pipeline import fit_within
from ...numerics.arrays import Array
from ...parameters.derived import renaming
from ...parameters.names import box_of, columns_of
from ...parameters.ranges import wrapped
from ...readers import read
from ...samples.chain import Chain, origin_of, replaced
from ...samples.rows import Rows
from .factors import Factor
from .product import Product
from .sampling import draw_from


def errors_by_refits(
    product: Product,
    x: Array,
    chains: Sequence[Any],
    count: int,
    model: Any,
    rng: np.random.Generator,
) -> Array:
    """The error of each mean, from fits to halves of the chains.

    ``x`` are draws of the product, with each angle unwrapped round its peak.
    """
    versions = [
        [factor.post] * count
        if chain is None
        else _refits_to_halves(factor, chain, count, model, rng)
        for factor, chain in zip(product.factors, chains, strict=True)
    ]
    means = [_mean_with(product, posts, x, rng) for posts in zip(*versions, strict=True)]
    return np.std(means, axis=0, ddof=1)


def _mean_with(
    product: Product, posts: Sequence[FlowDensity], centred: Array, rng: np.random.Generator
) -> Array:
    x, angles = centred.copy(), columns_of(product.periodic, product.names)
    box = box_of(product.bounds)
    for i in angles:
        x[:, i] = wrapped(x[:, i], box[i])
    values = dict(zip(product.used, product.columns(x, product.used).T, strict=True))
    pairs = list(zip(product.factors, posts, strict=True))
    change = sum(post.log_prob(values) - old.post.log_prob(values) for old, post in pairs)
    weights = np.exp(change - np.max(change))
    if weights.sum() ** 2 > 0.3 * len(x) * (weights @ weights):
        return np.average(centred, axis=0, weights=weights)
    factors = [old._replace(post=post) for old, post in pairs]
    new = draw_from(replace(product, factors=factors), len(x), rng).x
    for i in angles:
        new[:, i] = wrapped(new[:, i], centred[:, i].mean() + box[i] - box[i].mean())
    return new.mean(axis=0)


def _refits_to_halves(
    factor: Factor, source: Any, count: int, model: Any, rng: np.random.Generator
) -> Iterator[FlowDensity]:
    """Fits to balanced halves of the chain's contiguous blocks.

    A half has twice the variance of the whole and two of these share half their blocks, so their
    scatter is the error of the fit to the whole.
    """
    rows, blocks = Rows.of(_chain_of(factor, source)), 2 ** count.bit_length()
    block = rng.permutation(blocks)[rows.blocks(blocks)]
    rename = dict(zip(factor.fitted_names, factor.post.names, strict=True))
    back = {new: old for old, new in rename.items() if new != old}
    for signs in hadamard(blocks)[1 : count + 1]:
        half = rows.take(signs[block] == rng.choice([-1, 1])).to_chain()
        cuts = factor.post.support.substituted(renaming(back)).cuts
        fitted = fit_within(half, factor.post.derived.renamed(back), cuts, model, replicas=False)[0]
        yield fitted.renamed(rename)


def _chain_of(factor: Factor, source: Any) -> Chain:
    post, names = factor.post, factor.fitted_names
    chain = replaced(
        read(source, names),
        bounds=dict(zip(names, post.bounds.values(), strict=True)),
        periodic=[
            own for own, name in zip(names, post.names, strict=True) if name in post.periodic
        ],
    )
    draws = post.sample(4000, 0)
    shifts = np.average(chain.samples, 0, chain.weights) - draws.mean(axis=0)
    if (np.abs(shifts) > 0.5 * draws.std(axis=0)).any():
        raise GaussPostError(
            f"the chain from {origin_of(chain).source} is not the one that {factor.title} was "
            "fitted to; give the chains in the order of the posteriors, read with the same options"
        )
    return chain
