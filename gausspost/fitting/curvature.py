"""The Gauss-Newton matrix of a loss, for the optimiser and for the replicas."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..density.flow import Flow
from ..numerics.arrays import Array
from ..numerics.pieces import even_pieces
from . import settings
from .loss import Loss


class Step(NamedTuple):
    """A Gauss-Newton step as a linear regression, in which all rows count alike."""

    scores: Array
    """The features: one row for each parameter, and a last one for the constant in ln P."""
    target: Array
    stiffness: Array

    @classmethod
    def at(cls, flow: Flow, loss: Loss, constant: float | None = None) -> "Step":
        log_q, pull = flow.linearise(loss.x)
        terms = loss.terms(log_q, loss.constant(log_q) if constant is None else constant)
        root = np.sqrt(terms.stiffness)
        # The constant moves only the residuals of ln P.
        by_constant = (terms.stiffness - loss.shares[0]) * (loss.shares[1] > 0) / root
        found = np.vstack([pull(root, True)[1], by_constant]), terms.force / root, terms.stiffness
        return cls(*(each if np.isfinite(each.sum()) else _finite(each) for each in found))


def steps_at(flow: Flow, loss: Loss, constant: float) -> Iterator[tuple[slice, Step]]:
    """For a few rows at a time, since there is a score for each row and number."""
    most = int(np.clip(settings.SCORES_AT_ONCE / len(flow.params), 500, 8000))
    for piece in even_pieces(len(loss), most):
        yield piece, Step.at(flow, loss.take(piece), constant)


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0, neginf=0)


class Curvature:
    """The sum of the outer products of scores.

    A wide flow keeps only the blocks of the numbers that shape one coordinate. Those of different
    coordinates are nearly orthogonal, since the flow is triangular.
    """

    def __init__(self, flow: Flow) -> None:
        owners = np.append(flow.owners, -1)
        owners *= len(owners) > settings.DENSE_PARAMS
        self.groups = [np.flatnonzero(owners == owner) for owner in np.unique(owners)]
        self.blocks = [np.zeros((len(group), len(group))) for group in self.groups]

    @property
    def widest(self) -> int:
        return max(map(len, self.groups))

    def add(self, scores: Array) -> None:
        for group, block in zip(self.groups, self.blocks, strict=True):
            own = scores if len(self.groups) == 1 else scores[group]
            block += own @ own.T

    def inverse_root(self, damping: float) -> Array:
        """R such that R Rᵀ is the inverse, once ``damping`` is added to the diagonal."""
        size = sum(map(len, self.groups))
        roots = []
        for block in self.blocks:
            lower = np.linalg.cholesky(block + np.diag(1e-6 * np.diag(block) + damping))
            roots.append(dtrtri(lower.T)[0])
        if len(roots) == 1:
            return roots[0]
        from scipy import sparse

        order = np.concatenate(self.groups)
        scatter = sparse.csr_array((np.ones(size), (order, np.arange(size))))
        return scatter @ sparse.block_diag(roots, "csr")
