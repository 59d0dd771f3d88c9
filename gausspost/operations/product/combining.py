"""The product of posteriors and likelihoods, by parameter name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError, option, spelled
from ...notes import INFO, Note, info, warn
from ...numerics.arrays import Array
from ...parameters.codes import guessed_meaning
from ...parameters.derived import Derived
from ...parameters.names import as_bounds, as_names, columns_of
from ...parameters.ranges import period_of
from ...priors.counting import Ledger, count_once
from ...priors.measure import Measure, Part
from ...priors.prior import Prior
from ...priors.terms import Distribution, Function
from ...samples.lineage import united
from ...samples.origin import Origin
from ..run_prior import lineage_of, ranges_of, repeats
from .factors import Factor, apply_renames, names_of, parse_factor, party_of, renamed_factor
from .frame import Frame
from .kinship import fixed_notes, kinship_doubts, omissions_across_codes
from .naming import Renames, naming_doubts, omission_doubts
from .priors import Statement, common_limits, state_priors
from .product import Product
from .space import Party, Space, align

_PROBES = 50


def multiply(
    factors: Sequence[Any], prior: Any, rename: Any, bounds: Any, fixed: Any, vectorize: bool
) -> Product:
    """What `combine` does."""
    given, fixed = [parse_factor(factor, vectorize) for factor in factors], _as_values(fixed)
    if len(given) < 2 or not any(isinstance(each, FlowDensity) for each in given):
        raise GaussPostError(
            "combine needs two or more factors as separate arguments, and a Posterior among them"
        )

    # Put the factors in one set of coordinates.
    parsed, renames, formulas = apply_renames(given, rename)
    parties = [party_of(each, f"factor {k + 1}", formulas[k]) for k, each in enumerate(parsed)]
    space = align(parties, fixed)
    parsed = [renamed_factor(each, space.renames[k]) for k, each in enumerate(parsed)]
    posts = {k: each for k, each in enumerate(parsed) if isinstance(each, FlowDensity)}
    fitted = [Factor(post, names_of(given[k]), parties[k].title) for k, post in posts.items()]
    functions = [each for each in parsed if isinstance(each, Function)]
    measured = [_round(term, space) for each in parsed if isinstance(each, list) for term in each]
    used = list(dict.fromkeys(name for each in parsed for name in names_of(each)))
    names, titles = [name for name in used if name in space.sampled], [f.title for f in fitted]
    _check_fixed(fixed, space.derived.needed_for(used), names, fitted)

    # Find where its prior lies, and the part of that in which every factor is known.
    own_renames = [_composed(renames[k], space.renames[k]) for k in posts]
    stated = state_priors(list(posts.values()), titles, prior, used, own_renames, vectorize)
    asked = ranges_of(as_bounds(bounds, [*names, *space.derived]))
    outline = _outline(stated, asked, names, space.derived)
    known: list[Any] = [ranges_of(post.bounds) for post in posts.values()]
    known += [{term.name: term.prior.support} for term in measured if not term.period]
    box, cuts = common_limits([outline.ranges, *known], names, outline.derived)
    held = {cut for post in posts.values() for cut in post.support.cuts}
    cuts = list(dict.fromkeys([*cuts, *(cut for cut in outline.cuts if cut not in held)]))

    # Count the prior once.
    guides, stand_ins = _new_parameters(outline, stated, measured)
    probes = _probes(list(posts.values()), guides, box)
    ledger = count_once(stated.runs, outline, probes, stated.chosen, stand_ins)

    # Say what was assumed, and what looks wrong.
    on_fixed = fixed_notes(parties, fixed)
    doubts = [
        *kinship_doubts(parties, space),
        *_naming_doubts(parsed, names, space.derived),
        *(note for note in on_fixed if note.code != INFO),
        *repeats(titles, list(posts.values()), "its data are counted twice"),
        *_idle_arguments(functions, [*names, *space.derived]),
        *omission_doubts(
            titles, known[: len(posts)], [f.post.record.origin.sampled for f in fitted]
        ),
        *omissions_across_codes(parties),
        *stated.doubts,
        *ledger.doubts,
        *_misplaced_priors(prior, stated, space.derived),
    ]
    warn(*doubts)
    ledger.notes += [*_narrowed(box, known[: len(posts)]), *_account(space, parties, used)]
    ledger.notes += [*(note for note in on_fixed if note.code == INFO), *doubts]
    return Product(
        fitted,
        [*measured, *functions],
        ledger,
        as_bounds(box, names),
        guides,
        _origin(list(posts.values()), ledger, names, space, fixed),
        Frame(outline.derived, tuple(cuts), space.meanings),
    )


def _round(term: Distribution, space: Space) -> Distribution:
    """A measurement of an angle goes round the circle."""
    ends = period_of(term.name, space.derived, space.bounds, space.periodic)
    return term if ends is None else replace(term, period=float(np.ptp(ends)))


def _as_values(fixed: Any) -> dict[str, float]:
    try:
        values = {name: float(fixed[name]) for name in as_names(dict(fixed or {}))}
    except (TypeError, ValueError):
        values = {"": np.nan}
    if not np.isfinite(list(values.values())).all():
        raise GaussPostError(f"give {option('fixed')} a finite number for each name, not {fixed!r}")
    return values


def _check_fixed(
    fixed: Mapping[str, float], needed: set[str], names: list[str], fitted: list[Factor]
) -> None:
    for name in fixed:
        if any(name in each.post.derived for each in fitted):
            raise GaussPostError(f"{name!r} is derived; fix it in that posterior with condition")
        if name not in needed and not any(name in f.post.record.origin.fixed for f in fitted):
            columns_of([name], names)
    for each in fitted:
        each.post.fixed_columns({n: v for n, v in fixed.items() if n in each.post.names})
    if not names:
        raise GaussPostError("that fixes every parameter; use log_prob for the density there")


def _composed(first: Renames, then: Renames) -> Renames:
    return {**then, **{old: then.get(new, new) for old, new in first.items()}}


def _account(space: Space, parties: Sequence[Party], used: list[str]) -> list[Note]:
    """Notes that say which names were matched, and whose prior the joint keeps."""
    others = [n for k, p in enumerate(parties) if p.record for n in p.names if k != space.host]
    if not any(name in used and space.derived.get(name, None) for name in others):
        return space.notes
    text = f"the joint is in the parameters of {parties[space.host].title}, and keeps its prior"
    return [*space.notes, info(text)]


def _outline(
    stated: Statement, asked: Mapping[str, Any], names: list[str], derived: Derived
) -> Measure:
    """The joint's prior, before it has any of the runs' parts."""
    priors = [run.prior for run in stated.runs]
    limits = [
        asked,
        *(each.ranges for each in priors),
        {n: e for n, (_, e) in stated.unheld.items()},
    ]
    box, cuts = common_limits(limits, names, derived)
    more = {n: f for each in priors for n, f in each.derived.items() if n not in (*box, *derived)}
    derived, shaped = Derived({**derived, **more}, derived.labels), stated.unheld.items()
    numbers = derived.fixing({})[1]
    own = (cut.substituted(numbers) for each in priors for cut in each.cuts)
    return Measure(
        {name: (float(ends[0]), float(ends[1])) for name, ends in box.items()},
        tuple(Part.shaped(name, shape) for name, (shape, _) in shaped if not shape.is_flat),
        tuple(dict.fromkeys(cut for cut in (*own, *cuts) if cut.names)),
        derived,
        frozenset(n for n in names if n not in stated.unheld and not np.isfinite(asked[n]).all())
        | {name for each in priors for name in each.assumed if name in box},
    )


def _new_parameters(
    outline: Measure, stated: Statement, measured: list[Distribution]
) -> tuple[dict[str, Prior], dict[str, Prior]]:
    """For each parameter that no run has, where to look for it.

    Also the measurement of each that has no proper prior. It is data, but an evidence takes it
    for the prior, since there would otherwise be none.
    """
    guides, stand_ins = {}, {}
    for name, ends in outline.ranges.items():
        if any(name in run.prior.ranges for run in stated.runs):
            continue
        shape = outline.shape_of(name)
        measurement = next((term.prior for term in measured if term.name == name), None)
        guides[name] = measurement if measurement and shape.is_flat else shape
        if np.isfinite(shape.log_mass(np.array(ends))):
            continue
        if measurement is None:
            how = spelled(
                f"bounds={{{name!r}: (lower, upper)}} or prior={{{name!r}: distribution}}",
                f"--bounds {name}=LOWER:UPPER",
            )
            raise GaussPostError(
                f"{name!r} is in no posterior, so it needs a prior: pass {how}. If it is misnamed, "
                f"use {option('rename')}; for a function of one array, pass "
                '(function, ["name", ...])'
            )
        stand_ins[name] = measurement
    return guides, stand_ins


def _probes(
    posts: Sequence[FlowDensity], guides: Mapping[str, Prior], box: Mapping[str, Array]
) -> dict[str, Array]:
    """A few typical values of each of the joint's parameters."""
    shares = np.random.default_rng(0).random(_PROBES)
    probes = {name: guide.quantiles(shares, box[name]) for name, guide in guides.items()}
    for post in reversed(posts):
        probes |= dict(zip(post.names, post.sample(_PROBES, 0).T, strict=True))
    return {name: probes[name].clip(*ends) for name, ends in box.items()}


