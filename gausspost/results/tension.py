"""The parameter-shift probability of Raveri and Doux (2021)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp, ndtri_exp, softmax
from threadpoolctl import threadpool_limits

from ..density.flow_density import FlowDensity
from ..density.replicas import root_mean_square, side_by_side
from ..errors import GaussPostError
from ..fitting.quick_fit import quick_fit
from ..fitting.replicas import with_replicas
from ..notes import INFO, Note, warn
from ..numerics.arrays import Array
from ..numerics.resampling import resample
from ..operations.depth import depth_of, extrapolation_doubts
from ..operations.marginalise import marginal
from ..operations.product.common import in_common
from ..operations.product.naming import Renames
from ..operations.run_prior import prior_of, repeats
from ..parameters.names import (
    Seed,
    as_bounds,
    as_generator,
    overlap,
)
from ..storage.given import density_of
from ..trust.verdict import (
    LARGEST_SHIFT,
    ONE_PLACE,
    handed_on,
    imprecision_doubts,
    judge,
    log_error_from,
    weighed,
)
from .base import Result
from .difference import Convolution, Unrolled

_SHIFTS = 3000  # true differences, and as many again spread out into the tail
_REPLICA_SHIFTS = 1500
_BUDGET = 400_000  # draws in each round of sorting the shifts that are still in doubt


@dataclass(frozen=True, repr=False)
class Tension(Result):
    """How far two posteriors disagree. `tension` makes one.

    Attributes
    ----------
    sigma : float
        The number of σ that holds `probability` in a Gaussian of one variable.
    error : float
        Of `sigma`, from the finite chains and from our own sampling.
    probability : float
        The mass of the parameter difference inside the contour through zero difference.
    p_value : float
        One minus that, kept to full precision.
    names : list of str
        The parameters compared.
    reliable : bool
        False if it rests on the fits' tails beyond the chains, could not be pinned down, or
        either posterior has a flaw that matters where they meet.
    notes : list of str

    Examples
    --------
    >>> print(f"{gp.tension(post, other, ['H0']).p_value:.1f}")
    0.5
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

    Examples
    --------
    >>> print(f"{gp.tension(post, other, ['H0']).sigma:.1f}")
    0.7
    """
    posts = [density_of(each, "each side of a tension") for each in (a, b)]
    posts, names, notes = in_common(posts, params, rename)
    titles = [f"posterior {k + 1} ({post.record.origin.source})" for k, post in enumerate(posts)]
    rng, said = as_generator(seed), [note for note in notes if note.code == INFO]
    notes = [note for note in notes if note.code != INFO] + _shared_priors(posts, names)
    parts = [marginal(with_replicas(post), names, warns=False) for post in posts]
    periods = _periods(parts)
    one, other = (Unrolled.of(part, periods) for part in parts)
    with threadpool_limits(1):
        level, level_error, meeting = _at_zero(one, other, rng)
        points = [side.own(meeting) for side in (one, other)]
        at_zero = [part.deviations(x) for part, x in zip(parts, points, strict=True)]
        changes = side_by_side(at_zero).mean(axis=0)
        log_p, error, blur, replicas = _mass_below(one, other, level, level_error, changes, rng)
    sides = zip(parts, titles, points, at_zero, strict=True)
    depths = [depth_of(part, title, x, names, own) for part, title, x, own in sides]
    doubts = extrapolation_doubts("the place where the posteriors meet", depths)
    sigma, further, blurred = (_sigma(log_p - change) for change in (0, error, blur))
    error = float(np.hypot(further - sigma, blurred - sigma))
    by_chains = float(root_mean_square(np.array([_sigma(each) - sigma for each in replicas])))
    doubts = doubts or imprecision_doubts("the tension", by_chains, "σ", LARGEST_SHIFT)
    inherited, flaws = [], []
    for part, depth in zip(parts, depths, strict=True):
        place = min(depth.mass_beyond, ONE_PLACE) if sigma > 1 else 1.0
        inherited += handed_on(own := weighed(part.record.notes, None, place), depth.factor)
        flaws.append(_sigma(log_p - log_error_from(own, place) * min(sigma, 1)) - sigma)
    doubts += repeats(titles, posts, "they are not independent")
    if not error < max(0.15, 0.05 * sigma) or level_error > 0.3:
        doubts.append(
            Note("imprecise", "the tension could not be pinned down; compare fewer parameters")
        )
    warn(*notes)
    verdict = judge(doubts, inherited, [*said, *notes])
    error = float(np.linalg.norm([error, by_chains, *flaws]))
    probability, p_value = float(-np.expm1(log_p)), float(np.exp(log_p))
    return Tension(sigma, error, abs(probability), p_value, names, *verdict)


def _sigma(log_p: float) -> float:
    return abs(float(ndtri_exp(min(log_p, 0.0) - np.log(2))))


def _periods(posts: list[FlowDensity]) -> Array:
    """The period of each parameter, or infinity if it is periodic in neither posterior."""
    periods = np.full(len(posts[0].names), np.inf)
    for i, name in enumerate(posts[0].names):
        overlap(name, [post.box[i] for post in posts])
        if widths := [np.ptp(post.box[i]) for post in posts if name in post.periodic]:
            periods[i] = max(widths)
    return periods


def _shared_priors(posts: list[FlowDensity], names: list[str]) -> list[Note]:
    shared = [n for n in names if not any(prior_of(post).shape_of(n).is_flat for post in posts)]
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


def _zero(a: Unrolled, b: Unrolled) -> Array:
    """The point of no difference. For an angle that is the nearest whole number of turns."""
    return a.near(np.zeros_like(a.centre), a.centre - b.centre)


def _at_zero(a: Unrolled, b: Unrolled, rng: np.random.Generator) -> tuple[float, float, Array]:
    """ln p at zero difference, its error, and draws of where both posteriors then lie."""
    zero, row = Convolution(a, b, _zero(a, b)[None], rng), np.array([0])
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
    a: Unrolled,
    b: Unrolled,
    level: float,
    level_error: float,
    changes: Array,
    rng: np.random.Generator,
) -> tuple[float, float, float, Array]:
    """ln of the mass where ln p < level, with its errors from sampling and from the contour.

    Last comes its value for each replica, whose ``changes`` in the level are given.
    """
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
        return min(level - float(log_p.max()), 0.0), np.inf, np.inf, changes * 0
    terms = np.exp(np.where(log_p < level, log_weights - log_mass, -np.inf)) - np.exp(log_weights)
    variance = sum(half.var() * len(half) for half in np.split(terms, 2))
    width = np.hypot(level_error, found.error)
    blur = min(abs(below(level + width) - below(level - width)) / 4, 10.0)
    # A replica moves the level, the density on the contour, and the density outside it.
    nearest = np.argsort(abs(log_p - level))[: max(np.sum(abs(log_p - level) < 0.3), 100)]
    outside = np.flatnonzero(log_p < level)
    on_contour, beyond = (
        found.deviations(rows[resample(softmax(log_weights[rows]), _REPLICA_SHIFTS, rng)])
        for rows in (nearest, outside)
    )
    inside = -np.expm1(log_mass)  # as it vanishes, so does any change in the mass outside
    replicas = np.array([below(level + change) for change in changes - on_contour])
    replicas = np.where(np.isfinite(replicas), replicas, log_mass + changes - on_contour)
    return (
        log_mass,
        float(np.sqrt(variance)),
        float(np.hypot(blur, level_error * inside)),
        replicas + beyond * min(1.0, 10 * inside),
    )


def _shifts(a: Unrolled, b: Unrolled, rng: np.random.Generator) -> tuple[Array, Array]:
    """True differences, then points spread out as far as zero; and the density of the latter."""
    centre, d = a.centre - b.centre, len(a.centre)
    true = a.near(a.sample(8000, rng) - b.sample(8000, rng), centre)
    turn = np.column_stack([centre - 0.5001 * a.periods, centre + 0.5001 * a.periods])
    shape = quick_fit(true[_SHIFTS:], as_bounds(turn.tolist(), a.post.names))
    reach = float(np.linalg.norm(shape.to_gaussian(_zero(a, b))))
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
