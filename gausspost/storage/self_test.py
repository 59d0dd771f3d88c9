"""The points and the checksum by which a saved file proves that it is whole and rightly read."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..density.flow import Flow
from ..density.flow_density import FlowDensity
from ..density.plain import Data, entry, numbers, require
from ..density.support import Support
from ..numerics.arrays import Array, Mask
from .coordinates import has_its_mass

MOST_POINTS = 2000
_TOLERANCE = 1e-6  # far above rounding on another machine, and far below any error that matters
_RELATIVE_TOLERANCE = 1e-10  # for far tails, where ln q itself is huge
_DRAWS = 1000
_MOST_SIGMAS = 30
_FLATTEST = 300  # in ln slope below that at a typical draw
_NEAR = 300  # in ln q below a typical draw
_SUMMED = ("parameters", "derived", "log_mass", "maps", "base", "replicas")


def self_test_of(posterior: FlowDensity, document: Data) -> Data:
    with np.errstate(all="ignore"):
        points = _telling_points(posterior)
    test = {
        "points": points.tolist(),
        "log_prob": [float(f"{round(v, 8):.12g}") for v in posterior.array_log_prob(points)],
        "checksum": _checksum(document),
    }
    if posterior.replicas is not None:
        test["log_prob_error"] = [float(f"{v:.4g}") for v in _uncut_errors(posterior, points)]
    if posterior.derived:
        test["derived"] = [
            float(f"{v:.10g}") for v in posterior.columns(points[0], posterior.derived)
        ]
    return test


def passes_self_test(posterior: FlowDensity, document: Data) -> bool:
    """Catches a changed digit, or a user's family that has since been redefined."""
    test = entry(document, "self_test")
    count = len(entry(test, "points", list))
    require(1 <= count <= MOST_POINTS, f"the self-test has {count} points")
    points = numbers(test, "points", count, len(posterior.names))
    if "checksum" in test and test["checksum"] != _checksum(document):
        return False
    if posterior.derived:
        stated = numbers(test, "derived", len(posterior.derived))
        if not np.allclose(posterior.columns(points[0], posterior.derived), stated, 1e-8, 0):
            return False
    if posterior.replicas is not None:
        stated = numbers(test, "log_prob_error", count)
        if not np.allclose(_uncut_errors(posterior, points), stated, 2e-3, _TOLERANCE):
            return False
    agrees = _close(posterior.array_log_prob(points), numbers(test, "log_prob", count))
    return bool(agrees.all()) and has_its_mass(posterior)


def _close(found: Array, stated: Array) -> Mask:
    return np.abs(found - stated) <= _TOLERANCE + _RELATIVE_TOLERANCE * np.abs(stated)


def _uncut_errors(posterior: FlowDensity, points: Array) -> Array:
    """The share of the cuts is found by random draws, which another NumPy may not repeat."""
    return replace(posterior, support=Support()).log_prob_error(points)


def _checksum(document: Data) -> int:
    """In single precision, so that a tool which rewrites the file with 15 digits does no harm."""
    origin = document["record"].get("origin", {})
    # Sorted, since the priors are listed by name and a name may be edited.
    of_prior = sorted(_numbers_in([origin.get("priors"), origin.get("whole_prior")]))
    values = np.array([*_numbers_in([document.get(key) for key in _SUMMED]), *of_prior])
    with np.errstate(all="ignore"):
        return zlib.crc32((values.astype("<f4") + 0).astype("<f4").tobytes())


def _numbers_in(value: Any) -> Iterator[float]:
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    for item in value if isinstance(value, list | tuple) else ():
        if isinstance(item, int | float) and not isinstance(item, bool):  # as JSON writes them
            yield item if isinstance(item, float) else float(str(item))  # a huge int would overflow
        else:
            yield from _numbers_in(item)


