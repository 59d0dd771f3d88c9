"""What a fit takes over from its chain's past: the lineage, the prior, and other fits' errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..density.flow_density import FlowDensity
from ..parameters.cut import Cut
from ..samples.chain import Chain, origin_of
from ..samples.lineage import fingerprint_of
from .replicas import inheriting
from .settings import INHERITED_DRAWS


def with_past_of(chain: Chain, post: FlowDensity, cuts: Sequence[Cut] = ()) -> FlowDensity:
    """``cuts`` are those that the user gave for this fit, and so a part of the prior."""
    origin, shifts = post.record.origin, origin_of(chain).shifts
    lineage = origin.lineage or (
        fingerprint_of(origin.source, chain.names, chain.samples, chain.weights),
    )
    prior = origin.whole_prior and origin.whole_prior.within(cuts, post.derived)
    origin = replace(origin, lineage=lineage, whole_prior=prior, shifts={}, cuts=())
    post = post.with_record(origin=origin)
    if post.replicas is None or not (names := [name for name in post.all_names if name in shifts]):
        return post
    # The smallest changes of ln q that move each mean and variance as the other fit's replicas do.
    x = post.sample(INHERITED_DRAWS, 0)
    z = post.columns(x, names)
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    features = np.c_[z, z**2 - 1]
    changes = np.concatenate(
        np.reshape([shifts[n] for n in names], (len(names), 2, -1)).swapaxes(0, 1)
    )
    terms = np.linalg.lstsq(features.T @ features / len(x), changes, rcond=3e-3)[0]
    return inheriting(post, x, features @ terms)
