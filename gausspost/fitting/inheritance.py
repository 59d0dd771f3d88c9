"""What a fit takes over from its chain's past: the lineage, the prior, and other fits' errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtri

from ..density.flow_density import FlowDensity
from ..numerics.arrays import Array
from ..parameters.cut import Cut
from ..parameters.names import ends_of
from ..samples.chain import Chain, origin_of
from ..samples.lineage import fingerprint_of
from ..samples.origin import SHAPE_TERMS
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
    # The smallest changes of ln q that alter each marginal as the other fit's replicas do.
    x = post.sample(INHERITED_DRAWS, 0)
    bounds, periodic = post.limits([post.all_names.index(name) for name in names])
    periods = [float(np.ptp(ends_of(bounds[n]))) if n in periodic else None for n in names]
    features = np.hstack(list(map(shape_terms, post.columns(x, names).T, periods)))
    changes = np.reshape([shifts[name] for name in names], (features.shape[1], -1))
    terms = np.linalg.lstsq(features.T @ features / len(x), changes, rcond=3e-3)[0]
    return inheriting(post, x, features @ terms)


def shape_terms(values: Array, period: float | None) -> Array:
    """Functions of draws whose means measure the place, width, skew and tails of a marginal.

    They are Hermite polynomials of the draws' normal scores, shape (n, `SHAPE_TERMS`).
    """
    if period:  # cut the circle open opposite the draws
        turns = np.exp(2j * np.pi * values / period)
        values = np.angle(turns / turns.mean())
    scores = ndtri((np.argsort(np.argsort(values)) + 0.5) / len(values)).clip(-3, 3)
    terms = hermevander(scores, SHAPE_TERMS)[:, 1:]
    return (terms - terms.mean(axis=0)) / terms.std(axis=0)
