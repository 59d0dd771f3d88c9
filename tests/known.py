"""Posteriors whose densities are known in closed form."""

import numpy as np
from built import posterior_of

from gausspost.density.flow import Flow
from gausspost.density.maps import Elementwise, Scale
from gausspost.density.mixture import Mixture
from gausspost.density.record import Record
from gausspost.fitting.cuts import cut_down
from gausspost.fitting.replicas import with_replicas
from gausspost.parameters.cut import as_cuts
from gausspost.posterior import Posterior
from gausspost.samples.origin import Origin


def mixture(
    weights, means, covariances, names="abc", bounds=(), cuts=(), size=1e5, labels=None, **origin
):
    """As if fitted to ``size`` effective samples."""
    means = np.array(means, float)
    names = list(names)[: means.shape[1]]
    limits = {name: dict(bounds).get(name, (None, None)) for name in names}
    box = np.array(
        [[-np.inf if a is None else a, np.inf if b is None else b] for a, b in limits.values()]
    )
    centres, scales = means[0], np.sqrt(np.diagonal(covariances[0]))
    standard = (means - centres) / scales, np.array(covariances) / np.outer(scales, scales)
    base = Mixture.from_covariances(
        np.array(weights, float), *standard, ((box.T - centres) / scales).T
    )
    flow = Flow((Elementwise(tuple(map(Scale, centres.tolist(), scales.tolist()))),), base)
    record = Record(Origin(**origin), effective_size=size)
    post = posterior_of(flow, limits, labels or names, (), record)._density
    return Posterior(with_replicas(cut_down(post, as_cuts(cuts))))


def gaussian(mean, covariance, **more):
    return mixture([1], [mean], [covariance], **more)
