"""A product's draws as a chain, and a fit to them that keeps all that the product knew."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..fitting.pipeline import fit_source
from ..fitting.replicas import inheriting
from ..notes import warn
from ..numerics.arrays import Array
from ..operations.depth import POINTS
from ..operations.product.product import Product
from ..operations.refit import with_residuals
from ..operations.run_prior import lineage_of, ranges_under, typical_of
from ..parameters.names import as_bounds, as_names
from ..parameters.ranges import period_of, range_of
from ..priors.integrals import marginal_of
from ..samples.chain import Chain, origin_of, replaced
from ..samples.lineage import united
from ..trust.verdict import pulled
from .depths import Judged


def chain_of(product: Product, judged: Judged, derived: Sequence[str] = ()) -> Chain:
    """The draws with their ln P, and these derived columns."""
    draws, trust, functions = judged.draws, judged.trust, product.frame.derived
    warn(*judged.doubts)
    # Our draws are many, but know no more than the chains did around the joint.
    known = (depth for depth in trust.depths if depth.samples_beyond is not None)
    sizes = [(depth.samples_beyond or 0) / max(depth.mass_beyond, 0.5) for depth in known]
    names, cuts = [*product.names, *derived], product.cuts
    ends = [range_of(name, functions, product.bounds, cuts) for name in names]
    periods = [period_of(name, functions, product.bounds, product.periodic) for name in names]
    origin = replace(
        product.origin,
        samples_behind=max(min(sizes, default=len(draws.x)), 1.0),
        lineage=united([product.origin.lineage, *map(lineage_of, judged.called)]),
    )
    return Chain(
        product.columns(draws.x, names),
        None,
        draws.log_prob,
        names,
        as_bounds(ends, names),
        labels=[*product.labels, *map(functions.label_of, derived)],
        periodic=[n for n, a, b in zip(names, ends, periods, strict=True) if _same(a, b)],
        derived=[*product.ledger.prior.implied, *derived],
        independent=True,
        notes=[*(f"the joint lies {depth}" for depth in trust.depths), *trust.notes],
        _origin=origin,
    )


def _same(ends: Array, period: Array | None) -> bool:
    return period is not None and np.array_equal(ends, period)


def fit_of(
    product: Product, judged: Judged, params: str | Iterable[str] | None, options: dict[str, Any]
) -> FlowDensity:
    """What `Joint.fit` does."""
    x, frame, varying = judged.draws.x, product.frame, product.frame.varying()
    names = product.names if params is None else as_names(params)
    renamed = options.get("names") or {}
    if not isinstance(renamed, Mapping) and len(new := as_names(renamed)) == len(product.names):
        renamed = options["names"] = dict(zip(product.names, new, strict=True))
    old = {new: old for old, new in renamed.items()} if isinstance(renamed, Mapping) else {}
    own = [old.get(name, name) for name in names]
    chain = chain_of(product, judged, [name for name in own if name in varying])

    origin, every = origin_of(chain), [*product.names, *varying]
    if origin.whole_prior and set(own) <= set(chain.names):
        ranges = ranges_under(origin.whole_prior, own, varying)
        typical = typical_of(every, product.columns(x[:500], every))
        origin = origin.with_prior(marginal_of(origin.whole_prior, ranges, varying, typical))
    # It inherits the factors' replicas, in place of a number of samples.
    chain, size = (
        replaced(chain, origin=replace(origin, samples_behind=None)),
        origin.samples_behind,
    )
    post = fit_source(
        chain,
        None if params is None else names,
        options.pop("derived", None),
        options.pop("cuts", ()),
        options,
        (varying, frame.cuts_to_fit(product.posts, x, product.names)),
    )

    own = [old.get(name, name) for name in post.names]
    y = product.columns(x, own)
    rows = np.flatnonzero(np.isfinite(post.array_log_prob(y)))[:POINTS]  # within any new cuts
    post = inheriting(post, y[rows], product.deviations(x[rows]))
    post = with_residuals(
        post, varying.renamed(renamed), x, [renamed.get(n, n) for n in product.names]
    )
    return post.with_record(
        notes=tuple(pulled(post.record.notes, frame.derived.needed_for(own) - set(post.names))),
        meanings={name: m for name, m in frame.meanings.items() if name in post.all_names},
        effective_size=min(size or len(x), post.record.effective_size or len(x)),
        follows_log_post=all(each.record.follows_log_post for each in (post, *product.posts)),
    )
