"""Columns that are exact functions of earlier ones, such as the last entry of a simplex.

Together such columns have no density, so the later one is to be derived from the others.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..numerics.arrays import Array
from ..parameters.formula import as_formula, quoted

_ROWS = 1500
_EXACT = 2e-5  # scatter about a formula, in units of the column's spread
_COARSEST = 2e-3  # the most that is put down to the few digits of a file
_ROWS_FOR_A_TERM = 3
_MOST_PRODUCTS = 500

# A function of a column that may be simple in the others, and the formula that undoes it.
_LINKS: list[tuple[Callable[[Array], Array], str]] = [
    (lambda y: y, "{}"),
    (np.log, "exp({})"),
    (lambda y: np.sqrt(y) ** 4, "sqrt({})"),
    (np.reciprocal, "1 / ({})"),
    (lambda y: np.log(y / (1 - y)), "1 / (1 + exp(-({})))"),
]


def exact_relations(samples: Array, names: Sequence[str]) -> dict[str, str]:
    """The formula of each column that the columns before it determine."""
    x = samples[:: 1 + len(samples) // _ROWS]
    x = x[np.r_[True, np.diff(x, axis=0).any(axis=1)]]
    if len(x) < _ROWS_FOR_A_TERM * len(names) + 20 or len(names) < 2:
        return {}
    found: dict[int, str] = {}
    with np.errstate(all="ignore"):
        values = dict(zip(names, x.T, strict=True))
        for texts, terms, owners in _families(x, names):
            # The first k columns of the basis span the first k terms, so one serves every column.
            basis = np.linalg.qr(np.c_[np.ones(len(x)), terms - terms.mean(axis=0)])[0]
            for column in (c for c in range(1, len(names)) if c not in found):
                span = basis[:, : 1 + owners.searchsorted(column)]
                for link, form in _LINKS:
                    y = link(x[:, column])
                    y0 = y - y.mean()
                    if not (y0 - span @ (y0 @ span)).std() < _COARSEST * _spread(y):
                        continue
                    usable = np.flatnonzero((owners < column) & ~_uses(texts, found, names))
                    text = _sum_of(terms[:, usable], [texts[i] for i in usable], y)
                    if _holds(form.format(text), names[column], values):
                        found[column] = form.format(text)
                        break
    return {names[column]: found[column] for column in sorted(found)}


def _families(x: Array, names: Sequence[str]) -> Iterator[tuple[list[str], Array, np.ndarray]]:
    """Terms to add up: their texts, their values, and the last column that each one uses."""
    texts, columns = list(map(quoted, names)), np.arange(len(names))
    yield texts, x, columns
    if len(positive := np.flatnonzero((x > 0).all(axis=0))):
        yield [f"log({texts[i]})" for i in positive], np.log(x[:, positive]), positive
    most = min(_MOST_PRODUCTS, len(x) // _ROWS_FOR_A_TERM - 7)
    count = min(len(names) - 1, int(np.sqrt(2 * most + 2.25) - 1.5))
    pairs = [(j, i) for j in range(count) for i in range(-1, j + 1)]
    yield (
        [texts[j] if i < 0 else f"{texts[i]} * {texts[j]}" for j, i in pairs],
        np.column_stack([x[:, j] if i < 0 else x[:, i] * x[:, j] for j, i in pairs]),
        np.array([j for j, _ in pairs]),
    )


def _uses(texts: list[str], columns: dict[int, str], names: Sequence[str]) -> np.ndarray:
    gone = {names[column] for column in columns}
    formulas = map(as_formula, texts)
    return np.array([formula is None or not gone.isdisjoint(formula.names) for formula in formulas])


def _sum_of(terms: Array, texts: list[str], y: Array) -> str:
    """The least-squares sum, without the terms that only fit the rounding."""
    kept = np.flatnonzero(terms.std(axis=0) > 0)
    while len(kept):
        centre, scale = terms[:, kept].mean(axis=0), terms[:, kept].std(axis=0)
        z = (terms[:, kept] - centre) / scale
        inverse = np.linalg.pinv(z, 1e-11)
        slopes = inverse @ (y - y.mean())
        noise = max((y - z @ slopes).std(), 1e-10 * y.std())
        needed = np.abs(slopes) > 5 * noise * np.linalg.norm(inverse, axis=1)
        if needed.all():
            break
        kept = kept[needed]
    else:
        return ""
    # As few digits as the rounding leaves sure, so that a simplex reads 1 - a - b.
    factors = [_short(s / w, 5 * noise / w) for s, w in zip(slopes, scale, strict=True)]
    constant = _short(y.mean() - centre @ factors, noise)
    parts = [f"{constant:.15g}"] * bool(constant)
    for factor, term in zip(factors, kept, strict=True):
        times = f"{abs(factor):.15g} * " * (abs(factor) != 1)
        parts.append(f"{'-' if factor < 0 else '+'} {times}{texts[term]}")
    return " ".join(parts).removeprefix("+ ")


def _short(value: float, error: float) -> float:
    candidates = (round(float(value), places) for places in range(300))
    return next((short for short in candidates if abs(short - value) <= error / 2), float(value))


def _holds(text: str, name: str, values: dict[str, Array]) -> bool:
    """Whether a formula gives a column to within the rounding of its digits."""
    if (formula := as_formula(text)) is None or not formula.names:
        return False
    y, found = values[name], formula(values)
    rounding = _rounding(y) * np.abs(y).max()
    for each in formula.names:
        moved = formula({**values, each: values[each] * (1 + _rounding(values[each]))})
        rounding += np.abs(moved - found).mean()
    allowed = np.clip(np.nan_to_num(rounding), _EXACT * _spread(y), _COARSEST * _spread(y))
    return bool(np.sqrt(np.mean((found - y) ** 2)) < allowed)


def _rounding(x: Array) -> float:
    """The relative error of values that were saved with few digits, or in single precision."""
    some = x[:50].tolist()
    for digits in range(3, 9):
        if all(float(f"{value:.{digits}g}") == value for value in some):
            return 5 * 10.0**-digits
    return 1e-7 if (x.astype(np.float32) == x).all() else 0.0


def _spread(y: Array) -> float:
    """The spread of the bulk, leaving out a heavy tail, whose few huge values are easy to fit."""
    low, high = np.sort(y)[[len(y) // 6, -len(y) // 6]]
    return float(high - low) / 2
