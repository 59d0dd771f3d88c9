"""A posterior as bilby's joint priors."""

import base64
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakValueDictionary

import numpy as np
from scipy.special import ndtri

from ..density.flow_density import FlowDensity
from ..density.support import LEAST_MASS, Support
from ..errors import GaussPostError, import_extra
from ..numerics.arrays import Array
from ..operations.cut_frame import CutFrame
from ..parameters.cut import Cut
from ..storage.document import from_document, to_document
from ..storage.json_text import decode, encode

if not TYPE_CHECKING:
    import_extra("bilby", "bilby")

from bilby.core.prior import BaseJointPriorDist, ConditionalPriorDict, JointPrior
from bilby.core.utils import random

_DRAWS = 200_000

# bilby rebuilds each prior of a saved result with its own copy of the distribution, yet they work
# only if they share one. This holds a distribution until all of its priors have been rebuilt.
_INCOMPLETE: "WeakValueDictionary[str, PosteriorDist]" = WeakValueDictionary()


class PosteriorDist(BaseJointPriorDist):
    """Made from the text of a saved posterior, which bilby can then keep in its results."""

    # Defaults, which the pickles of earlier releases lack.
    _limits: Any = None
    _frame: FlowDensity | CutFrame | None = None

    def __init__(self, document: str) -> None:
        self.document = document
        self.post = from_document(decode(document.encode()))
        super().__init__(list(self.post.names), list(map(tuple, self.post.box.tolist())))
        self.distname = "gausspost_" + "_".join(self.names)
        self.pending: dict[str, Any] = {}
        self.without_prior = set(self.names)

    def __repr__(self) -> str:
        return f"<posterior of {', '.join(self.names)}>"

    def __str__(self) -> str:
        """Its line in a prior file. bilby's parser would trip over the marks in JSON."""
        text = base64.b64encode(self.document.encode()).decode()
        return f"{__name__}.{type(self).__name__}({text})"

    @classmethod
    def from_repr(cls, string: str) -> Self:
        try:
            return cls(base64.b64decode(string, validate=True).decode())
        except ValueError as error:
            raise GaussPostError(
                f"the posterior in this prior file is damaged ({error}); write the file again"
            ) from None

    def get_instantiation_dict(self) -> dict[str, str]:
        return {"document": self.document}

    @property
    def _density(self) -> FlowDensity:
        """The posterior within the priors' present ``minimum`` and ``maximum``."""
        if self._limits != self.bounds:
            self._narrowed = _within(self.post, self.bounds)
            self._limits, self._frame = dict(self.bounds), None
        return self._narrowed

    def _rescale(self, samp: Array, **_: Any) -> Array:
        density = self._density
        if self._frame is None:
            self._frame = CutFrame(density) if density.support else density
        return self._frame.from_gaussian(ndtri(samp.clip(1e-300, 1 - 2**-53)))

    def _ln_prob(self, samp: Array, *_: Any) -> Array:
        return self._density.log_prob(samp)

    def _sample(self, size: int, **_: Any) -> Array:
        return self._density.sample(size, random.rng)


def _within(post: FlowDensity, limits: dict[str, tuple[float, float]]) -> FlowDensity:
    """The posterior, cut to any narrower limits and normalised again."""
    ends = np.array([limits[name] for name in post.names], dtype=float)
    is_narrower = (ends[:, 0] > post.box[:, 0]) | (ends[:, 1] < post.box[:, 1])
    cuts = [Cut.between(post.names[i], ends[i]) for i in np.flatnonzero(is_narrower)]
    if not cuts:
        return post
    share = post.derived.inside(cuts, post.sample(_DRAWS, 0), post.names).mean()
    if (mass := share * np.exp(post.support.log_mass)) < LEAST_MASS:
        raise GaussPostError(
            f"the limits {' and '.join(map(str, cuts))} leave only {share:.2%} of the posterior, "
            "where its chain says little; widen the priors' minimum and maximum"
        )
    return replace(post, support=Support((*post.support.cuts, *cuts), float(np.log(mass))))


class PosteriorPrior(JointPrior):
    """One parameter of a `PosteriorDist`."""

    def __init__(
        self,
        dist: PosteriorDist,
        name: str,
        latex_label: str | None = None,
        unit: str | None = None,
        minimum: float | None = None,
        maximum: float | None = None,
        boundary: str | None = None,
    ) -> None:
        if len(dist.without_prior) == len(dist):
            earlier = _INCOMPLETE.get(dist.document)
            dist = earlier if earlier and name in earlier.without_prior else dist
            _INCOMPLETE[dist.document] = dist
        dist.without_prior.discard(name)
        super().__init__(dist, name, latex_label, unit)
        self.minimum: float = self.minimum if minimum is None else minimum
        self.maximum: float = self.maximum if maximum is None else maximum
        self.boundary = boundary

    @property
    def boundary(self) -> str | None:
        """A part of a period is not periodic."""
        is_whole = (self.minimum, self.maximum) == self.dist.post.bounds[self.name]
        is_angle = self.name in self.dist.post.periodic and self._boundary == "periodic"
        return None if is_angle and not is_whole else self._boundary

    @boundary.setter
    def boundary(self, boundary: str | None) -> None:
        JointPrior.boundary.fset(self, boundary)

    def rescale(self, val: Any, **_: Any) -> Any:
        """Give an empty list until every parameter has its value, and then all the results.

        They come in the order of the calls, because bilby assigns them to names in that order.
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
    _INCOMPLETE.pop(dist.document, None)
    priors = {
        name: PosteriorPrior(
            dist,
            name,
            name if label == name else f"${label}$",
            boundary="periodic" if name in post.periodic else None,
        )
        for name, label in zip(post.names, post.labels, strict=True)
    }
    # Of bilby's dictionaries, only this kind unpacks what joint priors rescale.
    return ConditionalPriorDict(priors)
