"""A seeded emcee run."""

from collections.abc import Callable, Mapping

import emcee
import numpy as np

from ..numerics.arrays import Array
from ..parameters.names import Bound
from ..readers import read
from ..samples.chain import Chain

_WALKERS, _THIN = 128, 10


def run_emcee(
    log_post: Callable[[Array], Array],
    start: Mapping[str, float],
    bounds: Mapping[str, Bound],
    labels: Mapping[str, str],
    seed: int = 0,
    steps: int = 3000,
) -> Chain:
    """The chain of a density that takes many points at once, less its first fifth."""
    moves = [(emcee.moves.DEMove(), 0.5), (emcee.moves.StretchMove(), 0.5)]
    sampler = emcee.EnsembleSampler(_WALKERS, len(start), log_post, moves=moves, vectorize=True)
    generator = np.random.RandomState(seed)
    walkers = list(start.values()) + 0.01 * generator.randn(_WALKERS, len(start))
    sampler.run_mcmc(emcee.State(walkers, random_state=generator.get_state()), steps)
    return read(
        sampler,
        names=list(start),
        bounds={name: bounds[name] for name in start},
        labels={name: labels[name] for name in start},
        burn=steps // 5,
        thin=_THIN,
    )
