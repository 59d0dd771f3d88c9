"""The maximum of a posterior, or of its likelihood."""

from dataclasses import dataclass, field

import numpy as np

from ..density.replicas import root_mean_square
from ..diagnostics.table import aligned
from ..notes import Note, info
from ..numerics.arrays import Array
from .base import Result, report
from .peaks import ON_LIMIT, value_and_slopes
from .subject import Subject, spread_of
from .surface import KeptPriors, Surface
from .text import rounded

_COARSE = 0.5  # σ
_SHARE = 0.25  # of a plane's tilt is applied, since the whole may outrun a heavy tail
_APART = 1.0  # σ, between peaks that are two modes


@dataclass(frozen=True, repr=False)
class BestFit(Result):
    """What `Posterior.best_fit` finds.

    Attributes
    ----------
    point : dict
        ``{name: value}``, derived parameters included.
    error : dict
        How far the finite chain leaves each value in doubt. It is not the posterior's width.
    log_prob : float
        Of the posterior, at that point.
    reliable : bool
    notes : list of Note

    Examples
    --------
    >>> print(f"{post.best_fit().point['H0']:.1f}")
    68.0
    """

    point: dict[str, float]
    error: dict[str, float]
    log_prob: float
    reliable: bool
    notes: list[Note]
    _widths: tuple[float, ...] = field(repr=False, compare=False)

    def _rows(self) -> list[list[str]]:
        rows = [
            [name, rounded(value, width), f"{self.error[name]:.1g}"]
            for (name, value), width in zip(self.point.items(), self._widths, strict=True)
        ]
        return [["parameter", "best fit", "error"], *rows]

    def __repr__(self) -> str:
        return report(aligned(self._rows()), self.reliable, self.notes)


def best_fit(subject: Subject, keep_priors: KeptPriors) -> BestFit:
    surface, names = Surface(subject, keep_priors), subject.known(None)
    x, widths = surface.best.x, spread_of(subject.values_of(names))
    errors = root_mean_square(
        (subject.columns(_shifted(surface), names) - subject.columns(x, names)).T
    )
    doubts = [*surface.doubts("the best fit", []), *_rivals(surface)]
    if loose := [
        name for name, share in zip(names, errors / widths, strict=True) if share > _COARSE
    ]:
        text = (
            f"the peak is too flat for the chain to place it along {', '.join(loose)} to "
            f"{_COARSE}σ; quote intervals, or run a longer chain"
        )
        doubts.append(Note("imprecise", text, loose))
    is_on_limit = (subject.margins(x) < ON_LIMIT * surface.climber.scales).any()
    point = subject.columns(subject.in_period(x), names)
    return BestFit(
        dict(zip(names, point.tolist(), strict=True)),
        dict(zip(names, errors.tolist(), strict=True)),
        float(subject.log_prob(x[None])[0]),
        *surface.verdict(doubts, [info("it lies on a bound or a cut")] * int(is_on_limit)),
        tuple(widths.tolist()),
    )


def _shifted(surface: Surface) -> Array:
    """Where the peak would be for each replica, whose change in ln q is taken as linear."""
    climber, x = surface.climber, surface.best.inner
    tilts = value_and_slopes(surface.subject.deviations(x + climber.stencil))[1]
    near = np.array([climber.climb(x, np.empty(0), _SHARE * tilt).inner for tilt in tilts])
    return surface.best.x + (near - x) / _SHARE


def _rivals(surface: Surface) -> list[Note]:
    """Another mode that the chain cannot tell from the highest."""
    best, spread = surface.best, surface.climber.spread
    if not (others := [p for p in surface.peaks if (np.abs(p.x - best.x) > _APART * spread).any()]):
        return []
    gaps, errors = surface.delta_chi2(others)
    if not (gaps < 2 * errors).any():
        return []
    text = (
        f"another peak is lower by only Δχ² = {gaps.min():.2f}, which is within the error, so "
        "either may be the best fit; look at a profile, or run a longer chain"
    )
    return [Note("imprecise", text)]
