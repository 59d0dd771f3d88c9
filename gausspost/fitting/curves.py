"""Adding one pass of one-parameter maps to a draft."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from ..maps import ArcsinhBoxCox, BoxCox, Elementwise, Family, Spline
from ..parameters import Array
from .bends import with_correlations
from .draft import Draft
from .profile import ProfileLoss
from .refine import refine
from .workers import side_by_side

Families = Sequence[type[Family] | None]


def family_where(chosen: np.ndarray, family: type[Family]) -> Families:
    return [family if is_chosen else None for is_chosen in chosen]


def add_curves(draft: Draft, families: Families, rng: np.random.Generator) -> tuple[Draft, bool]:
    """Fit a map of the given family to each coordinate, to convergence and from several starts.

    Also says whether the fit converged.
    """
    draft = draft.standardised()
    layer = identity_curves(draft, families)
    if not layer.active:
        return draft, True
    if draft.walled.any():
        layer, converged = _fit_between_walls(draft, layer, 1e-5, (10, 30, 100))
        return draft.then(layer), converged
    rough = _profile(draft.thinned(2000), layer)
    guess = _first_guess(draft, layer).params
    starts = [guess, layer.params, *(guess + 0.1 * rng.normal(size=(2, len(guess))))]
    descents = side_by_side([partial(rough.descend, start, 1e-3, (6, 12)) for start in starts])
    best = min(descents, key=lambda found: found.value)
    best = _profile(draft, layer).descend(best.point, 3e-6, (15, 30, 50, 100, 200))
    return draft.then(layer.with_params(best.point)), best.converged


def sketch_curves(draft: Draft, families: Families) -> Draft:
    """As `add_curves`, but roughly and on few rows, for a stack that will be refined."""
    draft = draft.standardised()
    layer, few = identity_curves(draft, families), draft.thinned(2000)
    if not layer.active:
        return draft
    tolerance = max(1e-3, 1 / few.rows.effective_size)
    if Spline in families:  # many parameters, but each marginal alone fixes them well
        return draft.then(_fit_marginals(draft.thinned(8000), layer))
    layer = _first_guess(draft, layer)
    if draft.walled.any():
        return draft.then(_fit_between_walls(few, layer, tolerance, (4, 8))[0])
    best = _profile(few, layer).descend(layer.params, tolerance, (5, 10, 15))
    return draft.then(layer.with_params(best.point))


def _first_guess(draft: Draft, layer: Elementwise) -> Elementwise:
    """Start each power map as the logarithm that makes its two tails equally long.

    From the identity, the pole can settle on the wrong side of the samples.
    """
    curves = list(layer.curves)
    for i, curve in layer.active:
        if type(curve) in (BoxCox, ArcsinhBoxCox) and not draft.walled[i]:
            assert isinstance(curve, BoxCox)
            median = draft.rows.quantiles(draft.y[i], [0.5])[0]
            ratio = ((curve.upper - median + 1e-9) / (median - curve.lower + 1e-9)) ** 1.5
            kappa = (ratio - 1) / (curve.upper - curve.lower * ratio)
            curves[i] = curve._with_params(np.r_[np.log(ratio), -kappa, curve.params[2:]])
    return Elementwise(tuple(curves))


def _profile(draft: Draft, layer: Elementwise) -> ProfileLoss:
    return ProfileLoss(layer, draft.y, draft.rows.weights, draft.rows.effective_size)


def identity_curves(draft: Draft, families: Families) -> Elementwise:
    """Each family's identity, over the range of the samples or out to the walls."""
    curves: list[Family | None] = []
    for family, values, walls in zip(families, draft.y, draft.walls, strict=True):
        pins = np.flatnonzero(np.isfinite(walls)).tolist()
        lower, upper = np.where(np.isfinite(walls), walls, _padded_range(values))
        if family is Spline:
            knots = _knots(draft, values, lower, upper)
            curves.append(Spline(np.zeros(len(knots) + 1), knots, pins))
        else:
            curves.append(None if family is None else family(family.identity, lower, upper, pins))
    return Elementwise(tuple(curves))


def _padded_range(values: Array) -> Array:
    """A little more than the samples span: one on the very end would reward an infinite slope."""
    low, second_low, second_high, high = np.partition(values, [0, 4, -5, -1])[[0, 4, -5, -1]]
    # Every map is anchored at 0, which the output of a refined bend need not straddle.
    return np.array(
        [min(low - (second_low - low) / 4, -0.01), max(high + (high - second_high) / 4, 0.01)]
    )


def _knots(draft: Draft, values: Array, lower: float, upper: float) -> list[float]:
    """Quantiles that a normal distribution would space evenly, more of them with more samples."""
    size = draft.rows.effective_size
    reach = -ndtri(min(10 / size, 0.15))
    count = int(np.clip(1.3 * size**0.25, 3, 18))
    inner = draft.rows.quantiles(values, ndtr(np.linspace(-reach, reach, count)))
    # Against a wall or a cliff the outer quantiles crowd together; such knots would fit noise.
    typical = np.median(np.diff(inner))
    knots = [lower]
    for knot in inner.tolist():
        if min(knot - knots[-1], upper - knot) > 0.15 * typical + 1e-9:
            knots.append(knot)
    return [*knots, upper]


def _fit_between_walls(
    draft: Draft, layer: Elementwise, tolerance: float, rounds: tuple[int, ...]
) -> tuple[Elementwise, bool]:
    """A cut Gaussian has no closed-form profile, so it is fitted along with the curves."""
    stack = with_correlations(draft.then(layer)).closed()
    stack, converged = refine(
        stack, draft.rows, rounds=rounds, tolerance=tolerance, keep=len(draft.maps)
    )
    fitted = stack.maps[len(draft.maps)]
    assert isinstance(fitted, Elementwise)
    return fitted, converged


def _fit_marginals(draft: Draft, layer: Elementwise) -> Elementwise:
    curves, tasks = list(layer.curves), []
    for i, curve in layer.active:
        rows = draft.rows.mapped(draft.y[i, :, None], 0.0)
        alone = Draft(rows, (), draft.y[i, None], draft.walls[i, None])
        stack = alone.then(Elementwise((curve,))).closed()
        tasks.append(partial(refine, stack, rows, rounds=(4, 8, 12)))
    for (i, curve), found in zip(layer.active, side_by_side(tasks), strict=True):
        curves[i] = curve._with_params(found.stack.maps[0].params)
    return Elementwise(tuple(curves))
