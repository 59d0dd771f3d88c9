"""Adding one pass of one-parameter maps to a prefix."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from ...density.maps import (
    ArcsinhBoxCox,
    BoxCox,
    Curve,
    Elementwise,
    Family,
    FamilyCurve,
    Spline,
    SplineCurve,
)
from ...numerics.arrays import Array
from .. import settings
from ..loss import Loss
from ..refine import refine
from .autoregressive import with_correlations
from .prefix import FlowPrefix
from .profile import ProfileLoss

Families = Sequence[type[Family] | None]


def family_where(chosen: np.ndarray, family: type[Family]) -> Families:
    return [family if is_chosen else None for is_chosen in chosen]


def add_curves(
    prefix: FlowPrefix, families: Families, rng: np.random.Generator
) -> tuple[FlowPrefix, bool]:
    """Fit a map of the given family to each coordinate, to convergence and from several starts.

    Also says whether the fit converged.
    """
    prefix = prefix.standardised()
    layer = identity_curves(prefix, families)
    if not layer.active:
        return prefix, True
    if prefix.truncated.any():
        layer, converged = _fit_truncated(prefix, layer, *settings.EXACTING_TRUNCATED)
        return prefix.then(layer), converged
    rough = _profile(prefix.thinned(settings.CURVE_ROWS), layer)
    guess = _first_guess(prefix, layer).params
    starts = [
        guess,
        layer.params,
        *(guess + settings.CURVE_JITTER * rng.normal(size=(settings.CURVE_STARTS, len(guess)))),
    ]
    descents = [rough.descend(start, *settings.START) for start in starts]
    best = min(descents, key=lambda found: found.value)
    best = _profile(prefix, layer).descend(best.point, *settings.EXACTING)
    return prefix.then(layer.with_params(best.point)), best.converged


def rough_curves(prefix: FlowPrefix, families: Families) -> FlowPrefix:
    """As `add_curves`, but roughly and on few rows, for a flow that will be refined."""
    prefix = prefix.standardised()
    layer, few = identity_curves(prefix, families), prefix.thinned(settings.CURVE_ROWS)
    if not layer.active:
        return prefix
    noise = max(1, len(layer.params) / settings.ROUGH_PARAMS) / few.rows.effective_size
    tolerance = max(settings.ROUGH[0], noise)
    if Spline in families:  # many parameters, but each marginal alone fixes them well
        return prefix.then(_fit_marginals(prefix.thinned(settings.SPLINE_ROWS), layer))
    layer = _first_guess(prefix, layer)
    if prefix.truncated.any():
        return prefix.then(
            _fit_truncated(few, layer, tolerance, settings.ROUGH_TRUNCATED_ROUNDS)[0]
        )
    best = _profile(few, layer).descend(layer.params, tolerance, settings.ROUGH[1])
    return prefix.then(_off_the_poles(layer.with_params(best.point), layer))


def _off_the_poles(layer: Elementwise, guess: Elementwise) -> Elementwise:
    """Samples reward a pole beside the last of them, where no gradient would move it again."""
    curves = list(layer.curves)
    for (i, curve), (_, first) in zip(layer.active, guess.active, strict=True):
        if power_map_of(curve):
            most = settings.POLE[0] * abs(first.params[0]) + settings.POLE[1]
            curves[i] = curve.with_params(
                np.r_[curve.params[0].clip(-most, most), curve.params[1:]]
            )
    return Elementwise(tuple(curves))


def _first_guess(prefix: FlowPrefix, layer: Elementwise) -> Elementwise:
    """Start each power map as the logarithm that makes its two tails equally long.

    From the identity, the pole can settle on the wrong side of the samples.
    """
    curves = list(layer.curves)
    for i, curve in layer.active:
        if (power := power_map_of(curve)) and not prefix.truncated[i]:
            median = prefix.rows.quantiles(prefix.y[i], [0.5])[0]
            ratio = ((power.upper - median + 1e-9) / (median - power.lower + 1e-9)) ** 1.5
            kappa = (ratio - 1) / (power.upper - power.lower * ratio)
            curves[i] = curve.with_params(np.r_[np.log(ratio), -kappa, curve.params[2:]])
    return Elementwise(tuple(curves))


def _profile(prefix: FlowPrefix, layer: Elementwise) -> ProfileLoss:
    return ProfileLoss(layer, prefix.y, prefix.rows.weights, prefix.rows.effective_size)


def identity_curves(prefix: FlowPrefix, families: Families) -> Elementwise:
    """Each family's identity, over the range of the samples or out to the bounds."""
    curves: list[FamilyCurve | None] = []
    for i, (family, spanned) in enumerate(zip(families, prefix.spanned, strict=True)):
        if family is None:
            curves.append(None)
            continue
        values, truncation = prefix.y[i], prefix.truncation[i]
        pins = np.flatnonzero(np.isfinite(truncation)).tolist()
        lower, upper = np.where(np.isfinite(truncation), truncation, _padded_range(spanned))
        if family is Spline:
            knots = _knots(prefix, values, lower, upper)
            curves.append(SplineCurve(Spline(np.zeros(len(knots) + 1), knots), pins))
        else:
            curves.append(FamilyCurve(family(family.identity, lower, upper), pins))
    return Elementwise(tuple(curves))


