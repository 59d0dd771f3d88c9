"""How far into each factor's tail a joint lies."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.watching import fits_called_by
from ..fitting.replicas import with_replicas
from ..notes import Note, handed_on, spread
from ..numerics.arrays import Array
from ..parameters.derived import Derived
from ..parameters.names import Bound
from ..samplers.tempering import Draws
from ..trust.coverage import (
    LARGEST_SHIFT,
    POINTS,
    Cover,
    depth_of,
    extrapolation_doubts,
    imprecision_doubts,
)
from .base import Result
from .subject import Fit


class Factor(NamedTuple):
    post: FlowDensity
    """Under the joint's names."""
    fitted_names: list[str]
    title: str


@dataclass(frozen=True, repr=False)
class Depth(Cover, Result):
    """Where a joint lies in one of its factors.

    Attributes
    ----------
    factor : str
    mass_beyond : float
        The factor's mass outside the contour that holds half of the joint, in the parameters
        that it shares.
    sigma : float
        The same, as the two-sided tail of a Gaussian.
    samples_beyond : float or None
        The effective samples of the factor's chain that lie as far out, if that is known.
    extrapolated : bool
        Whether there are fewer than 10, unless a close fit to ln P vouches for the place.
    error : float or None
        The replicas' error of the factor's ln density there.

    Examples
    --------
    >>> [depth.extrapolated for depth in joint.trust().depths]
    [False, False]
    """


@dataclass(frozen=True, repr=False)
class Trust(Result):
    """What `Joint.trust` finds. Printing it gives the report.

    Attributes
    ----------
    depths : list of Depth
        One for each posterior, then for any fitted prior, and any fit that a function calls.
    converged : bool
        Whether the sampler passed its checks.
    reliable : bool
        Whether it did, no factor is extrapolated or in doubt, and the chains fix its means.
    notes : list of str
        What was assumed, divided out or warned of.

    Examples
    --------
    >>> trust = joint.trust()
    >>> trust.converged, len(trust.depths)
    (True, 2)
    """

    depths: list[Depth]
    converged: bool
    reliable: bool
    notes: list[Note]

    def __repr__(self) -> str:
        lines = [f"The joint lies {depth}" for depth in self.depths]
        verdict = "The chains cover it" if self.reliable else "It is NOT RELIABLE"
        return "\n".join([*lines, verdict, *(f"Note: {note}" for note in self.notes)])


class Judged(NamedTuple):
    draws: Draws
    trust: Trust
    doubts: list[Note]
    deviations: Array
    """At the first of the draws."""


def as_shared(
    post: FlowDensity, derived: Derived, uses: Sequence[str], bounds: Mapping[str, Bound]
) -> Fit:
    """With what other terms move: its parameters, and the functions of them that those take.

    ``uses`` has a name once for each term that takes it.
    """
    others, own = Counter(uses) - Counter(post.names), derived.given(post.names)
    direct = [name for name in own if name in others]
    pulled = derived.roots_of(name for name in others if name not in direct)
    moved = [
        name
        for name in post.names
        if not (roots := derived.roots_of([name]))  # it is fixed
        or roots & pulled
        or post.bounds[name] != bounds.get(name, post.bounds[name])
    ]
    # The cuts may name derived parameters of its own.
    functions = Derived({**post.derived, **{n: f for n, f in own.items() if n not in post.derived}})
    return Fit(replace(post, derived=functions), [*moved, *direct])


def depths_in_function(
    function: Callable[[], Any], count: int
) -> tuple[list[Depth], list[Note], list[Array]]:
    """For the fits that a function calls at ``count`` points: depths, doubts and deviations."""
    depths, doubts, deviations = [], [], []
    for post, x in fits_called_by(function).items():
        title = f"a posterior of {', '.join(post.names)} that a function calls"
        found, inside = _deviations(post, x, count), np.isfinite(post.log_prob(x))
        if inside.any():
            chosen = np.flatnonzero(inside[: len(found)])[:POINTS]
            depths.append(
                Depth(**vars(depth_of(post, title, x[chosen], post.names, found[chosen])))
            )
        doubts += handed_on(spread(post.record.notes, post.names), title)
        deviations.append(_by_point(found, count))
    return depths, doubts, deviations


def deviations_in_function(function: Callable[[], Any], count: int) -> list[Array]:
    """Those of `depths_in_function` alone, which need no draws."""
    called = fits_called_by(function).items()
    return [_by_point(_deviations(post, x, count), count) for post, x in called]


def _deviations(post: FlowDensity, x: Array, count: int) -> Array:
    return with_replicas(post).deviations(x[: 4 * count])


def _by_point(found: Array, count: int) -> Array:
    """Only with one call for each point is it known which belongs to which."""
    return found if len(found) == count else np.tile(found.mean(axis=0), (count, 1))


def joint_doubts(sampling_problem: str, depths: Sequence[Depth], shift: float) -> list[Note]:
    doubts = extrapolation_doubts("the joint", depths)
    doubts = doubts or imprecision_doubts("the joint's means", shift, "σ", LARGEST_SHIFT)
    if sampling_problem:
        doubts.append(
            Note(
                "sampler-not-converged",
                f"the sampler of the joint did not converge: {sampling_problem}; give the joint to "
                "emcee or a nested sampler for a longer run",
            )
        )
    return doubts
