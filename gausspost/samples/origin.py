"""What a source says about its run, beyond the samples."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from ..priors.prior import Prior

UNKNOWN_NORMALISATION = "the normalisation of the prior, unless its writer included it"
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
    """The one-parameter priors that the source states."""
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

    def renamed(self, new: Mapping[str, str]) -> Self:
        """Under new names. What was said of a name that now means another parameter is dropped."""
        taken = set(new.values()) - set(new)
        unwritable = taken | {old for old, name in new.items() if not name.isidentifier()}

        def to(name: str) -> str:
            return new.get(name, name)

        def kept(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(to(name) for name in names if name not in taken)

        return replace(
            self,
            sampled=self.sampled and kept(self.sampled),
            unknown_priors=kept(self.unknown_priors),
            aliases={alias: to(name) for alias, name in self.aliases.items() if name not in taken},
            priors={to(name): prior for name, prior in self.priors.items() if name not in taken},
            fixed={to(name): value for name, value in self.fixed.items() if name not in taken},
            formulas={
                to(name): _VARIABLE.sub(lambda match: to(match[0]), text)
                for name, text in self.formulas.items()
                if name not in taken and unwritable.isdisjoint(_VARIABLE.findall(text))
            },
        )
