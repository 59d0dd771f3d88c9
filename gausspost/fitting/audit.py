"""Testing a chain against its own ln P.

Nothing in the chain tells which of the two is right. The audit tells whether they differ, and how.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit, ndtri, stdtrit

from ..density.flow import Flow
from ..diagnostics.region import covered_region
from ..diagnostics.slope import slope_of_log_post
from ..errors import option, spelled
from ..notes import Note, info, reworded, sized
from ..numerics.arrays import Array, Mask
from ..samples.rows import Rows
from ..trust.verdict import AT_ONE_SIGMA, faults_in
from . import settings
from .loss import Cuts


class Audit(NamedTuple):
    agrees: bool = True
    finding: Note | None = None
    counts: bool = False
    """Whether the difference between ln P and the samples belongs in the errors."""
    doubt: tuple[Rows, Array] | None = None
    """If they agree, but not beyond doubt: rows, and the change in ln q that each may need."""


def audit_slope(rows: Rows, log_q: Array) -> Audit:
    """Look for a wrong sign or factor in ln P, by its slope against a rough fit's ``log_q``."""
    slope = slope_of_log_post(rows, log_q)
    if slope > 0 and abs(np.log(slope)) < 6 / np.sqrt(rows.effective_size):
        return Audit()  # a rough fit to few samples is itself that far off
    if slope < 0:
        text = (
            "ln P falls where the samples are densest, so it was not used; it must be "
            "ln(likelihood × prior), not its negative or a chi-squared"
        )
        return Audit(False, Note("ambiguous-column", text))
    causes = "The sampler may be faulty or tempered, the weights lost, or ln P off by a factor"
    return Audit(False, _mismatch(_widths(np.sqrt(slope)), causes, abs(np.sqrt(slope) - 1)), True)


def audit(flow: Flow, rows: Rows, cuts: Cuts | None, scatter: float) -> Audit:
    """Compare the rows with draws from a flow that follows ln P to within ``scatter``."""
    rows, rng = rows.thinned(settings.AUDIT_ROWS[1]), np.random.default_rng(0)
    y = flow.base.sample(rows.budget(4, *settings.AUDIT_ROWS), rng)
    x = flow.inverse(y)
    is_kept = np.isfinite(x).all(axis=0) & (True if cuts is None else cuts.inside(x.T))
    x, y = x[:, is_kept], y[:, is_kept]
    if x.shape[1] < 100:  # ln P leads somewhere else altogether
        return Audit(False, info("ln P does not describe these samples, so it was not used"))
    found = _Comparison(flow, rows, x, flow.base.log_prob(y))
    odds, errors = found.of_weights()
    is_stale = odds > 0.5 and errors > settings.STALE_ERRORS
    excess = np.inf if is_stale else found.excess()
    # ln P is silent where there are no rows, so a fit to it can spill past a cut that we missed.
    if settings.SUSPECT < excess < np.inf:
        region = covered_region(flow, rows, rng)
        region = replace(region, box=np.broadcast_to([-np.inf, np.inf], region.box.shape))
        seen, drawn = region.holds(rows.x.T, rows.x.T), region.holds(x, x)
        least = settings.SPILL if excess < 1 else 0.0
        if rows.weights @ seen - drawn.mean() > least + 1e-9 and found.excess(seen, drawn) < 1:
            text = "the samples avoid a region where ln P goes on smoothly, so ln P was not used"
            return Audit(
                False, info(f"{text}; if the prior had a cut, give it in {option('cuts')}")
            )
    if excess < 1:
        if found.slight is not None:
            text = f"the samples are {found.in_words()}; that is slight, and the errors include it"
            return Audit(finding=info(text), doubt=(rows, found.slight))
        stale = np.sqrt(odds) * np.log(rows.weights * len(rows))
        return Audit(doubt=(rows, stale) if odds > 1e-3 else None)
    if scatter > settings.NOISY:
        text = f"ln P scatters by {scatter:.1g} about the fit and does not follow the samples"
        return Audit(False, info(f"{text}, so it was not used; sampled columns may be missing"))
    causes = "The rows may have been reweighted after ln P was written"
    if not is_stale:
        causes = (
            "The sampler may be faulty or not converged, the weights wrong, or ln P may lack a "
            "term such as the prior, a Jacobian or a later reweighting"
        )
    return Audit(False, _mismatch(found.in_words(), causes, found.largest_shift()), True)


