"""Weighted samples with names and bounds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import GaussPostError
from ..notes import Note, as_notes
from ..numerics.arrays import Array
from ..parameters.names import (
    Bound,
    as_bounds,
    as_count,
    as_labels,
    as_names,
    as_periodic,
    box_of,
    columns_of,
)
from .origin import Origin


class Column(NamedTuple):
    """A derived column that `read` was not asked for, and that a fit keeps by default."""

    name: str
    label: str
    bound: Bound
    values: Array


class Chain:
    """Immutable weighted samples of a posterior. `read` makes one from any source.

    Each argument is also an attribute. The arrays are copied, and kept read-only. Unlike `read`,
    it drops nothing: a NaN is an error.

    Parameters
    ----------
    samples : array_like, shape (n, d) or (n,)
        One row for each sample, in the order drawn. Several chains follow one another.
    weights : array_like, shape (n,), optional
        Non-negative, on any scale.
    log_post : array_like, shape (n,), optional
        ln(likelihood × prior) of each row.
    names : sequence of str, optional
        Default ``x0``, ``x1``, ...
    bounds : mapping, optional
        ``{name: (lower, upper)}``, the hard limits of the prior, with None where open.
    labels : sequence or mapping of str, optional
        LaTeX, without ``$``.
    periodic : sequence of str
        Parameters whose two bounds are the same point.
    derived : sequence of str
        Parameters that were computed from the sampled ones.
    offsets : sequence of int, optional
        The first row of each separate chain, and then n.
    independent : bool, optional
        Whether the order of the rows means nothing, as for nested samples. By default, true
        when the rows are sorted as a nested sampler leaves them.
    notes : sequence of str
        What was dropped or assumed in reading.

    Examples
    --------
    >>> gp.Chain([[0.1, 1.0], [0.2, 3.0], [0.4, 2.0]], weights=[1, 2, 1]).names
    ['x0', 'x1']
    """

    _spare: tuple[Column, ...] = ()

    def __init__(
        self,
        samples: ArrayLike,
        weights: ArrayLike | None = None,
        log_post: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        bounds: Mapping[str, Bound] | None = None,
        *,
        labels: Sequence[str] | Mapping[str, str] | None = None,
        periodic: Iterable[str] = (),
        derived: Iterable[str] = (),
        offsets: Sequence[int] | None = None,
        independent: bool | None = None,
        notes: Iterable[str] = (),
        _origin: Origin | None = None,
        _spare: tuple[Column, ...] = (),
    ) -> None:
        self._samples = _as_table(samples)
        n, d = self._samples.shape
        self._names = as_names([f"x{i}" for i in range(d)] if names is None else names)
        if len(self._names) != d:
            raise GaussPostError(
                f"there are {len(self._names)} names for {d} columns; give one for each column "
                "of an array of shape (rows, parameters)"
            )
        self._weights = _as_weights(weights, n)
        self._log_post = None if log_post is None else _as_log_post(log_post, self._weights)
        self._labels = as_labels(labels, self._names)
        self._bounds = as_bounds(bounds, self._names)
        self._periodic = as_periodic(periodic, self._bounds)
        self._derived = tuple(self._names[i] for i in sorted(columns_of(derived, self._names)))
        self._offsets = _as_offsets(offsets, n)
        self._notes = as_notes(notes)
        self._origin, self._spare = _origin or Origin(), _spare
        _check_values(self._samples, self._bounds)
        if independent is None:
            independent = looks_nested(self._samples, self._weights, self._log_post)
        self._independent = bool(independent)

    @property
    def samples(self) -> Array:
        """Read-only, shape (n, d)."""
        return self._samples

    @property
    def weights(self) -> Array:
        """Read-only, shape (n,)."""
        return self._weights

    @property
    def log_post(self) -> Array | None:
        """ln(likelihood × prior) of each row, or None."""
        return self._log_post

    @property
    def names(self) -> list[str]:
        return list(self._names)

    @property
    def labels(self) -> list[str]:
        return list(self._labels)

    @property
    def bounds(self) -> dict[str, Bound]:
        """``{name: (lower, upper)}`` for every parameter, None where open."""
        return dict(self._bounds)

    @property
    def periodic(self) -> list[str]:
        return list(self._periodic)

    @property
    def derived(self) -> list[str]:
        return list(self._derived)

    @property
    def offsets(self) -> tuple[int, ...]:
        return self._offsets

    @property
    def independent(self) -> bool:
        return self._independent

    @property
    def notes(self) -> list[Note]:
        return list(self._notes)

    def __len__(self) -> int:
        return len(self._samples)

    def __repr__(self) -> str:
        runs = len(self._offsets) - 1
        return (
            f"<Chain of {len(self):,} rows{f' in {runs} chains' if runs > 1 else ''} "
            f"from {self._origin.source}: {', '.join(self._names)}>"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays come out of a pickle or a deep copy writable."""
        vars(self).update(state, _notes=as_notes(state["_notes"]))
        for value in state.values():
            if isinstance(value, np.ndarray):
                frozen(value)