def _naming_doubts(parsed: Sequence[Any], names: list[str], derived: Derived) -> list[Note]:
    roots = [derived.roots_of(names_of(each)) for each in parsed]
    kept = {f"factor {k + 1}": [n for n in names if n in own] for k, own in enumerate(roots) if own}
    return naming_doubts(list(kept), list(kept.values()))


def _misplaced_priors(prior: Any, stated: Statement, derived: Derived) -> list[Note]:
    texts = [
        f"{name} is derived, so {shape} multiplies the prior that the others imply"
        for name, (shape, _) in stated.unheld.items()
        if name in derived and not shape.is_flat
    ]
    if prior is not None and len(stated.runs) == 1 and not stated.unheld:
        texts.append(
            f"{option('prior')} tells what the run's prior was, and with one posterior there "
            "is none to divide out; to multiply by a new prior, pass it as a factor"
        )
    return [Note("prior-conflict", text) for text in texts]


def _narrowed(box: Mapping[str, Array], bounds: Sequence[Mapping[str, Any]]) -> list[Note]:
    return [
        info(f"{name} is limited to ({ends[0]:g}, {ends[1]:g}) in the joint")
        for name, ends in box.items()
        if any(name in own and tuple(ends) != own[name] for own in bounds)
    ]


def _idle_arguments(functions: list[Function], names: list[str]) -> list[Note]:
    return [
        Note(
            "idle-argument",
            f"{function.title} gets its default for {name}, although that is a parameter; remove "
            "the default if it should vary",
            [name],
        )
        for function in functions
        for name in function.defaults
        if name in names
    ]


