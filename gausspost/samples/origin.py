"""What a source says about its run, beyond the samples."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..parameters.cut import Cut
from ..parameters.derived import renaming
from ..priors.measure import Measure
from ..priors.prior import Prior
from ..priors.stated import further_prior
from .lineage import Fingerprint

UNKNOWN_NORMALISATION = "the normalisation of the prior, unless its writer included it"
SHAPE_TERMS = 4
_VARIABLE = re.compile(r"(?<![\w.])[^\W\d]\w*(?![\w.]|\s*\()")


@dataclass(frozen=True)
class Origin:
    """Where a chain came from, and what its priors and its ln P column mean."""

    source: str = "array"
    """File or root name without its folder, or the kind of object."""
    format: str = "array"
    """The code that wrote it, such as ``"cosmomc"``, or else the kind of source."""
    sampled: tuple[str, ...] | None = None
    """Every parameter that the run sampled, selected or not. None where the source does not say."""
    priors: Mapping[str, Prior] = field(default_factory=dict)
    """The one-parameter priors that the source states. `operations.run_prior` reads these."""
    other_priors: tuple[str, ...] = ()
    """Descriptions of stated priors that `priors` cannot hold, such as external functions."""
    log_post_missing: str = ""
    """Why the chain has no usable ln P, when a reader withheld or lacked it."""
    log_post_lacks: str = ""
    """What ln P lacks of ln(likelihood × normalised prior). Empty when nothing is known to."""
    stated_log_z: float | None = None
    """The evidence that the sampler itself reported."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names by which `read` accepts a parameter, such as CosmoSIS's full ones."""
    log_post_is_likelihood: bool = False
    """Whether ln P is ln L alone, and so follows the samples only if the prior was flat."""
    unknown_priors: tuple[str, ...] = ()
    """Parameters whose prior the source shows may not be flat, but does not give."""
    fixed: Mapping[str, float] = field(default_factory=dict)
    """The parameters that the run held fixed, with their values."""
    formulas: Mapping[str, str] = field(default_factory=dict)
    """The expressions that the source gives for computed parameters, as text that is never run."""
    theory: str = ""
    """The Boltzmann code, ``"camb"`` or ``"class"``, where the source names it."""
    samples_behind: float | None = None
    """For draws from a fit, the effective samples of the chain that it was fitted to."""
    whole_prior: Measure | None = None
    """The prior that our own operations have left. It replaces all that the source stated."""
    lineage: tuple[Fingerprint, ...] = ()
    """One for each chain whose data are in it."""
    shifts: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """For a chain that a fit has reweighted, how each replica of that fit would change the place,
    the width, the skew and the tails of each column, in that order."""
    cuts: tuple[str, ...] = ()
    """For draws from a fit, the cuts that they keep to."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the newer fields."""
        vars(self).update(vars(Origin()) | state)

    def cuts_on(self, names: Sequence[str]) -> list[Cut]:
        """The cuts of the prior that need no other parameters than these."""
        stated = (further_prior(text, names, (), self.fixed) for text in self.other_priors)
        found = [*(each for terms in stated for each in terms if isinstance(each, Cut))]
        found += [*map(Cut.of, self.cuts), *(self.whole_prior.cuts if self.whole_prior else ())]
        return [cut for cut in dict.fromkeys(found) if set(cut.names) <= set(names)]

    def with_prior(self, prior: Measure) -> Self:
        stated: dict[str, Any] = {"priors": {}, "other_priors": (), "unknown_priors": ()}
        return replace(self, whole_prior=prior.recordable(), **stated)

    def renamed(self, new: Mapping[str, str]) -> Self:
        """Under new names. What was said of a name that now means another parameter is dropped."""
        taken = set(new.values()) - set(new)
        unwritable = taken | {old for old, name in new.items() if not name.isidentifier()}

        def to(name: str) -> str:
            return new.get(name, name)

        def kept(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(to(name) for name in names if name not in taken)

        def rewritten(text: str) -> str:
            return _VARIABLE.sub(lambda match: to(match[0]), text)

        return replace(
            self,
            sampled=self.sampled and kept(self.sampled),
            unknown_priors=kept(self.unknown_priors),
            other_priors=tuple(map(rewritten, self.other_priors)),
            cuts=tuple(str(Cut.of(cut).substituted(renaming(new))) for cut in self.cuts),
            whole_prior=self.whole_prior and self.whole_prior.renamed(new),
            shifts={to(name): each for name, each in self.shifts.items() if name not in taken},
            aliases={alias: to(name) for alias, name in self.aliases.items() if name not in taken},
            priors={to(name): prior for name, prior in self.priors.items() if name not in taken},
            fixed={to(name): value for name, value in self.fixed.items() if name not in taken},
            formulas={
                to(name): rewritten(text)
                for name, text in self.formulas.items()
                if name not in taken and unwritable.isdisjoint(_VARIABLE.findall(text))
            },
        )
