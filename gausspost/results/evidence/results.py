"""An evidence, and the ratio of two."""

import math
from dataclasses import dataclass

from ...errors import GaussPostError
from ...notes import Note, reworded, warn
from ..base import Result


@dataclass(frozen=True, repr=False)
class Evidence(Result):
    """The result of `evidence`.

    Attributes
    ----------
    log_z : float
        ln of the integral of exp(ln P) over the parameters.
    error : float
        Its standard error.
    reliable : bool
        Whether every test passed. If not, neither number should be used.
    absolute : bool
        False if ln P is known to lack a constant, such as the normalisation of the prior.
    method : str
        ``"reciprocal"``, ``"bridge"`` or ``"regression"``.
    notes : tuple of str
        Why it is not reliable or not absolute, and then what was done and assumed.

    Examples
    --------
    >>> gp.evidence(chain, normalised=True).method
    'reciprocal'
    """

    log_z: float
    error: float
    reliable: bool
    absolute: bool
    method: str
    notes: tuple[Note, ...] = ()

    def __repr__(self) -> str:
        flags = ", NOT RELIABLE" * (not self.reliable) + ", not absolute" * (not self.absolute)
        return f"<Evidence ln Z = {_with_error(self.log_z, self.error)} ({self.method}){flags}>"


@dataclass(frozen=True, repr=False)
class BayesFactor(Result):
    """The result of `bayes_factor` or `savage_dickey`.

    Attributes
    ----------
    log_b : float
        ln of the ratio of evidences. Positive values favour the first model of `bayes_factor`,
        and the model with fixed parameters of `savage_dickey`.
    error : float
        Its standard error.
    reliable : bool
        Whether every test passed. If not, neither number should be used.
    method : str
        ``"evidences"`` or ``"savage-dickey"``.
    notes : tuple of str
        Why it is not reliable, and then what was done and assumed.

    Examples
    --------
    >>> gp.savage_dickey(post, {"omegam": 0.3}, prior="uniform").log_b > 0
    True
    """

    log_b: float
    error: float
    reliable: bool
    method: str
    notes: tuple[Note, ...] = ()

    def __repr__(self) -> str:
        flag = ", NOT RELIABLE" * (not self.reliable)
        return f"<BayesFactor ln B = {_with_error(self.log_b, self.error)} ({self.method}){flag}>"


def bayes_factor(first: Evidence, second: Evidence) -> BayesFactor:
    """The Bayes factor of one model over another, from independent runs on the same data.

    Parameters
    ----------
    first, second : Evidence
        The results of `evidence`. ``log_b`` is ln Z of the first less that of the second.

    Returns
    -------
    BayesFactor

    Warns
    -----
    GaussPostWarning
        If either is not reliable, or not absolute: a missing prior volume does not cancel
        between different models. The result is then not reliable.

    Examples
    --------
    >>> halved = gp.evidence(chain, log_post=chain.log_post - np.log(2))
    >>> print(f"{gp.bayes_factor(gp.evidence(chain, normalised=True), halved).log_b:.2f}")
    0.69
    """
    doubts = []
    for which, each in (("first", first), ("second", second)):
        if not isinstance(each, Evidence):
            raise GaussPostError(
                f"the {which} argument is a {type(each).__name__}, not an Evidence; "
                "call bayes_factor(evidence(chain_1), evidence(chain_2))"
            )
        if not each.reliable:
            code = getattr(each.notes[0], "code", "imprecise") if each.notes else "imprecise"
            doubts.append(Note(code, f"the {which} evidence is not reliable" + _reason(each)))
        elif not each.absolute:
            doubts.append(
                Note(
                    "not-absolute",
                    f"the {which} evidence is not absolute, so ln B holds only if both lack the "
                    "same "
                    "constant" + _reason(each),
                )
            )
    warn_of("the Bayes factor", doubts)
    error = math.hypot(first.error, second.error)
    return BayesFactor(first.log_z - second.log_z, error, not doubts, "evidences", tuple(doubts))


def warn_of(what: str, doubts: list[Note]) -> None:
    if doubts:
        warn(reworded(doubts[0], f"{what} is not reliable: " + ". Also, ".join(doubts)))


def _reason(evidence: Evidence) -> str:
    return f" ({evidence.notes[0]})" if evidence.notes else ""


def _with_error(value: float, error: float) -> str:
    """Both numbers, to two figures of the error."""
    digits = min(max(1 - math.floor(math.log10(error)), 0), 6) if 0 < error < math.inf else 3
    return f"{value:.{digits}f} ± {error:.{digits}f}"
