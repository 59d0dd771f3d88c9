"""A flow with names, bounds and the record of its fit."""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import GaussPostError
from ..notes import Note
from ..numerics.arrays import Array, Mask
from ..parameters.derived import Derived, renaming
from ..parameters.names import (
    Bound,
    Seed,
    as_bounds,
    as_count,
    as_generator,
    box_of,
    columns_of,
    new_names,
)
from ..parameters.ranges import period_of, range_of
from ..trust.verdict import pulled
from ..version import __version__
from .compiled import Evaluator, evaluator_of
from .flow import Flow
from .points import as_points
from .record import Record
from .replicas import Replicas, root_mean_square
from .support import Support
from .watching import SEEN

Points = ArrayLike | Mapping[str, ArrayLike]

# Up to this many points are taken one by one, where that is quicker than arrays.
_FEW = 128
_HUGE = 1e100
_PACKED = ("flow", "replicas")


@dataclass(frozen=True, eq=False, repr=False)
class FlowDensity:
    """The `Density` behind a `Posterior`, which documents the methods that they share."""

    flow: Flow
    bounds: Mapping[str, Bound]
    labels: Sequence[str]
    periodic: Sequence[str] = ()
    record: Record = Record()
    derived: Derived = Derived()
    support: Support = Support()
    replicas: Replicas | None = field(default_factory=lambda: None)  # a plain default would hide it

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _PACKED or "_packed" not in vars(self):
                raise AttributeError(f"'FlowDensity' object has no attribute {name!r}")
            return vars(self).setdefault(name, pickle.loads(self._packed[name]))

    def __getstate__(self) -> dict[str, Any]:
        """A pool pickles for every chunk, and needs only the evaluator: the flow stays packed."""
        kept = [each.name for each in fields(self)]
        if self.evaluator is not None:
            kept = [name for name in kept if name not in _PACKED] + ["_packed"]
        state = {name: getattr(self, name) for name in (*kept, "evaluator")}
        return state | {"release": __version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Another release's evaluator is a program for other kernels, so it is compiled again."""
        vars(self).update(state)
        if vars(self).pop("release", None) != __version__:
            vars(self).pop("evaluator", None)

    @cached_property
    def _packed(self) -> dict[str, bytes]:
        return {name: pickle.dumps(getattr(self, name)) for name in _PACKED}

    @cached_property
    def evaluator(self) -> Evaluator | None:
        return evaluator_of(self.flow, self.box)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.bounds)

    @property
    def all_names(self) -> tuple[str, ...]:
        """The fitted parameters, and then the derived ones."""
        return (*self.names, *self.derived)

    def known(self, names: str | Iterable[str] | None) -> list[str]:
        """A user's choice of fitted and derived names, checked. By default, all."""
        everything = self.all_names
        return [
            everything[i] for i in columns_of(everything if names is None else names, everything)
        ]

    def columns(self, x: Array, names: str | Iterable[str]) -> Array:
        """Fitted or derived parameters, at points of shape (..., d)."""
        return self.derived.columns(x, self.names, names)

    def label_of(self, name: str) -> str:
        is_fitted = name in self.bounds
        return self.labels[self.names.index(name)] if is_fitted else self.derived.label_of(name)

    def inside(self, x: Array) -> Mask:
        """Which points of shape (..., d) pass the cuts."""
        return self.derived.inside(self.support.cuts, x, self.names)

    @cached_property
    def box(self) -> Array:
        return box_of(self.bounds)

    @cached_property
    def active_bounds(self) -> Mask:
        """Which bounds have a share of the mass beside them, shape (d, 2)."""
        x = self.sample(2000, 0)[..., None]
        return (np.abs(x - self.box) < 0.3 * x.std(axis=0)).mean(axis=0) > 0.005

    def log_prob(self, x: Points) -> Any:
        points = as_points(x, self.names)
        if (seen := SEEN.get()) is not None:
            seen.setdefault(self, []).append(points.reshape(-1, len(self.names)).copy())
        if points.ndim == 1:
            if self.evaluator and (value := self.evaluator.one(points)) is not None:
                return float(self._cut(points, value)) if self.support.cuts else value
            return float(self.array_log_prob(points))
        rows = points.reshape(-1, points.shape[-1])
        is_few = 0 < len(rows) <= _FEW
        if is_few and self.evaluator and (values := self.evaluator.many(rows)) is not None:
            return self._cut(points, values.reshape(points.shape[:-1]))
        return self.array_log_prob(points)

    def array_log_prob(self, points: Array) -> Array:
        """`log_prob` by NumPy alone, for callers that should never wait for a compiler."""
        result = self._on_points(points, self.flow.log_prob, (), -np.inf)
        # Only overflow, absurdly far out, gives a NaN.
        return self._cut(points, np.fmax(result, -np.inf, out=result))

    def _cut(self, points: Array, log_prob: Any) -> Any:
        if not self.support.cuts:
            return log_prob
        return np.where(self.inside(points), log_prob - self.support.log_mass, -np.inf)

    def deviations(self, points: Array) -> Array:
        """Each replica's ln density less this one's, shape (..., replicas). Zero outside."""
        if self.replicas is None:
            raise GaussPostError(
                "this posterior has no replicas, which files of format 1 lack, so its error is "
                "not known; fit its chain again"
            )
        found = self._on_points(points, self.replicas.deviations, (len(self.replicas),), 0.0)
        if self.support:
            found = np.where(self.inside(points)[..., None], found - self._mass_deviations, 0.0)
        # Only overflow, absurdly far out, gives a NaN.
        return np.nan_to_num(found, nan=_HUGE).clip(-_HUGE, _HUGE)

    @cached_property
    def _mass_deviations(self) -> Array:
        """Each replica's change in ln of the mass within the cuts."""
        assert self.replicas is not None
        return self.replicas.deviations(self.sample(4000, 0).T.copy()).mean(axis=1)

    def log_prob_error(self, x: Points) -> Any:
        return root_mean_square(self.deviations(as_points(x, self.names)))[()]

    def grad_log_prob(self, x: Points) -> Array:
        def gradient(columns: Array) -> Array:
            return self.flow.linearise(columns)[1](np.ones(columns.shape[1]), False)[0]

        points = as_points(x, self.names)
        result = self._on_points(points, gradient, (len(self.names),), 0.0)
        result[np.isnan(result)] = 0.0
        return np.where(self.inside(points)[..., None], result, 0.0) if self.support else result

    def sample(self, n: int, seed: Seed = None) -> Array:
        n, rng = as_count(n, "the number of draws"), as_generator(seed)
        return self.support.by_rejection(lambda count: self.flow_draws(count, rng), self.inside, n)

    def flow_draws(self, n: int, rng: np.random.Generator) -> Array:
        """Draws from the flow, including those that fail the cuts."""
        draws = np.empty((n, len(self.names)))
        for start in range(0, n, 8192):
            piece = draws[start : start + 8192]
            piece[:] = self.boxed(self.flow.inverse(self.flow.base.sample(len(piece), rng))).T
        return draws

    def to_gaussian(self, x: Points) -> Array:
        """Map to the flow's standard normal coordinates. Cuts are ignored."""
        points = as_points(x, self.names)
        is_boxed = ((self.box[:, 0] <= points) & (points <= self.box[:, 1])).all()
        if not is_boxed or (self.support and not self.inside(points).all()):
            raise GaussPostError(
                "a point is NaN or outside the bounds or cuts, where it has no Gaussian "
                "coordinates; keep only the points with a finite log_prob"
            )
        return self._on_points(points, self.flow.to_normal, points.shape[-1:])

    def from_gaussian(self, z: ArrayLike) -> Array:
        points = as_points(z, self.names)
        if not np.isfinite(points).all():
            raise GaussPostError("Gaussian coordinates must be finite numbers")
        return self._on_points(
            points, lambda z: self.boxed(self.flow.from_normal(z)), points.shape[-1:]
        )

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
        lower, upper = np.nan_to_num(self.box).T
        with np.errstate(all="ignore"):
            for piece in self.flow.blocks(len(rows)):
                x = np.ascontiguousarray(rows[piece].T)
                if outside is None or ((x.min(axis=1) >= lower) & (x.max(axis=1) <= upper)).all():
                    result[piece] = function(x).T
                    continue
                inside = ((x >= lower[:, None]) & (x <= upper[:, None])).all(axis=0)
                result[piece] = outside
                if inside.any():
                    result[piece][inside] = function(x.compress(inside, axis=1)).T
        return result.reshape(points.shape[:-1] + shape)

    def boxed(self, x: Array) -> Array:
        """Clip (d, n) columns to the bounds, which rounding may have crossed."""
        return np.clip(x, self.box[:, :1], self.box[:, 1:]) if np.isfinite(self.box).any() else x

    def fixed_columns(self, values: Mapping[str, float]) -> dict[int, float]:
        """A user's ``{name: value}``, checked, by column."""
        if not isinstance(values, Mapping):
            raise GaussPostError("give the values to fix as {name: value}")
        fixed = {}
        for i, (name, value) in zip(columns_of(values, self.names), values.items(), strict=True):
            try:
                fixed[i] = float(value)
            except (TypeError, ValueError):
                raise GaussPostError(f"{name!r} must be fixed to a number, not {value!r}") from None
            if not (np.isfinite(fixed[i]) and self.box[i, 0] <= fixed[i] <= self.box[i, 1]):
                raise GaussPostError(
                    f"{name} = {value} is outside its bounds {self.bounds[name]}, "
                    "where the density is zero; choose a value inside them"
                )
        return fixed

    def describe(self, fixed: Mapping[int, float]) -> str:
        return ", ".join(f"{self.names[i]} = {value:g}" for i, value in fixed.items())

    def limits(self, keep: Sequence[int]) -> tuple[dict[str, Bound], tuple[str, ...]]:
        """The bounds of the kept columns of `all_names`, and the periodic ones among them."""
        names = [self.all_names[i] for i in keep]
        ends = {n: range_of(n, self.derived, self.bounds, self.support.cuts) for n in names}
        periods = {n: period_of(n, self.derived, self.bounds, self.periodic) for n in names}
        periodic = [n for n in names if np.array_equal(ends[n], periods[n])]  # type: ignore
        return as_bounds(list(ends.values()), names), tuple(periodic)

    def with_record(self, **changes: Any) -> Self:
        return replace(self, record=replace(self.record, **changes))

    def part(self, flow: Flow, keep: Sequence[int], *notes: Note) -> Self:
        """A density of the kept columns of `all_names`, with their labels, bounds and record.

        It has the derived parameters that they give, and no cuts or replicas.
        """
        bounds, periodic = self.limits(keep)
        roots = {*bounds, *self.derived.roots_of(bounds)}
        # That the fit misses a parameter that is gone is no longer a fault.
        held = [
            note
            for note in pulled(self.record.notes, roots - set(bounds))
            if note.code not in ("fitted-edge", "marginal-misfit", "sharp-edge", "sparse-bound")
            or roots & {*(note.about or roots)}
        ]
        return replace(
            self,
            flow=flow,
            bounds=bounds,
            labels=tuple(map(self.label_of, bounds)),
            periodic=periodic,
            derived=self.derived.given(bounds),
            support=Support(),
            replicas=None,
        ).with_record(
            derived=tuple(n for n in (*self.record.derived, *self.derived) if n in bounds),
            notes=(*held, *notes),
        )

    def exact_marginal(self, keep: list[int], *notes: Note) -> Self | None:
        """The marginal of the kept columns, or None if it has no closed form."""
        if keep == list(range(len(self.names))):
            return self
        kept = {self.all_names[i] for i in keep}
        if not self.derived.roots_of(self.support.names) <= kept <= set(self.names):
            return None
        if (flow := self.flow.marginal(keep)) is None:
            return None
        return replace(self.part(flow, keep, *notes), support=self.support)

    def renamed(self, rename: Mapping[str, str]) -> Self:
        rename = {old: new for old, new in rename.items() if old in self.all_names}
        if not rename:
            return self
        # A derived parameter gives way to a fitted one that takes its name.
        for name in set(rename.values()) & set(self.derived) - set(rename):
            rename[name] = f"{name}_derived"
        new_names(self.all_names, rename)
        names, labels = new_names(self.names, rename), zip(self.names, self.labels, strict=True)
        return replace(
            self,
            bounds=dict(zip(names, self.bounds.values(), strict=True)),
            labels=tuple(rename.get(n, n) if label == n else label for n, label in labels),
            periodic=new_names(self.periodic, rename),
            record=self.record.renamed(rename, self.all_names),
            derived=self.derived.renamed(rename),
            support=self.support.substituted(renaming(rename)),
        )
