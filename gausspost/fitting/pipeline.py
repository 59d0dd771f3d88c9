"""From a source of samples to a density, with its derived parameters and cuts."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..density.flow_density import FlowDensity
from ..density.support import Support
from ..notes import Note, warn
from ..parameters.cut import Cut, as_cuts
from ..parameters.derived import Derived, renaming
from ..parameters.names import as_count, as_names, columns_of
from ..readers import read
from ..samples.chain import Chain, origin_of, replaced
from ..samples.convergence import doubts_of
from .columns import read_with_derived, renaming_doubts
from .cuts import fit_within
from .workers import helped_by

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
