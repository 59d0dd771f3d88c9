"""Importance reweighting of a chain by another experiment."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.record import Record
from ..errors import GaussPostError, option, rename_option
from ..interop.getdist import chain_to_mcsamples
from ..notes import INFO, Note, handed_on, warn
from ..numerics.arrays import Array
from ..numerics.resampling import resample
from ..parameters.codes import guessed_meaning
from ..parameters.derived import Derived
from ..parameters.names import as_bounds, as_names, columns_of, ends_of, overlap
from ..priors.terms import Term
from ..readers import columns_in, read
from ..samples.chain import Chain, origin_of, replaced, selected
from ..samples.rows import Rows
from ..trust.coverage import depth_of, extrapolation_doubts
from .marginalise import marginal
from .product.factors import Parsed, apply_renames, names_of, parse_factor, party_of, renamed_factor
from .product.kinship import fixed_notes, kinship_doubts
from .product.links import settle_links, unknown_prior_doubts
from .product.priors import Ledger, balance
from .product.runs import Renames, Run, check_periods, naming_doubts, omission_doubts
from .product.space import Party, space_of
from .product.stated_priors import state_priors

_FEWEST_EFFECTIVE = 100


def reweight(
    source: Any,
    factor: Any,
    params: str | Iterable[str] | None = None,
    *,
    prior: Any = None,
    rename: Renames | None = None,
    vectorize: bool = False,
    label: str | None = None,
    **options: Any,
) -> Any:
    """Reweight a chain by an independent experiment, counting the prior once.

    Parameters
    ----------
    source
        Anything that `read` takes. It is not changed.
    factor
        A `Posterior` or a log-likelihood, as for `combine`. The parameters of a Posterior that
        the chain lacks are integrated out.
    params : sequence of str, optional
        The columns to keep, beside those that the factor needs. By default all, derived ones too.
    prior : optional
        As for `combine`. A list holds the chain's prior and then the Posterior's.
    rename : mapping, optional
        ``{name in the factor: name in the chain}``, or a formula of its columns.
    vectorize : bool
        Whether a function takes many points at once.
    label : str, optional
        For GetDist's legends.
    **options
        Those of `read`, such as ``burn``.

    Returns
    -------
    getdist.MCSamples
        With the attribute ``effective_size``: the number of independent draws that it is worth,
        allowing for the weights and for autocorrelation.

    Warns
    -----
    GaussPostWarning
        As `combine` does, and if fewer than 100 effective samples remain.

    Examples
    --------
    >>> samples = gp.reweight(chain, {"H0": norm(69.0, 2.0)})
    >>> print(f"{samples.mean('H0'):.0f}")
    68
    """
    available = columns_in(source, options)[0]
    (parsed,), (rename,), (formulas,) = apply_renames(
        [parse_factor(factor, vectorize)], rename, available
    )
    party = party_of(parsed, "the factor", formulas)
    needed = [*party.names, *(name for each in formulas.values() for name in each.names)]
    chain = _read(source, params, [*needed, *filter(guessed_meaning, available)], options)
    chain, parsed, linked, on_names = _matched(chain, parsed, party, params, needed)
    box = {name: ends_of(bound) for name, bound in chain.bounds.items()}
    terms: Sequence[Term]
    if isinstance(parsed, FlowDensity):
        post, ledger = _account(chain, parsed, prior, rename, vectorize, box, linked)
        terms = [post, *ledger.times]
    elif prior is not None:
        raise GaussPostError(
            f"a likelihood holds no prior to divide out; leave out {option('prior')}"
        )
    else:
        columns_of(names_of(parsed), chain.names)
        terms, ledger = parsed if isinstance(parsed, list) else [parsed], Ledger()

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
    if isinstance(parsed, FlowDensity):
        x = result.samples[resample(weights, 2000, np.random.default_rng(0))]
        depth = depth_of(post, "the posterior", x[:, columns_of(post.names, chain.names)], shared)
        ledger.doubts += handed_on(post.record.notes, "the posterior")
        ledger.doubts += extrapolation_doubts("the reweighted chain", [depth])
    if size < _FEWEST_EFFECTIVE:
        ledger.doubts.append(
            Note(
                "short-chain",
                f"reweighting leaves {size:.0f} effective samples, too few to trust; reweight the "
                "narrower experiment by the broader, or fit both and use combine",
            )
        )
    warn(*on_names, *ledger.doubts)
    if size < 2:
        raise GaussPostError("one sample carries all the weight; fit the chain and use combine")
    result = replaced(result, notes=[*result.notes, *ledger.doubts])
    samples = chain_to_mcsamples(result, label or f"{origin_of(chain).source}, reweighted")
    samples.effective_size = size
    return samples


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
    parties = [
        Party("the chain", chain.names, {}, Record(origin_of(chain)), typical=typical),
        party,
    ]
    space = space_of(parties[0])
    space.add(1, party)
    factor, computed = renamed_factor(factor, space.renames[1]), space.derived.given(chain.names)
    added = [name for name in names_of(factor) if name in computed]
    wanted = {*(chain.names if params is None else as_names(params)), *needed, *names_of(factor)}
    kept = [name for name in chain.names if name in wanted | computed.roots_of(added)]
    values = computed.columns(chain.samples, chain.names, added)
    chain = selected(chain, kept)
    chain = replaced(
        chain,
        samples=np.hstack([chain.samples, values]),
        names=[*kept, *added],
        labels=[*chain.labels, *added],
        derived=[*chain.derived, *added],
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
    post = marginal(post, shared)
    runs = [Run.of(chain, "the chain"), Run.of(post, "the posterior")]
    check_periods(runs)
    statement = state_priors(runs, prior, names, [{}, rename], vectorize)
    for name in shared:
        stated = [own[name].ends for own in statement.own if name in own]
        box[name] = overlap(name, [box[name], ends_of(post.bounds[name]), *stated])
    ledger = balance(runs, statement, {n: ends for n, ends in box.items() if n not in linked})
    for name in linked:
        statement.own[0].pop(name, None)
    settle_links(ledger, statement, linked, linked)
    ledger.doubts += unknown_prior_doubts(runs, statement, linked)
    ledger.doubts += [*doubts, *omission_doubts(runs), *statement.doubts]
    return post, ledger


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
