"""What the data taught, over the prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import GaussPostError, option
from ..notes import Note, warn
from ..parameters import Seed, as_generator
from ..posterior import density_of
from ..results.base import Result
from .runs import Run
from .stated_priors import state_priors

_DRAWS = 100_000


@dataclass(frozen=True, repr=False)
class InformationGain(Result):
    """A Kullback-Leibler divergence in ``nats``, with its Monte Carlo ``error``."""

    nats: float
    error: float

    def __repr__(self) -> str:
        return f"Information gain: {self.nats:.3f} ± {self.error:.3f} nats"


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
    """
    post = density_of(posterior, "the first argument")
    run = Run.of(post, "the posterior")
    statement = state_priors([run], prior, post.names, [{}], vectorize)
    x = post.sample(_DRAWS, as_generator(seed))
    gain = post.log_prob(x) - statement.log_prob(dict(zip(post.names, x.T, strict=True)))
    share = 0.0 if statement.blocks else run.log_prior_share(statement.own[0])
    if np.isfinite(share):
        gain += share
    else:
        text = (
            f"the gain leaves out the prior's share of the cuts, which is not known; pass "
            f"{option('prior')} a Posterior fitted to samples of the whole prior"
        )
        warn(Note("prior-unknown", text))
    if unknown := [
        n
        for n, own in statement.own[0].items()
        if n in run.origin.unknown_priors and not own.is_stated
    ]:
        text = (
            f"the prior of {', '.join(unknown)} is not recorded, and may not be flat; "
            f"give it with {option('prior')}"
        )
        warn(Note("prior-unknown", text, unknown))
    if not np.isfinite(gain).all():
        raise GaussPostError(
            "the posterior has mass where the prior is zero, so the gain is infinite; "
            f"fit it with the prior's limits as {option('bounds')}"
        )
    if run.origin.other_priors and not statement.blocks:
        warn(
            Note(
                "prior-unknown",
                f"the gain leaves out a further prior ({'; '.join(run.origin.other_priors)}); "
                "pass a Posterior fitted to samples of the whole prior",
            )
        )
    warn(*statement.doubts)
    return InformationGain(float(gain.mean()), float(gain.std() / np.sqrt(len(gain))))
