"""The two parts of the demo."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ..api import fit
from ..numerics.arrays import Array
from ..posterior import Posterior
from ..reporting import plot
from ..samples.chain import Chain, origin_of, replaced
from .bao import BOUNDS, HIGH_REDSHIFT, LABELS, LOW_REDSHIFT, TRACERS, Likelihood, Tracer
from .sampling import run_emcee

Say = Callable[[str], None]

NAMES = list(BOUNDS)
_RUN = {"omegam": 0.3, "hrd": 101.0, "w": -1.0, "wa": 0.0}, BOUNDS, LABELS


def _chain_of(tracers: Iterable[Tracer], title: str, seed: int) -> Chain:
    chain = run_emcee(partial(Likelihood(tracers).log_post, bounds=BOUNDS), *_RUN, seed)
    return replaced(chain, origin=replace(origin_of(chain), source=title))


def _count(tracers: Iterable[Tracer]) -> int:
    return sum(len(tracer.values) for tracer in tracers)


def fit_and_check(say: Say) -> tuple[Chain, Posterior, tuple[Figure, Figure]]:
    """The chain of all the measurements, its fit, and the triangle plot and check of that."""
    say(f"The data are the {_count(TRACERS)} DESI DR2 BAO measurements of arXiv:2503.14738.\n")
    say("1. Sampling a flat universe with evolving dark energy, with emcee")
    chain = _chain_of(TRACERS, "DESI DR2 BAO", seed=0)
    say("2. Fitting an analytic posterior to the chain\n")
    posterior = fit(chain)
    say(f"{posterior.summary()}\n")
    say("3. Checking that each contour holds its share of the chain\n")
    # Walkers linger in the thin ridge, so the chain's own marginals are rough beyond 99%.
    result = posterior.check(chain, marginals=False)
    say(f"{result}\n")
    triangle = plot({"analytic posterior": posterior, "emcee chain": chain})
    return chain, posterior, (triangle, result.plot())


def use_as_prior(direct: Chain, say: Say) -> tuple[Posterior, Figure]:
    """The fit to the low redshifts, and a plot of where it leads as the prior of the others."""
    low, high = _count(LOW_REDSHIFT), _count(HIGH_REDSHIFT)
    say(f"4. Sampling and fitting the {low} measurements at low redshift")
    prior = fit(_chain_of(LOW_REDSHIFT, "DESI DR2 BAO at low redshift", seed=1))
    say(f"5. Sampling the other {high}, with that fit as the prior\n")
    likelihood = Likelihood(HIGH_REDSHIFT)

    def log_post(points: Array) -> Array:
        total = prior.log_prob(points)
        inside = np.isfinite(total)
        total[inside] += likelihood(*points[inside].T)
        return total

    in_steps = run_emcee(log_post, *_RUN, seed=2)
    say(_comparison(direct, in_steps))
    labels = ["low redshift, analytic", "all, sampled directly", "high redshift × analytic prior"]
    return prior, plot([prior, direct, in_steps], labels=labels, filled=False)


def _comparison(direct: Chain, in_steps: Chain) -> str:
    lines = [f"{'parameter':<11}{'sampled directly':<22}{'in two steps':<22}shift"]
    for name, one, other in zip(NAMES, direct.samples.T, in_steps.samples.T, strict=True):
        digits = max(1 - int(np.floor(np.log10(one.std()))), 0)
        cells = (f"{x.mean():.{digits}f} +/- {x.std():.{digits}f}".ljust(22) for x in (one, other))
        shift = (other.mean() - one.mean()) / one.std()
        lines.append(f"{name:<11}{''.join(cells)}{shift:+.2f} sigma")
    return "\n".join(lines)
