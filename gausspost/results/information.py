"""What the data taught, over the prior."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.replicas import changes_in_means, root_mean_square, side_by_side
from ..density.watching import fits_called_by
from ..errors import GaussPostError, option
from ..fitting.replicas import with_replicas
from ..fitting.settings import INHERITED_DRAWS
from ..notes import Note, grave, warn
from ..numerics.arrays import Array
from ..operations.depth import extrapolation_doubts
from ..operations.product.priors import cut_down_to
from ..operations.run_prior import as_given, given_prior, log_prior
from ..parameters.names import Seed, as_generator
from ..priors.parsing import Given
from ..storage.given import density_of
from ..trust.verdict import (
    LARGEST_LOG_ERROR,
    faults_in,
    handed_on,
    imprecision_doubts,
    judge,
    shift_from,
    weighed,
)
from .base import Result
from .depths import depths_at_calls

_DRAWS = 100_000
_SPILT = 0.03


@dataclass(frozen=True, repr=False)
class InformationGain(Result):
    """A Kullback-Leibler divergence.

    Attributes
    ----------
    nats, error : float
        The error is that of the finite chain and of our own sampling.
    reliable : bool
    notes : list of Note

    Examples
    --------
    >>> print(f"{gp.information_gain(post).nats / np.log(2):.0f} bits")
    7 bits
    """

    nats: float
    error: float
    reliable: InitVar[bool] = True
    notes: InitVar[Sequence[Note]] = ()

    def __post_init__(self, reliable: bool, notes: Sequence[Note]) -> None:
        vars(self).update(reliable=reliable, notes=notes)

    def __repr__(self) -> str:
        flag = "" if self.reliable else ", NOT RELIABLE"  # type: ignore
        return f"Information gain: {self.nats:.3f} ± {self.error:.3f} nats{flag}"


def information_gain(
    posterior: Any, prior: Any = None, *, vectorize: bool = False, seed: Seed = 0
) -> InformationGain:
    """The Kullback-Leibler divergence of a posterior from its prior.

    Parameters
    ----------
    posterior : Posterior or path
    prior : optional
        As for `combine`; a function must be normalised. By default, the priors that the chain's
        files state, and otherwise flat between the bounds. An earlier Posterior gives the gain
        over that experiment.
    vectorize : bool
        Whether a function takes many points at once.
    seed : int, optional

    Returns
    -------
    InformationGain
        Divide ``nats`` by ln 2 for bits.

    Examples
    --------
    >>> print(f"{gp.information_gain(post).nats:.1f}")
    5.2
    """
    post = density_of(posterior, "the first argument")
    measure, said = as_given(post, "the posterior", _given(prior, post, vectorize))
    x = post.sample(_DRAWS, as_generator(seed))
    heights, lacks = log_prior(measure, dict(zip(post.names, x.T, strict=True)))
    gain, doubts = post.log_prob(x) - heights, []
    # A refit in other coordinates spills a little past the edges of its own prior.
    is_inside = np.isfinite(gain)
    if is_inside.mean() < (1 - _SPILT if measure.implied or prior is None else 1):
        raise GaussPostError(
            "the posterior has mass where the prior is zero, so the gain is infinite; "
            f"fit it with the prior's limits as {option('bounds')}"
        )
    x, gain = x[is_inside], gain[is_inside]
    if lacks:
        text = (
            f"the gain leaves out a part of the prior: {'; '.join(lacks)}. Pass {option('prior')} "
            "a Posterior fitted to samples of the whole prior"
        )
        doubts.append(grave(Note("prior-unknown", text)))
    few = x[:INHERITED_DRAWS]
    values = dict(zip(post.names, few.T, strict=True))
    called = fits_called_by(partial(measure.log_parts, values))
    depths, inherited, of_prior = depths_at_calls(called, len(few))
    bias, error = _chain_share(post, few, gain[: len(few)], of_prior)
    inherited = weighed([*handed_on(post.record.notes, "the posterior"), *inherited])
    # A flaw that changes each width by some share changes the gain by as much for each.
    flaw = shift_from(inherited) * np.sqrt(len(post.names))
    noise, spilt = gain.std() / np.sqrt(len(gain)), 1 - is_inside.mean()
    error = float(np.linalg.norm([error, flaw, noise, spilt]))
    doubts += extrapolation_doubts("the posterior", depths)
    if not (doubts or faults_in(inherited)):
        doubts = imprecision_doubts("the gain", error, " nats", LARGEST_LOG_ERROR)
    warn(*said)
    return InformationGain(float(gain.mean()) - bias, error, *judge(doubts, inherited, said))


def _given(prior: Any, post: FlowDensity, vectorize: bool) -> Given:
    """Of a fitted prior, only the marginal of the posterior's parameters counts."""
    given = given_prior(prior, post.names, vectorize)
    return replace(given, joint=given.joint and cut_down_to(given.joint, post.names))


def _chain_share(
    post: FlowDensity, x: Array, gain: Array, of_prior: list[Array]
) -> tuple[float, float]:
    """The bias and the error that a finite chain gives the mean of the gains at draws x."""
    post = with_replicas(post)
    deviations, record = post.deviations(x), post.record
    changes = [changes_in_means(gain[:, None], deviations)[0], *(d.mean(axis=0) for d in of_prior)]
    # Each number that is fitted to samples alone sharpens a fit by 1 / 2N nats.
    count = 0 if record.follows_log_post else len(post.flow.params) - 1
    bias = min(count / (2 * (record.effective_size or np.inf)), float(deviations.var(0).mean() / 2))
    return bias, float(np.hypot(root_mean_square(side_by_side(changes)), bias / 3))
