"""Giving a density more derived parameters, and asking which of them are independent."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..errors import GaussPostError
from ..numerics.arrays import Array
from ..parameters.formula import Formula
from ..parameters.names import as_names, columns_of
from .flow_density import FlowDensity

_DRAWS = 20_000
_DEPENDENT = 0.02  # the sine of an angle between slopes; learned columns leave about 0.003


class Computing(Protocol):
    """A density that can be drawn from, with functions of its parameters."""

    @property
    def names(self) -> Sequence[str]: ...
    def sample(self, n: int, seed: int) -> Array: ...
    def columns(self, x: Array, names: Iterable[str]) -> Array: ...


def derive(post: FlowDensity, formulas: Any) -> FlowDensity:
    """Each formula may use those before it, and the values that the run held fixed."""
    if not isinstance(formulas, Mapping):
        raise GaussPostError('give the formulas as {name: text}, such as {"h": "H0 / 100"}')
    x, derived = post.sample(_DRAWS, 0), post.derived
    for name in as_names(formulas):
        known, fixed = [*post.names, *derived], post.record.origin.fixed
        if name in known or "`" in name:
            cause = "is already a parameter" if name in known else "holds a backtick"
            raise GaussPostError(f"{name!r} {cause}; give the formula another name")
        formula = Formula.of(formulas[name], known)
        formula = formula.substituted(
            {n: Formula.constant(fixed[n]) for n in formula.names if n in fixed and n not in known}
        )
        columns_of(formula.names, known)
        derived = derived.adding(name, formula)
        values = derived.columns(x, post.names, name)
        if not np.isfinite(values).all():
            raise GaussPostError(
                f"{name} = {formula} is not a finite number in {np.mean(~np.isfinite(values)):.2%} "
                "of the posterior; mend the formula, or fit with the bounds or cuts that it needs"
            )
        if np.ptp(values) <= 1e-14 * np.abs(values).max():
            raise GaussPostError(f"{name} = {formula} is a constant, and so has no distribution")
    return replace(post, derived=derived)


def independent(post: Computing, names: Sequence[str]) -> list[str]:
    """The names, without each that is a function of those before it."""
    if set(names) <= set(post.names):
        return list(names)
    slopes, kept = _slopes(post, names), []
    for i, name in enumerate(names):
        if np.median(np.linalg.norm(slopes[:, i], axis=1)) > _DEPENDENT:
            kept.append(name)
            slopes = _without(slopes, i)
    return kept


def completed(post: FlowDensity, names: Sequence[str]) -> list[str]:
    """Independent names, and the fitted parameters that best make full coordinates with them."""
    others = [name for name in post.names if name not in names]
    slopes, left = _slopes(post, [*names, *others]), dict(enumerate(others, len(names)))
    for i in range(len(names)):
        slopes = _without(slopes, i)
    for _ in range(len(post.names) - len(names)):
        best = max(left, key=lambda i: np.median(np.linalg.norm(slopes[:, i], axis=1)))
        slopes = _without(slopes, best)
        del left[best]
    return [*names, *(name for name in others if name not in left.values())]


def _slopes(post: Computing, names: Sequence[str]) -> Array:
    """Unit gradients at a few draws, in whitened coordinates: shape (draws, names, d)."""
    x = post.sample(500 + 10 * len(post.names), 0)
    root = np.linalg.cholesky(np.atleast_2d(np.corrcoef(x.T))) * x.std(axis=0)[:, None]
    ahead, behind = (post.columns(x[:15, None] + step * root.T, names) for step in (1e-3, -1e-3))
    slopes = np.nan_to_num(ahead - behind).mT
    return slopes / (np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-300)


def _without(slopes: Array, i: int) -> Array:
    unit = slopes[:, i] / (np.linalg.norm(slopes[:, i], axis=1, keepdims=True) + 1e-300)
    return slopes - (slopes @ unit[..., None]) * unit[:, None]