class Drawable(ABC):
    """A density that stands in for a chain, by its own draws, wherever a source is asked for."""

    @abstractmethod
    def _as_chain(self) -> Chain: ...

    @abstractmethod
    def fit(self, params: str | Iterable[str] | None = None, **options: Any) -> Any:
        """A fit that knows how many samples stand behind the draws."""


def drawn_from(source: Drawable) -> Chain:
    return source._as_chain()  # noqa: SLF001


def origin_of(chain: Chain) -> Origin:
    return chain._origin  # noqa: SLF001


def replaced(chain: Chain, **changes: Any) -> Chain:
    """A chain like this one, with another ``origin`` or other constructor arguments."""
    fields = "samples weights log_post names bounds labels periodic derived offsets"
    kept = {name: getattr(chain, name) for name in [*fields.split(), "independent", "notes"]}
    if "samples" not in changes:
        kept["_spare"] = spare_of(chain)
    return Chain(_origin=changes.pop("origin", origin_of(chain)), **(kept | changes))


def spare_of(chain: Chain) -> tuple[Column, ...]:
    return tuple(each for each in chain._spare if each.name not in chain.names)  # noqa: SLF001


def with_spare_columns(chain: Chain) -> Chain:
    """The chain with its spare columns appended, as derived parameters."""
    if not (spare := spare_of(chain)):
        return chain
    names = [each.name for each in spare]
    return replaced(
        chain,
        samples=frozen(np.column_stack([chain.samples, *(each.values for each in spare)])),
        names=[*chain.names, *names],
        labels=[*chain.labels, *(each.label for each in spare)],
        bounds=chain.bounds | {each.name: each.bound for each in spare},
        derived=[*chain.derived, *names],
    )


def selected(chain: Chain, names: str | Iterable[str]) -> Chain:
    """The named columns, in the order asked for."""
    columns = columns_of(names, chain.names)
    chosen = [chain.names[column] for column in columns]
    if chosen == chain.names:
        return chain
    return replaced(
        chain,
        samples=frozen(chain.samples.take(columns, axis=1)),
        names=chosen,
        labels=[chain.labels[column] for column in columns],
        bounds={name: chain.bounds[name] for name in chosen},
        periodic=[name for name in chain.periodic if name in chosen],
        derived=[name for name in chain.derived if name in chosen],
        _spare=spare_of(chain),
    )


def frozen(array: Array) -> Array:
    """Mark an array of our own read-only, so that `Chain` takes it without a copy."""
    array.flags.writeable = False
    return array


