"""Posteriors that are exactly Gaussian, built without any fit."""

import numpy as np
from built import posterior_of

from gausspost.density.flow import Flow
from gausspost.density.mixture import Mixture
from gausspost.density.record import Record
from gausspost.parameters.names import as_bounds, box_of
from gausspost.priors.prior import Prior
from gausspost.samples.origin import Origin


def mixture(names, weights, means, covariances, bounds=None, size=1e5, derived=(), **origin):
    names, bounds = list(names), as_bounds(bounds, list(names))
    arrays = (np.array(each, dtype=float) for each in (weights, means, covariances))
    base = Mixture.from_covariances(*arrays, box_of(bounds))
    record = Record(Origin(**origin), tuple(derived), effective_size=size, recipe="Gaussian")
    return posterior_of(Flow((), base), bounds, tuple(names), (), record)


def gaussian(names, mean, covariance, **options):
    mean, covariance = np.atleast_1d(mean), np.atleast_2d(covariance)
    return mixture(names, [1], [mean], [covariance], **options)


def normal_prior(loc, scale):
    return Prior("norm", {"loc": loc, "scale": scale})


def after_measuring(value, error, loc, scale, **options):
    """The posterior of x from one measurement, under a normal prior."""
    variance = 1 / (error**-2 + scale**-2)
    return gaussian("x", variance * (value / error**2 + loc / scale**2), variance, **options)
