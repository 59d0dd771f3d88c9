"""The prior and the lineage of a posterior or a chain, from its record and from ``prior=``."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError, option
from ..notes import Note
from ..numerics.arrays import Array
from ..parameters.cut import Cut
from ..parameters.derived import Derived
from ..parameters.names import Bound, as_bounds, ends_of
from ..parameters.ranges import range_of
from ..priors.integrals import log_density_at, log_norm, marginal_of
from ..priors.measure import Measure, Part, Range, Unknown
from ..priors.parsing import Given, contradictions, parse_prior, restated
from ..priors.stated import further_prior
from ..samples.chain import Chain, origin_of
from ..samples.lineage import Fingerprint, fingerprint_of, met_twice
from ..samples.origin import Origin
from ..storage.given import HasDensity, density_of

Source = FlowDensity | Chain

_KNOWN: WeakKeyDictionary[FlowDensity, Measure] = WeakKeyDictionary()


def prior_of(source: Source) -> Measure:
    """The prior of a posterior or a chain. The posterior divided by it is the likelihood."""
    if isinstance(source, Chain):
        origin, every = origin_of(source), source.samples[:: 1 + len(source) // 2000]
        return _prior(origin, source.bounds, source.derived, Derived(), (), lambda: every)
    if source not in _KNOWN:
        _KNOWN[source] = _prior(
            source.record.origin,
            source.bounds,
            source.record.derived,
            source.derived,
            source.support.cuts,
            lambda: source.sample(500, 0),
        )
    return _KNOWN[source]


def _prior(
    origin: Origin,
    bounds: Mapping[str, Bound],
    implied: Sequence[str],
    derived: Derived,
    cuts: Sequence[Cut],
    draws: Any,
) -> Measure:
    ranges = ranges_of(bounds)
    if (whole := origin.whole_prior) is None:
        return stated_prior(origin, ranges, implied, derived).within(cuts, derived)
    # A part may name a column that a later fit has since learned, or left out.
    whole = whole.within((), derived)
    lost = [part for part in whole.parts if not whole.roots_of(part) <= set(whole.ranges)]
    parts = [
        Part.on(Unknown(str(p), "further"), whole.ranges) if p in lost else p for p in whole.parts
    ]
    cuts = [cut for cut in whole.cuts if whole.roots_of(cut) <= set(whole.ranges)]
    whole = replace(whole, parts=tuple(parts), cuts=tuple(cuts))
    own = {name: ends for name, ends in ranges.items() if name in whole.ranges}
    if set(own) != set(whole.ranges):
        whole = marginal_of(whole, own, Derived(), typical_of(list(bounds), draws()))
    others = {name: ends for name, ends in ranges.items() if name not in own}
    parts = [*whole.parts, *(_implied(name) for name in others)]
    return replace(whole, ranges={**ranges, **whole.ranges}, parts=tuple(parts))


def stated_prior(
    origin: Origin, ranges: dict[str, Range], implied: Sequence[str], derived: Derived
) -> Measure:
    parts, assumed = [], set()
    cuts: list[Cut] = []
    for name in ranges:
        if (shape := origin.priors.get(name)) is not None:
            parts += [] if shape.is_flat else [Part.shaped(name, shape)]
        elif name in implied:
            parts.append(_implied(name))
        elif name in origin.unknown_priors:
            parts.append(Part.on(Unknown(f"the prior of {name}", "unrecorded"), [name]))
        else:
            assumed.add(name)
    known = [*ranges, *derived]
    others = [name for name in origin.sampled or () if name not in known]
    for text in origin.other_priors:
        for each in further_prior(text, known, others, origin.fixed):
            (cuts if isinstance(each, Cut) else parts).append(each)  # type: ignore
    return Measure(ranges, tuple(parts), (), derived, frozenset(assumed)).within(cuts, derived)


def _implied(name: str) -> Part:
    return Part.on(Unknown(f"the prior of {name}", "implied"), [name])


def ranges_of(bounds: Mapping[str, Bound]) -> dict[str, Range]:
    return {name: tuple(ends_of(bound).tolist()) for name, bound in bounds.items()}


def periods_of(source: Source) -> dict[str, float]:
    return {name: float(np.ptp(ends_of(source.bounds[name]))) for name in source.periodic}


def typical_of(names: Sequence[str], x: Array) -> dict[str, tuple[float, float]]:
    """The centre and the width of each column of draws, in few digits."""
    lower, upper = np.nanquantile(x, [0.16, 0.84], axis=0)
    widths = np.maximum((upper - lower) / 2, 1e-9 * np.abs(upper) + 1e-300)
    rows = zip(
        names,
        x[np.nanargmin(np.abs((x - (lower + upper) / 2) / widths).max(1))],
        widths,
        strict=True,
    )
    return {name: (float(f"{c:.9g}"), float(f"{w:.3g}")) for name, c, w in rows}


def marginal_prior(post: FlowDensity, prior: Measure, names: Sequence[str]) -> Measure:
    """Integrate or transform a prior so that it is a density of the given names."""
    if set(names) == set(prior.ranges):
        return prior
    typical = typical_of(post.all_names, post.columns(post.sample(500, 0), post.all_names))
    return marginal_of(prior, ranges_under(prior, names, post.derived), post.derived, typical)


def ranges_under(prior: Measure, names: Sequence[str], derived: Derived) -> dict[str, Range]:
    """How far a prior lets these names go, which may be further than the density reaches."""
    reach = as_bounds(prior.ranges, list(prior.ranges))
    return {name: tuple(range_of(name, derived, reach, prior.cuts).tolist()) for name in names}


def with_whole_prior(post: FlowDensity, prior: Measure) -> FlowDensity:
    """Record this prior in a density, before an operation changes the density itself."""
    origin = replace(post.record.origin.with_prior(prior), lineage=lineage_of(post))
    return post.with_record(origin=origin)


def lineage_of(source: Source) -> tuple[Fingerprint, ...]:
    origin = origin_of(source) if isinstance(source, Chain) else source.record.origin
    if origin.lineage:
        return origin.lineage
    if isinstance(source, Chain):
        return (fingerprint_of(origin.source, source.names, source.samples, source.weights),)
    # Files before format 3 keep nothing of their chain, so the fit stands in for it.
    digest = hashlib.sha256(repr((source.names, source.flow.to_data())).encode()).hexdigest()
    return (Fingerprint(origin.source, digest[:16]),)


def repeats(titles: Sequence[str], sources: Sequence[Source], effect: str) -> list[Note]:
    """A doubt for each pair that rests on one chain."""
    return [
        Note(
            "repeated-factor",
            f"{titles[j]} and {titles[k]} both rest on the chain from {source}, so {effect}; "
            "leave it out of one of them",
        )
        for j, k, source in met_twice([lineage_of(each) for each in sources])
    ]


def given_prior(prior: Any, names: Sequence[str], vectorized: bool = False) -> Given:
    def fitted(given: Any) -> FlowDensity | None:
        is_path = isinstance(given, PathLike) or (isinstance(given, str) and not given.isalpha())
        return density_of(given) if is_path or isinstance(given, HasDensity) else None

    return parse_prior(prior, names, vectorized, fitted)


def as_given(source: Source, title: str, given: Given) -> tuple[Measure, list[Note]]:
    """A run's prior with what the user says of it, and any doubts of that."""
    stated = prior_of(source)
    prior, doubts = (
        restated(stated, given, periods_of(source)),
        contradictions(stated, given, title),
    )
    for name in (
        given.ranges.keys() & stated.ranges.keys() if isinstance(source, FlowDensity) else ()
    ):
        for bound in bounds_passed(source, name, given.ranges[name]):  # type: ignore
            text = (
                f"the prior on {name} reaches past {bound:g}, where the samples of {title} end at "
                "a bound, so the posterior lacks its mass beyond; give the range that the run had"
            )
            doubts.append(Note("prior-conflict", text, [name]))
    return prior, doubts


