"""The evidence of a joint over those of its factors."""

from dataclasses import InitVar, dataclass

import numpy as np

from ..density.replicas import root_mean_square
from ..errors import option
from ..notes import Note, warn
from ..operations.depth import POINTS, largest_shift
from ..priors.counting import Ledger
from ..trust.verdict import (
    LARGEST_LOG_ERROR,
    faults_in,
    imprecision_doubts,
    judge,
    log_error_from,
    weighed,
)
from .base import Result
from .depths import Judged, joint_doubts

_SURE_RATIO = 0.5  # an error that holds as far out as a chain's last sample


@dataclass(frozen=True, repr=False)
class EvidenceRatio(Result):
    """ln[Z_joint / (Z_a Z_b ...)].

    Attributes
    ----------
    log_ratio, error : float
        The error is that of the finite chains and of our own sampling.
    absolute : bool
        False if a prior's normalisation is unknown and was left out; ``notes`` say which.
    notes : list of Note
    reliable : bool

    Examples
    --------
    >>> joint.evidence_ratio().absolute  # both runs' priors are closed boxes
    True
    """

    log_ratio: float
    error: float
    absolute: bool
    notes: list[Note]
    reliable: InitVar[bool] = True

    def __post_init__(self, reliable: bool) -> None:
        vars(self).update(reliable=reliable)

    def __repr__(self) -> str:
        caution = ", not absolute" * (not self.absolute)
        caution += "" if self.reliable else ", NOT RELIABLE"  # type: ignore
        return f"ln of the evidence ratio: {self.log_ratio:.3f} ± {self.error:.3f}{caution}"


def evidence_ratio(judged: Judged, ledger: Ledger) -> EvidenceRatio:
    draws, trust, _, deviations, _ = judged
    unknown, doubts = list(dict.fromkeys(ledger.unknown)), weighed(trust.notes)
    place = min((depth.mass_beyond for depth in trust.depths), default=1.0)
    of_chains = root_mean_square(deviations.mean(axis=0)), log_error_from(doubts, place)
    error = float(np.linalg.norm([draws.log_integral_error, *of_chains]))
    # The height of a tail is known further out than its slope, which sets the joint's means.
    beyond = (depth.samples_beyond or 0 for depth in trust.depths if depth.extrapolated)
    if error < _SURE_RATIO and min(beyond, default=1) >= 1:
        shift = largest_shift(draws.x[:POINTS], deviations)
        of_means = joint_doubts("", trust.depths, shift)
        doubts = [note for note in doubts if note not in of_means]
    own = imprecision_doubts("the evidence ratio", error, "", LARGEST_LOG_ERROR)
    lacks = [Note("not-absolute", text) for text in unknown]
    reliable, notes = judge([] if faults_in(doubts) else own, doubts, lacks)
    if unknown:
        warn(
            Note(
                "not-absolute",
                f"the evidence ratio lacks a constant: {'; '.join(unknown)}. Fit with "
                f"{option('bounds')}, or give the normalised priors with {option('prior')}",
            )
        )
    return EvidenceRatio(draws.log_integral, error, not unknown, notes, reliable)
