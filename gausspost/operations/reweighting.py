"""Importance reweighting of a chain by another experiment."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.record import Record
from ..density.replicas import changes_in_means, fewer, side_by_side
from ..errors import GaussPostError, option, rename_option
from ..fitting.inheritance import shape_terms
from ..fitting.replicas import with_replicas
from ..notes import INFO, Note, doubts_in, warn
from ..numerics.arrays import Array
from ..numerics.resampling import resample
from ..parameters.codes import guessed_meaning
from ..parameters.derived import Derived
from ..parameters.names import as_bounds, as_names, columns_of, ends_of, overlap
from ..priors.counting import Ledger, RunsPrior, count_once
from ..priors.measure import Measure
from ..priors.terms import Distribution, Term
from ..readers import columns_in, read
from ..samples.chain import Chain, origin_of, replaced, selected
from ..samples.lineage import united
from ..samples.rows import Rows
from ..trust.verdict import ONE_PLACE, handed_on, pulled, to_warn_of
from .depth import POINTS, depth_of, extrapolation_doubts
from .marginalise import marginal
from .product.factors import Parsed, apply_renames, names_of, parse_factor, party_of, renamed_factor
from .product.kinship import fixed_notes, kinship_doubts
from .product.naming import Renames, naming_doubts, omission_doubts
from .product.priors import common_limits, state_priors
from .product.space import Party, space_of
from .run_prior import lineage_of, periods_of, prior_of, repeats

_FEWEST_EFFECTIVE = 100
_REPLICAS = 16


def reweighted(
    source: Any,
    factor: Any,
    params: str | Iterable[str] | None,
    prior: Any,
    rename: Renames | None,
    vectorize: bool,
    options: dict[str, Any],
) -> tuple[Chain, float]:
    """What `reweight` does: the new chain, and its effective size."""
    available = columns_in(source, options)[0]
    (parsed,), (rename,), (formulas,) = apply_renames(
        [parse_factor(factor, vectorize)], rename, available
    )
    party = party_of(parsed, "the factor", formulas)
    needed = [*party.names, *(name for each in formulas.values() for name in each.names)]
    chain = _read(source, params, [*needed, *filter(guessed_meaning, available)], options)
    chain, parsed, linked, on_names = _matched(chain, parsed, party, params, needed)
    lineages = [lineage_of(chain)]
    box = {name: ends_of(bound) for name, bound in chain.bounds.items()}
    terms: Sequence[Term]
    if isinstance(parsed, FlowDensity):
        post, ledger = _account(chain, parsed, prior, rename, vectorize, box, linked)
        terms = [post, *ledger.times]
        lineages.append(lineage_of(parsed))
    elif prior is not None:
        raise GaussPostError(
            f"a likelihood holds no prior to divide out; leave out {option('prior')}"
        )
    else:
        columns_of(names_of(parsed), chain.names)
        terms, ledger = _likelihoods(parsed, chain), Ledger(_sampled_prior(chain, prior_of(chain)))
        for term in terms:
            if isinstance(term, Distribution) and not term.period:
                box[term.name] = overlap(term.name, [box[term.name], term.prior.support])

    change = _log_change(chain, box, terms, ledger.over)
    kept = np.isfinite(change)
    if not kept.any():
        raise GaussPostError(
            "the factor is zero at every sample of the chain; check that they use the same units"
        )
    log_weights = np.log(chain.weights[kept]) + change[kept]
    weights = np.exp(log_weights - log_weights.max())
    result = replaced(
        chain,
        samples=chain.samples[kept],
        weights=weights / weights.mean(),
        log_post=None if chain.log_post is None else chain.log_post[kept] + change[kept],
        bounds=as_bounds({name: tuple(ends) for name, ends in box.items()}, chain.names),
        periodic=[n for n in chain.periodic if np.array_equal(box[n], ends_of(chain.bounds[n]))],
        offsets=None,
    )
    shared = [name for name in names_of(parsed) if name in chain.names]
    size = Rows.of(selected(result, shared)).effective_size
    x = result.samples[resample(weights, POINTS, np.random.default_rng(0))]
    deviations: Array = np.zeros((len(x), 1))
    if isinstance(parsed, FlowDensity):
        own = x[:, columns_of(post.names, chain.names)]
        deviations = with_replicas(post).deviations(own)
        depth = depth_of(post, "the posterior", own, shared, deviations)
        notes = pulled(post.record.notes, shared, min(depth.mass_beyond, ONE_PLACE))
        ledger.doubts += handed_on(notes, "the posterior")
        ledger.doubts += extrapolation_doubts("the reweighted chain", [depth])
    if size < _FEWEST_EFFECTIVE:
        ledger.doubts.append(
            Note(
                "short-chain",
                f"reweighting leaves {size:.0f} effective samples, too few to trust; reweight the "
                "narrower experiment by the broader, or fit both and use combine",
            )
        )
    warn(*on_names, *to_warn_of(ledger.doubts))
    if size < 2:
        raise GaussPostError("one sample carries all the weight; fit the chain and use combine")
    origin = replace(
        origin_of(chain).with_prior(ledger.prior),
        lineage=united(lineages),
        shifts=_shifts(chain, x, deviations),
        stated_log_z=None,
    )
    notes = [*result.notes, *doubts_in(on_names), *ledger.doubts]
    return replaced(result, notes=notes, origin=origin), size


def _likelihoods(factor: Any, chain: Chain) -> list[Term]:
    if not isinstance(factor, list):
        return [factor]
    periods = periods_of(chain)
    return [replace(term, period=periods.get(term.name)) for term in factor]


def _shifts(chain: Chain, x: Array, deviations: Array) -> dict[str, tuple[float, ...]]:
    """`Origin.shifts`, from the factor's deviations at draws of the new chain, and any earlier."""
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    names, earlier = [chain.names[i] for i in varying], origin_of(chain).shifts
    terms = map(shape_terms, x.T[varying], map(periods_of(chain).get, names))
    changes = np.array([changes_in_means(each, deviations) for each in terms])
    if earlier:
        none = np.zeros(len(next(iter(earlier.values()))))
        before = np.reshape([earlier.get(name, none) for name in names], (*changes.shape[:2], -1))
        changes = side_by_side([changes, before])
    changes = fewer(changes, _REPLICAS).reshape(len(names), -1).round(6)
    return dict(zip(names, map(tuple, changes.tolist()), strict=True)) if changes.any() else {}


