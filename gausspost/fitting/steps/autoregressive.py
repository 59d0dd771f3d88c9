"""Adding an autoregressive map to a prefix: its order, its terms and its bounds."""

from collections.abc import Sequence

import numpy as np

from ...density.maps import Autoregressive
from ...density.maps.autoregressive import Monomial
from ...numerics.arrays import Array
from .. import settings
from .prefix import FlowPrefix
from .regression import Conditional, Regression, candidate_monomials
from .truncated_normal import uncut_regression

_TRUNCATED_FIRST = 100  # nats; more than any autoregressive map gains


def add_autoregressive(
    prefix: FlowPrefix, known_order: Sequence[int] = ()
) -> tuple[FlowPrefix, float]:
    """Straighten what is curved. Also gives the gain in nats, which is 0 if nothing is."""
    prefix = prefix.standardised()
    few, many = prefix.thinned(settings.ORDER_ROWS), prefix.thinned(settings.TERM_ROWS)
    monomials = candidate_monomials(few.y, few.rows.weights)
    fine = Regression(many.y, many.rows, monomials)

    def fitted(order: list[int]) -> tuple[FlowPrefix, float]:
        conditionals = fine.conditionals({i: order[:k] for k, i in enumerate(order)}, True)
        step = _assemble(prefix, order, conditionals, fine.factors)
        return prefix.then(step), sum(each.gain for each in conditionals.values())

    if known_order:
        return fitted(list(known_order))
    rough = Regression(few.y, few.rows, monomials) if len(few.rows) < len(many.rows) else fine
    found = fitted(order := _choose_order(few, rough, False))
    if many.rows.effective_size > settings.LATE_BOUND_SAMPLES and _has_late_bound(order, few):
        safer = fitted(_choose_order(few, rough, True))
        scores = [many.rows.weights @ p.closed().log_prob(many.rows.x.T) for p, _ in (found, safer)]
        return safer if scores[1] > scores[0] - settings.LATE_BOUND_GAIN else found
    return found


def _has_late_bound(order: list[int], prefix: FlowPrefix) -> bool:
    """Whether a bound cuts a coordinate which the earlier ones all but fix.

    Whatever mass they put beyond that bound then piles up against it.
    """
    covariance = np.cov(prefix.y, aweights=prefix.rows.weights).reshape(len(prefix.y), -1)
    for k, i in enumerate(order):
        known = order[: k + 1]
        tightness = np.linalg.inv(covariance[known][:, known])[-1, -1] * covariance[i, i]
        if (
            prefix.truncated[i]
            and tightness > settings.LATE_BOUND_TIGHTNESS
            and not prefix.truncated[known].all()
        ):
            return True
    return False


def with_correlations(prefix: FlowPrefix) -> FlowPrefix:
    """Ready for a Gaussian base, which cannot itself correlate two truncated coordinates."""
    return (
        add_linear_autoregressive(prefix)
        if prefix.truncated.sum() > 1 and not prefix.is_whitened
        else prefix
    )


def add_linear_autoregressive(prefix: FlowPrefix) -> FlowPrefix:
    prefix = prefix.standardised()
    order, regression = _plain_order(prefix), Regression(prefix.y, prefix.rows, [])
    conditionals = {i: regression.linear(i, order[:k]) for k, i in enumerate(order)}
    return prefix.then(_assemble(prefix, order, conditionals, regression.factors))


def truncation_gains(prefix: FlowPrefix) -> Array:
    """What each coordinate's marginal gains from being a cut normal, not a whole one."""
    base, weights = prefix.expectation.single(diagonal=True), prefix.rows.weights
    spreads = np.sqrt(prefix.y**2 @ weights - (prefix.y @ weights) ** 2)
    cut = (
        np.log(base.diagonals[0])
        - base.log_masses[0]
        - 0.5 * base.whiten(prefix.y)[0] ** 2 @ weights
    )
    return np.where(prefix.truncated, np.maximum(cut + np.log(spreads) + 0.5, 1e-9), 0.0)


