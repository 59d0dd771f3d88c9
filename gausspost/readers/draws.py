"""The loaded rows of a run, in one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import GaussPostError
from ..numerics.arrays import Array, Mask
from .run import Columns, Formula, Notes, Order, Parsed, Run, from_log, listed

BLOCK = 4096


@dataclass
class Draws:
    """Chain after chain. The arrays are our own, and may be changed in place."""

    samples: Array
    weights: Array
    log_post: Array | None
    offsets: list[int]
    adapting: list[int]
    cooling: Array | None
    spare: Array | None = None
    """Columns that follow the rows, and that nothing checks."""

    def set_aside(self, count: int) -> None:
        """Move the last columns to `spare`."""
        if count:
            spare = self.samples[:, -count:].copy()
            self.keep(columns=range(self.samples.shape[1] - count))
            self.spare = spare

    @property
    def chains(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.offsets)]

    def keep(self, rows: Mask | None = None, columns: Sequence[int] | None = None) -> None:
        """Drop the other rows and columns in place, so that the table is never held twice."""
        n, d = self.samples.shape
        rows = np.ones(n, dtype=bool) if rows is None else rows
        columns = range(d) if columns is None else columns
        if rows.all() and len(columns) == d:
            return
        flat, end = self.samples.reshape(-1), 0
        for start in range(0, n, BLOCK):
            block = self.samples[start : start + BLOCK][rows[start : start + BLOCK]][:, columns]
            flat[end : end + block.size] = block.ravel()
            end += block.size
        del flat
        self.samples.resize((int(rows.sum()), len(columns)), refcheck=False)
        self.weights = self.weights[rows]
        self.log_post = None if self.log_post is None else self.log_post[rows]
        self.cooling = None if self.cooling is None else self.cooling[rows]
        self.spare = None if self.spare is None else self.spare[rows]
        lengths = [int(rows[chain].sum()) for chain in self.chains]
        self.offsets = [0, *np.cumsum([length for length in lengths if length]).tolist()]


def load(runs: list[Run], names: list[str], weights: Any, log_post: Any, notes: Notes) -> Draws:
    """The named columns of some runs, with the user's own weights and ln P if given as arrays."""
    parts: list[Columns] = []
    all_weights: list[Array] = []
    all_log_post: list[Array | None] = []
    cooling: list[Array] = []
    adapting: list[int] = []
    for run in runs:
        position = {name: column for column, name in enumerate(run.names)}
        chosen = [position[name] for name in names]
        extra = [
            column for f in (run.weights, run.log_post, run.cooling) if f for column in f.columns
        ]
        wanted = list(dict.fromkeys(chosen + extra))
        parts += (loaded := run.load(wanted))
        chains = [dict(zip(wanted, chain, strict=True)) for chain in loaded]
        rows = sum(len(chain[chosen[0]]) for chain in chains)
        if rows == 0:
            raise GaussPostError(
                f"{run.origin.source} holds no samples: it is empty, or the run has yet to "
                "write any"
            )
        own = np.ones(rows) if run.weights is None else _evaluate(run.weights, chains)
        if len(runs) > 1 and run.order is Order.INDEPENDENT:
            own = _sum_to_effective_size(own)
        all_weights.append(own)
        all_log_post.append(None if run.log_post is None else _evaluate(run.log_post, chains))
        cooling += [_evaluate(run.cooling, chains)] if run.cooling else []
        adapting += run.adapting or [0] * len(chains)
    if len(runs) > 1 and weights is None:
        _weigh_by_evidence(runs, all_weights, all_log_post, notes)
    del chains  # views of tables that are about to be freed
    lengths = [len(part[0]) for part in parts]
    known = [values for values in all_log_post if values is not None]
    draws = Draws(
        _gather(parts, len(names)),
        _joined(all_weights),
        _joined(known) if len(known) == len(runs) else None,
        [0, *np.cumsum([length for length in lengths if length]).tolist()],
        [rows for rows, length in zip(adapting, lengths, strict=True) if length],
        _joined(cooling) if len(cooling) == len(runs) else None,
    )
    step_major = len(runs) == 1 and runs[0].step_major
    for role, values in (("weights", weights), ("log_post", log_post)):
        if values is not None:
            regrouped = [run.regrouped for run in runs if run.regrouped is not None]
            if regrouped and len(runs) > 1:
                raise GaussPostError(f"give {role} as a column of these tables, not as an array")
            values = _aligned(values, role, lengths, step_major)
            setattr(draws, role, values[regrouped[0]] if regrouped else values)
    return draws


