"""Sums over many rows, in pieces that stay in the cache."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any


def even_pieces(n: int, most: int) -> list[slice]:
    """Equal slices of n rows, none longer than ``most``."""
    count = max(-(-n // most), 1)
    return [slice(n * k // count, n * (k + 1) // count) for k in range(count)]


def summed(results: Iterable[Sequence[Any]]) -> list[Any]:
    """Each item of the results, summed over them as they come."""
    return list(reduce(lambda total, more: [*map(add, total, more)], results))
