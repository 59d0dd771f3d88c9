"""A posterior as bilby's joint priors."""

from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np
from scipy.special import ndtri

from ..density.flow_density import FlowDensity
from ..errors import import_extra
from ..numerics.arrays import Array
from ..operations.cut_frame import CutFrame
from ..storage.document import from_document, to_document
from ..storage.json_text import decode, encode

if not TYPE_CHECKING:
    import_extra("bilby", "bilby")

from bilby.core.prior import BaseJointPriorDist, ConditionalPriorDict, JointPrior
from bilby.core.utils import random

# bilby rebuilds each prior of a saved result apart, yet they work only if they share one object.
_SHARED: "WeakValueDictionary[str, PosteriorDist]" = WeakValueDictionary()


class PosteriorDist(BaseJointPriorDist):
    """Made from the text of a saved posterior, which bilby can then keep in its results."""

    def __init__(self, document: str) -> None:
        self.document = document
        self.post = from_document(decode(document.encode()))
        super().__init__(list(self.post.names), list(map(tuple, self.post.box.tolist())))
        self.distname = "gausspost_" + "_".join(self.names)
        self.pending: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"<posterior of {', '.join(self.names)}>"

    def get_instantiation_dict(self) -> dict[str, str]:
        return {"document": self.document}

    @cached_property
    def _frame(self) -> FlowDensity | CutFrame:
        return CutFrame(self.post) if self.post.support else self.post

    def _rescale(self, samp: Array, **_: Any) -> Array:
        return self._frame.from_gaussian(ndtri(samp.clip(1e-300, 1 - 2**-53)))

    def _ln_prob(self, samp: Array, *_: Any) -> Array:
        return self.post.log_prob(samp)

    def _sample(self, size: int, **_: Any) -> Array:
        return self.post.sample(size, random.rng)


class PosteriorPrior(JointPrior):
    """One parameter. The limits are arguments only so that a result's file states them."""

    def __init__(
        self,
        dist: PosteriorDist,
        name: str,
        latex_label: str | None = None,
        unit: str | None = None,
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> None:
        super().__init__(_SHARED.setdefault(dist.document, dist), name, latex_label, unit)

    def rescale(self, val: Any, **_: Any) -> Any:
        """Nothing until the last parameter asks, and then all, in the order that they asked.

        bilby hands them out in that order, though its own joint priors give them in theirs.
        """
        dist = self.dist
        dist.pending.pop(self.name, None)
        dist.pending[self.name] = val
        if len(dist.pending) < len(dist):
            return []
        asked, dist.pending = dist.pending, {}
        x = np.atleast_1d(dist.rescale(np.array([asked[name] for name in dist.names]).T))
        return x[..., [dist.names.index(name) for name in asked]]


def to_bilby(post: FlowDensity) -> Any:
    dist = PosteriorDist(encode(to_document(post)).decode())
    labels = zip(post.names, post.labels, strict=True)
    # Of bilby's dictionaries, only this kind unpacks what joint priors rescale.
    return ConditionalPriorDict(
        {n: PosteriorPrior(dist, n, n if label == n else f"${label}$") for n, label in labels}
    )