class _Comparison:
    """The means of some test functions, over the rows and over draws from the flow.

    The rows are weighted by q / P. If they follow P, they then follow q, however rough the fit.
    """

    def __init__(self, flow: Flow, rows: Rows, draws: Array, heights: Array) -> None:
        assert rows.log_post is not None
        self.rows, self.d = rows, len(draws)
        y, log_jacobian = flow.forward(np.ascontiguousarray(rows.x.T))
        own_heights = flow.base.log_prob(y)
        residuals = np.nan_to_num(rows.log_post - own_heights - log_jacobian)
        residuals -= rows.quantiles(residuals, [0.5])[0]
        self.factors = np.exp(-residuals.clip(-2, 2))
        # Each parameter, each whitened direction, their squares, and the height in the base.
        both, n = np.block([[rows.x.T, draws], [own_heights, heights]]), len(rows)
        low, middle, high = np.quantile(both[:, n : n + 2000], [0.16, 0.5, 0.84], axis=1)[..., None]
        both = (
            np.nan_to_num(both - middle) / ((high - low) / 2 + 1e-9 * abs(middle) + 1e-300)
        ).clip(-4, 4)
        u = both[:-1] - both[:-1, n:].mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(u[:, n:] @ u[:, n:].T / len(heights))
        z = ((axes / np.sqrt(variances.clip(1e-12))).T @ u).clip(-4, 4)
        table = np.vstack([u, z, u * u, z * z, both[-1]])
        self.seen, self.drawn = table[:, :n], table[:, n:]
        self.slight: Array | None = None
        """Set by `excess`: the change in ln q that would mend a clear but small difference."""

    def _difference(
        self, seen: Array, drawn: Array, factors: Array, size: float
    ) -> tuple[float, float, float]:
        """Of one function's means; its standard error for ``size`` samples; and its spread."""
        mean, variance = (factors * self.rows.weights) @ seen, drawn.var()
        noise = self.rows.error_of_mean(factors * (seen - mean)) ** 2
        # A short chain that has missed a tail underrates its own noise.
        noise = max(noise, variance / size) + variance / len(drawn)
        return mean - drawn.mean(), np.sqrt(noise) + 1e-300, np.sqrt(variance)

    def _factors(self, within: Mask | bool = True) -> Array:
        return self.factors * within / (self.rows.weights @ (self.factors * within))

    def excess(self, rows_within: Mask | bool = True, within: Mask | slice = np.s_[:]) -> float:
        """The largest difference that matters, in units of what chance allows. Above 1 is clear."""
        seen, drawn, d, size = self.seen, self.drawn[:, within], self.d, self.rows.effective_size
        factors, chance = self._factors(rows_within), settings.AUDIT_FALSE_ALARMS
        differences = seen @ (factors * self.rows.weights) - drawn.mean(axis=1)
        plain = -ndtri(chance / 2 / len(seen))
        suspects = abs(differences) > settings.SUSPECT * plain * drawn.std(axis=1) / np.sqrt(size)
        tests = [
            (seen[k], drawn[k], seen[k if k == 4 * d else k % (2 * d)], plain)
            for k in np.flatnonzero(suspects)
        ]
        # A shift can be faint along every axis and still clear along its own direction.
        along = differences[d : 2 * d] @ seen[d : 2 * d], differences[d : 2 * d] @ drawn[d : 2 * d]
        tests.append((*along, along[0], max(np.sqrt(chdtri(d, chance / 4)), plain)))
        excess, largest = 0.0, settings.FAINT_MISMATCH
        for at_rows, at_draws, direction, limit in tests:
            own = min(size, self.rows.effective_size_of(direction))
            limit *= -stdtrit(own / 2, chance / 2 / len(seen)) / plain  # the error is an estimate
            difference, error, spread = self._difference(at_rows, at_draws, factors, own)
            if abs(difference) > settings.LEAST_MISMATCH * spread:
                excess = max(excess, abs(difference) / error / limit)
            if abs(difference) > max(settings.LIKELY * limit * error, largest * spread):
                # One that is not yet clear is partly chance, so it counts as no more than slight.
                largest = abs(difference) / spread
                shift = np.sign(difference) * min(largest, settings.LEAST_MISMATCH)
                self.slight = shift * (at_rows - at_draws.mean()) / spread
        return excess

    def of_weights(self) -> tuple[float, float]:
        """The chance that ln P ignores the rows' importance weights, and the evidence in errors.

        That predicts a difference of known direction and size, so far less is needed to show it.
        """
        rows, counts = self.rows, self.rows.chain.weights[self.rows.chain.weights > 0]
        counts = counts / counts.min()
        if rows.chain.independent or abs(counts - counts.round()).max() < 1e-3:
            return 0.0, 0.0
        features = np.r_[self.d : 2 * self.d, -1]
        seen = self.seen[features] - (self.seen[features] @ rows.weights)[:, None]
        slopes = np.linalg.lstsq(
            (seen * rows.weights) @ seen.T, seen @ (rows.weights * np.log(rows.weights))
        )[0]
        tilt = slopes @ self.seen[features], slopes @ self.drawn[features]
        difference, error, spread = self._difference(*tilt, self._factors(), rows.effective_size)
        if spread < settings.FAINT_MISMATCH:
            return 0.0, 0.0
        expected = rows.weights @ tilt[0] - tilt[0].mean()
        return float(expit(expected * (difference - expected / 2) / error**2)), difference / error

    def _shifts_and_ratios(self) -> tuple[Array, Array]:
        """Of the rows' means, in σ, and of their widths: along each parameter, then each axis."""
        means, spreads = self.seen @ (self._factors() * self.rows.weights), self.drawn.std(axis=1)
        first, second = np.split(means[:-1], 2)
        spreads = spreads[: 2 * self.d]
        return first / spreads, np.sqrt(second - first**2) / spreads

    def largest_shift(self) -> float:
        """By how many σ the difference could move a 68% limit, beyond what chance would."""
        shifts, ratios = self._shifts_and_ratios()
        by_chance = 3 * np.log(4 * self.d) / self.rows.effective_size
        along_one = np.sqrt(max(((abs(shifts) + abs(ratios - 1)) ** 2).max() - by_chance, 0))
        return float(max(along_one, abs(ratios.mean() - 1)))

    def in_words(self) -> str:
        d, names = self.d, self.rows.chain.names
        shifts, ratios = (each[:d] for each in self._shifts_and_ratios())
        common, noise = float(np.exp(np.log(ratios).mean())), 2.5 / self.rows.effective_size**0.5
        moved, odd = abs(shifts).argmax(), abs(np.log(ratios)).argmax()
        said = []
        if abs(ratios[odd] - common) > max(noise, abs(common - 1)):
            said.append(f"{_widths(ratios[odd])} in {names[odd]}")
        elif abs(common - 1) > max(noise / np.sqrt(2 * d), 0.015):
            said.append(_widths(common))
        if abs(shifts[moved]) > max(noise, 0.03) * (1 + 0.5 * len(said)):
            way = "higher" if shifts[moved] > 0 else "lower"
            said.append(
                f"{abs(shifts[moved]):.2g}σ {way} in {names[moved]} than their ln P implies"
            )
        return ", and ".join(said) or "shaped or correlated differently than their ln P implies"