def _origin(
    posts: list[FlowDensity],
    ledger: Ledger,
    names: list[str],
    space: Space,
    fixed: Mapping[str, float],
) -> Origin:
    origins = [post.record.origin for post in posts]
    everything = [*names, *(name for origin in origins for name in origin.sampled or ())]
    varied = [name for name in dict.fromkeys(everything) if name not in space.derived]
    implied = ledger.prior.implied
    sampled = tuple(name for name in varied if name not in implied)
    moving = {guessed_meaning(n) or n for n in (*varied, *space.derived) if n not in fixed}
    held = {name: value for origin in origins[::-1] for name, value in origin.fixed.items()}
    lacks = ["the evidences of the combined runs", *dict.fromkeys(ledger.unknown)]
    return Origin(
        source=" × ".join(origin.source for origin in origins),
        format="joint",
        sampled=sampled if not implied or not set(sampled) <= set(names) else None,
        log_post_lacks="; ".join(lacks),
        aliases={full: n for post in posts for n, full in post.record.identities.items()},
        fixed={
            n: v for n, v in {**held, **fixed}.items() if (guessed_meaning(n) or n) not in moving
        },
        theory=next((origin.theory for origin in origins if origin.theory), ""),
        lineage=united(map(lineage_of, posts)),
    ).with_prior(ledger.prior)
