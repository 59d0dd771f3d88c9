"""The result of `refine`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..notes import Note, info
from ..samples.chain import Chain, origin_of
from ..samples.origin import UNKNOWN_NORMALISATION
from ..trust.verdict import faults_in
from .base import Result
from .evidence.results import Evidence

if TYPE_CHECKING:
    from ..operations.refinement.finish import Finished
    from ..posterior import Posterior


@dataclass(frozen=True, repr=False)
class Refined(Result):
    """The result of `refine`.

    Attributes
    ----------
    posterior : Posterior
        The fit to the weighted calls and their ln P. Its errors include any difference from them.
    evidence : Evidence
        ln of the integral of exp(``log_post``) within the bounds and cuts.
    chain : Chain
        Every call, with its weight and ln P. For a Cobaya model with derived parameters, it has
        those as columns, and leaves out the calls that did not give them.
    calls : int
        The number of points at which the function was called, with any from a checkpoint.
    effective_size : float
        How many independent samples the weighted calls are worth.
    pareto_k : float
        How heavy the tail of the weights is. Below 0.7 is good. A larger value matters only if
        some call has much of the weight.
    reliable : bool
        Whether every test passed. If not, the numbers should not be used.
    notes : tuple of Note
        Why it is not reliable, and then what was done and assumed.

    Examples
    --------
    >>> found = gp.refine(post, post, effective_size=200)  # a normalised density has ln Z = 0
    >>> abs(found.evidence.log_z) < 0.05, found.calls < 300
    (True, True)
    """

    posterior: Posterior
    evidence: Evidence
    chain: Chain
    calls: int
    effective_size: float
    pareto_k: float
    reliable: bool
    notes: tuple[Note, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Refined {', '.join(self.posterior.names)}: {self.calls:,} calls, effective size "
            f"{self.effective_size:,.0f}, Pareto's k {self.pareto_k:.2f}"
            f"{', NOT RELIABLE' * (not self.reliable)}>"
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON: the posterior as its summary, and without the chain.

        Returns
        -------
        dict

        Examples
        --------
        >>> gp.refine(post, post, effective_size=200).to_dict()["reliable"]
        True
        """
        data = super().to_dict() | {"posterior": self.posterior.summary().to_dict()}
        return {key: value for key, value in data.items() if key != "chain"}


def result_of(found: Finished, posterior_of: Callable[..., Posterior]) -> Refined:
    lacks, notes = origin_of(found.chain).log_post_lacks, found.chain.notes
    is_absolute = lacks in ("", UNKNOWN_NORMALISATION)
    meaning = info(
        "ln P is taken to be ln(likelihood × normalised prior); any constant that it leaves out is "
        "missing from ln Z too"
    )
    if not is_absolute:
        meaning = Note("not-absolute", f"ln Z is not absolute, since ln P lacks {lacks}")
    doubts = faults_in(notes)
    notes = list(dict.fromkeys([*doubts, meaning, *notes]))
    evidence = Evidence(
        found.log_z, found.log_z_error, not doubts, is_absolute, "importance", tuple(notes)
    )
    post = posterior_of(found.density)
    return Refined(
        post,
        evidence,
        found.chain,
        found.calls,
        found.effective_size,
        found.pareto_k,
        post.reliable and not doubts,
        tuple(post.notes),
    )
