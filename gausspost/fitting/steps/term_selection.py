"""Adding the terms that a chain's ln P values call for.

They show structure far too faint to see in the samples alone. Each possible term changes ln q by
its score, so the terms worth having are those whose scores explain ln P - ln q.
"""

from dataclasses import replace

import numpy as np

from ...density.flow import Flow
from ...density.maps import ArcsinhBoxCox, Autoregressive, Elementwise, Map
from ...density.maps.autoregressive import Monomial, multiply, saturate
from ...numerics.arrays import Array
from ...numerics.selection import ForwardSelection
from ...samples.rows import Rows
from .autoregressive import add_linear_autoregressive
from .curves import identity_curves
from .prefix import FlowPrefix
from .regression import candidate_monomials

Term = tuple[int, Monomial]
"""A row of the autoregressive map's coefficients, and the monomial to add to it."""

_ROWS = 4000
_SHORTLIST = 200
_MOST_PARAMS = 1100
_LEAST_GAIN = 3e-4  # nats


def with_more_terms(flow: Flow, rows: Rows) -> Flow | None:
    """The same density with room for more terms, or None if ln P asks for none."""
    rows = rows.thinned(_ROWS)
    if len(flow.base) > 1 or len(flow.params) > _MOST_PARAMS:
        return None
    if not any(isinstance(step, Autoregressive) for step in flow.maps):
        flow = add_linear_autoregressive(FlowPrefix.of(rows, flow.maps)).closed()
    place = max(k for k, step in enumerate(flow.maps) if isinstance(step, Autoregressive))
    prefix, ar_map = FlowPrefix.of(rows, flow.maps[:place]), flow.maps[place]
    assert isinstance(ar_map, Autoregressive)
    d = len(prefix.y)
    before, after = (
        identity_curves(at, [ArcsinhBoxCox] * d) for at in (prefix, prefix.then(ar_map))
    )

    def around(*middle: Elementwise | Autoregressive) -> Flow:
        steps = [step for step in middle if isinstance(step, Autoregressive) or step.active]
        return Flow((*flow.maps[:place], *steps, *flow.maps[place + 1 :]), flow.base)

    root = np.sqrt(rows.weights)
    log_prob, pull = around(before, ar_map, after).linearise(np.ascontiguousarray(rows.x.T))
    sizes = [sum(len(step.params) for step in prefix.maps), 3 * d, len(ar_map.params), 3 * d]
    early, of_before, of_bend, of_after, late = np.split(pull(root, True)[1], np.cumsum(sizes))
    residual = _Residual(np.vstack([root, early, of_bend, late]), root * _excess(rows, log_prob))

    # The first parameter of a curve has no effect at the identity; the other two are tested.
    curve_scores = np.vstack([of_before, of_after]).reshape(2 * d, 3, -1)[:, 1:].reshape(4 * d, -1)
    curved = np.r_[_has_curve(flow.maps[:place][::-1], d), _has_curve(flow.maps[place + 1 :], d)]
    curve_scores[curved.repeat(2)] = 0
    terms, term_scores, tried = _shortlist(ar_map, prefix, of_bend, residual.values)
    threshold = 2 * np.log(tried + 4 * d) + 4
    picks = residual.select(np.vstack([curve_scores, term_scores]), threshold, rows.effective_size)
    if not picks:
        return None
    curves = {pick // 2 for pick in picks if pick < 4 * d}
    return around(
        Elementwise(tuple(c if i in curves else None for i, c in enumerate(before.curves))),
        _with_terms(ar_map, [terms[pick - 4 * d] for pick in picks if pick >= 4 * d]),
        Elementwise(tuple(c if d + i in curves else None for i, c in enumerate(after.curves))),
    )


def _has_curve(steps: tuple[Map, ...], d: int) -> np.ndarray:
    """Which coordinates have an ABC map among the elementwise maps that ``steps`` start with."""
    found = np.zeros(d, dtype=bool)
    for step in steps:
        if not isinstance(step, Elementwise):
            break
        found |= [curve is not None and curve.name == "abc" for curve in step.curves]
    return found


def _excess(rows: Rows, log_prob: Array) -> Array:
    assert rows.log_post is not None
    excess = rows.log_post - log_prob
    return np.clip(excess, *rows.quantiles(excess, [0.001, 0.999]))


class _Residual:
    """What the scores of the existing parameters cannot explain of some values."""

    def __init__(self, scores: Array, values: Array) -> None:
        gram = scores @ scores.T
        self.scores, self.inverse = (
            scores,
            np.linalg.inv(gram + np.diag(1e-8 * np.diag(gram) + 1e-12)),
        )
        self.values = values - (self.inverse @ (scores @ values)) @ scores

    def select(self, offered: Array, threshold: float, effective_size: float) -> list[int]:
        """Forward selection among the offered scores."""
        across = offered @ self.scores.T
        gram = offered @ offered.T
        own = np.diag(gram).copy()
        gram -= across @ self.inverse @ across.T
        pool = np.flatnonzero(np.diag(gram) > 1e-5 * own)
        selection = ForwardSelection(gram, [], pool, 1e-5 * own)
        products, left = offered @ self.values, float(self.values @ self.values)
        while len(selection.pool) and len(selection.chosen) < effective_size / 4:
            offer = selection.offer(products)
            left -= offer.explained
            if offer.explained < max(2 * _LEAST_GAIN, threshold * left / effective_size):
                break
            selection.accept(offer.term)
        return selection.chosen


def _shortlist(
    ar_map: Autoregressive, prefix: FlowPrefix, of_bend: Array, residual: Array
) -> tuple[list[Term], Array, int]:
    """The most promising new terms, their scores, and how many were looked at."""
    d, saturated = len(ar_map.order), saturate(prefix.y, ar_map.ranges)[0]
    monomials = [*((i,) for i in range(d)), *candidate_monomials(prefix.y, prefix.rows.weights)]
    features = np.empty((len(monomials), saturated.shape[1]))
    for row, monomial in zip(features, monomials, strict=True):
        multiply(saturated, monomial, row)
    of_outputs = of_bend[ar_map.terms[1] == 0]  # each shift and scale has a constant term
    rank, degrees = np.argsort(ar_map.order), np.array([len(monomial) for monomial in monomials])
    earlier = np.array([rank[list(monomial)].max() for monomial in monomials]) < rank[:, None]
    allowed = np.vstack([earlier & (degrees > 1), earlier & (degrees < 3)])
    promise = ((of_outputs * residual) @ features.T) ** 2 / (
        of_outputs**2 @ (features**2).T + 1e-30
    )
    top = np.argsort(-(promise * allowed), axis=None)[: min(_SHORTLIST, allowed.sum())]
    outputs, chosen = np.unravel_index(top, allowed.shape)
    terms = [(int(i), monomials[k]) for i, k in zip(outputs, chosen, strict=True)]
    return terms, of_outputs[outputs] * features[chosen], int(allowed.sum())


def _with_terms(ar_map: Autoregressive, terms: list[Term]) -> Autoregressive:
    monomials = tuple(dict.fromkeys([*ar_map.monomials, *(monomial for _, monomial in terms)]))
    coefficients = np.pad(
        ar_map.coefficients, ((0, 0), (0, len(monomials) - len(ar_map.monomials)))
    )
    in_use = np.zeros(coefficients.shape, dtype=bool)
    in_use[ar_map.terms] = True
    for output, monomial in terms:
        in_use[output, 1 + len(ar_map.order) + monomials.index(monomial)] = True
    return replace(ar_map, monomials=monomials, coefficients=coefficients, terms=np.nonzero(in_use))