def looks_nested(samples: Array, weights: Array, log_post: Array | None) -> bool:
    """Whether rows climb steadily toward the peak with weights that start out negligible."""
    if len(weights) < 50:
        return False
    pick = np.linspace(0, len(weights) - 1, min(len(weights), 2000)).astype(int)
    if log_post is not None:
        height = log_post[pick]
    else:
        x = samples[pick]
        centre = np.average(x, axis=0, weights=weights[pick] + 1e-300)
        height = -(((x - centre) / (x.std(axis=0) + 1e-300)) ** 2).sum(axis=1)
    rank = np.argsort(np.argsort(height))
    if len(np.unique(height)) < 0.2 * len(height):
        return False
    trend = abs(np.corrcoef(rank, np.arange(len(rank)))[0, 1])
    if log_post is not None and trend > 0.9999:
        return True
    # Repeat counts of a Metropolis chain never span this range, even during its burn-in.
    return bool(trend > 0.6 and np.quantile(weights[pick], 0.05) < 0.005 * weights.max())


def _as_floats(values: ArrayLike, what: str) -> Array:
    if np.ma.is_masked(values):
        raise GaussPostError(f"{what} has masked entries; drop those rows first")
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array: Array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise GaussPostError(f"{what} must be an array of real numbers: {error}") from None
    if array.flags.writeable or not array.flags.owndata:
        return frozen(np.array(array, order="C"))
    return array


def _as_table(samples: ArrayLike) -> Array:
    table = _as_floats(samples, "samples")
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2:
        raise GaussPostError(
            f"samples must have shape (rows, parameters), not {table.shape}; "
            "gausspost.read takes a sampler, or a list of such arrays, one for each chain"
        )
    if table.size == 0:
        raise GaussPostError(f"there are no samples: the array has shape {table.shape}")
    return table


def _as_column(values: ArrayLike, what: str, n: int) -> Array:
    column = _as_floats(values, what)
    if column.shape != (n,):
        raise GaussPostError(f"{what} must have shape ({n},), one for each row, not {column.shape}")
    return column


def _as_weights(weights: ArrayLike | None, n: int) -> Array:
    if weights is None:
        return frozen(np.ones(n))
    column = _as_column(weights, "weights", n)
    if not np.isfinite(column).all():
        row = np.flatnonzero(~np.isfinite(column))[0]
        raise GaussPostError(f"the weight of row {row} is {column[row]}; weights must be finite")
    if column.min() < 0:
        raise GaussPostError(
            f"the weight of row {column.argmin()} is negative ({column.min():g}); "
            "if these are log weights, pass exp(log_weight - max(log_weight))"
        )
    if column.max() == 0:
        raise GaussPostError("every weight is zero; check which column holds the weights")
    return column


def _as_log_post(log_post: ArrayLike, weights: Array) -> Array:
    column = _as_column(log_post, "log_post", len(weights))
    broken = np.flatnonzero(~np.isfinite(column) & (weights > 0))
    if len(broken):
        raise GaussPostError(
            f"log_post is {column[broken[0]]} in row {broken[0]}, and not finite in "
            f"{len(broken)} rows in all; drop those rows, or leave log_post out"
        )
    return column


def _as_offsets(offsets: Sequence[int] | None, n: int) -> tuple[int, ...]:
    edges = (0, n) if offsets is None else tuple(as_count(edge, "an offset") for edge in offsets)
    if len(edges) < 2 or edges[0] != 0 or edges[-1] != n or np.any(np.diff(edges) <= 0):
        raise GaussPostError(f"offsets must rise from 0 to the number of rows, {n}")
    return edges


def _check_values(samples: Array, bounds: Mapping[str, Bound]) -> None:
    lowest, highest = samples.min(axis=0), samples.max(axis=0)
    for name, low, high, (lower, upper) in zip(
        bounds, lowest, highest, box_of(bounds), strict=True
    ):
        if not (np.isfinite(low) and np.isfinite(high)):
            raise GaussPostError(
                f"{name!r} has NaN or infinite samples; gausspost.read drops such rows and says so"
            )
        if low < lower or high > upper:
            raise GaussPostError(
                f"samples of {name!r} run from {low:.10g} to {high:.10g}, outside its bounds "
                f"{bounds[name]}; correct the bounds, or drop those rows"
            )