def _widths(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} {'wider' if ratio > 1 else 'narrower'} than their ln P implies"


def _mismatch(how: str, causes: str, shift: float) -> Note:
    note = Note("log-post-mismatch", f"the samples are {how}. {causes}")
    return sized(note, round(min(shift * AT_ONE_SIGMA, 0.99), 5))


def audit_notes(found: Audit, follow: str | None, scatter: float) -> list[Note]:
    """The audit's finding, and what the fit did about it. With ``follow`` it is only a remark."""
    if found.finding is None:
        text = (
            f"ln P scatters by {scatter:.1g} about the fit, so it counts for less; it may be "
            "noisy, or lack columns, or have a shape that the fit cannot follow"
        )
        return [info(text)] if settings.NOISY < scatter < np.inf else []
    if not found.counts:
        return [] if follow == "log_post" else [found.finding]
    if follow:
        chosen = "the samples" if follow == "samples" else "ln P"
        return [info(f"{found.finding}. The fit follows {chosen}, as asked")]
    choose = spelled('follow="samples" or "log_post"', "--follow samples or --follow log_post")
    text = f"{found.finding}. The fit follows the samples, and its errors include the difference"
    if faults_in([found.finding]):
        text += f"; choose with {choose}, or settle it from new likelihood calls with refine"
    else:
        text += ", which is small; refine would remove it"
    return [reworded(found.finding, text)]


def doubt_in_log_q(found: Audit, flow: Flow, rows: Rows) -> tuple[Rows, Array] | None:
    """Rows, and by how much ln q at each would change if the audit's other side were right."""
    if not found.counts or rows.log_post is None:
        return found.doubt
    change = np.nan_to_num(rows.log_post - flow.log_prob(np.ascontiguousarray(rows.x.T)))
    return rows, change.clip(*rows.quantiles(change, [0.002, 0.998])) - np.median(change)
