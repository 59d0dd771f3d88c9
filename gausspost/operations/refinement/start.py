"""What a refinement starts from, and its first proposal."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from ...density.flow_density import FlowDensity
from ...density.record import Record
from ...errors import (
    ConvergenceWarning,
    GaussPostError,
    bounds_option,
    option,
)
from ...fitting.columns import read_with_derived
from ...fitting.screening import is_complete, refuse_unfit
from ...numerics.arrays import Array
from ...parameters.cut import Cut
from ...parameters.derived import Derived
from ...parameters.names import Bound, as_bounds, as_names
from ...readers import columns_in, read
from ...samplers.calls import common_offset
from ...samplers.journal import Journal
from ...samplers.proposals import Region, fit_to
from ...samples.chain import Chain, origin_of, replaced
from ...samples.rows import Rows
from ...storage.given import HasDensity, density_of
from ..product.product import Product
from ..product.sampling import draw_from
from ..run_prior import lineage_of
from .target import Target

_PROBES = 8
_DRAWS = 3000
_JOINT_DRAWS = 1000


@dataclass(frozen=True)
class Start:
    source: FlowDensity | Chain
    derived: Derived
    cuts: tuple[Cut, ...]

    @property
    def record(self) -> Record:
        if isinstance(self.source, Chain):
            return Record(origin_of(self.source), tuple(self.source.derived))
        return self.source.record

    def draws(self, rng: np.random.Generator) -> Array:
        if isinstance(self.source, FlowDensity):
            return self.source.sample(_DRAWS, rng)
        weights = self.source.weights
        return self.source.samples[rng.choice(len(weights), _DRAWS, p=weights / weights.sum())]


def start_of(given: Any, model: Target | None, options: Mapping[str, Any]) -> Start:
    """For a model, with just the parameters that the model samples, under the model's names."""
    is_saved = isinstance(given, str | PathLike) and _is_saved_posterior(given)
    if not (is_saved or isinstance(given, HasDensity | Product)):
        # Whether the chain has converged no longer matters.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return _from_samples(given, model, options)
    if options:
        raise GaussPostError(
            f"{option(next(iter(options)))} is for reading a chain, and the start is not one"
        )
    if isinstance(given, Product):
        start = _from_product(given)
        return start if model is None else _from_samples(start.source, model, {})
    post = density_of(given)
    if model is not None:
        shared = _shared(post.all_names, post.derived, model)
        post, names = post.renamed({a: b for a, b in shared.items() if a != b}), [*shared.values()]
        if names != list(post.names):
            x = post.columns(post.sample(_DRAWS, 0), names)
            bounds, periodic = post.limits([post.all_names.index(name) for name in names])
            chain = Region(bounds, periodic).chain(x[np.isfinite(x).all(axis=1)])
            origin = replace(post.record.origin, lineage=lineage_of(post))
            return Start(replaced(chain, origin=origin), Derived(), ())
    return Start(post, post.derived, post.support.cuts)


def _from_product(product: Product) -> Start:
    """A few draws, since a product that lies far in its factors' tails is slow to draw from."""
    draws = draw_from(product, _JOINT_DRAWS, np.random.default_rng(0))
    chain = Region(product.bounds, product.periodic).chain(draws.x, None, draws.log_prob)
    chain = replaced(chain, labels=product.labels, origin=product.origin)
    cuts = product.frame.cuts_to_fit(product.posts, draws.x, product.names)
    return Start(chain, product.frame.varying(), tuple(cuts))


def _is_saved_posterior(path: str | PathLike[str]) -> bool:
    """bilby's results are JSON too."""
    if not str(path).lower().endswith((".json", ".json.gz")):
        return False
    try:
        columns_in(path, {})
    except GaussPostError:
        return True
    return False


def _from_samples(source: Any, model: Target | None, options: Mapping[str, Any]) -> Start:
    if model is None:
        params = None
        if isinstance(source, Chain) and origin_of(source).sampled and not options.get("names"):
            params = [n for n in source.names if n not in source.derived] or None
        chain, derived, _ = read_with_derived(source, params, None, (), options)
        return Start(chain, derived, tuple(origin_of(chain).cuts_on([*chain.names, *derived])))
    shared = _shared(*columns_in(source, options), model)
    chain = read(source, list(shared), **options)
    if renames := {old: new for old, new in shared.items() if old != new}:
        chain = read(chain, names=renames, burn=0)
    return Start(chain, Derived(), ())


