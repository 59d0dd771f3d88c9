"""Fitting within cuts, and the prior's share of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.support import LEAST_MASS, Support
from ..errors import GaussPostError
from ..marginals import even_draws
from ..notes import Note, info
from ..numerics.arrays import Array
from ..parameters.cut import Cut
from ..parameters.derived import Derived
from ..parameters.formula import Formula
from ..parameters.names import ends_of, overlap
from ..priors.prior import Prior
from ..samples.chain import Chain, frozen, replaced

_DRAWS = 2**18
_ROUNDING = 2e-3  # of the weight may lie past a cut by rounding, or by a learned column's error


def cut_down(post: FlowDensity, cuts: Sequence[Cut]) -> FlowDensity:
    """The same flow with these cuts, normalised."""
    whole = replace(post, support=Support())
    if not cuts:
        return whole
    mass = float(post.derived.inside(cuts, even_draws(whole, _DRAWS).T, post.names).mean())
    if mass < LEAST_MASS:
        raise GaussPostError(
            f"almost none of the density lies within {' and '.join(map(str, cuts))}; check the "
            "direction and the units of each cut"
        )
    return replace(post, support=Support(tuple(cuts), round(float(np.log(mass)), 6)))


def as_bounds_where_possible(chain: Chain, cuts: Sequence[Cut]) -> tuple[Chain, list[Cut]]:
    """The flow itself keeps to a bound."""
    bounds: dict[str, Any] = chain.bounds
    left = []
    for cut in cuts:
        name = cut.names[0]
        if name in bounds and name not in chain.periodic and cut.is_bound_on(name):
            bounds[name] = tuple(overlap(name, [ends_of(bounds[name]), cut.ends_of(name)]))
        else:
            left.append(cut)
    return (chain if len(left) == len(cuts) else replaced(chain, bounds=bounds)), left


def rows_inside(
    chain: Chain, derived: Derived, cuts: Sequence[Cut], are_the_runs: bool = False
) -> tuple[Chain, list[Note]]:
    """If the cuts are the run's own, only the error of a learned column puts a row past one."""
    inside = derived.inside(cuts, chain.samples, chain.names)
    if inside.all():
        return chain, []
    lost = chain.weights[~inside].sum() / chain.weights.sum()
    broken = (c for c in cuts if not derived.inside([c], chain.samples[~inside], chain.names).all())
    shown = " or ".join(map(str, broken))
    if lost > 0.98:
        raise GaussPostError(
            f"{lost:.0%} of the chain lies past {shown}; a cut says what the prior allows, so "
            "check its direction and units"
        )
    text = f"dropped {np.sum(~inside):,} rows that lie past {shown}, {lost:.2%} of the weight"
    doubts = [Note("dropped-rows", f"{text}: the run did not have that cut")] * int(
        lost > _ROUNDING and not are_the_runs
    )
    kept = replaced(
        chain,
        samples=frozen(chain.samples[inside]),
        weights=chain.weights[inside],
        log_post=None if chain.log_post is None else chain.log_post[inside],
        offsets=np.unique(np.r_[0, np.cumsum(inside)][list(chain.offsets)]).tolist(),
        notes=[*chain.notes, *(doubts or [info(text)] * (not are_the_runs))],
    )
    return kept, doubts


def log_prior_share(
    cuts: Sequence[Cut], derived: Derived, priors: Mapping[str, tuple[Prior, Array] | float]
) -> float:
    """ln of the share of independent priors, each within its ends, that passes the cuts.

    A number holds a parameter there. It is NaN if a prior that matters is missing or improper, or
    if a cut rests on a learned column, which is known only near its chain.
    """
    from scipy.stats import qmc

    needed = derived.needed_for(name for cut in cuts for name in cut.names)
    if not (roots := sorted(needed - set(derived))):
        return 0.0
    is_learned = any(not isinstance(derived[name], Formula) for name in needed & set(derived))
    if is_learned or not set(roots) <= set(priors):
        return np.nan
    x = qmc.Sobol(len(roots), rng=np.random.default_rng(0)).random(_DRAWS // 4)
    for i, prior in enumerate(priors[name] for name in roots):
        if isinstance(prior, tuple) and not np.isfinite(prior[0].log_mass(prior[1])):
            return np.nan
        x[:, i] = prior[0].quantiles(x[:, i], prior[1]) if isinstance(prior, tuple) else prior
    share = derived.inside(cuts, x, roots).mean()
    return float(np.log(share)) if share > LEAST_MASS else np.nan
