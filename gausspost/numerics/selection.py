"""Forward selection of the terms of a linear regression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from .arrays import Array, Index


class Offer(NamedTuple):
    """The best term left, once what the chosen ones explain is taken out of it and the target."""

    term: int
    shared: float
    """Its product with the target."""
    explained: float
    """The part of the target's sum of squares that it would explain."""


class ForwardSelection:
    """Terms are the rows of a Gram matrix. The caller decides which offers to accept.

    A term with less than its ``floor`` left of its sum of squares is taken to add nothing.
    """

    def __init__(self, gram: Array, chosen: Sequence[int], pool: Index, floor: Array) -> None:
        self.gram, self.chosen, self.pool = gram, list(chosen), np.array(pool)
        self.floor, chosen = floor, self.chosen
        lower = np.linalg.cholesky(gram[np.ix_(chosen, chosen)])
        self.whitener = dtrtri(lower, lower=True)[0] if chosen else lower
        # The Cholesky factor of the chosen terms, continued over all the others.
        self.root = self.whitener @ gram[chosen]
        self.left = np.diag(gram) - np.einsum("kp,kp->p", self.root, self.root)

    def slopes(self, term: int) -> Array:
        """The regression of any term on the chosen ones."""
        return self.root[:, term] @ self.whitener

    def offer(self, products: Array) -> Offer:
        """Take the best term from the pool, for a target that has these products with each."""
        pool, whitened = self.pool, self.whitener @ products[self.chosen]
        shared, left = (products - whitened @ self.root)[pool], self.left[pool]
        explained = np.where(left > self.floor[pool], shared**2 / left.clip(1e-300), 0.0)
        best = int(np.argmax(explained))
        self.pool = np.concatenate([pool[:best], pool[best + 1 :]])
        return Offer(int(pool[best]), float(shared[best]), float(explained[best]))

    def accept(self, term: int) -> None:
        count, length = len(self.chosen), np.sqrt(self.left[term])
        whitener = np.eye(count + 1) / length
        whitener[:count, :count], whitener[count, :count] = (
            self.whitener,
            -self.slopes(term) / length,
        )
        row = (self.gram[term] - self.root[:, term] @ self.root) / length
        self.root, self.left = np.concatenate([self.root, [row]]), self.left - row * row
        self.whitener = whitener
        self.chosen.append(term)
