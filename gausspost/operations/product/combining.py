"""The product of posteriors and likelihoods, by parameter name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError, option
from ...joint import Joint
from ...notes import INFO, Note, info, warn
from ...numerics.arrays import Array
from ...parameters.codes import guessed_meaning
from ...parameters.cut import Cut
from ...parameters.derived import Derived
from ...parameters.names import Bound, as_bounds, as_names, columns_of, ends_of, overlap
from ...priors.prior import FLAT, Prior
from ...priors.terms import Distribution, Function
from ...results.depths import Factor
from ...samples.origin import Origin
from .factors import apply_renames, names_of, parse_factor, party_of, renamed_factor
from .frame import Frame
from .kinship import fixed_notes, kinship_doubts, omissions_across_codes
from .links import rescaling, settle_cuts, settle_links, unknown_prior_doubts
from .priors import Ledger, add_new_parameter, balance
from .runs import Renames, Run, check_periods, naming_doubts, omission_doubts
from .space import Party, Space, align
from .stated_priors import Statement, state_priors


def combine(
    *factors: Any,
    prior: Any = None,
    rename: Renames | Sequence[Renames | None] | None = None,
    bounds: Mapping[str, Bound] | None = None,
    fixed: Mapping[str, float] | None = None,
    vectorize: bool = False,
) -> Joint:
    """Multiply independent experiments, counting the prior once.

    Parameters are matched by name, and by meaning where the files say which code wrote them. The
    joint takes the parameters and the prior of the posterior that can compute the others'.

    Parameters
    ----------
    *factors
        At least one `Posterior`, or path of a saved one, and any number of log-likelihoods. A
        log-likelihood is a function whose arguments without defaults are named after parameters;
        a pair ``(function, names)``, for a function of one array; or ``{name: distribution}``,
        for measurements given as frozen ``scipy.stats`` distributions.
    prior : optional
        The prior that the runs had, in place of what their files state; where neither says, it
        is flat. It is ``"uniform"``; ``{name: prior}``, each a distribution, ``"uniform"`` or
        ``(lower, upper)``; a function as above that returns its log;
        or a `Posterior` fitted to samples of it; or a list of these, with one entry for
        each posterior. The joint keeps the first prior of each parameter that is not flat.
    rename : mapping or list of mappings, optional
        ``{old: new}`` for all the factors, or one for each. The other options use the new names.
        A formula, as in ``{"h": "H0 / 100"}``, gives the old name in terms of the others'.
    bounds : mapping, optional
        ``{name: (lower, upper)}``. The joint keeps within these and every factor's own. A
        parameter that no posterior has needs either both bounds or an entry in ``prior``.
    fixed : mapping, optional
        ``{name: value}``, to hold parameters that some factors vary, such as ``{"w": -1}``.
    vectorize : bool
        Whether the functions take many points at once: an array for each name, or shape (n, d).

    Returns
    -------
    Joint

    Warns
    -----
    GaussPostWarning
        If factors seem misnamed, if a shared parameter is derived or was integrated out, if
        one run fixed a parameter of the model that another varies, or if the runs' priors conflict
        or cannot be divided out.

    Examples
    --------
    >>> gp.combine(post, other, {"H0": norm(68.5, 2)}).names
    ['omegam', 'H0']
    >>> matter = gp.combine(post, lambda omegam: -0.5 * ((omegam - 0.3) / 0.02) ** 2)
    """
    given = [parse_factor(factor, vectorize) for factor in factors]
    if len(given) < 2 or not any(isinstance(each, FlowDensity) for each in given):
        raise GaussPostError(
            "combine needs two or more factors as separate arguments, and a Posterior among them"
        )
    parsed, renames, formulas = apply_renames(given, rename)
    titles, fixed = [f"factor {k + 1}" for k in range(len(parsed))], _as_values(fixed)
    parties = [party_of(*each) for each in zip(parsed, titles, formulas, strict=True)]
    space = align(parties, fixed)
    parsed = [renamed_factor(each, space.renames[k]) for k, each in enumerate(parsed)]
    posts = {k: each for k, each in enumerate(parsed) if isinstance(each, FlowDensity)}
    fitted = [Factor(post, names_of(given[k]), parties[k].title) for k, post in posts.items()]
    functions = [each for each in parsed if isinstance(each, Function)]
    measured = [term for each in parsed if isinstance(each, list) for term in each]
    used = list(dict.fromkeys(name for each in parsed for name in names_of(each)))
    names, derived = [name for name in used if name in space.sampled], space.derived
    _check_fixed(fixed, derived.needed_for(used), names, fitted)

    runs = [replace(Run.of(each.post, ""), title=each.title) for each in fitted]
    check_periods(runs)
    own_renames = [_composed(renames[k], space.renames[k]) for k in posts]
    statement = state_priors(runs, prior, used, own_renames, vectorize)
    asked = as_bounds(bounds, [*names, *derived])
    ranges, cuts = _ranges(names, derived, runs, statement, measured, asked)
    box = {
        name: overlap(name, [ends, *(ends_of(r.bounds[name]) for r in runs if name in r.bounds)])
        for name, ends in ranges.items()
    }
    ledger = balance(runs, statement, ranges)
    guides = _add_new_parameters(ledger, runs, statement, measured, box)
    settle_links(ledger, statement, derived, [name for name in used if name in derived])
    for name, own in statement.unheld.items():
        if name in derived and not own.shape.is_flat:
            measured.append(Distribution(name, own.shape))
            text = f"{name} is derived, so {own.shape} multiplies the prior that the others imply"
            ledger.doubts.append(Note("prior-conflict", text, [name]))
    held = [cut for run in runs for cut in run.cuts]
    settle_cuts(ledger, runs, statement, [*held, *cuts], derived, ranges)
    on_fixed = fixed_notes(parties, fixed)
    ledger.notes += [*_account(space, parties, used), *(n for n in on_fixed if n.code == INFO)]
    roots = [[n for n in names if n in derived.roots_of(names_of(each))] for each in parsed]
    related = kinship_doubts(parties, space)
    doubts = [
        *related,
        *naming_doubts(
            [t for t, r in zip(titles, roots, strict=True) if r], [r for r in roots if r]
        ),
        *(note for note in on_fixed if note.code != INFO),
        *_repeats(fitted),
        *_idle_arguments(functions, [*names, *derived]),
        *omission_doubts(runs),
        *omissions_across_codes(parties),
        *unknown_prior_doubts(runs, statement, derived),
        *statement.doubts,
        *ledger.doubts,
    ]
    if prior is not None and len(runs) == 1 and not statement.unheld:
        doubts.append(
            Note(
                "prior-conflict",
                f"{option('prior')} tells what the run's prior was, and with one posterior there "
                "is none to divide out; to multiply by a new prior, pass it as a factor",
            )
        )
    warn(*doubts)
    limits = as_bounds({name: tuple(ends) for name, ends in box.items()}, names)
    ledger.notes += doubts
    frame = Frame(derived, tuple(cuts), space.meanings)
    origin = _origin(runs, ledger, names, space, fixed)
    return Joint(fitted, [*measured, *functions], ledger, limits, guides, origin, frame)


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
    """What was matched, and whose prior that leaves."""
    others = [n for k, p in enumerate(parties) if p.record for n in p.names if k != space.host]
    if not any(name in used and space.derived.get(name, None) for name in others):
        return space.notes
    text = f"the joint is in the parameters of {parties[space.host].title}, and keeps its prior"
    return [*space.notes, info(text)]


def _ranges(
    names: list[str],
    derived: Derived,
    runs: list[Run],
    statement: Statement,
    measured: list[Distribution],
    asked: Mapping[str, Bound],
) -> tuple[dict[str, Array], list[Cut]]:
    """Where the joint's prior is not zero: its box, and the limits on derived names as cuts."""
    limits = {name: [ends_of(bound)] for name, bound in asked.items()}
    for run, own in zip(runs, statement.own, strict=True):
        for name, bound in run.bounds.items():
            limits[name].append(own[name].ends if name in own else ends_of(bound))
    for term in measured:
        limits[term.name].append(term.prior.support)
    for name, unheld in statement.unheld.items():
        limits[name].append(unheld.ends)
    cuts = []
    for name in derived:
        ends = overlap(name, limits[name])
        if scaling := rescaling(derived, name):
            limits[scaling[0]].append(np.sort((ends - scaling[1]) / scaling[2]))
        elif np.isfinite(ends).any() and derived.roots_of([name]):
            cuts.append(Cut.between(name, ends))
    return {name: overlap(name, limits[name]) for name in names}, cuts


