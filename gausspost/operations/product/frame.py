"""What a joint knows beyond its box: derived parameters, cuts, and the meanings of names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...density.flow_density import FlowDensity
from ...notes import Note
from ...numerics.arrays import Array
from ...parameters.cut import Cut
from ...parameters.derived import Derived
from ...parameters.learned import Learned

_COARSE = 0.25  # of the joint's σ; a residual of this size widens it by 3%


@dataclass(frozen=True)
class Frame:
    derived: Derived = Derived()
    """With the linked names, and the fixed ones as constants."""
    cuts: tuple[Cut, ...] = ()
    """The limits on derived names. Each posterior applies its own cuts."""
    meanings: Mapping[str, str] = field(default_factory=dict)

    def varying(self) -> Derived:
        """The derived parameters that are not constants."""
        return self.derived.fixing({})[0]

    def cuts_to_fit(
        self, posts: Sequence[FlowDensity], x: Array, names: Sequence[str]
    ) -> list[Cut]:
        """The posteriors' cuts, and those limits that the draws come near."""
        numbers, known = self.derived.fixing({})[1], {*names, *self.derived}
        own = [cut for post in posts for cut in post.support.cuts_on(known)]
        wider = x + (x - x[::-1]) / 2
        near = [cut for cut in self.cuts if not self.derived.inside([cut], wider, names).all()]
        cuts = (cut.substituted(numbers) for cut in (*own, *near))
        return list(dict.fromkeys(cut for cut in cuts if cut.names))

    def coarse_doubts(self, used: Sequence[str], x: Array, names: Sequence[str]) -> list[Note]:
        """A learned column that was good enough for its chain may not be for a narrower joint."""
        doubts = []
        for name in sorted(self.derived.needed_for(used) & set(self.derived)):
            if isinstance(function := self.derived[name], Learned):
                share = function.residual / np.std(self.derived.columns(x, names, name))
                if share > _COARSE:
                    text = (
                        f"{name} was learned only to {share:.0%} of its σ in the joint; fit that "
                        f"run with {name} among its parameters"
                    )
                    doubts.append(Note("imprecise", text, [name]))
        return doubts