def _read(source: Any, params: Any, needed: list[str], options: dict[str, Any]) -> Chain:
    """The columns asked for, and those that the factor needs as far as the source has them."""
    available, derived = columns_in(source, options)
    needed = [name for name in needed if name in available]
    if params is None:
        # A derived column that is empty should not stand in the way.
        with suppress(GaussPostError):
            return read(source, available, **options)
        params = [name for name in available if name not in derived]
    return read(source, list(dict.fromkeys([*as_names(params), *needed])), **options)


def _matched(
    chain: Chain, factor: Parsed, party: Party, params: Any, needed: list[str]
) -> tuple[Chain, Parsed, Derived, list[Note]]:
    """The chain with a column for each name of the factor that it can compute; and any doubts."""
    typical = dict(zip(chain.names, np.median(chain.samples, axis=0).tolist(), strict=True))
    record = Record(origin_of(chain))
    parties = [
        Party(
            "the chain", chain.names, {}, record, Derived(), typical, chain.bounds, chain.periodic
        ),
        party,
    ]
    space = space_of(parties[0])
    space.add(1, party)
    factor, computed = renamed_factor(factor, space.renames[1]), space.derived.given(chain.names)
    added = [name for name in names_of(factor) if name in computed]
    wanted = {*(chain.names if params is None else as_names(params)), *needed, *names_of(factor)}
    kept = [name for name in chain.names if name in wanted | computed.roots_of(added)]
    values = computed.columns(chain.samples, chain.names, added)
    lineage, chain = lineage_of(chain), selected(chain, kept)
    chain = replaced(
        chain,
        samples=np.hstack([chain.samples, values]),
        names=[*kept, *added],
        labels=[*chain.labels, *added],
        derived=[*chain.derived, *added],
        origin=replace(origin_of(chain), lineage=lineage),
    )
    doubts = [*kinship_doubts(parties, space), *fixed_notes(parties, {})]
    linked = Derived({name: computed[name] for name in added})
    return chain, factor, linked, [note for note in doubts if note.code != INFO]


