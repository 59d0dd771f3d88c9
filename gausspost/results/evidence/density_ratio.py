"""The Savage-Dickey ratio: a marginal posterior density over the prior's, at one point."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ...density.flow_density import FlowDensity
from ...density.replicas import root_mean_square
from ...diagnostics.marginal_check import sparse_bounds
from ...errors import GaussPostError, option
from ...fitting.inheritance import with_past_of
from ...fitting.pipeline import audit_of_run, fit_chain
from ...fitting.replicas import inheriting, with_replicas
from ...fitting.settings import INHERITED_DRAWS
from ...notes import Note, doubts_in, info, reworded
from ...numerics.arrays import Array
from ...operations.depth import depth_of, extrapolation_doubts
from ...operations.marginalise import marginal as marginal_of
from ...operations.refit import refit
from ...parameters.names import as_count, as_names
from ...readers import read
from ...samples.chain import Chain, origin_of, replaced
from ...samples.convergence import FEWEST_EFFECTIVE, doubts_of
from ...samples.edges import sharp_ends
from ...samples.rows import Rows
from ...storage.given import HasDensity, density_of
from ...trust.extrapolation import REFINE, is_extrapolated
from ...trust.verdict import ONE_PLACE, faults_in, handed_on, log_error_from, weighed
from .priors import log_prior_at
from .results import BayesFactor, warn_of

_DRAWS = 200_000
_FITTED_DRAWS = 20_000
_LARGEST_ERROR = 0.4
_BESIDE_BOUND = 20  # effective samples between a point and a bound, that say nothing of its density
_EXACT = 0.03  # an error in ln q that only a fit to ln P of the right form has


class _Density(NamedTuple):
    log_density: float
    error: float
    doubts: list[Note]
    slight: Sequence[Note] = ()
    """Doubts that the error allows for."""


def savage_dickey(
    source: Any,
    values: Mapping[str, float],
    *,
    prior: Any = None,
    seed: int = 0,
    **options: Any,
) -> BayesFactor:
    """The Bayes factor of a model with some parameters fixed, over the model that frees them.

    It holds if the other parameters have the same prior in both models. It needs no ln P, and
    the chain need not have every column.

    Parameters
    ----------
    source : Posterior, or anything that `read` takes
        The larger model. A chain is the better source: its marginal is fitted directly, and the
        fit is tested against the samples near the point.
    values : mapping
        ``{name: value}``, the point at which the smaller model lies. It may be on a bound.
    prior : optional
        The prior of those parameters; by default, the one that the run's files state.
        It is as for `combine`, or a number: their joint marginal prior density at the point.
    seed : int
        The same seed gives the same result.
    **options
        Those of `read`, for a chain.

    Returns
    -------
    BayesFactor
        A positive ``log_b`` favours the smaller model.

    Warns
    -----
    GaussPostWarning
        If the result is not reliable: the prior is not known, the point lies where the chain had
        too few samples, or the fit does not hold there.

    Examples
    --------
    >>> print(f"{gp.savage_dickey(post, {'omegam': 0.31}, prior='uniform').log_b:.1f}")
    3.0
    """
    if not isinstance(values, Mapping) or not values:
        raise GaussPostError("give the point of the smaller model as {name: value}")
    names, seed = list(as_names(values)), as_count(seed, "seed")
    with threadpool_limits(1):
        if isinstance(source, HasDensity):
            if options:
                raise GaussPostError(f"{next(iter(options))}= is for a chain, not a Posterior")
            whole = post = density_of(source)
            chain = None
            if any(name in post.derived for name in names):
                post = marginal_of(post, names, warns=False)
        else:
            chain = read(source, names, **options)
            whole = post = _fitted(chain, seed).with_record(origin=origin_of(chain), derived=())
        fixed = post.fixed_columns(values)
        point = dict(zip(names, fixed.values(), strict=True))
        log_prior, prior_error, doubts = log_prior_at(point, whole, prior)
        with np.errstate(all="ignore"):
            found = (
                _of_posterior(post, fixed, seed)
                if chain is None
                else _of_chain(post, chain, fixed, audit_of_run(source, chain, options, seed), seed)
            )
    doubts += found.doubts
    found = found._replace(error=float(np.hypot(found.error, prior_error)))
    if not doubts and not found.error < _LARGEST_ERROR:
        doubts.append(
            Note(
                "imprecise",
                f"the chain has too few samples near the point for an error of {found.error:.2g} "
                "to hold; run it for longer, or compare two evidences with bayes_factor",
            )
        )
    warn_of("the Savage-Dickey ratio", doubts)
    account = (
        f"at {post.describe(fixed)}, ln of the marginal posterior density is "
        f"{found.log_density:.3f} and ln of the prior density is {log_prior:.3f}"
    )
    notes = (*doubts, *found.slight, info(account))
    log_b = float(found.log_density - log_prior)
    return BayesFactor(log_b, found.error, not doubts, "savage-dickey", notes)


def _fitted(chain: Chain, seed: int) -> FlowDensity:
    origin = replace(origin_of(chain), sampled=None)
    return fit_chain(replaced(chain, log_post=None, origin=origin), seed=seed).density


class _Neighbourhood:
    """A fitted marginal around one point, and how samples near that point would correct it.

    The correction is a local quadratic in the fit's own coordinates, where the density is nearly
    Gaussian and bounds are still bounds. Its noise is that of a density estimate which assumes
    only smoothness, so it also allows for a fit that is somewhat too stiff.
    """

    def __init__(self, marginal: FlowDensity, point: Array, size: float, seed: int) -> None:
        self.flow, draws = marginal.flow, marginal.sample(_DRAWS, seed)
        self.log_density, self.heights = marginal.log_prob(point), marginal.log_prob(draws)
        y = self.flow.forward(draws.T.copy())[0]
        self.centre = self.flow.forward(point[:, None].copy())[0]
        width = 1.1 * size ** (-1 / (8 + len(y)))
        self.whitener = np.linalg.inv(width * np.linalg.cholesky(np.atleast_2d(np.cov(y))))
        self.pairs = np.array(list(combinations_with_replacement(range(len(y) + 1), 2)))
        features, kernel = self._features(draws)
        gram = (features * kernel) @ features.T / len(draws)
        self.direction = np.linalg.pinv(gram)[0]
        self.variance = float(np.var(self.direction @ features * kernel))

    def _features(self, x: Array) -> tuple[Array, Array]:
        u = self.whitener @ (self.flow.forward(x.T.copy())[0] - self.centre)
        u = np.nan_to_num(u, nan=30.0).clip(-30, 30)
        return np.vstack([np.ones(len(x)), u])[self.pairs].prod(1), np.exp(-(u * u).sum(0) / 2)

    def influence(self, x: Array) -> Array:
        """One value for each sample, whose mean is their density at the point over the fit's."""
        features, kernel = self._features(x)
        return self.direction @ features * kernel

    def corrected(self, mean_influence: float) -> float:
        return float(self.log_density + np.log(np.clip(mean_influence, 1 / math.e, math.e)))

    def tail_doubts(self, size: float) -> list[Note]:
        mass = np.mean(self.heights < self.log_density)
        if not is_extrapolated(size, mass) or self.log_density > np.median(self.heights) - 1:
            return []
        return [
            Note(
                "extrapolation",
                f"the point lies far in the tail, with about {mass * size:.0f} effective samples "
                "beyond it, so the density there is an extrapolation; compare two evidences with "
                f"bayes_factor, or {REFINE}",
            )
        ]