def _padded_range(values: Array) -> Array:
    """A little more than the samples span: one on the very end would reward an infinite slope."""
    low, second_low, second_high, high = np.partition(values, [0, 4, -5, -1])[[0, 4, -5, -1]]
    # Every map is anchored at 0, which the output of a refined autoregressive map need not
    # straddle.
    return np.array(
        [min(low - (second_low - low) / 4, -0.01), max(high + (high - second_high) / 4, 0.01)]
    )


def _knots(prefix: FlowPrefix, values: Array, lower: float, upper: float) -> list[float]:
    """Quantiles that a normal distribution would space evenly, more of them with more samples."""
    size = prefix.rows.effective_size
    reach = -ndtri(min(settings.KNOT_SAMPLES / size, 0.15))
    count = int(np.clip(settings.KNOTS[0] * size**0.25, *settings.KNOTS[1:]))
    inner = prefix.rows.quantiles(values, ndtr(np.linspace(-reach, reach, count)))
    # Against an active bound or a cliff the outer quantiles crowd together; such knots would fit
    # noise.
    typical = np.median(np.diff(inner))
    knots = [lower]
    for knot in inner.tolist():
        if min(knot - knots[-1], upper - knot) > settings.KNOT_GAP * typical + 1e-9:
            knots.append(knot)
    return [*knots, upper]


def _fit_truncated(
    prefix: FlowPrefix, layer: Elementwise, tolerance: float, rounds: tuple[int, ...]
) -> tuple[Elementwise, bool]:
    """A cut Gaussian has no closed-form profile, so it is fitted along with the curves."""
    flow = with_correlations(prefix.then(layer)).closed()
    flow, converged = refine(
        flow, Loss.of(prefix.rows), rounds=rounds, tolerance=tolerance, keep=len(prefix.maps)
    )
    fitted = flow.maps[len(prefix.maps)]
    assert isinstance(fitted, Elementwise)
    return fitted, converged


def _fit_marginals(prefix: FlowPrefix, layer: Elementwise) -> Elementwise:
    curves = list(layer.curves)
    for i, curve in layer.active:
        rows = prefix.rows.mapped(prefix.y[i, :, None], 0.0)
        alone = FlowPrefix(
            rows, (), prefix.y[i, None], prefix.truncation[i, None], prefix.light[i, None]
        )
        flow = alone.then(Elementwise((curve,))).closed()
        found = refine(flow, Loss.of(rows), rounds=settings.SPLINE_ROUNDS)
        curves[i] = curve.with_params(found.flow.maps[0].params)
    return Elementwise(tuple(curves))


def power_map_of(curve: Curve | None) -> BoxCox | None:
    """The built-in Box-Cox or ABC map of a curve, if that is what it is."""
    family = curve.family if isinstance(curve, FamilyCurve) else None
    return (
        family if isinstance(family, BoxCox) and type(family) in (BoxCox, ArcsinhBoxCox) else None
    )
