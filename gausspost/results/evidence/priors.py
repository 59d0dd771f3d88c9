"""The priors that evidences and Savage-Dickey ratios need."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError, option
from ...fitting.replicas import with_replicas
from ...notes import Note, grave
from ...numerics.arrays import Array
from ...operations.product.priors import cut_down_to
from ...operations.run_prior import as_given, given_prior, log_prior, marginal_prior, periods_of
from ...parameters.cut import as_cuts
from ...parameters.derived import Derived
from ...parameters.names import columns_of
from ...priors.integrals import log_norm
from ...priors.measure import Measure
from ...priors.parsing import restated
from ...samples.chain import Chain, origin_of, replaced
from ...trust.verdict import faults_in, handed_on

_FORMS = (
    'give prior="uniform" if it is flat between the bounds, {name: (lower, upper)}, '
    "{name: a frozen scipy.stats distribution}, or the prior density at the point as a number"
)


def log_prior_at(
    values: Mapping[str, float], post: FlowDensity, prior: Any
) -> tuple[float, float, list[Note]]:
    """ln of the marginal prior density at a point, its error, and any doubts of it."""
    if isinstance(prior, Real) and not isinstance(prior, bool):
        if not 0 < float(prior) < math.inf:
            raise GaussPostError(f"a prior density must be positive and finite, not {prior}")
        return math.log(prior), 0.0, []
    names, meant = list(values), post.all_names
    if isinstance(prior, str):
        # "uniform" is said of a derived name only if that is a fitted one in other terms.
        meant = (*post.names, *(n for n in names if len(post.derived.roots_of([n])) == 1))
    given = given_prior(prior, meant)
    joint = given.joint and cut_down_to(given.joint, names)
    measure, doubts = as_given(post, "the run", given.only(post.names))
    later = replace(given.only(set(names) - set(post.names)), joint=joint)
    measure = restated(marginal_prior(post, measure, names), later, periods_of(post))
    with np.errstate(all="ignore"):
        result, lacks = log_prior(measure, values)
    if not math.isfinite(result):
        raise GaussPostError(
            f"the prior density of {', '.join(values)} at that point is zero or infinite, so the "
            "models are not nested there; compare two evidences with bayes_factor"
        )
    if assumed := [name for name in names if name in measure.assumed]:
        lacks.append(
            f"the prior of {', '.join(assumed)} is not recorded, and was taken to be flat between "
            "the bounds"
        )
    if lacks:
        text = f"the marginal prior is in doubt: {'; '.join(lacks)}; {_FORMS}"
        doubts.append(Note("prior-unknown", text, names))
    error = 0.0
    if isinstance(joint, FlowDensity):
        error = float(with_replicas(joint).log_prob_error(values))
        doubts += handed_on(faults_in(joint.record.notes), "the fitted prior")
    return float(result), error, [grave(note) for note in doubts]


@dataclass(frozen=True)
class _TimesPrior:
    """The user's ln L as ln P. A class, so that a pool can pickle it."""

    log_likelihood: Callable[[Array], Any]
    prior: Measure
    names: list[str]
    log_norm: float

    def __call__(self, point: Array) -> Any:
        values = dict(zip(self.names, point, strict=True))
        height = float(self.prior.log_parts(values)) if self.prior.inside(values) else -np.inf
        found = self.log_likelihood(point) if height > -np.inf else 0.0
        return (found[0] if isinstance(found, tuple) else found) + height - self.log_norm


def with_prior(
    chain: Chain, log_prob: Callable[[Array], Any] | None, prior: Any, normalised: bool, cuts: Any
) -> tuple[Chain, Callable[[Array], Any] | None, list[Note]]:
    """The chain and the function with the prior added to their ln L, and any doubts of it."""
    origin = origin_of(chain)
    if normalised or (log_prob is None and (origin.priors or origin.whole_prior)):
        raise GaussPostError(
            f"the ln P of {origin.source} already holds its prior, which {option('prior')} would "
            "count twice; leave it out"
        )
    cuts = as_cuts(cuts or getattr(prior, "cuts", ()))  # a Posterior's prior knows its own
    columns_of(dict.fromkeys(name for cut in cuts for name in cut.names), chain.names)
    given = given_prior(prior, chain.names)
    given = replace(given, joint=given.joint and cut_down_to(given.joint, chain.names))
    measure, doubts = as_given(chain, "the chain", given)
    measure = measure.within(cuts, Derived())
    if not Derived().inside(cuts, chain.samples, chain.names).all():
        raise GaussPostError("the chain has samples past those cuts; give the run's own")
    heights, lacks = log_prior(measure, dict(zip(chain.names, chain.samples.T, strict=True)))
    if cuts and (given.joint or lacks):
        raise GaussPostError(
            f"the prior's share of the cuts is unknown; give {option('prior')} a proper prior for "
            "each of their parameters, or a function that is normalised within them and no cuts"
        )
    doubts += [grave(Note("prior-unknown", text)) for text in lacks]
    constant = sum(log_norm(piece)[0] for piece in measure.pieces())
    if not np.isfinite(heights).all():
        raise GaussPostError("the chain has samples where that prior is zero; give the run's own")
    return (
        replaced(
            chain,
            log_post=None if chain.log_post is None else chain.log_post + heights,
            origin=replace(origin, log_post_lacks=""),
        ),
        log_prob and _TimesPrior(log_prob, measure, chain.names, constant),
        doubts,
    )
