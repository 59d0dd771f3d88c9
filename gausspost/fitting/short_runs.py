"""Deciding whether ln P has fixed a fit although its chain has not converged."""

import logging
from collections.abc import Iterable

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.maps import SoftWall
from ..density.replicas import changes_in_means, root_mean_square
from ..notes import Note, info
from ..numerics.arrays import Array
from ..samples.rows import Rows
from . import settings

log = logging.getLogger(__name__)

TOO_SHORT = ("short-chain", "not-converged")


def is_short(notes: Iterable[Note]) -> bool:
    return any(note.code in TOO_SHORT for note in notes)


def judged_by_log_post(post: FlowDensity, rows: Rows, scatter: float) -> FlowDensity:
    """Remove the notes that the chain is too short, if ln P has fixed the fit all the same.

    The fit must predict held-out ln P to within ``scatter``, have small errors, have one mode,
    and keep nearly all its mass where rows have been.
    """
    # A short run can end abruptly by chance, and a wall there would hide the mass beyond.
    is_walled = any(isinstance(curve, SoftWall) for _, curve in post.flow.curves)
    if scatter > settings.SETTLED_SCATTER or is_walled:
        return post
    x = post.sample(4000, 0)
    x = x[np.isfinite(x).all(axis=1)]
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    error = root_mean_square(changes_in_means(np.c_[z, z * z / 2], post.deviations(x))).max()
    unvisited = _unvisited(post, rows, x)
    log.debug("short run: scatter %.3g, error %.3g, unvisited %.3g", scatter, error, unvisited)
    # The more closely the fit follows ln P, the further it can be believed beyond the rows.
    if max(error, unvisited * scatter * settings.UNVISITED_DOUBT) > settings.SETTLED_ERROR:
        return post
    if unvisited > settings.MOST_UNVISITED or _has_valley(z):
        return post
    return post.with_record(notes=settled_notes(post.record.notes, rows.effective_size))


def settled_notes(notes: tuple[Note, ...], size: float) -> tuple[Note, ...]:
    text = (
        f"the chain has only about {size:.0f} effective samples, but the fit predicts its held-out "
        "ln P closely and lies where its rows have been, so more sampling would change little"
    )
    return (*(note for note in notes if note.code not in TOO_SHORT), info(text))


def _unvisited(post: FlowDensity, rows: Rows, draws: Array) -> float:
    """The largest share of the draws beyond every row: in one direction, or in height."""

    # A cut that the fit has missed pushes the rows' mean straight away from it.
    covariance = np.atleast_2d(np.cov(draws.T))
    shift = np.linalg.lstsq(covariance, rows.weights @ rows.x - draws.mean(0))[0]

    def coordinates(x: Array) -> Array:
        y, log_jacobian = post.flow.forward(np.ascontiguousarray(x.T))
        return np.vstack([x.T, y, x @ shift, post.flow.base.log_prob(y) + log_jacobian])

    seen, drawn = coordinates(rows.spanned), coordinates(draws)
    below, above = drawn < seen.min(axis=1)[:, None], drawn > seen.max(axis=1)[:, None]
    return float(max(below.mean(axis=1).max(), above.mean(axis=1).max()))


def _has_valley(z: Array) -> bool:
    """Whether the density dips deeply between two modes, along a parameter or a principal axis."""
    axes = np.linalg.eigh(z.T @ z)[1]
    widths = np.diff(np.quantile(np.c_[z, z @ axes], np.linspace(0.002, 0.998, 50), axis=0), axis=0)
    before, after = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
    return bool((widths > settings.VALLEY * np.maximum(before, after)).any())
