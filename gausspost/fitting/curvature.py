"""The Gauss-Newton matrix of a loss, for the optimiser and for the replicas."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..density.flow import Flow
from ..numerics.arrays import Array, Index
from ..numerics.pieces import summed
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
        # The constant moves the whole of ln q, or else only the residuals of ln P.
        of_residuals = (terms.stiffness - loss.shares[0]) * (loss.shares[1] > 0) / root
        by_constant = root if loss.scales_q else of_residuals
        found = pull(root, True, by_constant[None])[1], terms.force / root, terms.stiffness
        return cls(*(each if np.isfinite(each.sum()) else _finite(each) for each in found))


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0, neginf=0)


@dataclass(frozen=True, eq=False)
class Curvature:
    """The sum of the outer products of scores.

    A wide flow keeps only the blocks of the numbers that shape one coordinate. Those of different
    coordinates are nearly orthogonal, since the flow is triangular.
    """

    flow: Flow

    @cached_property
    def groups(self) -> list[Index]:
        owners = np.append(self.flow.owners, -1)
        owners *= len(owners) > settings.DENSE_PARAMS
        return [np.flatnonzero(owners == owner) for owner in np.unique(owners)]

    @property
    def widest(self) -> int:
        return max(map(len, self.groups))

    def sums(
        self, loss: Loss, constant: float, signs: Array | None = None, shifts: Array | None = None
    ) -> list[Array]:
        """The blocks. First comes the pull on the numbers, in a column for each row of ``signs``
        that changes the rows' weights, or of ``shifts`` that changes their ln P."""

        def of_piece(piece: slice) -> list[Array]:
            scores, target, stiffness = Step.at(self.flow, loss.take(piece), constant)
            pulls = np.zeros(0) if signs is None else scores @ (signs[:, piece] * target).T
            if shifts is not None:
                scores[-1] = np.sqrt(stiffness)  # a constant is no change of shape
                pulls = scores @ (shifts[:, piece] * scores[-1]).T
            own = (scores if len(self.groups) == 1 else scores[group] for group in self.groups)
            return [pulls, *(each @ each.T for each in own)]

        most = int(np.clip(settings.SCORES_AT_ONCE / len(self.flow.params), 500, 8000))
        return summed(of_piece(np.s_[start : start + most]) for start in range(0, len(loss), most))

    def inverse_root(self, blocks: list[Array], damping: float) -> Array:
        """R such that R Rᵀ is the inverse, once ``damping`` is added to the diagonal."""
        size = sum(map(len, self.groups))
        roots = []
        for block in blocks:
            lower = np.linalg.cholesky(block + np.diag(1e-6 * np.diag(block) + damping))
            roots.append(dtrtri(lower.T)[0])
        if len(roots) == 1:
            return roots[0]
        from scipy import sparse

        order = np.concatenate(self.groups)
        scatter = sparse.csr_array((np.ones(size), (order, np.arange(size))))
        return scatter @ sparse.block_diag(roots, "csr")
