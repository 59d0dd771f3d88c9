"""The densities from which importance sampling draws, and fitting them to earlier calls."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from ..density.flow import Flow
from ..density.flow_density import FlowDensity
from ..density.plain import Data, entry, interval_data, intervals, number
from ..errors import GaussPostError, option
from ..fitting.auto import choose
from ..fitting.quick_fit import widened
from ..fitting.settings import LIGHT_DEPTH
from ..fitting.steps.autoregressive import with_correlations
from ..fitting.steps.prefix import preprocessed
from ..fitting.workers import on_one_thread
from ..numerics.arrays import Array, Index, Mask
from ..parameters.names import Bound, as_bounds, box_of
from ..samples.chain import Chain, replaced
from ..samples.rows import Rows

SHARES = np.array([0.72, 0.08, 0.15, 0.05])
"""Of the draws: from the fit, from the fit over a wider base, from the fit enlarged about its
centre, which crosses any false edge that its maps have learned, and from a Student t."""
_FREEDOM = 2  # of the t, whose tails are then heavier than those of any target with a variance
_MASS_DRAWS = 40_000, 4000, 8000, 4000  # that measure the share of each part within the region
_LEAST_MASS = 1e-3
_ROWS = 3000  # enough for a proposal


@dataclass(frozen=True)
class Region:
    """Where the function may be called."""

    bounds: Mapping[str, Bound]
    periodic: Sequence[str] = ()
    passes_cuts: Callable[[Array], Mask] | None = None

    def holds(self, x: Array) -> Mask:
        lower, upper = box_of(self.bounds).T
        inside = ((lower < x) & (x < upper)).all(axis=1)
        return inside if self.passes_cuts is None else inside & self.passes_cuts(x)

    def chain(self, x: Array, weights: Array | None = None, log_post: Array | None = None) -> Chain:
        names = list(self.bounds)
        return Chain(
            x, weights, log_post, names, self.bounds, periodic=self.periodic, independent=True
        )


@dataclass(frozen=True, eq=False)
class Proposal:
    """A fit, and three wider densities that find what it misses. Each is cut to the region."""

    fit: FlowDensity
    stretch: float
    """The factor on the fit's widths: above 1 while it is still on its way to the target."""
    region: Region

    @cached_property
    def _flows(self) -> list[FlowDensity]:
        wider = 1 + 1.5 / len(self.fit.names) ** 0.5  # its draws then still overlap the fit's
        return [widened(self.fit, {self.stretch * each: 1.0}) for each in (1.0, wider)]

    @cached_property
    def _student(self) -> tuple[Array, Array, Any]:
        """Its centre and widths, and the t in those units. The fit's wildest draws are ignored."""
        x = self._flows[0].flow_draws(2000, np.random.default_rng(0))
        x = x[np.isfinite(x).all(axis=1)]
        x = x.clip(*np.quantile(x, [0.002, 0.998], axis=0))
        d = x.shape[1]
        shape = np.atleast_2d(np.corrcoef(x.T)) + 1e-8 * np.eye(d)
        return x.mean(axis=0), 1.5 * x.std(axis=0), multivariate_t(np.zeros(d), shape, _FREEDOM)

    @property
    def _enlargement(self) -> float:
        return 1 + 0.3 / len(self.fit.names) ** 0.5

    def _draws(self, part: int, n: int, rng: np.random.Generator) -> Array:
        """Those of n that fall within the region."""
        centre, widths, t = self._student
        if part < 2:
            x = self._flows[part].flow_draws(n, rng)
        elif part == 2:
            x = centre + self._enlargement * (self._flows[0].flow_draws(n, rng) - centre)
        else:
            x = centre + widths * t.rvs(n, random_state=rng).reshape(n, -1)
        return x[self.region.holds(x)]

    @cached_property
    def masses(self) -> Array:
        """The share of each part within the region."""
        rng = np.random.default_rng(1)
        return np.array([len(self._draws(k, n, rng)) / n for k, n in enumerate(_MASS_DRAWS)])

    @property
    def mass_error(self) -> float:
        """The relative error that `masses` leave in the normalisation."""
        variances = (1 - self.masses) / np.maximum(self.masses, _LEAST_MASS) / _MASS_DRAWS
        return float(np.sqrt(self.shares**2 @ variances))

    @cached_property
    def shares(self) -> Array:
        shares = SHARES * (self.masses > _LEAST_MASS)
        if not shares.any():
            raise GaussPostError(
                "almost none of the start lies within the bounds and cuts; check the direction "
                f"and the units of each in {option('bounds')} and {option('cuts')}"
            )
        return shares / shares.sum()

    def counts(self, n: int) -> Index:
        """How many of n draws come from each part."""
        return np.diff(np.round(np.cumsum(np.r_[0, self.shares]) * n)).astype(int)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """The draws of one part follow those of the last."""
        parts = []
        for part, count in enumerate(self.counts(n)):
            x = np.empty((0, len(self.fit.names)))
            while len(x) < count:
                x = np.r_[x, self._draws(part, int(count / self.masses[part]) + 10, rng)]
            parts.append(x[:count])
        return np.concatenate(parts)

    def log_density(self, x: Array, n: int) -> Array:
        """ln of the number of draws for each unit of volume, among n, at points of the region."""
        centre, widths, t = self._student
        parts = [flow.array_log_prob(x) for flow in self._flows]
        shrunk = self._flows[0].array_log_prob(centre + (x - centre) / self._enlargement)
        parts.append(shrunk - len(centre) * np.log(self._enlargement))
        parts.append(np.reshape(t.logpdf((x - centre) / widths), -1) - np.log(widths).sum())
        factors = self.counts(n) / np.maximum(self.masses, _LEAST_MASS)
        return logsumexp(parts, axis=0, b=factors[:, None])

    def to_data(self) -> Data:
        flow, box = self.fit.flow.to_data(), interval_data(self.fit.box)
        return {"flow": flow, "box": box, "stretch": self.stretch}

    @classmethod
    def from_data(cls, data: Data, region: Region) -> Self:
        names = list(region.bounds)
        box = intervals(data, "box", len(names))
        flow = Flow.from_data(entry(data, "flow"), box)
        return cls(FlowDensity(flow, as_bounds(box, names), names), number(data, "stretch"), region)


def fit_to(chain: Chain, follow: str | None) -> FlowDensity:
    """An unchecked fit. Rows of no weight still count through their ln P."""
    weights = chain.weights
    for _ in range(5):  # a fit holds out a tenth of the weight at a time, so no row may have more
        weights = np.minimum(weights, weights.sum() / 14)
    rows = Rows.of(replaced(chain, weights=weights), _ROWS)
    if chain.log_post is not None:
        rows = rows.with_light_rows(LIGHT_DEPTH, _ROWS)
    with on_one_thread():
        try:
            flow = choose(preprocessed(rows), 0, lambda step: None, None, follow).flow
        except ValueError:  # the search needs more rows; a poor proposal costs only a round
            flow = with_correlations(preprocessed(rows)).closed()
    return FlowDensity(flow, chain.bounds, chain.names, chain.periodic)
