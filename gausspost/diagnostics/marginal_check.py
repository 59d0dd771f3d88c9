"""Comparing each marginal with the chain's, of which a test of the full density sees little."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..density.flow_density import FlowDensity
from ..notes import Note
from ..numerics.arrays import Array
from ..samples.edges import reached, thinning
from ..samples.rows import Rows
from .pairs import pair_divergences

_SAMPLES = 50  # effective samples that the fit expects in a bin, or beside an active bound
_PAIR_ROWS = 10_000
_LEAST_PAIR_DIVERGENCE = 0.03  # nats; cells that are typically 25% off
_FALSE_ALARMS = 0.002
_LEAST_DIVERGENCE = 0.004  # nats; a density that is typically 9% off
_THINNING = 2.0
_BOUND_FACTOR = 1.7
_BOUND_ERRORS = 3.5


class Misfit(NamedTuple):
    text: str
    mass: float
    """The share of the mass that the test itself shows to be misplaced."""


def marginal_misfits(
    posterior: FlowDensity, rows: Rows, draws: Array
) -> dict[tuple[str, ...], Misfit]:
    """What is clearly off in each parameter's histogram or beside its bound, and in each pair."""
    if rows.effective_size < 4 * _SAMPLES:
        return {}
    draws = draws[: int(min(5 * rows.effective_size, 50_000))]
    found: dict[tuple[str, ...], Misfit] = {}
    for i, (name, bounds) in enumerate(zip(posterior.names, posterior.box, strict=True)):
        values, drawn = rows.x[:, i], np.sort(draws[:, i])
        faults = _wrong_shape(rows, values, drawn)
        if name not in posterior.periodic and np.isfinite(bounds).any():
            for bound in bounds[reached(rows, values, bounds)]:
                faults += _wrong_beside(bound, rows, values, drawn)
        if faults:
            found[(name,)] = faults[-1]
    few = rows.thinned(_PAIR_ROWS), draws[:_PAIR_ROWS]
    suspects = pair_divergences(*few)
    confirmed = pair_divergences(*few, same_bins=True) if suspects else {}
    for pair in sorted(suspects.keys() & confirmed.keys()):
        if (loss := min(suspects[pair], confirmed[pair])) > _LEAST_PAIR_DIVERGENCE:
            names = tuple(posterior.names[i] for i in pair)
            found[names] = Misfit(
                f"it loses {loss:.2g} nats in how they depend on each other", loss / 3
            )
    return found


def sparse_bounds(posterior: FlowDensity, rows: Rows, size: float | None = None) -> list[Note]:
    """One note for all the bounds that the samples come near, and thin out toward."""
    found = [
        (name, bound)
        for name, values, bounds in zip(posterior.names, rows.x.T, posterior.box, strict=True)
        for bound in bounds[abs(values[:, None] - bounds).min(axis=0) < 0.3 * values.std()]
        if name not in posterior.periodic and thinning(rows, values, bound, size) > _THINNING
    ]
    shown = ", ".join(f"{name} = {bound:g}" for name, bound in found)
    where = "those bounds themselves" if len(found) > 1 else "that bound itself"
    text = f"the samples thin out toward {shown}, so they do not tell the density on {where}"
    return [Note("sparse-bound", text, dict(found))] if found else []


def _wrong_shape(rows: Rows, values: Array, drawn: Array) -> list[Misfit]:
    """A G-test on bins that hold equal shares of the draws."""
    bins = int(min(rows.effective_size / _SAMPLES, 16))
    edges = drawn[np.arange(1, bins) * len(drawn) // bins]
    seen = np.bincount(np.searchsorted(edges, values), rows.weights, bins) + 1e-300
    divergence = seen @ np.log(seen * bins)
    noise = 1 / rows.effective_size_of(values) + 1 / len(drawn)
    by_chance = chdtri(bins - 1, _FALSE_ALARMS / rows.x.shape[1]) * noise / 2
    if divergence < max(by_chance, _LEAST_DIVERGENCE):
        return []
    excess = np.abs(seen * bins - 1).max()
    return [Misfit(f"its density is off by up to {excess:.0%}", excess / bins / 2)]


def _wrong_beside(bound: float, rows: Rows, values: Array, drawn: Array) -> list[Misfit]:
    share = max(_SAMPLES / rows.effective_size, 0.005)
    width = np.quantile(np.abs(drawn - bound), share)
    beside = (np.abs(values - bound) <= width).astype(float)
    seen = float(rows.weights @ beside)
    error = max(rows.error_of_mean(beside), np.sqrt(share / rows.effective_size))
    if (
        abs(seen - share) < _BOUND_ERRORS * error
        or 1 / _BOUND_FACTOR < seen / share < _BOUND_FACTOR
    ):
        return []
    text = (
        f"within {width:.2g} of the bound at {bound:g} it has {share:.2%} of its mass, and the "
        f"chain {seen:.2%}"
    )
    return [Misfit(text, abs(seen - share) - error)]
