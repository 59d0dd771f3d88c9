"""What the data taught, over the prior."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass
from functools import partial
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.replicas import changes_in_means, root_mean_square, side_by_side
from ..errors import GaussPostError, option
from ..fitting.replicas import with_replicas
from ..fitting.settings import INHERITED_DRAWS
from ..notes import Note, handed_on, warn
from ..numerics.arrays import Array
from ..operations.product.runs import Run
from ..operations.product.stated_priors import state_priors
from ..parameters.names import Seed, as_generator
from ..posterior import density_of
from ..trust.coverage import LARGEST_LOG_ERROR, extrapolation_doubts, imprecision_doubts
from .base import Result
from .depths import depths_in_function

_DRAWS = 100_000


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
    run = Run.of(post, "the posterior")
    statement = state_priors([run], prior, post.names, [{}], vectorize)
    x = post.sample(_DRAWS, as_generator(seed))
    gain = post.log_prob(x) - statement.log_prob(dict(zip(post.names, x.T, strict=True)))
    doubts = handed_on(post.record.notes, "the posterior")
    share = 0.0 if statement.blocks else run.log_prior_share(statement.own[0])
    if np.isfinite(share):
        gain += share
    else:
        text = (
            f"the gain leaves out the prior's share of the cuts, which is not known; pass "
            f"{option('prior')} a Posterior fitted to samples of the whole prior"
        )
        doubts.append(Note("prior-unknown", text))
    if unknown := [
        n
        for n, own in statement.own[0].items()
        if n in run.origin.unknown_priors and not own.is_stated
    ]:
        text = (
            f"the prior of {', '.join(unknown)} is not recorded, and may not be flat; "
            f"give it with {option('prior')}"
        )
        doubts.append(Note("prior-unknown", text, unknown))
    if not np.isfinite(gain).all():
        raise GaussPostError(
            "the posterior has mass where the prior is zero, so the gain is infinite; "
            f"fit it with the prior's limits as {option('bounds')}"
        )
    if run.origin.other_priors and not statement.blocks:
        doubts.append(
            Note(
                "prior-unknown",
                f"the gain leaves out a further prior ({'; '.join(run.origin.other_priors)}); "
                "pass a Posterior fitted to samples of the whole prior",
            )
        )
    few = x[:INHERITED_DRAWS]
    values = dict(zip(post.names, few.T, strict=True))
    depths, inherited, of_prior = depths_in_function(partial(statement.log_prob, values), len(few))
    bias, error = _chain_share(post, few, gain[: len(few)], of_prior)
    error = float(np.hypot(error, gain.std() / np.sqrt(len(gain))))
    doubts += [*inherited, *extrapolation_doubts("the posterior", depths)]
    doubts = doubts or imprecision_doubts("the gain", error, " nats", LARGEST_LOG_ERROR)
    warn(*doubts, *statement.doubts)
    notes = [*doubts, *statement.doubts]
    return InformationGain(float(gain.mean()) - bias, error, not doubts, notes)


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
