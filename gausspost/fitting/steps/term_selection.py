"""Adding the terms and curves that the loss calls for, by score tests.

Each possible term changes ln q by its score, so the terms worth having are those whose scores
explain the force on the rows. With ln P they show structure far too faint to see in the samples.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...density.flow import Flow
from ...density.maps import ArcsinhBoxCox, Autoregressive, Elementwise, Family, Map, Spline
from ...density.maps.autoregressive import Monomial, multiply, saturate
from ...numerics.arrays import Array
from ...numerics.selection import ForwardSelection
from ...samples.rows import Rows
from .. import settings
from ..curvature import Step
from ..loss import Loss
from ..refine import refine
from .autoregressive import add_linear_autoregressive
from .curves import identity_curves
from .prefix import FlowPrefix
from .regression import candidate_monomials


class Offer(NamedTuple):
    place: int
    """Of its map in the flow."""
    row: int
    """The coordinate of a curve, or the row of an autoregressive map's coefficients."""
    monomial: Monomial = ()


def with_spare_curves(flow: Flow, rows: Rows, splines: bool) -> tuple[Flow, list[int]]:
    """The same density with identity curves wherever it lacks them, and the places of those.

    They come before an autoregressive map and last of all.
    """
    prefix, places, names = FlowPrefix.of(rows), [], set()

    def spare(family: type[Family]) -> FlowPrefix:
        # A curve's range must straddle zero, as it does wherever a fit has standardised.
        fits = (prefix.truncation[:, 0] < 0) & (prefix.truncation[:, 1] > 0)
        lacking = [
            family if ok and (i, family.name) not in names else None for i, ok in enumerate(fits)
        ]
        places.extend([len(prefix.maps)] * any(lacking))
        return prefix.then(identity_curves(prefix, lacking))

    for step in flow.maps:
        if isinstance(step, Elementwise):
            names |= {(i, curve.name) for i, curve in step.active}
        else:
            prefix = spare(ArcsinhBoxCox) if isinstance(step, Autoregressive) else prefix
            names = set()
        prefix = prefix.then(step)
    prefix = spare(ArcsinhBoxCox)
    return (spare(Spline) if splines else prefix).closed(flow.base), places


def with_more_terms(flow: Flow, loss: Loss, rows: Rows) -> Flow | None:
    """The same density with room for more, or None if the loss asks for nothing."""
    if len(flow.params) > settings.MOST_PARAMS:
        return None
    is_triangular = any(isinstance(step, Autoregressive) for step in flow.maps)
    if loss.log_post_weight and not is_triangular and len(flow.base) == 1:
        # The openings have tried an autoregressive map on the samples, but not on ln P.
        linear = add_linear_autoregressive(FlowPrefix.of(rows, flow.maps)).closed()
        found = _with_selected(refine(linear, loss, keep=len(flow.maps)).flow, loss, rows)
        if found is None or any(isinstance(m, Autoregressive) and m.monomials for m in found.maps):
            return found
    return _with_selected(flow, loss, rows)