def _of_chain(
    marginal: FlowDensity, chain: Chain, fixed: dict[int, float], mismatches: list[Note], seed: int
) -> _Density:
    rows, point = Rows.of(chain, _DRAWS), np.array(list(fixed.values()))
    near = _Neighbourhood(marginal, point, rows.effective_size, seed)
    influence = near.influence(rows.x)
    noise = max(rows.error_of_mean(influence), np.sqrt(near.variance / rows.kish))
    size, behind = rows.effective_size, origin_of(chain).samples_behind
    if behind:
        size, noise = min(size, behind), np.hypot(noise, np.sqrt(near.variance / behind))
    if origin_of(chain).shifts:  # it was reweighted by a fit, whose error it shares
        still = replace(own := with_replicas(marginal).replicas, steps=0 * own.steps)  # type: ignore
        shifted = with_past_of(chain, replace(marginal, replicas=still))
        noise = np.hypot(noise, root_mean_square(shifted.deviations(point)))
    inherited = weighed([*doubts_of(chain), *handed_on(mismatches, "its fit")], None, ONE_PLACE)
    noise = np.hypot(noise, log_error_from(inherited, has_replicas=False))
    doubts = faults_in(inherited) + (
        near.tail_doubts(size)
        or _beside(sparse_bounds(marginal, rows), marginal, point, rows.x, size)
    )
    doubts += _edge_doubts(rows, marginal, point) + _unboxed_doubts(marginal, fixed, rows.x)
    log_density = near.corrected(float(rows.weights @ influence))
    return _Density(log_density, float(noise), doubts, [n for n in inherited if n not in doubts])