def _plain_order(prefix: FlowPrefix) -> list[int]:
    """Truncated first, then the most skewed: an order independent of that of the columns."""
    skew = np.abs((prefix.y * prefix.y * prefix.y) @ prefix.rows.weights)
    return np.lexsort((-skew, -truncation_gains(prefix))).tolist()


def _choose_order(prefix: FlowPrefix, regression: Regression, truncated_first: bool) -> list[int]:
    """From the back: last comes the coordinate that gains most from being bent by the others."""
    remaining, order = _plain_order(prefix), []
    # Regression alone would see an active bound's cut as an autoregressive map, and move it from
    # first place, where it is exact.
    handicaps = truncation_gains(prefix)
    if truncated_first:
        handicaps = _TRUNCATED_FIRST * (handicaps + prefix.truncated)
    known: dict[int, Conditional] = {}
    while remaining:
        stale = (i for i in remaining if i not in known)
        known |= regression.conditionals({i: [j for j in remaining if j != i] for i in stale})
        last = max(reversed(remaining), key=lambda i: known[i].gain - handicaps[i])
        remaining.remove(last)
        order.append(last)
        # With many coordinates left, refit only those that leant on the one just placed.
        many = len(remaining) > settings.REORDERED
        known = {i: each for i, each in known.items() if many and last not in each.parents}
    return order[::-1]


def _assemble(
    prefix: FlowPrefix,
    order: list[int],
    conditionals: dict[int, Conditional],
    factors: list[Monomial],
) -> Autoregressive:
    d = len(order)
    # A linear term of the shift may grow without limit, but every term of a scale is saturated.
    used = {term for each in conditionals.values() for term in each.shift if term > d}
    used |= {term for each in conditionals.values() for term in each.log_scale if term}
    column = {term: 1 + d + k for k, term in enumerate(sorted(used))}
    coefficients = np.zeros((2 * d, 1 + d + len(used)))
    in_use = np.zeros(coefficients.shape, dtype=bool)
    for i, each in conditionals.items():
        for term, value in each.shift.items():
            place = i, (term if term <= d else column[term])
            coefficients[place], in_use[place] = value, True
        for term, value in each.log_scale.items():
            place = d + i, column.get(term, 0)
            coefficients[place], in_use[place] = value, True
    ranges = np.column_stack([prefix.spanned.min(axis=1), prefix.spanned.max(axis=1)])
    monomials = tuple(factors[term] for term in sorted(used))
    # In the neck of a funnel the shifts are known less well than the scales claim, so the scales
    # level off before the last few samples.
    share = min(settings.FUNNEL_SAMPLES / prefix.rows.effective_size, 0.02)
    for k, (i, *others) in enumerate(monomials):
        slope = coefficients[d:, 1 + d + k].sum()
        if not others and abs(slope) > settings.FUNNEL_SLOPE and prefix.rows.log_post is None:
            neck = int(slope < 0)
            ranges[i, neck] = prefix.rows.quantiles(prefix.y[i], [share, 1 - share])[neck]
    ar_map = Autoregressive(
        tuple(order),
        monomials,
        coefficients,
        np.nonzero(in_use),
        ranges,
        prefix.truncation,
        settings.EDGE,
    )
    return (
        _allow_for_truncation(ar_map, prefix.thinned(settings.TRUNCATION_ROWS))
        if ar_map.truncated
        else ar_map
    )


def _allow_for_truncation(ar_map: Autoregressive, prefix: FlowPrefix) -> Autoregressive:
    d, coefficients = len(ar_map.order), ar_map.coefficients.copy()
    outputs = coefficients @ ar_map.features(prefix.y, prefix.y)
    for i in ar_map.truncated:
        offset, gain, widening = uncut_regression(
            prefix.y[i],
            outputs[i],
            np.exp(outputs[d + i]),
            ar_map.truncation[i],
            prefix.rows.weights,
        )
        coefficients[i] *= gain
        coefficients[i, 0] += offset
        coefficients[d + i, 0] += np.log(widening)
    return ar_map.with_params(coefficients[ar_map.terms])
