"""The parameter-shift probability of Raveri and Doux (2021)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp, ndtri_exp
from threadpoolctl import threadpool_limits

from ..density.protocol import Density
from ..errors import GaussPostError, option
from ..notes import INFO, Note, warn
from ..numerics.arrays import Array
from ..numerics.resampling import resample
from ..parameters import (
    Seed,
    as_bounds,
    as_generator,
    ends_of,
    overlap,
)
from ..posterior import density_of
from ..results.base import Result
from ..sampling.marginalise import marginal
from ..sampling.quick_fit import quick_fit
from .common import in_common
from .difference import Convolution
from .runs import Renames, Run
from .trust import depth_of, extrapolation_doubts

_SHIFTS = 3000  # true differences, and as many again spread out into the tail
_BUDGET = 400_000  # draws in each round of sorting the shifts that are still in doubt


@dataclass(frozen=True, repr=False)
class Tension(Result):
    """How far two posteriors disagree. `tension` makes one.

    Attributes
    ----------
    sigma : float
        The number of σ that holds `probability` in a Gaussian of one variable.
    error : float
        The Monte Carlo error of `sigma`.
    probability : float
        The mass of the parameter difference inside the contour through zero difference.
    p_value : float
        One minus that, kept to full precision.
    names : list of str
        The parameters compared.
    reliable : bool
        False if the value rests on the fits' tails beyond the chains, or could not be pinned down.
    notes : list of str
    """

    sigma: float
    error: float
    probability: float
    p_value: float
    names: list[str]
    reliable: bool
    notes: list[Note]

    def __repr__(self) -> str:
        head = (
            f"Tension in {', '.join(self.names)}: {self.sigma:.2f} ± {max(self.error, 0.01):.2f}σ "
            f"(p = {self.p_value:.2g})" + ("" if self.reliable else ", NOT RELIABLE")
        )
        return "\n".join([head, *(f"Note: {note}" for note in self.notes)])


def tension(
    a: Any,
    b: Any,
    params: str | Iterable[str] | None = None,
    *,
    rename: Renames | Sequence[Renames | None] | None = None,
    seed: Seed = 0,
) -> Tension:
    """The probability of a shift between two independent posteriors, with no Gaussian assumption.

    Parameters
    ----------
    a, b : Posterior or path
    params : sequence of str, optional
        The parameters to compare. They may be derived. By default, all that they share, as
        `combine` matches them.
    rename : mapping or list of two mappings, optional
        As for `combine`.
    seed : int, optional

    Returns
    -------
    Tension

    Warns
    -----
    GaussPostWarning
        If the posteriors meet only where their chains had almost no samples, or share an
        informative prior.
    """
    posts = [density_of(each, "each side of a tension") for each in (a, b)]
    posts, names, notes = in_common(posts, params, rename)
    runs = [Run.of(post, f"posterior {k + 1}") for k, post in enumerate(posts)]
    rng, said = as_generator(seed), [note for note in notes if note.code == INFO]
    _check_comparable(runs, names)
    notes = [note for note in notes if note.code != INFO] + _shared_priors(runs, names)
    one, other = (marginal(post, names) for post in posts)
    with threadpool_limits(1):
        level, level_error, meeting = _at_zero(one, other, rng)
        log_p, error, blur = _mass_below(one, other, level, level_error, rng)
    points = dict(zip(names, meeting.T, strict=True))
    depths = [depth_of(p, run.title, points) for p, run in zip((one, other), runs, strict=True)]
    doubts = extrapolation_doubts("the place where the posteriors meet", depths)
    sigma, further, blurred = (_sigma(log_p - change) for change in (0, error, blur))
    error = float(np.hypot(further - sigma, blurred - sigma))
    if not error < max(0.15, 0.05 * sigma) or level_error > 0.3:
        doubts.append(
            Note("imprecise", "the tension could not be pinned down; compare fewer parameters")
        )
    warn(*notes, *doubts)
    probability, p_value = float(-np.expm1(log_p)), float(np.exp(log_p))
    return Tension(
        sigma, error, abs(probability), p_value, names, not doubts, [*said, *notes, *doubts]
    )


def _sigma(log_p: float) -> float:
    return abs(float(ndtri_exp(min(log_p, 0.0) - np.log(2))))


def _check_comparable(runs: list[Run], names: list[str]) -> None:
    one, other = runs
    for name in names:
        overlap(name, [ends_of(run.bounds.get(name, (None, None))) for run in runs])
        if name in one.periodic or name in other.periodic:
            raise GaussPostError(
                f"{name!r} is periodic, so its difference is not a plain shift; leave it out with "
                f"{option('params')}, or fit it over a range that keeps both posteriors clear of "
                "the seam"
            )


def _shared_priors(runs: list[Run], names: list[str]) -> list[Note]:
    priors = [[run.origin.priors.get(name) for run in runs] for name in names]
    shared = [
        name
        for name, pair in zip(names, priors, strict=True)
        if all(prior is not None and not prior.is_flat for prior in pair)
    ]
    if not shared:
        return []
    return [
        Note(
            "prior-repeated",
            f"both posteriors hold a prior on {', '.join(shared)} that is not flat; if it is the "
            "same information they are not independent, and the tension is understated",
            shared,
        )
    ]


def _at_zero(a: Density, b: Density, rng: np.random.Generator) -> tuple[float, float, Array]:
    """ln p at zero difference, its error, and draws of where both posteriors then lie."""
    zero, row = Convolution(a, b, np.zeros((1, len(a.names))), rng), np.array([0])
    for _ in range(12):
        zero.improve(row, 2000)
    zero.forget()
    zero.improve(row, 200_000)
    (x,), (log_weights,) = zero.weighted(row, 8000)
    if not np.isfinite(log_weights.max()):
        raise GaussPostError(
            "the posteriors do not overlap anywhere; check that they use the same units"
        )
    meeting = x[resample(np.exp(log_weights - log_weights.max()), 2000, rng)]
    return float(zero.log_density[0]), float(zero.error[0]), meeting


def _mass_below(
    a: Density, b: Density, level: float, level_error: float, rng: np.random.Generator
) -> tuple[float, float, float]:
    """ln of the mass where ln p < level, with its errors from sampling and from the contour."""
    shifts, log_spread = _shifts(a, b, rng)
    found, rows, draws = Convolution(a, b, shifts, rng), np.arange(len(shifts)), 32
    found.improve(rows, draws)
    found.forget()
    for _ in range(8):
        found.improve(rows, draws)
        gap, error = found.log_density - level, found.error
        # An estimate from one or two draws is more often too low than too high.
        rows = np.flatnonzero((gap < 3 * error) & (gap > -3 * error - 10 * (error > 0.6)))
        if not len(rows):
            break
        draws = 4 * int(np.clip(_BUDGET / len(rows), 32, 2 * draws) // 4)
    log_p = found.log_density
    # Half of the shifts were drawn from p itself, and half from the spread-out density.
    log_weights = log_p - np.logaddexp(log_p, log_spread)
    log_weights -= logsumexp(log_weights)

    def below(height: Array | float) -> float:
        return float(logsumexp(np.where(log_p < height, log_weights, -np.inf)))

    if not np.isfinite(log_mass := below(level)):
        return min(level - float(log_p.max()), 0.0), np.inf, np.inf
    terms = np.exp(np.where(log_p < level, log_weights - log_mass, -np.inf)) - np.exp(log_weights)
    variance = sum(half.var() * len(half) for half in np.split(terms, 2))
    width = np.hypot(level_error, found.error)
    blur = min(abs(below(level + width) - below(level - width)) / 4, 10.0)
    return (
        log_mass,
        float(np.sqrt(variance)),
        float(np.hypot(blur, level_error * -np.expm1(log_mass))),
    )


def _shifts(a: Density, b: Density, rng: np.random.Generator) -> tuple[Array, Array]:
    """True differences, then points spread out as far as zero; and the density of the latter."""
    true, d = a.sample(8000, rng) - b.sample(8000, rng), len(a.names)
    shape = quick_fit(true[_SHIFTS:], as_bounds(None, a.names))
    reach = float(np.linalg.norm(shape.to_gaussian(np.zeros(d))))
    # In the quick fit's Gaussian coordinates: any direction, and a radius from one of these shells.
    outer = max(reach, np.sqrt(d)) + 3
    near = max(reach - 1, 0), max(reach - 1 / (reach + 1), 0)
    shells = np.array(
        [
            (0, 1.5 * outer),
            (reach / 2, outer),
            (near[0], reach + 2),
            (near[1], reach + 4 / (reach + 1)),
        ]
    )
    z = rng.standard_normal((_SHIFTS, d))
    radii = rng.uniform(*shells[np.arange(_SHIFTS) % len(shells)].T)
    z *= (radii / np.linalg.norm(z, axis=1))[:, None]
    shifts = np.concatenate([true[:_SHIFTS], shape.from_gaussian(z)])
    radii = np.r_[np.linalg.norm(shape.to_gaussian(true[:_SHIFTS]), axis=1), radii]
    inside = (shells[:, :1] <= radii) & (radii <= shells[:, 1:])
    log_chi = (d - 1) * np.log(radii) - radii**2 / 2 - (d / 2 - 1) * np.log(2) - gammaln(d / 2)
    with np.errstate(divide="ignore"):
        log_radial = np.log((inside / np.diff(shells)).mean(axis=0))
    return shifts, shape.log_prob(shifts) + log_radial - log_chi