def as_numbers(values: Any, what: str) -> Array:
    """An array of real numbers, not copied if it is one already. Masked entries become NaN."""
    try:
        if np.ma.isMaskedArray(values) and values.dtype.kind in "fiub":
            return np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind in "cmMV":
            raise TypeError(f"its type is {array.dtype}")
        return array if array.dtype.kind in "fiu" else array.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise GaussPostError(f"{what} must be an array of real numbers: {error}") from None


def _evaluate(formula: Formula, chains: list[dict[int, Array]]) -> Array:
    """Compute weights or ln P for all chains at once, so that log weights share one scale."""
    columns = [np.concatenate([chain[c] for chain in chains], dtype=float) for c in formula.columns]
    with np.errstate(all="ignore"):
        return formula.function(*columns)


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _sum_to_effective_size(weights: Array) -> Array:
    """Scale a nested run's weights to add up to its effective size.

    Separate runs have weights on unrelated scales, and this makes them comparable.
    """
    sound = weights[np.isfinite(weights) & (weights > 0)]
    if not len(sound):
        return weights
    scaled = sound / sound.max()
    return weights / sound.max() * scaled.sum() / (scaled @ scaled)


def _weigh_by_evidence(
    runs: list[Run], weights: list[Array], log_posts: list[Array | None], notes: Notes
) -> None:
    """Nested runs whose evidences differ found different modes, or had different likelihoods.

    ``weights`` come with each run's summing to its effective size, and are changed in place.
    """
    log_z = np.array([run.origin.stated_log_z for run in runs], dtype=float)
    if not np.isfinite(log_z).all() or any(run.order is not Order.INDEPENDENT for run in runs):
        return
    variances, sizes = [], np.array([np.nansum(own) for own in weights])
    for own, log_post, size in zip(weights, log_posts, sizes, strict=True):
        # ln Z has a variance of about rows / live², and a run is worth 3.5 σ(ln L) samples for
        # each live point.
        spread = 1.0
        if log_post is not None and (sound := np.isfinite(log_post) & (own > 0)).sum() > 1:
            spread = max(float(np.cov(log_post[sound], aweights=own[sound], ddof=0)), spread)
        variances.append(len(own) * 3.5**2 * spread / max(size, 1) ** 2)
    error = np.sqrt(variances[log_z.argmax()] + variances[log_z.argmin()])
    if np.ptp(log_z) > max(0.7, 3 * error):
        for own, size, share in zip(weights, sizes, from_log(log_z), strict=True):
            own *= share * sizes[log_z.argmax()] / max(size, 1)
        notes.doubt(
            "not-converged",
            f"the nested runs disagree on ln Z ({listed([f'{z:.2f}' for z in log_z])}), so they "
            "found different modes or had different likelihoods; each was weighted by its "
            "evidence. Read them separately, or run again with more live points",
        )


def _gather(parts: list[Columns], width: int) -> Array:
    """Copy the first columns of each part into one table, freeing each part as it goes."""
    table = np.empty((sum(len(part[0]) for part in parts), width))
    end = 0
    for part in parts:
        own = table[end : (end := end + len(part[0]))]
        for start in reversed(range(0, len(own), BLOCK)):
            rows = slice(start, start + BLOCK)
            if isinstance(part, Parsed):
                part.clear()
                own[rows] = part.table[rows, :width]
                part.table.resize((start, part.table.shape[1]), refcheck=False)
            else:
                for place, column in enumerate(part[:width]):
                    own[rows, place] = column[rows]
    return table


def _aligned(values: Any, what: str, lengths: list[int], step_major: bool) -> Array:
    """One value for each row, from an array laid out as the source is."""
    total, count = sum(lengths), len(lengths)
    if isinstance(values, list | tuple) and len(values) == count != total and not step_major:
        pieces = [as_numbers(piece, what) for piece in values]
        if [piece.shape for piece in pieces] == [(length,) for length in lengths]:
            return np.concatenate(pieces, dtype=float)
    if hasattr(values, "dims") and set(values.dims) == {"chain", "draw"}:
        values = values.transpose(*(("draw", "chain") if step_major else ("chain", "draw")))
    array = as_numbers(values, what)
    grid = (lengths[0], count) if step_major else (count, lengths[0])
    regular = count > 1 and len(set(lengths)) == 1
    if array.shape != (total,) and not (regular and array.shape == grid):
        raise GaussPostError(
            f"{what} must have one value for each row of the source, before any burn-in: shape "
            f"({total},){f' or {grid}' if regular else ''}, not {array.shape}"
        )
    if step_major and regular:
        array = array.reshape(grid).T
    return array.flatten().astype(float, copy=False)
