"""How far into each factor's tail a joint lies."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..coordinates.derived import Derived
from ..density.flow_density import FlowDensity
from ..notes import Note
from ..numerics.arrays import Array
from ..parameters import Bound
from ..results.base import Result
from ..sampling.deriving import independent
from ..sampling.quick_fit import FEWEST_SAMPLES_BEYOND, as_sigma, mass_beyond


class Factor(NamedTuple):
    post: FlowDensity
    """Under the joint's names."""
    fitted_names: list[str]
    title: str


@dataclass(frozen=True, repr=False)
class Depth(Result):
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
        Whether there are fewer than 10 of them.
    """

    factor: str
    mass_beyond: float
    sigma: float
    samples_beyond: float | None
    extrapolated: bool

    def __repr__(self) -> str:
        count = self.samples_beyond
        samples = (
            "" if count is None else f", {count:,.{0 if count > 9.9 else 1}f} effective samples"
        )
        share = f"{100 * self.mass_beyond:.3g}%"
        return f"{self.sigma:.1f}σ into {self.factor} (further out: {share} of its mass{samples})"


@dataclass(frozen=True, repr=False)
class Trust(Result):
    """What `Joint.trust` finds. Printing it gives the report.

    Attributes
    ----------
    depths : list of Depth
        One for each posterior, and then one for any fitted prior that was divided out.
    converged : bool
        Whether the sampler passed its checks.
    reliable : bool
        Whether it did, and no factor is extrapolated.
    notes : list of str
        What was assumed, divided out or warned of.
    """

    depths: list[Depth]
    converged: bool
    reliable: bool
    notes: list[Note]

    def __repr__(self) -> str:
        lines = [f"The joint lies {depth}" for depth in self.depths]
        verdict = "The chains cover it" if self.reliable else "It is NOT RELIABLE"
        return "\n".join([*lines, verdict, *(f"Note: {note}" for note in self.notes)])


def depth_of(post: FlowDensity, title: str, points: Mapping[str, Array]) -> Depth:
    """How deep the points lie, in those of the posterior's parameters that they have."""
    names = independent(post, [name for name in post.all_names if name in points])
    mass = mass_beyond(post, names, np.column_stack([points[name] for name in names]))
    size = post.record.effective_size
    # A posterior of unknown origin gets the benefit of a long chain.
    extrapolated = mass * (size or 1e4) < FEWEST_SAMPLES_BEYOND
    return Depth(title, mass, as_sigma(mass), size and mass * size, extrapolated)


def depth_in_joint(
    post: FlowDensity,
    title: str,
    derived: Derived,
    uses: Sequence[str],
    bounds: Mapping[str, Bound],
    x: Array,
) -> Depth:
    """Along what other terms move: its parameters, and the functions of them that those take.

    ``uses`` has a name once for each term that takes it, and ``x`` has the columns of ``bounds``.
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
    names = [*moved, *direct] or list(post.names)
    points = dict(zip(names, derived.columns(x, list(bounds), names).T, strict=True))
    # The cuts may name derived parameters of its own.
    functions = Derived({**post.derived, **{n: f for n, f in own.items() if n not in post.derived}})
    return depth_of(replace(post, derived=functions), title, points)


def extrapolation_doubts(what: str, depths: Sequence[Depth]) -> list[Note]:
    return [
        Note(
            "extrapolation",
            f"{what} is extrapolation: it lies {depth}, so it rests on the tail of the fit and not "
            "on samples; run a longer or tempered chain, or sample the likelihoods together",
        )
        for depth in depths
        if depth.extrapolated
    ]


def joint_doubts(sampling_problem: str, depths: Sequence[Depth]) -> list[Note]:
    doubts = extrapolation_doubts("the joint", depths)
    if sampling_problem:
        doubts.append(
            Note(
                "sampler-not-converged",
                f"the sampler of the joint did not converge: {sampling_problem}; give the joint to "
                "emcee or a nested sampler for a longer run",
            )
        )
    return doubts