def bounds_passed(post: FlowDensity, name: str, ends: Iterable[float]) -> list[float]:
    """The bounds that the density reaches, and that a range goes beyond."""
    i = post.names.index(name)
    with np.errstate(invalid="ignore"):
        is_past = (np.array(list(ends)) - post.box[i]) * [-1, 1] > 0
    return post.box[i][is_past & post.active_bounds[i]].tolist() if is_past.any() else []


def log_prior(prior: Measure, values: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """ln of a normalised prior at arrays of values, or at one point; and what that leaves out."""
    total: Any = 0.0
    lacks = []
    for piece in prior.pieces():
        known = replace(piece, parts=tuple(part for part in piece.parts if not part.unknown))
        value, why = log_norm(known)
        whole = [p.unknown.kind for p in piece.parts if p.unknown and p.unknown.is_whole]
        if "implied" in whole or (why and not known.cuts and not known.parts):
            name = next(iter(piece.ranges))
            cause = (
                "it is derived" if "implied" in whole else "it lacks the two bounds of a flat one"
            )
            raise GaussPostError(
                f"the prior of {name!r} is not known: {cause}; pass prior={{{name!r}: "
                "(lower, upper)}, a frozen scipy.stats distribution in place of the pair, or a "
                "Posterior fitted to samples of the prior"
            )
        if why and known.cuts:  # so the cuts, at least, are left out of the constant
            value = sum(log_norm(each)[0] for each in replace(known, cuts=()).pieces())
        own = {name: values[name] for name in piece.ranges}
        if np.ndim(next(iter(own.values()))):
            height = np.where(known.inside(own), known.log_parts(own), -np.inf)
        else:
            height = log_density_at(known, own)  # type: ignore
        total = total + height - value
        lacks += [why] * bool(why) + [_lack(part) for part in piece.parts if part.unknown]
    return total, lacks


def _lack(part: Part) -> str:
    if part.unknown and part.unknown.kind == "unrecorded":
        return f"{part} is not recorded, and may not be flat; give it with {option('prior')}"
    return f"the run had further priors ({part})"