def _with_selected(flow: Flow, loss: Loss, rows: Rows) -> Flow | None:
    few = loss.around(flow).thinned(
        int(settings.SELECTION_NUMBERS / (len(flow.params) + settings.SHORTLIST))
    )
    wide, places = with_spare_curves(flow, rows, splines=len(few.x) <= settings.SPLINE_DIMENSIONS)
    scores, target, stiffness = Step.at(wide, few)
    parts = np.split(scores, np.cumsum([len(step.params) for step in wide.maps], dtype=int))
    known = np.vstack([part for k, part in enumerate(parts) if k not in places])
    gram = known @ known.T
    inverse = np.linalg.inv(gram + np.diag(1e-8 * np.diag(gram) + 1e-12))
    residual = target - (inverse @ (known @ target)) @ known
    offers: list[Offer] = []
    columns: list[Array] = [np.empty((0, len(few)))]
    tried, y = 0, few.x
    for place, step in enumerate(wide.maps):
        if isinstance(step, Autoregressive):
            terms, column, count = _shortlist(step, y, stiffness, parts[place], residual)
            offers, tried = offers + [Offer(place, *term) for term in terms], tried + count
            columns.append(column)
        elif place in places and isinstance(step, Elementwise):
            offers += [Offer(place, i) for i, curve in step.active for _ in curve.params]
            columns.append(parts[place])
            tried += len(parts[place])
        y = step.forward(y)[0]
    new = np.vstack(columns)
    across, gram = new @ known.T, new @ new.T
    floor = 1e-5 * np.diag(gram) + 1e-12
    selection = ForwardSelection(gram - across @ inverse @ across.T, [], np.arange(len(new)), floor)
    products, left = new @ residual, float(residual @ residual)
    size = min(len(few), loss.size * settings.ROWS_PER_SAMPLE)
    if loss.log_post_weight:  # most of the noise is then that of ln P, in which every row counts
        share = 1 / (1 + settings.WEIGHT_TIMES_SCATTER**2)
        size = 1 / (share / size + (1 - share) / len(few))
    threshold = np.dot(settings.TERM_THRESHOLD, [np.log(tried + 1), 1]) / size
    least = 2 * settings.LEAST_TERM_GAIN * (1 + loss.log_post_weight) ** 0.5
    while len(selection.pool) and len(flow.params) + len(selection.chosen) < size / 2:
        offer = selection.offer(products)
        left -= offer.explained
        if offer.explained < max(least, threshold * left):
            break
        selection.accept(offer.term)
    chosen = [offers[k] for k in selection.chosen]
    maps = (
        _with_chosen(step, [each for each in chosen if each.place == place], place in places)
        for place, step in enumerate(wide.maps)
    )
    kept = tuple(step for step in maps if not isinstance(step, Elementwise) or step.active)
    return replace(flow, maps=kept) if chosen else None


def _shortlist(
    step: Autoregressive, y: Array, stiffness: Array, own: Array, residual: Array
) -> tuple[list[tuple[int, Monomial]], Array, int]:
    """The most promising new terms of one map, their scores, and how many were looked at."""
    d, saturated = len(step.order), saturate(y, step.ranges)[0]
    monomials = [*((i,) for i in range(d)), *candidate_monomials(y, stiffness / stiffness.sum())]
    features = np.empty((len(monomials), saturated.shape[1]))
    for row, monomial in zip(features, monomials, strict=True):
        multiply(saturated, monomial, row)
    of_outputs = own[step.terms[1] == 0]  # each shift and scale has a constant term
    rank, degrees = np.argsort(step.order), np.array([len(monomial) for monomial in monomials])
    earlier = np.array([rank[list(monomial)].max() for monomial in monomials]) < rank[:, None]
    allowed = np.vstack([earlier & (degrees > 1), earlier & (degrees <= settings.SCALE_DEGREE)])
    promise = ((of_outputs * residual) @ features.T) ** 2 / (
        of_outputs**2 @ (features**2).T + 1e-30
    )
    places = np.flatnonzero(allowed)
    top = places[np.argsort(-promise.ravel()[places])[: settings.SHORTLIST]]
    outputs, chosen = np.unravel_index(top, allowed.shape)
    terms = [(int(i), monomials[k]) for i, k in zip(outputs, chosen, strict=True)]
    return terms, of_outputs[outputs] * features[chosen], int(allowed.sum())


def _with_chosen(step: Map, chosen: list[Offer], is_spare: bool) -> Map:
    if is_spare and isinstance(step, Elementwise):
        rows = {offer.row for offer in chosen}
        return Elementwise(tuple(c if i in rows else None for i, c in enumerate(step.curves)))
    if not chosen or not isinstance(step, Autoregressive):
        return step
    monomials = tuple(dict.fromkeys([*step.monomials, *(offer.monomial for offer in chosen)]))
    coefficients = np.pad(step.coefficients, ((0, 0), (0, len(monomials) - len(step.monomials))))
    in_use = np.zeros(coefficients.shape, dtype=bool)
    in_use[step.terms] = True
    for _, output, monomial in chosen:
        in_use[output, 1 + len(step.order) + monomials.index(monomial)] = True
    return replace(step, monomials=monomials, coefficients=coefficients, terms=np.nonzero(in_use))
