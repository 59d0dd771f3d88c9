"""What a source says about its run, beyond the samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..priors.prior import Prior

UNKNOWN_NORMALISATION = "the normalisation of the prior, unless its writer included it"


@dataclass(frozen=True)
class Origin:
    """Where a chain came from, and what its priors and its ln P column mean."""

    source: str = "array"
    """File or root name without its folder, or the kind of object."""
    format: str = "array"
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
