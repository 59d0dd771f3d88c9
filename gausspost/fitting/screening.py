"""Refusing rows that have no density, and warning about ones that will mislead."""

from itertools import combinations_with_replacement

import numpy as np

from ..errors import GaussPostError, option
from ..notes import Note
from ..numerics.arrays import Array
from ..samples.chain import Chain, origin_of
from ..samples.rows import Rows

_EXACT = 2e-5  # scatter about a function, in units of the spread, that rounding can explain
_SUSPECT = 2e-3
_SOLVABLE = 0.2  # with more, a relation does not fix the column, as x² does not fix x


class DependentColumnError(GaussPostError):
    """One column is a function of the others."""

    column: str


def refuse_unfit(rows: Rows, by_log_post: bool = False) -> list[Note]:
    """Raise if the rows cannot be fitted; otherwise give the warnings they deserve.

    A fit ``by_log_post`` needs enough distinct rows to fix a Gaussian, and few effective samples.
    """
    names = rows.chain.names
    if len(rows) > 1:
        for name, column in zip(names, rows.x.T, strict=True):
            _refuse_discrete(name, column)
    if not (by_log_post and len(rows) > max((len(names) + 1) * (len(names) + 2), 100)):
        refuse_short(rows)
    return _find_dependent(rows)


def refuse_short(rows: Rows) -> None:
    names = rows.chain.names
    needed = 2 * len(names) + 10
    if len(rows) < needed or rows.effective_size < needed:
        size = rows.effective_size if len(rows) >= needed else len(rows)
        raise GaussPostError(
            f"the chain has about {int(size)} effective samples, and a fit of {len(names)} "
            f"parameter{'s' * (len(names) > 1)} needs at least {needed}; run it for longer, "
            f"check its burn-in, or fit fewer parameters with {option('params')}"
        )


def _refuse_discrete(name: str, column: Array) -> None:
    if column.min() == column.max():
        raise GaussPostError(
            f"{name!r} is constant at {column[0]:g}, so it has no density; "
            f"leave it out with {option('params')}"
        )
    values = np.unique(column[:: max(1, len(column) // 5000)])
    if len(column) > 200 and len(values) <= 10:
        raise GaussPostError(
            f"{name!r} takes only {len(values)} different values, so it has no density; leave it "
            f"out with {option('params')}, or save the chain with more digits"
        )


def _find_dependent(rows: Rows) -> list[Note]:
    chain, x = rows.chain, rows.thinned(1200).x.T
    sampled = origin_of(chain).sampled
    if sampled and chain.derived and set(sampled) <= set(chain.names):
        raise _dependent(chain.derived[0])
    scatter = _least_scatter(x)
    # Of columns that determine each other, blame a derived one, else the last.
    order = sorted(range(len(x)), key=lambda i: (chain.names[i] in chain.derived, i), reverse=True)

    def blamed(found: int) -> str:
        """A polynomial may fit only an earlier column of a relation, as a = c h² - b does."""
        for i in order[: order.index(found)]:
            if scatter[i] < _SOLVABLE:
                without = _least_scatter(np.delete(x, i, axis=0))[found - (i < found)]
                if without > 10 * max(scatter[found], _EXACT):
                    return chain.names[i]
        return chain.names[found]

    for i in order:
        if scatter[i] < (_SUSPECT if chain.names[i] in chain.derived else _EXACT):
            raise _dependent(blamed(i))
    for i in order:
        if scatter[i] < _SUSPECT:
            name = blamed(i)
            text = (
                f"{name!r} is a function of the other parameters to within {scatter[i]:.0e} of "
                "their spread; if it was computed from them it has no density, so leave it out "
                f"with {option('params')}"
            )
            return [Note("dependent-column", text, [name])]
    return []


def _least_scatter(x: Array) -> Array:
    positive = (x > 0).all(axis=1, keepdims=True)
    views = [x, np.where(positive, np.log(np.where(positive, x, 1)), x)][: 1 + int(positive.any())]
    return np.min([_scatter(view, degree) for view in views for degree in _degrees(x)], axis=0)


def _dependent(name: str) -> DependentColumnError:
    error = DependentColumnError(
        f"{name!r} is a function of the other parameters, so together they have no density; "
        f"leave it, or one that it depends on, out with {option('params')}"
    )
    error.column = name
    return error


def _degrees(x: Array) -> list[int]:
    d, n = x.shape
    return [1] + [p for p, most in ((3, 8), (2, 16)) if d <= most and (d + p) ** p / p < n][:1]


def _scatter(x: Array, degree: int) -> Array:
    """The residual spread of each row of x about a polynomial in the others, over its spread."""
    z = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    if degree == 1:
        _, strengths, axes = np.linalg.svd(z.T / np.sqrt(z.shape[1]), full_matrices=False)
        return 1 / np.linalg.norm(axes / np.maximum(strengths, 1e-12)[:, None], axis=0)
    monomials = list(combinations_with_replacement(range(-1, len(z)), degree))
    padded = np.vstack([z, np.ones(z.shape[1])])
    features = padded[np.array(monomials)].prod(axis=1)
    gram = features @ features.T
    gram += 1e-12 * np.diag(np.diag(gram))
    scatter = np.empty(len(z))
    for i, target in enumerate(z):
        others = [k for k, monomial in enumerate(monomials) if i not in monomial]
        fitted = np.linalg.solve(gram[np.ix_(others, others)], features[others] @ target)
        # Against the bulk's spread: a few huge values of a heavy tail are easy to fit.
        bulk = np.subtract(*np.quantile(target, [0.84, 0.16])) / 2
        scatter[i] = (target - fitted @ features[others]).std() / max(bulk, 1e-12)
    return scatter


def is_complete(chain: Chain) -> bool:
    """Whether the chain has ln P, and the columns of which that is the density."""
    origin = origin_of(chain)
    is_flat = all(name in origin.priors and origin.priors[name].is_flat for name in chain.names)
    if chain.log_post is None or (origin.log_post_is_likelihood and not is_flat):
        return False
    return origin.sampled is None or set(origin.sampled) == set(chain.names)
