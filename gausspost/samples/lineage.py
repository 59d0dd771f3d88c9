"""Fingerprints of chains, by which the same data are known when they come back by another route.

A fingerprint holds the few smallest hashes of a chain's rows, and of each column's runs of three
values (a MinHash sketch). Most of those outlast a burn-in, new names and a choice of columns.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..numerics.arrays import Array

_KEPT_ROWS, _KEPT_RUNS = 24, 6
_MOST_COLUMNS = 40
_MOST_CROWDED = 1e-3  # of the values that rows could have; else other chains have the same rows


@dataclass(frozen=True)
class Fingerprint:
    """Each sketch is text, with eight hexadecimal digits for a hash."""

    source: str
    rows: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)

    def matches(self, other: "Fingerprint") -> bool:
        if len(_hashes(self.rows) & _hashes(other.rows)) >= 2:
            return True
        ones, others = ({n: _hashes(text) for n, text in f.columns.items()} for f in (self, other))
        # Made-up experiments often share their random numbers in some columns, but not in most.
        found = sum(bool(hashes & set().union(*others.values())) for hashes in ones.values())
        return found > (len(ones.keys() & others.keys()) or min(len(ones), len(others))) / 2


def _hashes(sketch: str) -> set[str]:
    return {sketch[i : i + 8] for i in range(0, len(sketch), 8)}


def fingerprint_of(source: str, names: Sequence[str], x: Array, weights: Array) -> Fingerprint:
    """Hash a chain's rows and columns.

    The weights are included, since one grid of points can serve many experiments.
    """
    is_new = np.r_[True, (x[1:] != x[:-1]).any(axis=1)] & (weights > 0)
    of_weights = _mixed(_bits(weights[is_new]))
    of_rows, cells, columns = of_weights.copy(), 1.0, {}
    for name, values in zip(names[:_MOST_COLUMNS], x.T, strict=False):
        own = _mixed(_bits(values[is_new]))
        of_rows += own  # a sum, so that the order of the columns does not matter
        cells *= len(np.unique(own[:20_000]))
        runs = _mixed(_mixed(own[:-2] + of_weights[:-2]) ^ own[1:-1]) + own[2:]
        columns[name] = _sketch(runs, _KEPT_RUNS)
    is_telling = len(of_rows) < _MOST_CROWDED * cells
    return Fingerprint(source, _sketch(of_rows, _KEPT_ROWS) * bool(is_telling), columns)


def _bits(values: Array) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (values.astype(np.float32) + np.float32(0)).view(np.uint32).astype(np.uint64)


def _mixed(keys: np.ndarray) -> np.ndarray:
    keys = (keys + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return keys ^ (keys >> np.uint64(29))


def _sketch(keys: np.ndarray, count: int) -> str:
    keys = _mixed(keys)
    if len(keys) > 20 * count:
        keys = np.partition(keys, 20 * count)[: 20 * count]
    return "".join(f"{key & 0xFFFFFFFF:08x}" for key in np.unique(keys)[:count].tolist())


def united(lineages: Iterable[Sequence[Fingerprint]]) -> tuple[Fingerprint, ...]:
    return tuple(each for lineage in lineages for each in lineage)


def met_twice(lineages: Sequence[Sequence[Fingerprint]]) -> list[tuple[int, int, str]]:
    """Each pair of lineages that share a chain, with its source."""
    holders: dict[str, list[tuple[int, Fingerprint]]] = {}
    pairs: dict[tuple[int, int], str] = {}
    for k, lineage in enumerate(lineages):
        for each in lineage:
            for key in _hashes("".join([each.rows, *each.columns.values()])):
                for j, other in holders.setdefault(key, []):
                    if j != k and (j, k) not in pairs and each.matches(other):
                        pairs[j, k] = other.source
                holders[key].append((k, each))
    return [(j, k, source) for (j, k), source in sorted(pairs.items())]
