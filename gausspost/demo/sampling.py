"""A seeded emcee run."""

from collections.abc import Callable

import emcee
import numpy as np

from ..numerics.arrays import Array
from ..readers import read
from ..samples.chain import Chain
from .bao import BOUNDS, LABELS

_WALKERS, _STEPS, _BURN, _THIN = 128, 3000, 600, 10
_START = {"omegam": 0.3, "hrd": 101.0, "w": -1.0, "wa": 0.0}


def run_emcee(log_post: Callable[[Array], Array], names: list[str], seed: int = 0) -> Chain:
    """The chain of a density that takes many points at once, in the named BAO parameters."""
    moves = [(emcee.moves.DEMove(), 0.5), (emcee.moves.StretchMove(), 0.5)]
    sampler = emcee.EnsembleSampler(_WALKERS, len(names), log_post, moves=moves, vectorize=True)
    generator = np.random.RandomState(seed)
    start = [_START[name] for name in names] + 0.01 * generator.randn(_WALKERS, len(names))
    sampler.run_mcmc(emcee.State(start, random_state=generator.get_state()), _STEPS)
    return read(
        sampler,
        names=names,
        bounds={name: BOUNDS[name] for name in names},
        labels={name: LABELS[name] for name in names},
        burn=_BURN,
        thin=_THIN,
    )
