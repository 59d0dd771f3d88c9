"""The map from a sampler's coordinates u to the parameters x, in three steps.

1. A periodic parameter's coordinate is wound several times round its circle.
2. All of space is squeezed inside the cuts.
3. The flow takes the standard normal to the parameters, for a mixture too.

Bounds, cuts, seams, separate modes, curved degeneracies and units as small as 1e-9 are then no
concern of the sampler.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...density import maps
from ...density.flow_density import FlowDensity
from ...notes import Note, warn
from ...numerics.arrays import Mask
from ...numerics.normal import log_pdf
from .kit import Kit
from .lines import Lines, best_lines

_TURN = 4.0  # in u; samplers start between -2 and 2
_TURNS = 4
_FADE = 0.5  # in turns
_LEAST_SHARE = 1e-7
_WIDEST_GAP = 0.02  # of a period
_MOST_LEAK = 0.003


class Unconstrained:
    """Points have shape (..., d). Each method takes the `Kit` of the library that is to run it."""

    def __init__(self, post: FlowDensity) -> None:
        self.post, self._draws = post, post.sample(4000, 0)
        self.spread = np.ptp(np.quantile(self._draws, [0.16, 0.84], axis=0), axis=0) / 2
        x = self._draws[:500]
        y, z = post.flow.forward(x.T.copy())[0], post.flow.to_normal(x.T.copy())
        # The centre itself may be cut away, or lie between two modes.
        self.start = x[np.argmax(post.flow.base.log_prob(y) - (z**2).sum(axis=0))]

    @cached_property
    def _is_wound(self) -> Mask:
        """The periodic parameters that have mass at their seam. The others need not cross it."""
        post = self.post
        seams = {i: each.seam for i, each in post.flow.curves if isinstance(each, maps.Wrap)}
        found = np.zeros(len(post.names), dtype=bool)
        for i in map(post.names.index, post.periodic):
            turns = (self._draws[:, i] - seams.get(i, post.box[i, 0])) / np.ptp(post.box[i])
            found[i] = np.ptp(turns % 1) > 1 - _WIDEST_GAP
        return found

    @cached_property
    def _lines(self) -> tuple[Lines | None, float]:
        if not self.post.support:
            return None, 0.0
        with np.errstate(all="ignore"):
            return best_lines(Kit.of(self.post), len(self.start))

    def warn_of_hard_edges(self) -> None:
        if (leak := self._lines[1]) > _MOST_LEAK:
            cuts = "; ".join(map(str, self.post.support.cuts))
            text = (
                f"the region that the cuts leave ({cuts}) has holes or separate pieces, so "
                f"{leak:.1%} of the sampler's coordinates lie outside it. NUTS is still right, but "
                "reports divergences there. Do not use a variational fit, which ignores such edges"
            )
            warn(Note("sampler-limit", text))

    def enter(self, kit: Kit, u: Any) -> tuple[Any, Any]:
        """x, and ln of the density of u, which is the flow's density times |dx/du|."""
        z, log_density = self.before_flow(kit, u)
        return kit.from_normal(z), log_density

    def before_flow(self, kit: Kit, u: Any) -> tuple[Any, Any]:
        """The first two steps. They fix u's density, even where x is rounded onto a bound."""
        xp, z, log_jacobian = kit.xp, u, 0.0
        if self._is_wound.any():
            turns = u / _TURN
            share = xp.clip((turns + 0.5) % 1, _LEAST_SHARE, 1 - _LEAST_SHARE)
            z = xp.where(self._is_wound, kit.ndtri_exp(xp.log(share)), u)
            # Each turn gets a weight, and the weights of an angle's copies sum to 1. They are
            # level in the middle, and fade at both ends so that the sampler cannot drift away.
            weight = kit.log_mass((turns - _TURNS / 2) / _FADE, (turns + _TURNS / 2) / _FADE)
            each = weight - np.log(_TURNS * _TURN) - log_pdf(z)
            log_jacobian = xp.where(self._is_wound, each, 0.0).sum(axis=-1)
        if lines := self._lines[0]:
            z, part = lines.enter(kit, z)
            log_jacobian += part
        return z, log_pdf(z).sum(axis=-1) + log_jacobian

    def leave(self, kit: Kit, x: Any) -> Any:
        """u. For a periodic parameter it is the copy on the middle turn."""
        z = kit.to_normal(x)
        if lines := self._lines[0]:
            z = lines.leave(kit, z)
        return kit.xp.where(self._is_wound, _TURN * (kit.xp.exp(kit.log_ndtr(z)) - 0.5), z)
