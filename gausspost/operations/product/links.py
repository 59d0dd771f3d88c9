"""The priors, bounds and cuts of factors whose parameters the joint computes."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...errors import option
from ...fitting.cuts import log_prior_share
from ...notes import Note, info
from ...numerics.arrays import Array
from ...parameters.cut import Cut
from ...parameters.derived import Derived
from ...parameters.formula import Formula
from ...priors.prior import FLAT
from .priors import Ledger, differing, divide
from .runs import Run
from .stated_priors import Own, Statement


def rescaling(derived: Derived, name: str) -> tuple[str, float, float] | None:
    """The root, offset and slope, if a linked name is a sampled one in other units."""
    needed = derived.needed_for([name])
    roots = list(needed - set(derived))
    if len(roots) != 1 or not all(isinstance(derived[n], Formula) for n in needed - set(roots)):
        return None
    x = np.array([0.0, 1.0, -1e3, 0.37, 1e3])
    y = derived.columns(x[:, None], roots, name)[:, 0]
    with np.errstate(all="ignore"):
        slope = y[1] - y[0]
        is_affine = np.isfinite(y).all() and np.allclose(y, y[0] + slope * x, 1e-9, 0)
    return (roots[0], y[0], slope) if is_affine and slope else None


def settle_links(
    ledger: Ledger, statement: Statement, derived: Derived, linked: Collection[str]
) -> None:
    """A linked factor gives its likelihood. Its prior stays if it alone is not flat."""
    for name in linked:
        roots, scaling = derived.roots_of([name]), rescaling(derived, name)
        shaped = [n for n in roots if not ledger.priors.get(n, FLAT).is_flat]
        kept: Own | None = None
        for own in (each[name] for each in statement.own if name in each):
            if own.is_implied and roots:
                text = (
                    f"{name} is derived in {own.title}, so the prior that it implies is unknown, "
                    "and stays in the joint; combine the fit of its sampled parameters"
                )
                ledger.doubts.append(Note("prior-unknown", text, [name]))
            # A prior on an input of a function of several is not a prior on the function.
            rival = shaped[0] if shaped and len(roots) == 1 else None
            if not own.shape.is_flat and roots and not rival and kept is None:
                kept = own
                ledger.other_priors.append(f"{own.shape} on {name}")
                ledger.notes.append(info(f"kept the prior {own.shape} on {name} of {own.title}"))
                ledger.unknown.append(f"the prior on {name} is in other coordinates")
                continue
            divide(ledger, own)
            if own.shape.is_flat or not roots:
                continue
            if kept is not None and not kept.shape.has_shape_of(own.shape, own.ends):
                ledger.doubts.append(differing(name, str(kept.shape), str(own.shape)))
            if rival and not _is_same(own, ledger, derived, rival):
                ledger.doubts.append(
                    differing(name, f"{ledger.priors[rival]} on {rival}", str(own.shape))
                )
        if roots and not scaling and any(name in each for each in statement.own):
            ledger.unknown.append("the runs had their priors in different coordinates")


def _is_same(own: Own, ledger: Ledger, derived: Derived, root: str) -> bool:
    prior = ledger.priors[root]
    x = prior.quantiles(np.linspace(0.05, 0.95, 9), prior.support)
    y = derived.columns(x[:, None], [root], own.name)[:, 0]
    with np.errstate(invalid="ignore"):
        return bool(np.ptp(prior.log_pdf(x) - own.shape.log_pdf(y)) < 1e-5)


def settle_cuts(
    ledger: Ledger,
    runs: Sequence[Run],
    statement: Statement,
    cuts: Sequence[Cut],
    derived: Derived,
    box: Mapping[str, Array],
) -> None:
    """A cut is part of the prior, which each run normalises within its own."""
    if not cuts and not any(run.cuts for run in runs):
        return
    shares = [run.log_prior_share(own) for run, own in zip(runs, statement.own, strict=True)]
    priors = {
        name: (ledger.priors.get(name, FLAT), ends)
        for name, ends in box.items()
        if name not in ledger.derived
    }
    change = sum(shares) - log_prior_share(cuts, derived, priors)
    if np.isfinite(change) and not statement.blocks:
        ledger.log_constant += change
    elif not all(set(map(str, run.cuts)) == set(map(str, cuts)) for run in runs) or len(runs) > 1:
        ledger.unknown.append("the prior's share of the cuts is unknown")


def unknown_prior_doubts(runs: Sequence[Run], statement: Statement, derived: Derived) -> list[Note]:
    """A prior that is not recorded matters where another run has the parameter too."""
    doubts, roots = [], [derived.roots_of(run.names) for run in runs]
    for k, (run, own) in enumerate(zip(runs, statement.own, strict=True)):
        others = set().union(*roots[:k], *roots[k + 1 :])
        names = [
            name
            for name in run.origin.unknown_priors
            if name in own and not own[name].is_stated and derived.roots_of([name]) & others
        ]
        if names:
            text = (
                f"{run.title} does not record its prior on {', '.join(names)}, which may not be "
                f"flat, so it cannot be divided out; say what it was with {option('prior')}"
            )
            doubts.append(Note("prior-unknown", text, names))
    return doubts
