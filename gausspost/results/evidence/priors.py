"""The priors that evidences and Savage-Dickey ratios need."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ...errors import GaussPostError, option
from ...notes import Note
from ...numerics.arrays import Array
from ...operations.product.runs import Run
from ...operations.product.stated_priors import Statement, state_priors
from ...parameters.cut import as_cuts
from ...parameters.names import columns_of
from ...samples.chain import Chain, origin_of, replaced

_FORMS = (
    'give prior="uniform" if it is flat between the bounds, {name: (lower, upper)}, '
    "{name: a frozen scipy.stats distribution}, or the prior density at the point as a number"
)


def log_prior_at(values: Mapping[str, float], run: Run, prior: Any) -> tuple[float, list[Note]]:
    """ln of the marginal prior density at a point, and any doubts of it."""
    if isinstance(prior, Real) and not isinstance(prior, bool):
        if not 0 < float(prior) < math.inf:
            raise GaussPostError(f"a prior density must be positive and finite, not {prior}")
        return math.log(prior), []
    whole, run = run, replace(run, bounds={name: run.bounds[name] for name in values}, derived=())
    statement = state_priors([run], prior, run.names, [{}])
    with np.errstate(all="ignore"):
        result = float(statement.log_prob({name: np.array([v]) for name, v in values.items()})[0])
    if not math.isfinite(result):
        raise GaussPostError(
            f"the prior density of {', '.join(values)} at that point is zero or infinite, so the "
            "models are not nested there; compare two evidences with bayes_factor"
        )
    doubts, others = statement.doubts, run.origin.other_priors
    if whole.cuts and not statement.blocks:
        own = state_priors([whole], None, whole.names, [{}]).own[0] | statement.own[0]
        change = whole.log_prior_share(own, values) - whole.log_prior_share(own)
        if math.isfinite(change):
            result += change
        else:
            text = f"the cuts change the marginal prior by an unknown amount; {_FORMS}"
            doubts.append(Note("prior-unknown", text, values))
    if others and (rest := [name for name, own in statement.own[0].items() if not own.is_given]):
        text = (
            f"the run had further priors ({'; '.join(others)}), which may change the marginal "
            f"prior of {', '.join(rest)}; {_FORMS}"
        )
        doubts.append(Note("prior-unknown", text, rest))
    if unknown := [name for name, own in statement.own[0].items() if not own.is_stated]:
        text = (
            f"the prior of {', '.join(unknown)} is not recorded, and was taken to be flat between "
            f"the bounds; {_FORMS}"
        )
        doubts.append(Note("prior-unknown", text, unknown))
    return result, doubts


@dataclass(frozen=True)
class _TimesPrior:
    """The user's ln L as ln P. A class, so that a pool can pickle it."""

    log_likelihood: Callable[[Array], Any]
    statement: Statement
    names: list[str]
    log_share: float

    def __call__(self, point: Array) -> Any:
        log_prior = self.statement.log_prob(dict(zip(self.names, point[:, None], strict=True)))[0]
        found = self.log_likelihood(point) if log_prior > -np.inf else 0.0
        return (found[0] if isinstance(found, tuple) else found) + log_prior - self.log_share


def with_prior(
    chain: Chain, log_prob: Callable[[Array], Any] | None, prior: Any, normalised: bool, cuts: Any
) -> tuple[Chain, Callable[[Array], Any] | None, list[Note]]:
    """The chain and the function with the prior added to their ln L, and any doubts of it."""
    origin = origin_of(chain)
    if normalised or (log_prob is None and origin.priors):
        raise GaussPostError(
            f"the ln P of {origin.source} already holds its prior, which {option('prior')} would "
            "count twice; leave it out"
        )
    cuts = as_cuts(cuts or getattr(prior, "cuts", ()))  # a Posterior's prior knows its own
    columns_of(dict.fromkeys(name for cut in cuts for name in cut.names), chain.names)
    run = replace(Run.of(chain, "the chain"), cuts=cuts)
    statement = state_priors([run], prior, chain.names, [{}])
    if cuts and not run.functions.inside(cuts, chain.samples, chain.names).all():
        raise GaussPostError("the chain has samples past those cuts; give the run's own")
    share = run.log_prior_share(statement.own[0])
    if cuts and (statement.blocks or not np.isfinite(share)):
        raise GaussPostError(
            f"the prior's share of the cuts is unknown; give {option('prior')} a proper prior for "
            "each of their parameters, or a function that is normalised within them and no cuts"
        )
    log_prior = statement.log_prob(dict(zip(chain.names, chain.samples.T, strict=True)))
    if not np.isfinite(log_prior).all():
        raise GaussPostError("the chain has samples where that prior is zero; give the run's own")
    return (
        replaced(
            chain,
            log_post=None if chain.log_post is None else chain.log_post + log_prior - share,
            origin=replace(origin, log_post_lacks=""),
        ),
        log_prob and _TimesPrior(log_prob, statement, chain.names, share),
        statement.doubts,
    )