def _shared(names: Sequence[str], derived: Collection[str], model: Target) -> dict[str, str]:
    """``{name in the start: name in the model}``."""
    found = {name: name for name in names if name in model.bounds}
    for name in names:
        own = model.aliases.get(name)
        if name not in found and own in model.bounds and own not in found.values():
            found[name] = str(own)
    # A derived column can stand in for a sampled one that the model lacks, as H0 does for θ. Any
    # more would be functions of the rest, so the model has set them free, and they count as new.
    chosen = sorted(found, key=lambda name: name in derived)[: len(names) - len(derived)]
    shared = {name: found[name] for name in names if name in chosen}
    if not shared:
        raise GaussPostError(
            f"the start has none of the parameters that the model samples, which are "
            f"{', '.join(model.bounds)}; give its parameters those names"
        )
    return shared


def target_for(start: Start, given: Target | Callable[[Array], Any], bounds: Any) -> Target:
    """With the start's parameters first."""
    source = start.source
    if isinstance(given, Target):
        order = dict.fromkeys([*source.names, *given.bounds])
        return replace(given, bounds={name: given.bounds[name] for name in order})
    if not isinstance(bounds, Mapping | None):
        raise GaussPostError("give bounds as {name: (lower, upper)}, with None where open")
    names = as_names(dict.fromkeys([*source.names, *(bounds or ())]))
    every: dict[str, Bound] = as_bounds({**source.bounds, **(bounds or {})}, names)
    for name in names[len(source.names) :]:
        if None in every[name]:
            raise GaussPostError(
                f"{name!r} is not among the start's parameters ({', '.join(source.names)}), and a "
                f"new one needs both ends of its range; give {bounds_option(name)}"
            )
    labels = dict(zip(source.names, source.labels, strict=True))
    periodic = [name for name in source.periodic if every[name] == source.bounds[name]]
    return Target(lambda _: given, every, labels, periodic)


def stored_calls(start: Start, region: Region, journal: Journal) -> tuple[Array, Array] | None:
    """The start's rows and their ln P, if a few calls show that to be the target's."""
    chain = start.source
    if not (isinstance(chain, Chain) and chain.names == list(region.bounds) and is_complete(chain)):
        return None
    rows = Rows.of(chain, _DRAWS)
    assert rows.log_post is not None
    inside = np.flatnonzero(region.holds(rows.x))
    if len(inside) < _PROBES:
        return None
    by_height = inside[np.argsort(rows.log_post[inside], kind="stable")]
    probes = by_height[np.linspace(0, len(inside) - 1, _PROBES).astype(int)]
    offset = common_offset(journal.log_post(rows.x[probes]), rows.log_post[probes])
    return None if offset is None else (rows.x[inside], rows.log_post[inside] + offset)


def refuse_if_unfit(start: Start) -> None:
    if isinstance(start.source, Chain):
        rows, d = Rows.of(start.source, _DRAWS), len(start.source.names)
        if len(rows) < 2 * d + 10:
            raise GaussPostError(
                f"the start has {len(rows)} distinct rows, and {d} parameters need at least "
                f"{2 * d + 10}; run it for longer, or check its burn-in"
            )
        # Only columns that have no density are refused here, and not a short run.
        refuse_unfit(Rows.of(replaced(rows.to_chain(), weights=None, independent=True)))


def first_fit(start: Start, target: Target, is_same: bool) -> FlowDensity:
    """The start, times the prior of each new parameter. It keeps to the start's own bounds."""
    fit, rng = start.source, np.random.default_rng(0)
    if isinstance(fit, Chain):
        chain = fit if is_complete(fit) else replaced(fit, log_post=None)
        fit = fit_to(chain, "log_post" if is_same else None)
    if new := [name for name in target.bounds if name not in fit.names]:
        x = np.column_stack(
            [fit.sample(_DRAWS, rng), *(target.prior_draws(name, _DRAWS, rng) for name in new)]
        )
        periodic = [*fit.periodic, *(name for name in new if name in target.periodic)]
        region = Region({**target.bounds, **fit.bounds}, periodic)
        fit = fit_to(region.chain(x[region.holds(x)]), None)
    return FlowDensity(fit.flow, fit.bounds, fit.names)