def _of_posterior(post: FlowDensity, fixed: dict[int, float], seed: int) -> _Density:
    keep, point, record = list(fixed), np.array(list(fixed.values())), post.record
    whole = post.sample(_DRAWS, seed)
    draws, exact = whole[:, keep], post.exact_marginal(keep)
    marginal = exact or refit(
        post, [post.names[i] for i in keep], draws[:_FITTED_DRAWS], None, None, seed
    )
    if marginal.log_prob(point) == -np.inf and post.support:
        raise GaussPostError("that point lies past a cut, so the models are not nested there")
    size = record.effective_size or _DRAWS
    near = _Neighbourhood(marginal, point, size, seed + 1)
    log_density = near.log_density if exact else near.corrected(near.influence(draws).mean())
    if marginal is not post or post.replicas is None:
        few = np.s_[:INHERITED_DRAWS]
        deviations = with_replicas(post).deviations(whole[few])
        marginal = inheriting(replace(marginal, record=record), draws[few], deviations)
    depth = depth_of(marginal, "the posterior", point[None], marginal.names)
    doubts = extrapolation_doubts("the point", [depth], "compare two evidences with bayes_factor")
    if not doubts and not (record.follows_log_post and (depth.error or 0.0) < _EXACT):  # type: ignore
        sparse = [note for note in record.notes if note.code == "sparse-bound"]
        if post.replicas is None:  # format 1 kept no such note, so ask the fit itself
            sparse = sparse_bounds(marginal, Rows.of(Chain(draws, independent=True)), size)
        doubts = _beside(sparse, marginal, point, draws, size)
    place = min(depth.mass_beyond, ONE_PLACE)
    inherited = weighed(doubts_in(record.notes), marginal.names, place)
    inherited = [note for note in inherited if note.code != "sharp-edge"]
    doubts += faults_in(inherited) + _unboxed_doubts(post, fixed, draws)
    doubts += _recorded_doubts(post, fixed, draws)
    variance = (depth.error or 0.0) ** 2 + (0 if exact else 2 * near.variance / _DRAWS)  # type: ignore
    if not record.follows_log_post:  # samples alone do not show that the fit's shape is right
        variance = max(variance, near.variance / size / 2)
    error = float(np.hypot(np.sqrt(variance), log_error_from(inherited, place)))
    return _Density(log_density, error, doubts, [n for n in inherited if n not in doubts])


def _recorded_doubts(post: FlowDensity, fixed: dict[int, float], draws: Array) -> list[Note]:
    """What the fit noted of its chain, which draws from the fit no longer show."""
    notes, size = post.record.notes, post.record.effective_size
    doubts = []
    if size is None:
        doubts.append(
            Note(
                "missing-metadata",
                "the posterior does not record how many samples it rests on; pass its chain",
            )
        )
    elif size < FEWEST_EFFECTIVE and not (doubts_in(notes) or post.record.follows_log_post):
        doubts.append(
            Note(
                "short-chain",
                f"its chain is short, with {size:.0f} effective samples; run it for longer",
            )
        )
    # A soft wall is only as well placed as the last sample.
    notes = tuple(Note("sharp-edge", n, n.about) if n.code == "fitted-edge" else n for n in notes)
    for (i, value), values in zip(fixed.items(), draws.T, strict=True):
        if not 0.2 < np.mean(values < value) < 0.8:
            edges = (note for note in notes if note.code == "sharp-edge")
            doubts += [note for note in edges if post.names[i] in (note.about or post.names)]
    return list(dict.fromkeys(doubts))


def _beside(
    sparse: list[Note], marginal: FlowDensity, point: Array, x: Array, size: float
) -> list[Note]:
    """The first of these notes that concerns a bound which the point lies on or beside."""
    for name, value, bounds, values in zip(marginal.names, point, marginal.box, x.T, strict=True):
        bound = bounds[abs(bounds - value).argmin()]
        if np.mean(abs(values - bound) < abs(value - bound)) * size < _BESIDE_BOUND:
            # The note may be of the other bound, if the samples pile against this one.
            near, far = np.quantile(abs(values - bound), [0.05, 0.3])
            for note in sparse:
                if name in note.about and far < 7 * near:
                    return [reworded(note, f"{note}; compare two evidences with bayes_factor")]
    return []


def _edge_doubts(rows: Rows, marginal: FlowDensity, point: Array) -> list[Note]:
    """A smooth fit has half the true density on an active bound that it was not told of."""
    for name, values, value, box in zip(marginal.names, rows.x.T, point, marginal.box, strict=True):
        inner = rows.quantiles(values, [0.05, 0.95])
        ends = np.array([values.min(), values.max()])
        undeclared = np.abs(box - ends) > np.abs(inner - ends)
        beside = np.array([value < inner[0], value > inner[1]])
        if (np.array(sharp_ends(rows, values)) & undeclared & beside).any():
            return [
                Note(
                    "sharp-edge",
                    f"{name} = {value:g} is beside a sharp edge where no bound is declared, and a "
                    "fit smooths such an edge away; give the prior's limits with "
                    f"{option('bounds')}",
                    [name],
                )
            ]
    return []


def _unboxed_doubts(post: FlowDensity, fixed: dict[int, float], draws: Array) -> list[Note]:
    for (i, value), values in zip(fixed.items(), draws.T, strict=True):
        if post.flow.unboxes(i) and not 0.02 < np.mean(values < value) < 0.98:
            return [
                Note(
                    "unboxed",
                    f"{post.names[i]} was unboxed by the probit map, which leaves the density on "
                    f"and beside its bound arbitrary; fit with {option('model', 'auto')}, which "
                    "unboxes only where the density diverges",
                    [post.names[i]],
                )
            ]
    return []