def _telling_points(posterior: FlowDensity) -> Array:
    """A typical draw, and a few points that reach every tail, piece of a map and component."""
    draws = posterior.sample(_DRAWS, seed=0)
    require(np.isfinite(draws).all(), "its draws are not finite")
    tails = list(np.quantile(draws, [0.001, 0.999], axis=0).T)
    trials = np.vstack([draws, *_trials(posterior, draws, tails)])
    # Few digits keep the file small.
    decimals = 2.5 - np.log10(np.subtract(*np.quantile(draws, [0.9, 0.1], axis=0)) + 1e-300)
    short = [
        list(map(round, row, decimals.astype(int).tolist()))
        for row in trials[np.isfinite(trials).all(axis=1)].tolist()
    ]
    points = np.vstack([short, draws[:1]])
    log_q = posterior.array_log_prob(points)
    # Where the last digit of a point moves ln q, no other program could repeat the value.
    steady = _close(posterior.array_log_prob(points * (1 + 1e-14)), log_q) & np.isfinite(log_q)
    steady &= ~_underflows(posterior.flow, points)
    steady[-1] = True
    points, log_q = points[steady], log_q[steady]
    reached = _regions(posterior.flow, points, tails)
    chosen, missed = [0], ~reached[0]
    # One near point first: in the huge ln q of a far one, a small mistake could be lost.
    allowed = log_q > log_q[0] - _NEAR
    while missed.any():
        if (gains := allowed * reached[:, missed].sum(axis=1)).any():
            chosen.append(int(gains.argmax()))
            missed &= ~reached[chosen[-1]]
        allowed[:] = True
    points = points[chosen[:MOST_POINTS]]
    if posterior.replicas is not None:
        points = points[np.isfinite(_uncut_errors(posterior, points))]
    return points


def _joins(step: Any, d: int) -> list[Array]:
    """For each coordinate, the values at which the formula of a map changes."""
    data = step.to_data()
    curves = data.get("curves") or [{"range": ends} for ends in data.get("ranges", [[]] * d)]
    keys = ("knots", "range", "knees", "seam")
    return [np.unique(list(_numbers_in([(c or {}).get(key) for key in keys]))) for c in curves]


def _trials(posterior: FlowDensity, draws: Array, tails: list[Array]) -> Iterator[Array]:
    """Draws with some coordinates moved into each piece of each map, which draws seldom reach."""
    rng, maps, d = np.random.default_rng(0), posterior.flow.maps, draws.shape[1]
    x, box = draws[:150].T.copy(), posterior.box
    for depth, step in [(0, None), *enumerate(maps)]:
        moved, share = x.copy(), rng.choice([1 / d, 0.5, 1], x.shape[1])
        for i, joins in enumerate(tails if step is None else _joins(step, d)):
            if len(joins):
                beyond = joins[[0, -1]] + x[i].std() * np.array([-1, 1])
                lower, upper = np.where(np.isfinite(box[i]), box[i], beyond)
                edges = np.r_[lower, joins, upper]
                # In turn, so that one point can reach a piece of every coordinate.
                targets = np.resize((edges[1:] + edges[:-1]) / 2, len(share))
                moved[i] = np.where(rng.random(len(share)) < share, targets, x[i])
        if not np.array_equal(moved, x):
            for earlier in reversed(maps[:depth]):
                moved = earlier.inverse(moved)
            yield moved.T
        if step is not None:
            x, box = step.forward(x)[0], step.image(box)
    yield posterior.flow.inverse(np.clip(posterior.flow.base.means, *box.T).T.copy()).T


def _underflows(flow: Flow, points: Array) -> Mask:
    """Which points lie so far out that, for a plain reader, a slope or Φ would round to zero."""
    x, found = points.T.copy(), np.zeros(len(points), dtype=bool)
    for step in flow.maps:
        if "walls" in (data := step.to_data()):
            nearest = np.clip(x.T, *np.transpose(data["ranges"])).T
            tamed = nearest + (x - nearest) / np.hypot(1, x - nearest)
            products = (tamed[list(each)].prod(axis=0) for each in data["monomials"])
            features = np.array([np.ones(len(points)), *x, *products])
            for i, walls in enumerate(data["walls"]):
                shift, log_scale = (
                    np.array(terms["values"]) @ features[np.array(terms["features"], dtype=int)]
                    for terms in (data["shifts"][i], data["log_scales"][i])
                )
                if list(walls) != [None, None]:
                    found |= np.abs(x[i] - shift) > _MOST_SIGMAS * np.exp(log_scale)
        x, log_jacobian = step.forward(x)
        found |= log_jacobian < log_jacobian[0] - _FLATTEST
    return found


def _regions(flow: Flow, points: Array, tails: list[Array]) -> Mask:
    """A row for each point, saying which tails, pieces of maps and components it lies in."""
    x = points.T.copy()
    pieces = [joins.searchsorted(values) for joins, values in zip(tails, x, strict=True)]
    for step in flow.maps:
        pairs = zip(_joins(step, len(x)), x, strict=True)
        pieces += [joins.searchsorted(values) for joins, values in pairs if len(joins)]
        x = step.forward(x)[0]
    pieces.append(flow.base.shares(flow.base.whiten(x))[1].argmax(axis=0))
    return np.hstack([piece[:, None] == np.unique(piece) for piece in pieces])
