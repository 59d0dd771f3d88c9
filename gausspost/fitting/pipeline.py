"""From a source of samples to a density. `fit_source` reads, and `fit_within` does each step."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.record import Record
from ..density.support import Support
from ..errors import ConvergenceWarning, GaussPostError, option
from ..notes import INFO, WARNINGS, Note, warn
from ..parameters.cut import Cut, as_cuts
from ..parameters.derived import Derived, renaming
from ..parameters.names import Bound, as_count, as_names, box_of, columns_of
from ..readers import read
from ..samples.chain import Chain, origin_of, replaced
from ..samples.convergence import doubts_of
from ..samples.origin import Origin
from ..samples.rows import Rows
from ..trust.verdict import to_warn_of
from . import settings
from .audit import Audit, audit_notes, doubt_in_log_q
from .auto import Choice, choose
from .checking import checked
from .columns import as_derived, read_with_derived, renaming_doubts
from .cuts import as_bounds_where_possible, cut_down, rows_inside
from .describe import describe, unboxing_notes
from .edges import EdgeSearch, edge_notes, stated_note
from .inheritance import with_past_of
from .loss import Cuts, Loss
from .progress import progress_bar
from .recipes import Recipe, build, recipe_of
from .refine import refine
from .replicas import replicas_of
from .screening import DependentColumnError, is_complete, refuse_short, refuse_unfit
from .short_runs import is_short, judged_by_log_post
from .shortening import shortened
from .steps.prefix import preprocessed
from .subset import Wider, by_way_of_all, fit_to_all, mismatches_of
from .trimming import trimmed
from .workers import ahead, helped_by, on_one_thread

_OF_THE_FIT = ("follow", "model", "passes", "unbox", "seed", "progress", "workers")


def fit_source(
    source: Any,
    params: str | Iterable[str] | None,
    derived: str | Iterable[str] | None,
    cuts: Any,
    options: Mapping[str, Any],
    inherited: tuple[Derived, Sequence[Cut]] | None = None,
) -> FlowDensity:
    """What `fit` does, with its other arguments as ``options``.

    For our own draws, ``inherited`` has the derived parameters and cuts that are already known.
    """
    how: dict[str, Any] = {"progress": None} | {
        key: options[key] for key in _OF_THE_FIT if key in options
    }
    how["seed"] = as_count(how.get("seed", 0), "seed")
    how["passes"] = as_count(how.get("passes", 1), "passes", 1)
    options, cuts = {k: v for k, v in options.items() if k not in _OF_THE_FIT}, as_cuts(cuts)
    given = cuts
    with helped_by(how.pop("workers", 1)):
        # Whether a chain is too short is known only after the fit, so that warning waits.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            if inherited is None:
                chain, functions, stated = read_with_derived(source, params, derived, cuts, options)
            else:
                chain, names, stated = read(source, params, **options), options.get("names"), {}
                chain, functions, cuts = _inherit(chain, *inherited, derived, cuts, names)
        told = source.notes if isinstance(source, Chain) else []
        if inherited is None and isinstance(source, Chain):  # which `read` takes on trust
            new = [note for note in doubts_of(chain) if note not in chain.notes]
            chain = replaced(chain, notes=[*chain.notes, *new]) if new else chain
        cuts = tuple(dict.fromkeys([*cuts, *origin_of(chain).cuts_on([*chain.names, *functions])]))
        wider = None if params is None else partial(_read_all, source, chain, options)
        while True:
            try:
                post, doubts = fit_within(
                    chain, functions, cuts, check=True, stated=stated, wider=wider, **how
                )
                break
            except DependentColumnError as error:
                name = error.column
                if params is not None or not (fewer := as_derived(name, chain, functions)):
                    raise
                stated, (chain, functions) = {**stated, name: chain.bounds[name]}, fewer
    waiting = [n for n in chain.notes if WARNINGS.get(n.code) is ConvergenceWarning]
    further = renaming_doubts(options.get("names"))
    warn(*(n for n in waiting if n in post.record.notes and n not in told))
    warn(*to_warn_of(doubts), *further)
    return with_past_of(chain, post, given).with_record(notes=(*post.record.notes, *further))


class Fitted(NamedTuple):
    density: FlowDensity
    concerns: list[Note]
    """The warnings that it deserves, not yet given."""


def fit_chain(chain: Chain, model: Any = "auto", *, replicas: bool = False, **how: Any) -> Fitted:
    """The quick way in, for our own rows: no reading, cuts or tests, and by default no replicas.

    For importance-weighted rows with exact ln P, pass ``follow="log_post"``.
    """
    return fit_within(chain, Derived(), (), model, replicas=replicas, **how)


def fit_within(
    chain: Chain,
    derived: Derived,
    cuts: Sequence[Cut],
    model: Any = "auto",
    *,
    follow: str | None = None,
    passes: int = 1,
    unbox: bool | None = None,
    seed: int = 0,
    progress: bool | None = False,
    check: bool = False,
    stated: Mapping[str, Bound] | None = None,
    wider: Wider | None = None,
    replicas: bool = True,
    find_edges: bool = True,
) -> Fitted:
    """Every fit, to a chain or to our own draws.

    ``check`` is for a user's chain: it also looks for missing cuts, with the limits ``stated``
    for derived parameters, and tests the result. ``wider`` reads the run's other parameters.
    """
    recipe = _recipe(chain, model, follow, passes, unbox)
    with on_one_thread(), progress_bar(progress) as report:
        # 1. Keep the rows inside the cuts, and refuse rows that have no density.
        dropped: list[Note] = []
        if cuts:
            chain, dropped = rows_inside(chain, derived, cuts)
            chain, cuts = as_bounds_where_possible(chain, cuts)
        rows = _rows_to_fit(chain, recipe is None)
        concerns = refuse_unfit(rows, by_log_post=rows.log_post is not None)

        # 2. Find where the samples end although nothing says so.
        search = EdgeSearch(rows, derived, cuts, stated)
        edges = [edge for edge in search.found if find_edges and (check or edge.axis is not None)]
        remarks = stated_note(search.stated) + edge_notes(
            edges if check else [], chain, recipe is None
        )
        new_cuts = search.stated + [e.as_cut() for e in edges if e.axis is None and recipe is None]
        if new_cuts:
            chain, cuts = rows_inside(chain, derived, new_cuts, True)[0], (*cuts, *new_cuts)
            rows = _rows_to_fit(chain, recipe is None)
        within = Cuts(partial(derived.inside, cuts, fitted=chain.names)) if cuts else None

        # 3. Find the flow: by a search that also audits ln P, or as the user named it.
        if recipe is None:
            choice = choose(preprocessed(rows, False, edges), seed, report, within, follow)
        else:
            flow, converged = build(recipe, preprocessed(rows, recipe.unbox), seed, report)
            concerns += [] if converged else [_unconverged()]
            few = rows.thinned(rows.budget(*settings.FINAL_ROWS))
            loss = Loss.of(few, 0.0, within)
            choice = Choice(trimmed(refine(flow, loss).flow if cuts else flow, rows), few, loss)
        sharpened = choice.loss.log_post_weight > 0
        is_explained = sharpened and choice.scatter < settings.NOISY
        if not sharpened:
            refuse_short(rows)
        # ln P is the density of a whole run, so that is what must pass the audit.
        run, fit = None, partial(_fit_alike, follow, seed)
        if wider and recipe is None and not (cuts or is_explained):
            run = fit_to_all(chain, wider, fit)
        if run and follow != "log_post":
            choice = choice._replace(audit=Audit(choice.audit.agrees))
        remarks += audit_notes(choice.audit, follow, np.inf if run else choice.scatter)
        concerns += [note for note in remarks if note.code not in (INFO, "fitted-edge")]

        # 4. Make the density, and start on its replicas.
        flow, origin = shortened(choice.flow, box_of(chain.bounds)), _origin_of_columns(chain)
        vouched = sharpened and not origin.samples_behind  # the ln q of a fit is not the true ln P
        held_out = choice.residuals if vouched else None
        doubt = None if follow else doubt_in_log_q(choice.audit, flow, choice.rows)
        how = seed, recipe is not None, held_out, doubt
        own_replicas = (
            ahead(replicas_of, flow, choice.rows, choice.loss, *how) if replicas else None
        )
        post = FlowDensity(flow, chain.bounds, tuple(chain.labels), tuple(chain.periodic))
        record = Record(
            origin,
            tuple(chain.derived),
            len(chain),
            min(rows.effective_size, origin.samples_behind or np.inf),
            recipe=describe(flow) + ", fitted to the samples and their ln P" * sharpened,
            gain=choice.gain,
            gain_error=choice.gain_error,
            notes=tuple(dict.fromkeys([*chain.notes, *unboxing_notes(post), *concerns, *remarks])),
            follows_log_post=vouched and is_explained,
        )
        post = cut_down(replace(post, record=record, derived=derived), cuts)

        # 5. A few of a run's parameters may be better as the marginal of a fit to them all.
        if run:
            post = by_way_of_all(post, chain, *run, fit, seed)
            concerns += [note for note in mismatches_of(post) if note not in record.notes]

        # 6. Test it. Samples that disagree with ln P cannot judge a fit that was told to follow it.
        if check and (choice.audit.agrees or follow != "log_post"):
            post, faults = checked(post, rows, seed, recipe is None)
            concerns += faults
        if own_replicas and post.replicas is None:
            post = replace(post, replicas=own_replicas())
        if replicas and vouched and choice.audit.agrees and is_short(post.record.notes):
            post = judged_by_log_post(post, rows, choice.scatter)
    return Fitted(post, [*dropped, *concerns])


def _recipe(
    chain: Chain, model: Any, follow: Any, passes: int, unbox: bool | None
) -> Recipe | None:
    """The model that the user named, or None for "auto". Refuses options that do not go with it."""
    if not (follow is None or (isinstance(follow, str) and follow in ("samples", "log_post"))):
        raise GaussPostError(f'follow must be "samples" or "log_post", not {follow!r:.80}')
    if not (isinstance(model, str) and model == "auto"):
        if follow == "log_post":
            raise GaussPostError(f"a named model never uses ln P; use {option('model', 'auto')}")
        return recipe_of(model, passes, unbox, chain.names)
    if passes != 1 or unbox is not None:
        raise GaussPostError(
            f"{option('passes')} and {option('unbox')} need a named model, such as "
            f"{option('model', 'abc')}"
        )
    if follow == "log_post" and not is_complete(chain):
        cause = "has no ln P" if chain.log_post is None else "has the ln P of other columns"
        raise GaussPostError(
            f"{option('follow', 'log_post')} needs the ln P of just the fitted parameters, and "
            f"this chain {cause}; give {option('log_post')}, or fit every sampled parameter and "
            "then take the marginal"
        )
    return None


def _rows_to_fit(chain: Chain, is_auto: bool) -> Rows:
    """The chain's distinct rows. They keep their ln P only if the fit can use it."""
    rows = Rows.to_fit(chain)
    if is_auto and is_complete(chain):
        return rows.with_light_rows(settings.LIGHT_DEPTH, settings.LIGHT_ROWS)
    return replace(rows, log_post=None)


