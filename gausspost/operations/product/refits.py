"""The error that the factors' own fits leave in a joint's means."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError
from ...fitting.pipeline import fit_within
from ...parameters.derived import renaming
from ...readers import read
from ...results.depths import Factor
from ...samples.chain import Chain, origin_of, replaced
from ...samples.rows import Rows


def refits_to_halves(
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
