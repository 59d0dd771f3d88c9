"""From a source of samples to a density, with its derived parameters and cuts."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.record import Record
from ..density.replicas import Replicas
from ..density.support import Support
from ..errors import GaussPostError, option
from ..notes import Note, warn
from ..numerics.arrays import Array, Mask
from ..parameters.cut import Cut, as_cuts
from ..parameters.derived import Derived, renaming
from ..parameters.names import as_count, as_names, box_of, columns_of
from ..readers import read
from ..samples.chain import Chain, origin_of, replaced
from ..samples.convergence import doubts_of
from ..samples.origin import Origin
from ..samples.rows import Rows
from . import settings
from .auto import choose
from .checking import checked
from .columns import read_with_derived, renaming_doubts
from .cuts import as_bounds_where_possible, cut_down, explained_edges, rows_inside
from .describe import describe, unboxing_notes
from .hidden_cuts import hidden_cuts
from .loss import Cuts, Loss
from .progress import progress_bar
from .recipes import follow, recipe_of
from .refine import refine
from .replicas import replicas_of
from .screening import is_complete, refuse_unfit, undeclared_edges
from .shortening import shortened
from .steps.prefix import preprocessed
from .subset import Wider, by_way_of_all
from .trimming import trimmed
from .workers import ahead, helped_by, on_one_thread

_OF_THE_FIT = ("model", "passes", "unbox", "seed", "progress", "workers")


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
    new: list[Note] = []
    with helped_by(how.pop("workers", 1)):  # helpers start up while the chain is read
        if inherited is None:
            chain, functions = read_with_derived(source, params, derived, cuts, options)
            if isinstance(source, Chain):  # which `read` takes on trust
                new = [note for note in doubts_of(chain) if note not in chain.notes]
                chain = replaced(chain, notes=[*chain.notes, *new]) if new else chain
        else:
            chain, names = read(source, params, **options), options.get("names")
            chain, functions, cuts = _inherit(chain, *inherited, derived, cuts, names)
        wider = None if params is None else partial(_read_all, source, chain, options)
        post, doubts = fit_within(chain, functions, cuts, check=True, wider=wider, **how)
    further = renaming_doubts(options.get("names"))
    warn(*new, *doubts, *further)
    return post.with_record(notes=(*post.record.notes, *further))


def fit_within(
    chain: Chain,
    derived: Derived,
    cuts: Sequence[Cut],
    model: Any = "auto",
    *,
    check: bool = False,
    wider: Wider | None = None,
    replicas: bool = True,
    **how: Any,
) -> tuple[FlowDensity, list[Note]]:
    """`fit_chain`, with derived parameters and cuts. Every fit to a chain or draws comes here."""
    doubts: list[Note] = []
    if cuts:
        chain, doubts = rows_inside(chain, derived, cuts)
        chain, cuts = as_bounds_where_possible(chain, cuts)
    inside = partial(derived.inside, cuts, fitted=chain.names) if cuts else None
    post, concerns, own_replicas = fit_chain(chain, model, inside=inside, **how)
    post = cut_down(replace(post, derived=derived), cuts)
    if explained := explained_edges(post, chain, concerns):
        concerns = [note for note in concerns if note not in explained]
        post = post.with_record(notes=tuple(n for n in post.record.notes if n not in explained))
    is_auto = isinstance(model, str) and model == "auto"
    if wider and is_auto and not cuts:
        post = by_way_of_all(post, chain, wider, partial(fit_chain, **how), how.get("seed", 0))
    if check:
        concerns += (edges := hidden_cuts(post, chain))
        post = post.with_record(notes=(*post.record.notes, *edges))
        post, faults = checked(post, chain, how.get("seed", 0), is_auto)
        concerns += faults
    if replicas and post.replicas is None:
        post = replace(post, replicas=own_replicas())
    return post, [*doubts, *concerns]


class Fitted(NamedTuple):
    density: FlowDensity
    """Without its replicas."""
    concerns: list[Note]
    """The warnings that it deserves, not yet given."""
    replicas: Callable[[], Replicas]
    """Makes them, unless a worker has by then."""

    def whole(self) -> FlowDensity:
        return replace(self.density, replicas=self.replicas())


def fit_chain(
    chain: Chain,
    model: Any = "auto",
    *,
    passes: int = 1,
    unbox: bool | None = None,
    seed: int = 0,
    progress: bool | None = False,
    inside: Callable[[Array], Mask] | None = None,
) -> Fitted:
    is_auto = isinstance(model, str) and model == "auto"
    if is_auto and (passes != 1 or unbox is not None):
        raise GaussPostError(
            f"{option('passes')} and {option('unbox')} need a named model, such as "
            f"{option('model', 'abc')}"
        )
    recipe = None if is_auto else recipe_of(model, passes, unbox, chain.names)
    with on_one_thread(), progress_bar(progress) as report:
        rows = Rows.to_fit(chain)
        concerns = refuse_unfit(rows)
        concerns += undeclared_edges(rows)
        if is_auto and is_complete(chain):
            rows = rows.with_light_rows(settings.LIGHT_DEPTH, settings.LIGHT_ROWS)
        else:
            rows = replace(rows, log_post=None)
        prefix = preprocessed(rows, False if recipe is None else recipe.unbox)
        origin = _origin_of_columns(chain)
        size = min(rows.effective_size, origin.samples_behind or np.inf)
        record = Record(origin, tuple(chain.derived), len(chain), size)
        declared = inside and Cuts(inside, are_declared=True)
        residuals = None
        if recipe is None:
            flow, fitted, loss, residuals, gain, error = choose(prefix, seed, report, declared)
            record = replace(record, gain=gain, gain_error=error)
        else:
            flow, converged = follow(recipe, prefix, seed, report)
            concerns += [] if converged else [_unconverged()]
            fitted = rows.thinned(rows.budget(*settings.FINAL_ROWS))
            loss = Loss.of(fitted, 0.0, declared)
            flow = trimmed(refine(flow, loss).flow if declared else flow, rows)
        box, sharpened = box_of(chain.bounds), loss.log_post_weight > 0
        vouched = sharpened and not origin.samples_behind  # the ln q of a fit is not the true ln P
        flow = shortened(flow, box)
        posterior = FlowDensity(flow, chain.bounds, tuple(chain.labels), tuple(chain.periodic))
    how = seed, not is_auto, residuals if vouched else None
    replicas = ahead(replicas_of, flow, fitted, loss, *how)
    record = replace(
        record,
        recipe=describe(posterior.flow) + ", fitted to the samples and their ln P" * sharpened,
        notes=(*chain.notes, *unboxing_notes(posterior), *concerns),
        follows_log_post=vouched,
    )
    return Fitted(replace(posterior, record=record), concerns, replicas)


def _origin_of_columns(chain: Chain) -> Origin:
    """Without the priors of other parameters, which could outweigh the fit in its file."""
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


def _read_all(source: Any, chain: Chain, options: Mapping[str, Any]) -> tuple[Chain, Derived]:
    """Every sampled parameter, and those of the chain's that are derived from them."""
    # Lists of these go with the columns that were asked for.
    lists = [key for key in ("bounds", "labels") if not isinstance(options.get(key), Mapping)]
    options = {key: value for key, value in options.items() if key not in lists}
    with warnings.catch_warnings(action="ignore"):
        whole, functions = read_with_derived(source, None, chain.derived, (), options)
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
