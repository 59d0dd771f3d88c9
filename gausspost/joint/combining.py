"""The product of posteriors and likelihoods, by parameter name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError, option
from ..notes import Note, warn
from ..numerics.arrays import Array
from ..parameters import Bound, as_bounds, ends_of, overlap, renames_for
from ..priors.prior import FLAT, Prior
from ..priors.terms import Distribution, Function
from ..samples.origin import Origin
from .factors import names_of, parse_factor, renamed_factor
from .priors import Ledger, add_new_parameter, balance
from .product import Joint
from .runs import Renames, Run, check_periods, naming_doubts, omission_doubts
from .stated_priors import Statement, state_priors
from .trust import Factor


def combine(
    *factors: Any,
    prior: Any = None,
    rename: Renames | Sequence[Renames | None] | None = None,
    bounds: Mapping[str, Bound] | None = None,
    vectorize: bool = False,
) -> Joint:
    """Multiply independent experiments by parameter name, counting the prior once.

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
    bounds : mapping, optional
        ``{name: (lower, upper)}``. The joint keeps within these and every factor's own. A
        parameter that no posterior has needs either both bounds or an entry in ``prior``.
    vectorize : bool
        Whether the functions take many points at once: an array for each name, or shape (n, d).

    Returns
    -------
    Joint

    Warns
    -----
    GaussPostWarning
        If factors seem misnamed, if a shared parameter is derived or was integrated out, or if
        the runs' priors conflict or cannot be divided out.
    """
    parsed = [parse_factor(factor, vectorize) for factor in factors]
    renames = renames_for(rename, [names_of(each) for each in parsed])
    fitted = [
        Factor(each.renamed(renames[k]), list(each.names), Run.of(each, f"factor {k + 1}").title)
        for k, each in enumerate(parsed)
        if isinstance(each, FlowDensity)
    ]
    if not fitted or len(parsed) < 2:
        raise GaussPostError(
            "combine needs two or more factors as separate arguments, and a Posterior among them"
        )
    own_renames = [
        r for r, each in zip(renames, parsed, strict=True) if isinstance(each, FlowDensity)
    ]
    parsed = [renamed_factor(each, own) for each, own in zip(parsed, renames, strict=True)]
    functions = [each for each in parsed if isinstance(each, Function)]
    measured = [term for each in parsed if isinstance(each, list) for term in each]
    names = list(dict.fromkeys(name for each in parsed for name in names_of(each)))

    runs = [replace(Run.of(each.post, ""), title=each.title) for each in fitted]
    check_periods(runs)
    statement = state_priors(runs, prior, names, own_renames, vectorize)
    ranges = _ranges(names, runs, statement, measured, as_bounds(bounds, names))
    box = {
        name: overlap(name, [ends, *(ends_of(r.bounds[name]) for r in runs if name in r.bounds)])
        for name, ends in ranges.items()
    }
    ledger = balance(runs, statement, ranges)
    guides = _add_new_parameters(ledger, runs, statement, measured, box)
    titles = [f"factor {k + 1}" for k in range(len(parsed))]
    doubts = [
        *naming_doubts(titles, [names_of(each) for each in parsed]),
        *_repeats(fitted),
        *_idle_arguments(functions, names),
        *omission_doubts(runs),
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
    return Joint(
        fitted, [*measured, *functions], ledger, limits, guides, _origin(runs, ledger, names)
    )


def _ranges(
    names: list[str],
    runs: list[Run],
    statement: Statement,
    measured: list[Distribution],
    asked: Mapping[str, Bound],
) -> dict[str, Array]:
    """Where the joint's prior is not zero."""
    limits = {name: [ends_of(asked[name])] for name in names}
    for run, own in zip(runs, statement.own, strict=True):
        for name, bound in run.bounds.items():
            limits[name].append(own[name].ends if name in own else ends_of(bound))
    for term in measured:
        limits[term.name].append(term.prior.support)
    for name, unheld in statement.unheld.items():
        limits[name].append(unheld.ends)
    return {name: overlap(name, intervals) for name, intervals in limits.items()}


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


def _origin(runs: list[Run], ledger: Ledger, names: list[str]) -> Origin:
    everything = [*names, *(name for run in runs for name in run.origin.sampled or ())]
    sampled = tuple(name for name in dict.fromkeys(everything) if name not in ledger.derived)
    is_known = not ledger.derived or not set(sampled) <= set(names)
    return Origin(
        source=" × ".join(run.origin.source for run in runs),
        format="joint",
        sampled=sampled if is_known else None,
        priors=ledger.priors,
        other_priors=tuple(ledger.other_priors),
        log_post_lacks="; ".join(["the evidences of the combined runs", *ledger.unknown]),
    )
