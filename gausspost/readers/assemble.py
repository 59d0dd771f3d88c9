"""From the runs that a reader describes to the Chain that the user asked for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import GaussPostError, option, rename_option
from ..notes import INFO, Note, info
from ..parameters.codes import is_usual
from ..parameters.names import Bound, as_bounds, as_labels, as_names, box_of, columns_of
from ..samples.chain import Chain, Column, frozen, replaced
from ..samples.convergence import FEWEST_EFFECTIVE, convergence
from ..samples.lineage import fingerprint_of
from ..storage.provenance import from_stamp
from .draws import Draws, load
from .grid import doubt_edges, find_grid
from .relations import exact_relations
from .run import Formula, Notes, Options, Order, Run, from_log, listed
from .screening import extremes, order_of, screen
from .unfinished import check_peak_is_reached

_ROUNDING = 1e-5  # text files keep six digits or more
# Formats that do not say, or not always, which of their columns were computed from others.
_UNMARKED = ("array", "table", "stan", "arviz", "anesthetic", "getdist")


def assemble(
    runs: list[Run],
    params: str | Iterable[str] | None,
    options: Options,
    notes: Notes,
    *,
    burn: float | None,
    thin: int,
    bounds: Any,
    labels: Any,
    periodic: str | Iterable[str] | None,
) -> Chain:
    asked = None if params is None else as_names(params)
    for each in runs:
        for note in take_stamp(each):
            notes.add(note) if note.code == INFO else notes.doubt(note.code, note)
        take_columns_given(each, options)
        apply_names(each, options.names)
        _selection(each, asked)
    _check_one_run(runs, asked)
    run = runs[0]
    names = _selection(run, asked)
    own_bounds = _by_name(bounds, run, names, "bounds")
    own_bounds = as_bounds(own_bounds, list(own_bounds))
    run.labels.update(_by_name(labels, run, names, "labels"))
    if periodic is not None:
        run.periodic = set(_resolved(as_names(periodic), run))

    given = [None if _is_column(value) else value for value in (options.weights, options.log_post)]
    unweighed = [find_grid(each, options, own_bounds, notes) for each in runs]
    if any(each.order is Order.GRID for each in runs):
        if len(runs) > 1 or thin > 1:
            raise GaussPostError("a grid is read whole: give it as one table, and do not thin it")
        names = _selection(run, asked)
    usual = [n for n in run.parameters if n in run.derived and n not in names and is_usual(n)]
    usual = [name for name in usual if all(name in each.names for each in runs)]
    draws = load(runs, [*names, *usual], given[0], given[1], notes)
    draws.set_aside(len(usual))
    if run.order is Order.GRID:
        draws.offsets, draws.adapting = [0, len(draws.weights)], [0]
    if unweighed[0] and draws.log_post is not None:
        draws.weights = draws.weights * from_log(draws.log_post)
    names = _drop_idle_columns(draws, names, run, asked is not None, notes)
    _drop_idle_log_post(draws, run)
    if thin > 1 and not run.origin.lineage:  # a fingerprint does not outlast thinning
        known = fingerprint_of(run.origin.source, names, draws.samples, draws.weights)
        run.state(lineage=(known,))
    order = order_of(draws, run.order, notes)
    screen(draws, names, order, burn, thin, notes, run.screened)
    _cool(draws, run, notes)
    is_new = not run.screened and run.order is not Order.GRID and not run.stamp
    if is_new and order is Order.INDEPENDENT and "unfinished-run" not in notes.codes:
        check_peak_is_reached(draws, run.origin.source, notes)
    if is_new and asked is None and order is not Order.WALKERS:
        names = _drop_dependent_columns(draws, names, run, notes)
    limits = {**_stated_bounds(draws, names, run, own_bounds, notes), **own_bounds}
    _account_for_bounds(run, own_bounds)
    if len(runs) > 1:
        source = f"{run.origin.source} and {len(runs) - 1} more"
        run.state(source=source, stated_log_z=None)
    if asked is None and (doubtful := [name for name in names if name in run.doubtful]):
        notes.doubt(
            "ambiguous-column",
            f"took {listed(doubtful)} for a parameter; if it is not one, name it with "
            f"{option('log_post')} or {option('weights')}, or leave it out with {option('params')}",
        )
    aliases = {alias: name for alias, name in run.aliases.items() if name in names}
    chain = Chain(
        frozen(draws.samples),
        frozen(draws.weights),
        None if draws.log_post is None else frozen(draws.log_post),
        names,
        {name: limits[name] for name in names if name in limits},
        labels=as_labels([run.labels.get(name, name) for name in names], names),
        periodic=[name for name in names if name in run.periodic],
        derived=[name for name in names if name in run.derived or name in run.bookkeeping],
        offsets=draws.offsets,
        independent=order is Order.INDEPENDENT,
        notes=notes.lines,
        _origin=replace(run.origin, aliases=aliases),
        _spare=_spare_columns(draws, usual, run),
    )
    if run.order is Order.GRID:
        doubt_edges(chain, notes)
    elif not run.screened and (order is not Order.UNKNOWN or len(chain) >= 2 * FEWEST_EFFECTIVE):
        for problem in convergence(chain).problems:
            notes.doubt(problem.code, problem)
    return chain if chain.notes == notes.lines else replaced(chain, notes=notes.lines)


def _spare_columns(draws: Draws, names: list[str], run: Run) -> tuple[Column, ...]:
    """The usual derived columns that are finite and vary, kept for `fit` to learn."""
    found = []
    for name, values in zip(names, () if draws.spare is None else draws.spare.T, strict=True):
        bound = as_bounds({name: run.bounds.get(name)}, [name])
        lower, upper = box_of(bound)[0]
        if np.isfinite(values).all() and np.ptp(values) > 0:
            is_kept_to = lower <= values.min() and values.max() <= upper
            limits = bound[name] if is_kept_to else (None, None)
            found.append(Column(name, run.labels.get(name, name), limits, frozen(values.copy())))
    return tuple(found)


def take_stamp(run: Run) -> list[Note]:
    """If the rows are draws from one of our fits, take over its prior, size and doubts."""
    if not run.stamp:
        return []
    origin, doubts = from_stamp(run.stamp)
    past = "format fixed theory aliases whole_prior lineage shifts cuts"
    run.state(**{key: getattr(origin, key) for key in past.split()})
    run.aliases |= origin.aliases
    if not origin.samples_behind:
        stated = "sampled priors other_priors unknown_priors log_post_is_likelihood"
        run.state(**{key: getattr(origin, key) for key in stated.split()})
        return doubts
    fitted, unknown = set(origin.sampled or ()), {*origin.unknown_priors}
    shaped = unknown | {name for name, prior in origin.priors.items() if not prior.is_flat}
    unknown |= fitted & run.derived - set(origin.priors)
    if fitted & shaped - set(run.names):  # that prior may have gone with a column to a new name
        unknown |= set(run.parameters) - fitted
    run.derived -= fitted
    kept = "sampled priors other_priors samples_behind"
    run.state(
        **{key: getattr(origin, key) for key in kept.split()},
        unknown_priors=tuple(name for name in run.parameters if name in unknown - run.derived),
        log_post_lacks="the evidence: it is the ln density of a fit",
    )
    text = f"these are draws from a fit to {origin.samples_behind:,.0f} effective samples"
    return [*doubts, info(text)]


def _is_column(value: Any) -> bool:
    """Whether weights= or log_post= names a column, or none, rather than giving the values."""
    return isinstance(value, str) or value is False


def take_columns_given(run: Run, options: Options) -> None:
    run.cooling = None if run.temperature == 1 else run.log_post
    for role in ("weights", "log_post"):
        value = getattr(options, role)
        if value is None:
            continue
        setattr(run, role, None)
        if isinstance(value, str):
            renamed = options.names if isinstance(options.names, Mapping) else {}
            negated = role == "log_post" and value.startswith("-") and value not in run.names
            name = value[1:] if negated else value
            name = next((old for old, new in renamed.items() if new == name), name)
            (name,) = _resolved([name], run, whole_vectors=False)
            run.bookkeeping.add(name)
            setattr(run, role, Formula.linear(run.names.index(name), -1.0 if negated else 1.0))
    if options.log_post is False:
        run.state(log_post_missing=f"{option('log_post', False)} left it out")
    elif options.log_post is not None:
        run.state(log_post_missing="", log_post_lacks="", log_post_is_likelihood=False)


def apply_names(run: Run, names: Sequence[str] | Mapping[str, str] | None) -> None:
    if isinstance(names, Mapping):
        old = _resolved(as_names(names), run, whole_vectors=False)
        run.rename(dict(zip(old, as_names(names.values()), strict=True)))
    elif names is not None and not run.named:
        new = as_names(names)
        if len(new) != len(run.parameters):
            raise GaussPostError(
                f"there are {len(new)} names for the {len(run.parameters)} parameters of "
                f"{run.origin.source} ({listed(run.parameters)}); give one for each, or rename "
                f"some with {rename_option('names')}. To choose among them, use {option('params')}"
            )
        as_names(run.names)
        run.rename(dict(zip(run.parameters, new, strict=True)))
    as_names(run.names)


def _resolved(asked: Iterable[str], run: Run, whole_vectors: bool = True) -> list[str]:
    """The columns meant by names, aliases, and the names of array-valued variables."""
    known = set(run.names)
    names = []
    for name in asked:
        if name in known:
            names.append(name)
        elif whole_vectors and name in run.vectors:
            names += run.vectors[name]
        elif run.aliases.get(name, name) in run.fixed.keys() - known:
            raise GaussPostError(f"{name!r} was fixed in {run.origin.source}; leave it out")
        else:
            names.append(run.aliases.get(name, name))
            if names[-1] not in known:
                columns_of([name], run.parameters)
    return names


def _selection(run: Run, asked: Sequence[str] | None) -> list[str]:
    if asked is None:
        unsampled = set() if run.screened else run.derived | set(run.fixed)
        names = [name for name in run.parameters if name not in unsampled]
    else:
        # A parameter goes by the name that it was asked for.
        own = set(run.names)
        wanted = [name for name in asked if name not in own and name in run.aliases]
        wanted = [name for name in wanted if run.aliases[name] in own]
        run.rename({run.aliases[name]: name for name in wanted if run.aliases[name] not in asked})
        names = list(as_names(_resolved(asked, run)))
    if not names:
        raise GaussPostError(
            f"no parameter of {run.origin.source} is selected; name some with params, from: "
            f"{listed(run.names, 40)}"
        )
    for column in run.weights.columns if run.weights else ():
        if run.names[column] in names and run.names[column] in run.bookkeeping:
            raise GaussPostError(
                f"{run.names[column]!r} is taken to hold the weights; if it is a parameter, "
                f"pass {option('weights', False)}"
            )
    return names


def _by_name(values: Any, run: Run, names: list[str], what: str) -> dict[str, Any]:
    """A mapping by column name, from one by any name or from a list in the order of columns."""
    if values is None:
        return {}
    if isinstance(values, Mapping):
        keys = as_names(values)
        return {name: values[key] for key in keys for name in _resolved([key], run)}
    if isinstance(values, Sequence | np.ndarray) and not isinstance(values, str):
        for columns in (names, run.parameters):
            if len(values) == len(columns):
                return dict(zip(columns, values, strict=True))
    raise GaussPostError(f"give {what} as {{name: ...}}, or one for each of {listed(names)}")


def _check_one_run(runs: list[Run], asked: Sequence[str] | None) -> None:
    def traits(run: Run) -> dict[str, Any]:
        names = _selection(run, asked)
        return {
            "parameters": sorted(names),
            "bounds": {name: run.bounds.get(name, (None, None)) for name in names},
            "priors": {name: run.origin.priors.get(name) for name in names},
            "temperatures": run.temperature,
            "samplers": run.order is Order.INDEPENDENT,
        }

    first = runs[0]
    for run in runs[1:]:
        for trait, value in traits(run).items():
            if value != traits(first)[trait]:
                raise GaussPostError(
                    f"{first.origin.source} and {run.origin.source} are not chains of one run: "
                    f"their {trait} differ. Read them separately"
                )
        if first.log_post is not None and run.log_post is None:
            first.state(log_post_missing=run.origin.log_post_missing)
        if run.origin.log_post_lacks != first.origin.log_post_lacks:
            lacks = "a common normalisation: the sources follow different conventions"
            first.state(log_post_lacks=lacks)
        unknown = (*first.origin.unknown_priors, *run.origin.unknown_priors)
        first.state(unknown_priors=tuple(dict.fromkeys(unknown)))
        if run.order is not first.order:
            first.order = Order.UNKNOWN


def _drop_idle_columns(
    draws: Draws, names: list[str], run: Run, asked: bool, notes: Notes
) -> list[str]:
    """Leave out columns that are all NaN, and fixed parameters stored as columns."""
    low, high = extremes(draws.samples)
    empty = [name for name, value in zip(names, low, strict=True) if np.isnan(value)]
    if empty and (asked or len(empty) == len(names)):
        raise GaussPostError(f"every value of {listed(empty)} is missing or NaN; leave it out")
    fixed = [name for name, same in zip(names, low == high, strict=True) if same]
    # Walkers that never spread along a parameter are a fault of the run, and not a fixed value.
    if (
        asked
        or run.screened
        or run.origin.format == "emcee"
        or len(fixed) + len(empty) == len(names)
    ):
        fixed = []
    run.fix({name: float(low[names.index(name)]) for name in fixed})
    if empty:
        notes.doubt(
            "dropped-columns", f"left out {listed(empty)}, of which every value is missing or NaN"
        )
    if fixed:
        notes.add(f"left out {listed(fixed)}, fixed throughout the run")
    idle = {*empty, *fixed}
    if run.origin.sampled is not None:
        sampled = tuple(name for name in run.origin.sampled if name not in idle)
        run.state(sampled=sampled)
    run.state(unknown_priors=tuple(n for n in run.origin.unknown_priors if n not in idle))
    draws.keep(columns=[column for column, name in enumerate(names) if name not in idle])
    return [name for name in names if name not in idle]


def _drop_dependent_columns(draws: Draws, names: list[str], run: Run, notes: Notes) -> list[str]:
    """Leave out exact functions of other columns, and keep their formulas for the fit."""
    formulas = exact_relations(draws.samples, names) if run.origin.format in _UNMARKED else {}
    if not formulas:
        return names
    shown = [f"{name} = {text}" if len(text) < 60 else name for name, text in formulas.items()]
    notes.add(f"took as derived what is an exact function of other columns: {listed(shown)}")
    sampled = run.origin.sampled
    if draws.log_post is not None and not run.origin.log_post_lacks:
        lacks = f"a Jacobian, if the run sampled {listed(list(formulas))} and derived the others"
        run.state(log_post_lacks=lacks)
    run.state(
        formulas={**run.origin.formulas, **formulas},
        sampled=sampled and tuple(name for name in sampled if name not in formulas),
    )
    draws.keep(columns=[column for column, name in enumerate(names) if name not in formulas])
    return [name for name in names if name not in formulas]


def _drop_idle_log_post(draws: Draws, run: Run) -> None:
    if draws.log_post is not None and np.isnan(draws.log_post).all():
        draws.log_post = None
        run.state(log_post_missing="its ln P column holds no values")
    if draws.log_post is None and not run.origin.log_post_missing:
        missing = "no ln P came with the samples; pass log_post, as an array or a column name"
        run.state(log_post_missing=missing)


def _cool(draws: Draws, run: Run, notes: Notes) -> None:
    if run.temperature == 1:
        return
    cold = draws.cooling
    if cold is None or np.isnan(cold).all():
        cold = draws.log_post
    if cold is None or not np.isfinite(cold).all():
        raise GaussPostError(
            f"{run.origin.source} was sampled at temperature {run.temperature:g}, and cannot be "
            "cooled without the ln P of every row; restore that column"
        )
    draws.weights = draws.weights * from_log((1 - 1 / run.temperature) * cold)
    if draws.log_post is not None:
        scaled = run.temperature * draws.log_post
        if np.ptp(scaled - cold) < 1e-4 * np.ptp(cold):  # the user gave the tempered column
            draws.log_post = scaled
    notes.add(f"reweighted from temperature {run.temperature:g} to 1")


def _stated_bounds(
    draws: Draws, names: list[str], run: Run, own: Mapping[str, Bound], notes: Notes
) -> dict[str, Bound]:
    """The source's bounds, with samples that rounding put just outside them moved back."""
    stated = {name: run.bounds.get(name) for name in names if name not in own}
    bounds = as_bounds(stated, list(stated))
    low, high = extremes(draws.samples)
    for name, (lower, upper) in zip(stated, box_of(bounds), strict=True):
        column = names.index(name)
        if lower <= low[column] and high[column] <= upper:
            continue
        slack = _ROUNDING * np.abs([lower, upper])
        if lower - slack[0] <= low[column] and high[column] <= upper + slack[1]:
            draws.samples[:, column] = draws.samples[:, column].clip(lower, upper)
        elif name in run.derived:  # no sampler enforces these
            notes.doubt(
                "missing-metadata",
                f"ignored the stated range of {name}, which its samples do not keep to",
            )
            bounds[name] = (None, None)
    return bounds


def _account_for_bounds(run: Run, own: Mapping[str, Bound]) -> None:
    """A stated prior is cut to the bounds, so it no longer stands once the user moves them."""
    moved = [n for n in own if n in run.origin.priors and own[n] != run.bounds.get(n, (None, None))]
    if moved and not run.origin.log_post_lacks:
        lacks = (
            f"the normalisation of the prior within the bounds given for {listed(moved)}: "
            "it has that of the run's own bounds"
        )
        run.state(log_post_lacks=lacks)