def _account(
    chain: Chain,
    post: FlowDensity,
    prior: Any,
    rename: Renames,
    vectorize: bool,
    box: dict[str, Array],
    linked: Derived,
) -> tuple[FlowDensity, Ledger]:
    """The posterior of the shared parameters, and the ledger. Narrows ``box`` to the overlap."""
    shared = [name for name in post.names if name in chain.names]
    if not shared:
        raise GaussPostError(
            f"the posterior of {', '.join(post.names)} shares no parameter with the chain of "
            f"{', '.join(chain.names)}; match them with {rename_option()}"
        )
    doubts = naming_doubts(["the chain", "the posterior"], [chain.names, post.names])
    names = list(dict.fromkeys([*chain.names, *post.names]))
    post, titles = marginal(post, shared, warns=False), _titles(chain, post)
    stated = state_priors([chain, post], titles, prior, names, [{}, rename], vectorize)
    own, other = _sampled_prior(chain, stated.runs[0].prior), stated.runs[1].prior
    for name in shared:
        limits = [each.ranges[name] for each in (own, other) if name in each.ranges]
        box[name] = overlap(name, [box[name], ends_of(post.bounds[name]), *map(np.array, limits)])
    stored = [name for name in chain.names if name not in own.ranges and name not in linked]
    derived = Derived({name: _Column(tuple(own.ranges)) for name in stored} | dict(linked))  # type: ignore
    ranges, cuts = common_limits([own.ranges, other.ranges], list(own.ranges), derived)
    outline = Measure({n: tuple(e.tolist()) for n, e in ranges.items()}, assumed=own.assumed)
    outline = replace(outline, cuts=tuple(dict.fromkeys([*own.cuts, *other.cuts, *cuts])))
    more = {name: f for name, f in other.derived.items() if name not in chain.names}
    outline = replace(outline, derived=Derived({**derived, **more}))
    probes = dict(
        zip(
            chain.names,
            chain.samples[resample(chain.weights, 50, np.random.default_rng(0))].T,
            strict=True,
        )
    )
    runs = [RunsPrior(titles[0], own), stated.runs[1]]
    ledger = count_once(runs, outline, probes, stated.chosen, None)
    # A later fit will learn those columns, or do without the parts that name them.
    functions = {n: f for n, f in ledger.prior.derived.items() if n not in stored}
    ledger.prior = replace(ledger.prior, derived=Derived(functions))
    sampled = [origin_of(chain).sampled, post.record.origin.sampled]
    ledger.doubts += [*doubts, *omission_doubts(titles, [chain.names, post.names], sampled)]
    ledger.doubts += [*stated.doubts, *repeats(titles, [chain, post], "its data are counted twice")]
    return post, ledger


def _titles(chain: Chain, post: FlowDensity) -> list[str]:
    return [
        f"the chain ({origin_of(chain).source})",
        f"the posterior ({post.record.origin.source})",
    ]


def _sampled_prior(chain: Chain, prior: Measure) -> Measure:
    """The chain's prior on its sampled parameters only.

    If all of those are present, a derived column adds nothing to the prior.
    """
    sampled = [name for name in chain.names if name not in chain.derived]
    is_whole = sampled and set(origin_of(chain).sampled or ()) <= set(sampled)
    if not is_whole:
        return prior
    parts = [p for p in prior.parts if not (p.unknown and p.unknown.kind == "implied")]
    return replace(prior, ranges={name: prior.ranges[name] for name in sampled}, parts=tuple(parts))


@dataclass(frozen=True)
class _Column:
    """Stands for the function behind a derived column, whose values the chain has."""

    names: tuple[str, ...]

    def substituted(self, formulas: Mapping[str, Any]) -> "_Column":
        return self


def _log_change(
    chain: Chain, box: dict[str, Array], times: Sequence[Term], over: Sequence[Term]
) -> Array:
    lower, upper = np.array(list(box.values())).T
    inside = ((lower <= chain.samples) & (chain.samples <= upper)).all(axis=1)
    change = np.where(inside & (chain.weights > 0), 0.0, -np.inf)
    for sign, terms in ((1, times), (-1, over)):
        for term in terms:
            if len(alive := np.flatnonzero(np.isfinite(change))):
                x = chain.samples[:, columns_of(term.names, chain.names)][alive]
                values = term.log_prob(x)
                change[alive] += np.where(np.isfinite(values), sign * values, -np.inf)
    return change
