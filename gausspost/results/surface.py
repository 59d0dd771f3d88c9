"""ln L, or the posterior, as best fits, profiles and significances all see it."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import chdtrc

from ..density.deriving import independent
from ..density.flow_density import FlowDensity
from ..density.replicas import root_mean_square
from ..errors import GaussPostError, option, spelled
from ..notes import Note, grave, info
from ..numerics.arrays import Array, Mask
from ..parameters.names import as_names, columns_of
from ..trust.extrapolation import REFINE
from ..trust.verdict import ONE_PLACE, Verdict, judge, log_error_from
from .peaks import Climber, Peak
from .subject import Subject

_BESIDE = 0.05  # σ

KeptPriors = bool | str | Iterable[str]


class Surface:
    """The function that a profile maximises, and its highest peak.

    That is the density, divided by every prior that the user has not asked to keep.
    """

    def __init__(self, subject: Subject, keep_priors: KeptPriors) -> None:
        self.subject = subject
        kept = subject.names if keep_priors is True else as_names(keep_priors or ())
        columns_of(kept, subject.names)
        self.prior = subject.prior()
        free = [part for part in self.prior.parts if self.prior.roots_of(part).isdisjoint(kept)]
        self.parts = [part for part in free if not part.unknown]
        self.unknown = [part for part in self.prior.unknown_on(subject.names) if part in free]
        roots = {name for part in self.parts for name in self.prior.roots_of(part)}
        self.divided = [name for name in subject.names if name in roots]
        self.climber = Climber(subject, self.height)
        self.peaks = self.climber.search(np.empty(0), draws=400, climbs=10)
        self.best = self.peaks[0]

    def height(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            total, own = self.subject.log_prob(x), self.subject.in_period(x)
            if self.parts:
                values = dict(zip(self.subject.names, np.moveaxis(own, -1, 0), strict=True))
                total = total - self.prior.log_parts(values, self.parts)
        return np.where(np.isfinite(total), total, -np.inf)

    def holding(self, names: Sequence[str]) -> Climber:
        if spare := [name for name in names if name not in independent(self.subject, names)]:
            raise GaussPostError(
                f"{spare[0]} is a function of {', '.join(names[: names.index(spare[0])])}, so it "
                "cannot be set apart from that; leave one out"
            )
        return Climber(self.subject, self.height, names)

    def delta_chi2(self, peaks: Sequence[Peak]) -> tuple[Array, Array]:
        """Δχ² of each peak, with its error. A peak above the best fit replaces it."""
        top = max(peaks, key=lambda peak: peak.height)
        if top.height > self.best.height:
            higher = self.climber.climb(top.x, np.empty(0))
            self.best = higher if higher.height > top.height else top
        values = 2 * (self.best.height - np.array([peak.height for peak in peaks]))
        deviations = self.subject.deviations(np.array([self.best.x, *(peak.x for peak in peaks)]))
        places = [place_of(value) for value in values]
        flaws = [log_error_from(self.subject.notes_on((), place), place) for place in places]
        flaws *= np.sqrt(values.clip(0, 1))  # the best fit shares a flaw with what is beside it
        with np.errstate(all="ignore"):
            return values, 2 * np.hypot(root_mean_square(deviations[1:] - deviations[0]), flaws)

    def extrapolated(self, peaks: Sequence[Peak], held: Sequence[str]) -> Mask:
        """Which peaks lie beyond the chain.

        A parameter whose prior is divided out may stray far, so it is judged as a held one is.
        """
        x = np.array([peak.x for peak in peaks])
        moves = [held, *([name] for name in self.divided)]
        return np.any([self.subject.extrapolated(x, names) for names in moves], axis=0)

    def doubts(self, what: str, peaks: Sequence[Peak], held: Sequence[str] = ()) -> list[Note]:
        """The doubts about a result that rests on these peaks and the best fit."""
        peaks, doubts = [self.best, *peaks], []
        if self.extrapolated(peaks, held).any():
            text = (
                f"{what} is extrapolation: it rests on the tail of a fit, where the chain had too "
                f"few samples; run a longer or tempered chain, or {REFINE}"
            )
            if self.divided:
                text += (
                    f". If only their priors constrain any of {_listed(list(self.divided))}, name "
                    f"those in {option('keep_priors')}"
                )
            doubts.append(Note("extrapolation", text, held))
        elif not all(peak.converged for peak in peaks):
            text = (
                f"the search for {what} did not settle on a peak, as can happen on a very flat "
                "ridge or at an undeclared edge; quote a marginal interval, or declare the edge "
                f"with {option('bounds')} or {spelled('cuts=', '--cut')}"
            )
            doubts.append(Note("search-not-converged", text))
        doubts += self.bound_doubts("unboxed", peaks, self.subject.names)
        return [*doubts, *self._omissions(what), *self._unknown_priors(what)]

    def bound_doubts(self, code: str, peaks: Sequence[Peak], names: Iterable[str]) -> list[Note]:
        """The notes that distrust the density on a bound of these names, if a peak is beside it."""
        subject, x = self.subject, np.array([peak.x for peak in peaks])
        gaps = np.abs(x[..., None] - subject.box).min(axis=(0, 2)) / self.climber.spread
        near = {name for name, gap in zip(subject.names, gaps, strict=True) if gap < _BESIDE}
        notes = (note for fit in subject.fits for note in fit.post.record.notes)
        return [note for note in notes if note.code == code and near & {*names} & {*note.about}]

    def _omissions(self, what: str) -> list[Note]:
        subject = self.subject
        sampled = [n for fit in subject.fits for n in _integrated_out(fit.post)]
        if not (lost := list(dict.fromkeys(sampled))):
            return []
        text = (
            f"{what} is of a marginal, not a full profile: {_listed(lost)} had been integrated "
            "out, not maximised over; fit every sampled parameter"
        )
        return [Note("partial-profile", text)]

    def _unknown_priors(self, what: str) -> list[Note]:
        if not (stay := list(map(str, self.unknown))):
            return []
        unknown = sorted({name for part in self.unknown for name in part.names})
        text = (
            f"{what} still holds what cannot be divided out: {_listed(stay)}; to mean that, pass "
            + spelled("keep_priors=True", "--keep-priors all")
        )
        return [grave(Note("prior-unknown", text, unknown))]

    def verdict(
        self, doubts: list[Note], remarks: Sequence[Note] = (), delta_chi2: float = 0.0
    ) -> Verdict:
        """For a result that reaches this Δχ² from the best fit."""
        divided = [info(f"divided out the prior on {_listed(list(self.divided))}")]
        inherited = self.subject.notes_on((), place_of(delta_chi2))
        return judge(doubts, inherited, [*remarks, *(divided if self.divided else [])])


def place_of(delta_chi2: float) -> float:
    """The mass beyond a peak at this Δχ², for weighing the flaws of a fit."""
    return min(float(chdtrc(1, max(delta_chi2, 0))), ONE_PLACE)


def _integrated_out(post: FlowDensity) -> list[str]:
    """The sampled parameters that the fit lacks.

    There are none if derived parameters were fitted in place of as many sampled ones.
    """
    sampled = post.record.origin.sampled or ()
    lost = [name for name in sampled if name not in post.all_names]
    return lost if len(sampled) > len(post.names) else []


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