def _origin_of_columns(chain: Chain) -> Origin:
    """The chain's origin, less the priors of unfitted parameters, which would bloat the file."""
    origin, names = origin_of(chain), set(chain.names)
    return replace(
        origin,
        priors={name: prior for name, prior in origin.priors.items() if name in names},
        aliases={alias: name for alias, name in origin.aliases.items() if name in names - {alias}},
    )


def _unconverged() -> Note:
    return Note(
        "optimiser",
        "the optimiser stopped before it converged; try another seed, fewer passes, or "
        f"{option('model', 'auto')}",
    )


def _fit_alike(follow: str | None, seed: int, chain: Chain) -> FlowDensity:
    return fit_chain(chain, follow=follow, seed=seed, replicas=True).density


def audit_of_run(source: Any, chain: Chain, options: Mapping[str, Any], seed: int) -> list[Note]:
    """The notes of a mismatch with ln P, for a result that uses only some columns' samples."""
    wider = partial(_read_all, source, chain, options)
    found = fit_to_all(chain, wider, lambda whole: fit_chain(whole, seed=seed).density, more=0)
    return mismatches_of(found[1]) if found else []


def _read_all(source: Any, chain: Chain, options: Mapping[str, Any]) -> tuple[Chain, Derived]:
    """Every sampled parameter, and those of the chain's that are derived from them."""
    # Lists of these go with the columns that were asked for.
    lists = [key for key in ("bounds", "labels") if not isinstance(options.get(key), Mapping)]
    options = {key: value for key, value in options.items() if key not in lists}
    with warnings.catch_warnings(action="ignore"):
        whole, functions, _ = read_with_derived(source, None, chain.derived, (), options)
    shared = {name: bound for name, bound in chain.bounds.items() if name in whole.names}
    return replaced(whole, bounds=whole.bounds | shared), functions


def _inherit(
    chain: Chain,
    known: Derived,
    held: Sequence[Cut],
    asked: str | Iterable[str] | None,
    cuts: Sequence[Cut],
    rename: Any,
) -> tuple[Chain, Derived, tuple[Cut, ...]]:
    if set(chain.names) & set(known):  # ln P lacks the Jacobian of a derived parameter
        origin = replace(origin_of(chain), log_post_missing="some parameters are derived")
        chain = replaced(chain, log_post=None, origin=origin)
    support = Support(tuple(held))
    if isinstance(rename, Mapping):
        known, support = known.renamed(rename), support.substituted(renaming(rename))
    derived = known.given(chain.names)
    cuts = tuple(dict.fromkeys([*support.cuts_on([*chain.names, *derived]), *cuts]))
    wanted = {*as_names(derived if asked is None else asked), *Support(cuts).names}
    columns_of(wanted, [*chain.names, *derived])
    needed = derived.needed_for(wanted)
    return chain, Derived({n: f for n, f in derived.items() if n in needed}, derived.labels), cuts