def _add_new_parameters(
    ledger: Ledger,
    runs: list[Run],
    statement: Statement,
    measured: list[Distribution],
    box: Mapping[str, Array],
) -> dict[str, Prior]:
    """For each parameter that no run has, where to look for it: its prior, or a measurement."""
    guides = {}
    for name, ends in box.items():
        if any(name in run.bounds for run in runs):
            continue
        shape = statement.unheld[name].shape if name in statement.unheld else FLAT
        measurement = next((term.prior for term in measured if term.name == name), None)
        guides[name] = measurement if measurement and shape.is_flat else shape
        is_bounded = name in statement.unheld and np.isfinite(statement.unheld[name].ends).all()
        if measurement is None or is_bounded or not shape.is_flat:
            add_new_parameter(ledger, name, shape, ends)
        elif measurement.custom is None:  # with no other prior, a measurement serves as one
            ledger.priors[name] = measurement
            ledger.log_constant -= measurement.log_mass(ends)
    return guides


def _repeats(fitted: list[Factor]) -> list[Note]:
    return [
        Note(
            "repeated-factor",
            f"{one.title} and {other.title} are the same posterior, so its data are counted twice",
        )
        for one, other in combinations(fitted, 2)
        if one.post.names == other.post.names
        and one.post.flow.to_data() == other.post.flow.to_data()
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
    runs: list[Run], ledger: Ledger, names: list[str], space: Space, fixed: Mapping[str, float]
) -> Origin:
    everything = [*names, *(name for run in runs for name in run.origin.sampled or ())]
    varied = [name for name in dict.fromkeys(everything) if name not in space.derived]
    sampled = tuple(name for name in varied if name not in ledger.derived)
    is_known = not ledger.derived or not set(sampled) <= set(names)
    moving = {guessed_meaning(n) or n for n in (*varied, *space.derived) if n not in fixed}
    held = {name: value for run in runs[::-1] for name, value in run.origin.fixed.items()}
    unknown = {name for run in runs for name in run.origin.unknown_priors} - set(ledger.priors)
    return Origin(
        source=" × ".join(run.origin.source for run in runs),
        format="joint",
        sampled=sampled if is_known else None,
        priors=ledger.priors,
        other_priors=tuple(ledger.other_priors),
        log_post_lacks="; ".join(
            ["the evidences of the combined runs", *dict.fromkeys(ledger.unknown)]
        ),
        unknown_priors=tuple(name for name in names if name in unknown),
        fixed={
            n: v for n, v in {**held, **fixed}.items() if (guessed_meaning(n) or n) not in moving
        },
        theory=next((run.origin.theory for run in runs if run.origin.theory), ""),
    )
