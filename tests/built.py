"""Posteriors put together from their parts, with no fit."""

from gausspost import Posterior
from gausspost.density.flow_density import FlowDensity
from gausspost.density.maps import FamilyCurve, Spline, SplineCurve


def posterior_of(*parts):
    return Posterior(FlowDensity(*parts))


def curve(family, pins=()):
    return (SplineCurve if isinstance(family, Spline) else FamilyCurve)(family, pins)
