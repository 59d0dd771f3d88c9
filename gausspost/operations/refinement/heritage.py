"""What a refined posterior may take over from its start. The target may differ in any way."""

import numpy as np

from ...notes import Note, info
from ...numerics.arrays import Array
from ...parameters.cut import Cut
from ...parameters.derived import Derived
from ...parameters.formula import Formula
from ...parameters.names import ends_of
from ...priors.measure import Measure, Part, Unknown
from ...priors.parsing import Given, restated
from ...samples.origin import UNKNOWN_NORMALISATION, Origin
from ..run_prior import prior_of, ranges_of
from .start import Start
from .target import Target

_BEYOND = 0.05  # of the new mass may lie past the rows from which a column was learned


def usable_derived(start: Start, target: Target) -> Derived:
    """The start's derived parameters, without those that a new parameter may change."""
    new = set(target.bounds) - set(start.source.names)
    # The value of a fixed parameter is written into any formula that names it.
    if target.origin is not None or new & set(start.record.origin.fixed):
        return Derived()
    derived = _without_learned(start.derived) if new else start.derived
    changed = {name for name in derived if derived.needed_for([name]) & new}
    return Derived({n: f for n, f in derived.items() if n not in changed}, derived.labels)


def _without_learned(derived: Derived) -> Derived:
    exact = {n: f for n, f in derived.items() if isinstance(derived.formula_of(n), Formula)}
    return Derived(exact, derived.labels)


def kept_derived(
    start: Start, derived: Derived, cuts: tuple[Cut, ...], x: Array, weights: Array
) -> tuple[Derived, list[Note]]:
    """A learned column is known only where its chain had been."""
    old = start.draws(np.random.default_rng(0))
    centre, widths = old.mean(axis=0), old.std(axis=0)
    metric = np.linalg.pinv(np.atleast_2d(np.corrcoef(old.T)))

    def distances(points: Array) -> Array:
        z = (points[:, : len(centre)] - centre) / widths
        return np.sum(z @ metric * z, axis=1)

    if weights @ (distances(x) > distances(old).max()) > _BEYOND:
        derived = derived.only([*_without_learned(derived), *(n for c in cuts for n in c.names)])
    lost = [name for name in start.derived if name not in derived]
    text = (
        f"left out the derived {', '.join(lost)}: what the start knew of them may not hold for "
        "the new parameters, or this far from its chain"
    )
    return derived, [info(text)] * bool(lost)


def origin_for(
    start: Start,
    target: Target,
    said: Given,
    is_same: bool,
    cuts: tuple[Cut, ...],
    derived: Derived,
) -> Origin:
    """A function does not say which part of it is the prior, so that is unknown unless stated."""
    if target.origin is not None:
        return target.origin
    old, names, ranges = start.record.origin, tuple(target.bounds), ranges_of(target.bounds)
    if is_same and target.bounds == start.source.bounds and set(start.cuts) <= set(cuts):
        prior = prior_of(start.source)
    else:
        parts = (Part.on(Unknown(f"the prior of {name}", "unrecorded"), [name]) for name in names)
        prior = Measure(ranges, tuple(parts))
    periods = {name: float(np.ptp(ends_of(target.bounds[name]))) for name in target.periodic}
    origin = Origin(
        f"{old.source}, refined",
        old.format,
        names,
        log_post_lacks=UNKNOWN_NORMALISATION,
        aliases={alias: name for alias, name in old.aliases.items() if name in names},
        fixed={name: value for name, value in old.fixed.items() if name not in names},
        theory=old.theory,
    )
    return origin.with_prior(restated(prior, said, periods).within(cuts, derived))
