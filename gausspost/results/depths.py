"""How far into each factor's tail a joint lies."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.replicas import fewer, side_by_side
from ..density.watching import fits_called_by
from ..notes import Note
from ..numerics.arrays import Array
from ..operations.depth import POINTS, Cover, depth_of, extrapolation_doubts, largest_shift
from ..operations.product.product import MOST_REPLICAS, Product, by_point, deviations_at_calls
from ..operations.run_prior import repeats
from ..parameters.derived import Derived
from ..samplers.tempering import Draws
from ..trust.verdict import (
    LARGEST_SHIFT,
    ONE_PLACE,
    faults_in,
    handed_on,
    imprecision_doubts,
    is_reliable,
    pulled,
)
from .base import Result
from .subject import Fit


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
    """Those that make it unreliable."""
    deviations: Array
    """At the first of the draws."""
    called: list[FlowDensity]
    """The fits that the user's functions call."""


def shared_fits(product: Product) -> dict[FlowDensity, Fit]:
    """Each fit in a product, with the parameters and derived names that other terms move."""
    derived, uses, fits = product.frame.derived, product.uses, {}
    linked = [name for name in uses if name in derived]
    for post in (term for _, term, _ in product.terms if isinstance(term, FlowDensity)):
        own = derived.given(post.names)
        others = [name for name in (*linked, *post.names) if uses[name] > (name in post.names)]
        direct = [name for name in own if name in others]
        pulled = derived.roots_of(name for name in others if name not in direct)
        moved = [
            name
            for name in post.names
            if not (roots := derived.roots_of([name]))  # it is fixed
            or roots & pulled
            or post.bounds[name] != product.bounds.get(name, post.bounds[name])
        ]
        # The cuts may name derived parameters of its own.
        functions = {**post.derived, **{n: f for n, f in own.items() if n not in post.derived}}
        fits[post] = Fit(replace(post, derived=Derived(functions)), [*moved, *direct])
    return fits


def judged(product: Product, draws: Draws) -> Judged:
    """Where the draws of a product lie in each of its fits, and what that leaves in doubt."""
    x, titles = draws.x[:POINTS], {factor.post: factor.title for factor in product.factors}
    depths, doubts, deviations, fits = [], [], [], shared_fits(product)
    for post, own in product.deviations_by_fit(x):
        title, (seen, shared) = titles.get(post, "the fitted prior"), fits[post]
        depth = depth_of(seen, title, product.columns(x, seen.names), shared or seen.names, own)
        depths.append(Depth(**vars(depth)))
        doubts += _inherited(post, seen.derived.needed_for(shared), depths[-1])
        deviations.append(own)
    called = fits_called_by(partial(product.call_functions, x))
    for whole, more in zip(
        (depths, doubts, deviations), depths_at_calls(called, len(x)), strict=True
    ):
        whole += more  # type: ignore
    total = fewer(side_by_side(deviations), MOST_REPLICAS)
    doubts += joint_doubts(draws.problem, depths, largest_shift(x, total))
    doubts += product.frame.coarse_doubts(product.used, draws.x, product.names)
    if called:
        names = [*(factor.title for factor in product.factors), *map(_called_title, called)]
        doubts += repeats(names, [*product.posts, *called], "its data are counted twice")
    notes = list(dict.fromkeys([*product.ledger.notes, *doubts]))
    trust = Trust(depths, not draws.problem, is_reliable(notes), notes)
    return Judged(draws, trust, faults_in(doubts), total, list(called))


def _inherited(post: FlowDensity, moved: Iterable[str], depth: Depth) -> list[Note]:
    """A factor's doubts. A flaw counts for more the further out the joint lies in that factor."""
    place = min(depth.mass_beyond, ONE_PLACE)
    return handed_on(pulled(post.record.notes, moved, place), depth.factor)


def _called_title(post: FlowDensity) -> str:
    return f"a posterior of {', '.join(post.names)} that a function calls"


def depths_at_calls(
    called: Mapping[FlowDensity, Array], count: int
) -> tuple[list[Depth], list[Note], list[Array]]:
    """For the fits that a function calls at ``count`` points: depths, doubts and deviations."""
    depths, doubts, deviations = [], [], []
    for post, x in called.items():
        title = _called_title(post)
        found, inside = deviations_at_calls(post, x, count), np.isfinite(post.log_prob(x))
        if inside.any():
            chosen = np.flatnonzero(inside[: len(found)])[:POINTS]
            depths.append(
                Depth(**vars(depth_of(post, title, x[chosen], post.names, found[chosen])))
            )
            doubts += _inherited(post, post.names, depths[-1])
        deviations.append(by_point(found, count))
    return depths, doubts, deviations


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
