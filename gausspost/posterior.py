"""An analytic posterior."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .errors import GaussPostError, warn
from .parameters import Array, Bound, Seed, as_count, as_generator, box_of, columns_of
from .points import as_points
from .record import Record
from .stack import Stack

if TYPE_CHECKING:
    from .diagnostics import CrossContour, Summary
    from .many_points import Tabulated
    from .one_point import Evaluator

# Up to this many points are taken one by one, where that is quicker than arrays.
_FEW = 128
# From this many, tables repay the time that it takes to make them within a few calls.
_MANY = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A normalised density: invertible maps over a Gaussian, or over a mixture of Gaussians.

    `fit` and `load` make one. It is immutable and picklable, and calling it is `log_prob`, so it
    serves as an emcee log-probability as it stands.

    Points are arrays with the parameters on the last axis, in the order of `names`, or mappings
    from name to value.
    """

    _stack: Stack
    _bounds: Mapping[str, Bound]
    _labels: Sequence[str]
    _periodic: Sequence[str] = ()
    _record: Record = Record()

    def __post_init__(self) -> None:
        vars(self).update(_names=tuple(self._bounds), _box=box_of(self._bounds))

    if TYPE_CHECKING:

        @property
        def _names(self) -> tuple[str, ...]: ...
        @property
        def _box(self) -> Array: ...

    else:

        def __getattr__(self, name: str) -> Any:
            if name != "_stack" or "_pickled_stack" not in vars(self):
                raise AttributeError(f"'Posterior' object has no attribute {name!r}")
            return vars(self).setdefault(name, pickle.loads(self._pickled_stack))

    def __getstate__(self) -> dict[str, Any]:
        """A pool pickles for every chunk, and needs only the evaluator: the stack stays packed."""
        kept = [field.name for field in fields(self)] + ["_names", "_box"]
        if self._evaluator is not None:
            kept = [name for name in kept if name != "_stack"] + ["_pickled_stack"]
        return {name: getattr(self, name) for name in (*kept, "_evaluator")}

    @cached_property
    def _pickled_stack(self) -> bytes:
        return pickle.dumps(self._stack)

    @cached_property
    def _evaluator(self) -> Evaluator | None:
        from .one_point import evaluator_of

        return evaluator_of(self._stack, self._box)

    @cached_property
    def _tabulated(self) -> Tabulated | None:
        from .many_points import tabulated

        return tabulated(self._stack, self._box)

    @property
    def names(self) -> list[str]:
        return list(self._names)

    @property
    def labels(self) -> list[str]:
        """LaTeX labels, without ``$``."""
        return list(self._labels)

    @property
    def bounds(self) -> dict[str, Bound]:
        """``{name: (lower, upper)}`` for every parameter, None where open."""
        return dict(self._bounds)

    @property
    def periodic(self) -> list[str]:
        return list(self._periodic)

    def __repr__(self) -> str:
        return f"<Posterior of {', '.join(self._names)}: {self._record.recipe}>"

    def log_prob(self, x: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """ln of the normalised density: a float for one point, else an array of shape (...).

        It is -inf outside the bounds and at a NaN, and is never NaN itself.
        """
        points = as_points(x, self._names)
        if points.ndim == 1:
            if self._evaluator and (value := self._evaluator.one(points)) is not None:
                return value
        else:
            rows = points.reshape(-1, points.shape[-1])
            is_few = 0 < len(rows) <= _FEW
            if is_few and self._evaluator and (values := self._evaluator.many(rows)) is not None:
                return values.reshape(points.shape[:-1])
            if len(rows) >= _MANY and self._tabulated:
                return self._tabulated.log_prob(rows, self._by_arrays).reshape(points.shape[:-1])
        result = self._by_arrays(points)
        return float(result) if points.ndim == 1 else result

    __call__ = log_prob

    def _by_arrays(self, points: Array) -> Array:
        """`log_prob` by NumPy alone, for callers that should never wait for a compiler."""
        result = self._on_points(points, self._stack.log_prob, (), -np.inf)
        return np.fmax(result, -np.inf, out=result)  # only overflow, absurdly far out, gives a NaN

    def grad_log_prob(self, x: ArrayLike | Mapping[str, ArrayLike]) -> Array:
        """The gradient of `log_prob`, shape (..., d). It is zero outside the bounds."""

        def gradient(columns: Array) -> Array:
            return self._stack.linearise(columns)[1](np.ones(columns.shape[1]), False)[0]

        result = self._on_points(as_points(x, self._names), gradient, (len(self._names),), 0.0)
        result[np.isnan(result)] = 0.0
        return result

    def sample(self, n: int, seed: Seed = None) -> Array:
        """Independent draws, shape (n, d)."""
        n, rng = as_count(n, "the number of draws"), as_generator(seed)
        draws = np.empty((n, len(self._names)))
        for start in range(0, n, 8192):
            piece = draws[start : start + 8192]
            piece[:] = self._boxed(self._stack.inverse(self._stack.base.sample(len(piece), rng))).T
        return draws

    def to_gaussian(self, x: ArrayLike | Mapping[str, ArrayLike]) -> Array:
        """The coordinates in which this density is the standard normal, shape (..., d)."""
        points = as_points(x, self._names)
        if not ((self._box[:, 0] <= points) & (points <= self._box[:, 1])).all():
            raise GaussPostError(
                "a point is NaN or outside the bounds, where it has no Gaussian coordinates; "
                "keep only the points with a finite log_prob"
            )
        return self._on_points(points, self._stack.to_normal, points.shape[-1:])

    def from_gaussian(self, z: ArrayLike) -> Array:
        """The inverse of `to_gaussian`."""
        points = as_points(z, self._names)
        if not np.isfinite(points).all():
            raise GaussPostError("Gaussian coordinates must be finite numbers")
        return self._on_points(
            points, lambda z: self._boxed(self._stack.from_normal(z)), points.shape[-1:]
        )

    def prior_transform(self, u: ArrayLike) -> Array:
        """Map the unit cube onto this density, as nested samplers ask of a prior."""
        points = as_points(u, self._names)
        if not ((points >= 0) & (points <= 1)).all():
            raise GaussPostError("prior_transform takes points of the unit cube, from 0 to 1")
        return self.from_gaussian(ndtri(np.clip(points, 1e-300, 1 - 2**-53)))

    def marginal(self, names: str | Iterable[str]) -> Posterior:
        """The density of the named parameters, with the others integrated out.

        It is exact where the maps act on each parameter alone. Otherwise it is a new fit to draws
        from this density, and says so in a warning and in its summary.
        """
        keep = columns_of(names, self._names)
        if not keep:
            raise GaussPostError("name at least one parameter to keep")
        if keep == list(range(len(self._names))):
            return self
        if (stack := self._stack.marginal(keep)) is not None:
            return self._part(stack, keep, f"exact marginal of {', '.join(self._names)}")
        from .approximate import refit_marginal

        return refit_marginal(self, keep)

    def condition(self, values: Mapping[str, float]) -> Posterior:
        """The density of the other parameters, with the named ones fixed at the given values.

        It is exact, or approximate and saying so, as for `marginal`.
        """
        fixed = self._fixed_columns(values)
        if not fixed:
            return self
        keep = [i for i in range(len(self._names)) if i not in fixed]
        if not keep:
            raise GaussPostError("that fixes every parameter; use log_prob for the density there")
        for i, value in fixed.items():
            if value in self._box[i] and self._stack.unboxes(i):
                warn(
                    f"{self._names[i]} was unboxed by the probit map, so the slice on its bound is "
                    "arbitrary; fit with walls, as unbox=False does"
                )
        if (stack := self._stack.conditional(fixed)) is not None:
            return self._part(stack, keep, f"exact conditional at {self._describe(fixed)}")
        from .approximate import refit_conditional

        return refit_conditional(self, fixed)

    def summary(self) -> Summary:
        """Means, intervals and one-sided limits, with what was fitted and how well."""
        from .diagnostics import summarise

        return summarise(self)

    def check(
        self, source: Any, *, marginals: bool = True, seed: int = 0, **options: Any
    ) -> CrossContour:
        """The cross-contour test against a chain; ``options`` are those of `read`.

        With ``marginals``, each 1-D and 2-D marginal is tested as well as the full density.
        """
        from .diagnostics import check

        return check(self, source, marginals=marginals, seed=seed, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON file that `load` reads."""
        from .storage import save

        save(self, path)

    def to_getdist(self, label: str | None = None) -> Any:
        """An object that GetDist's plotters draw beside ``MCSamples``."""
        from .interop.getdist import to_getdist

        return to_getdist(self, label)

    def to_mcsamples(self, n: int = 10_000, seed: Seed = None, label: str | None = None) -> Any:
        """n draws as GetDist ``MCSamples``."""
        from .interop.getdist import to_mcsamples

        return to_mcsamples(self, n, seed, label)

    def to_arviz(self, n: int = 4000, seed: Seed = None) -> Any:
        """n draws as ArviZ ``InferenceData`` (0.23) or ``DataTree`` (1.x)."""
        from .interop.arviz import to_arviz

        return to_arviz(self, n, seed)

    def _on_points(
        self,
        points: Array,
        function: Callable[[Array], Array],
        shape: tuple[int, ...],
        outside: float | None = None,
    ) -> Array:
        """Apply a function of (d, n) columns piece by piece; fill in ``outside`` out of bounds."""
        rows = points.reshape(-1, points.shape[-1])
        result = np.empty((len(rows), *shape))
        lower, upper = np.nan_to_num(self._box).T
        with np.errstate(all="ignore"):
            for piece in self._stack.blocks(len(rows)):
                x = np.ascontiguousarray(rows[piece].T)
                if outside is None or ((x.min(axis=1) >= lower) & (x.max(axis=1) <= upper)).all():
                    result[piece] = function(x).T
                    continue
                inside = ((x >= lower[:, None]) & (x <= upper[:, None])).all(axis=0)
                result[piece] = outside
                if inside.any():
                    result[piece][inside] = function(x.compress(inside, axis=1)).T
        return result.reshape(points.shape[:-1] + shape)

    def _boxed(self, x: Array) -> Array:
        """Undo any rounding past a bound."""
        return np.clip(x, self._box[:, :1], self._box[:, 1:]) if np.isfinite(self._box).any() else x

    def _fixed_columns(self, values: Mapping[str, float]) -> dict[int, float]:
        if not isinstance(values, Mapping):
            raise GaussPostError("give the values to fix as {name: value}")
        fixed = {}
        for i, (name, value) in zip(columns_of(values, self._names), values.items(), strict=True):
            try:
                fixed[i] = float(value)
            except (TypeError, ValueError):
                raise GaussPostError(f"{name!r} must be fixed to a number, not {value!r}") from None
            if not (np.isfinite(fixed[i]) and self._box[i, 0] <= fixed[i] <= self._box[i, 1]):
                raise GaussPostError(
                    f"{name} = {value} is outside its bounds {self._bounds[name]}, "
                    "where the density is zero; choose a value inside them"
                )
        return fixed

    def _describe(self, fixed: Mapping[int, float]) -> str:
        return ", ".join(f"{self._names[i]} = {value:g}" for i, value in fixed.items())

    def _part(self, stack: Stack, keep: list[int], note: str, **changes: Any) -> Posterior:
        """A posterior of the kept parameters that inherits their labels, bounds and record."""
        names = [self._names[i] for i in keep]
        record = replace(
            self._record,
            derived=tuple(name for name in self._record.derived if name in names),
            notes=(*self._record.notes, note),
            **changes,
        )
        return Posterior(
            stack,
            {name: self._bounds[name] for name in names},
            tuple(self._labels[i] for i in keep),
            tuple(name for name in names if name in self._periodic),
            record,
        )
