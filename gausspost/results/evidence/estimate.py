"""The evidence as users call it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import GaussPostError, option
from ...fitting.pipeline import fit_chain
from ...fitting.screening import refuse_unfit
from ...notes import Note, info
from ...numerics.arrays import Array
from ...parameters.names import as_count
from ...readers import read
from ...samplers.calls import Caller
from ...samples.chain import Chain, origin_of
from ...samples.convergence import doubts_of
from ...samples.origin import UNKNOWN_NORMALISATION
from ...samples.rows import Rows
from ...storage.given import HasDensity
from ...trust.verdict import faults_in, weighed
from . import checks
from .bridge import Budget, bridged, evaluated
from .halves import first_half, fitted_to, fitted_to_log_post, held_out
from .priors import with_prior
from .reciprocal import reciprocal
from .regression import regress
from .results import Evidence, warn_of

_METHODS = ("auto", "reciprocal", "bridge", "regression")
_LARGEST_BIAS = 0.02


class _Found(NamedTuple):
    log_z: float
    error: float
    doubts: list[Note]
    account: str


def evidence(
    source: Any,
    params: str | Iterable[str] | None = None,
    *,
    method: str = "auto",
    model: Any = None,
    log_prob: Callable[[Array], Any] | None = None,
    calls: int = 4000,
    pool: Any = None,
    normalised: bool = False,
    prior: Any = None,
    cuts: str | Iterable[str] = (),
    seed: int = 0,
    **options: Any,
) -> Evidence:
    """The Bayesian evidence of a finished chain, with a standard error.

    Parameters
    ----------
    source
        Anything that `read` takes. It needs ln P for each sample, unless ``log_prob`` is given.
    params : sequence of str, optional
        Every sampled parameter and no other, which is the default.
    method : {"auto", "reciprocal", "bridge", "regression"}
        ``"auto"`` is bridge sampling if ``log_prob`` is given, and otherwise reciprocal importance
        sampling, which calls no likelihood. ``"regression"`` is the estimator of Schuhmann,
        Joachimi & Peiris (2016), for posteriors that simple maps make Gaussian.
    model : optional
        The density to fit, as for `fit`. By default ``"auto"``, or ``"abc"`` for a regression.
    log_prob : callable, optional
        ln(likelihood × normalised prior) of one point, an array in the order of the parameters.
    calls : int
        The most times that ``log_prob`` is called.
    pool : optional
        Where to make those calls, as for `refine`.
    normalised : bool
        Say that the stored ln P includes the normalised prior, for a source that cannot say so
        itself, such as emcee. A flat prior written as ``return 0`` does not.
    prior : optional
        The run's prior, as for `combine`, when the stored values or ``log_prob`` are ln L alone.
        Its normalised log is added to them. ``"uniform"`` mends a flat prior written as
        ``return 0``.
    cuts : sequence of str
        Inequalities such as ``"w + wa < 0"``, within which ``prior`` is normalised.
    seed : int
        The same seed gives the same result.
    **options
        Those of `read`, such as ``burn``, ``bounds`` and ``log_post``.

    Returns
    -------
    Evidence

    Raises
    ------
    GaussPostError
        If ln P is missing or has the wrong sign, or the parameters are not the sampled ones.

    Warns
    -----
    GaussPostWarning
        If the result is not reliable.

    Examples
    --------
    >>> z = gp.evidence(chain, normalised=True)  # this chain's ln P integrates to 1
    >>> abs(z.log_z) < 0.01, z.reliable
    (True, True)
    """
    method = _method(method, log_prob, pool)
    seed, calls = as_count(seed, "seed"), as_count(calls, "calls", 200)
    if isinstance(source, HasDensity):
        raise GaussPostError("a Posterior is normalised and has no evidence; pass its chain")
    chain = read(source, params, **options)
    if log_prob is None:
        checks.refuse_wrong_columns(chain)
    doubts: list[Note] = []
    if prior is not None:
        chain, log_prob, doubts = with_prior(chain, log_prob, prior, normalised, cuts)
    elif cuts:
        raise GaussPostError(
            f"cuts= only normalises {option('prior')}; for an ln P that already holds its prior, "
            "leave it out, since the estimate finds any cut by itself"
        )
    with threadpool_limits(1):
        rows = Rows.to_fit(chain)
        _refuse_short(rows)
        doubts += [*faults_in(weighed(doubts_of(chain))), *refuse_unfit(rows)]
    model = ("abc" if method == "regression" else "auto") if model is None else model
    if log_prob is not None:
        found = _by_bridge(
            rows, model, seed, Budget(Caller(log_prob, False, pool, catches=False), calls)
        )
    else:
        with threadpool_limits(1), np.errstate(all="ignore"):
            found = (_by_regression if method == "regression" else _by_reciprocal)(
                rows, model, seed
            )
    doubts += found.doubts
    warn_of("the evidence", doubts)
    lacks = "" if log_prob is not None else origin_of(chain).log_post_lacks
    if normalised and lacks == UNKNOWN_NORMALISATION:
        lacks = ""
    notes = (*doubts, _meaning(lacks), info(found.account), *_stated(chain), *chain.notes)
    notes = tuple(dict.fromkeys(notes))
    return Evidence(float(found.log_z), float(found.error), not doubts, not lacks, method, notes)


def _method(method: str, log_prob: Any, pool: Any) -> str:
    if not isinstance(method, str) or method not in _METHODS:
        raise GaussPostError(f"unknown method {method!r}; use one of {', '.join(_METHODS)}")
    if log_prob is None:
        if method == "bridge" or pool is not None:
            raise GaussPostError("bridge sampling and pool= need your function; pass log_prob=")
        return "reciprocal" if method == "auto" else method
    if not callable(log_prob):
        raise GaussPostError(
            "log_prob must be a function of one point; pass stored values as log_post="
        )
    if method not in ("auto", "bridge"):
        raise GaussPostError(f'method="{method}" does not call log_prob; leave one of them out')
    return "bridge"


def _refuse_short(rows: Rows) -> None:
    needed = 4 * len(rows.chain.names) + 30
    size = len(rows) if len(rows) < needed else rows.effective_size
    if size < needed:
        raise GaussPostError(
            f"the chain is too short: it has about {size:.0f} effective samples, and an evidence "
            f"in {len(rows.chain.names)} dimensions needs at least {needed}; run it for longer, "
            "or check its burn-in"
        )


def _meaning(lacks: str) -> Note:
    if lacks:
        remedy = (
            f"; if so, say {option('normalised', True)}" if lacks == UNKNOWN_NORMALISATION else ""
        )
        return Note("not-absolute", f"ln Z is not absolute, since ln P lacks {lacks}{remedy}")
    return info(
        "ln P is taken to be ln(likelihood × normalised prior); any constant that it leaves out is "
        "missing from ln Z too"
    )


def _stated(chain: Chain) -> list[Note]:
    stated = origin_of(chain).stated_log_z
    return [] if stated is None else [info(f"the sampler itself reported ln Z = {stated:.3f}")]


def _by_reciprocal(rows: Rows, model: Any, seed: int) -> _Found:
    first = first_half(rows)
    halves = rows.take(~first), rows.take(first)
    flows = [fitted_to(half, model, seed) for half in halves]
    doubts = checks.slope_doubts(rows, held_out(flows, rows, first))
    flows = [fitted_to_log_post(flow, half) for flow, half in zip(flows, halves, strict=True)]
    quotient, share = reciprocal(flows, rows, first, np.random.default_rng(seed))
    is_complete = checks.lists_its_parameters(rows.chain)
    doubts = (
        doubts
        or checks.scatter_doubts(rows, held_out(flows, rows, first), first, is_complete)
        or checks.estimate_doubts(quotient)
    )
    account = (
        f"reciprocal importance sampling of about {rows.effective_size:,.0f} effective samples, "
        f"within {share:.1%} of the fitted density; the ratios have a tail index of "
        f"{quotient.tail_index:.2f}"
    )
    return _Found(quotient.log_z, quotient.error, doubts, account)


def _by_bridge(rows: Rows, model: Any, seed: int, budget: Budget) -> _Found:
    calls, whole_first = budget.left, first_half(rows)
    scored, first, is_stored = evaluated(rows, whole_first, budget)
    rows = scored if is_stored else replace(rows, log_post=None)
    with threadpool_limits(1), np.errstate(all="ignore"):
        flows = [fitted_to(rows.take(half), model, seed) for half in (~whole_first, whole_first)]
        doubts = checks.slope_doubts(scored, held_out(flows, scored, first))
        flows = [
            fitted_to_log_post(flow, scored.take(half))
            if half.sum() > 2 * len(flow.params)
            else flow
            for flow, half in zip(flows, (~first, first), strict=True)
        ]
    draws = budget.left
    quotient = bridged(flows, scored, first, budget, np.random.default_rng(seed))
    account = (
        f"bridge sampling with {calls:,} calls of log_prob: {draws:,} at draws from the fit, and "
        f"the rest at samples{', where it agrees with the stored ln P' * is_stored}"
    )
    return _Found(
        quotient.log_z, quotient.error, doubts or checks.estimate_doubts(quotient), account
    )


def _by_regression(rows: Rows, model: Any, seed: int) -> _Found:
    if isinstance(model, str) and model == "auto":
        raise GaussPostError(f"a regression needs a named model, such as {option('model', 'abc')}")
    rows, rng = rows.thinned(30_000), np.random.default_rng(seed)
    flow = fit_chain(rows.to_chain(), model, unbox=True, seed=seed).density.flow
    if len(flow.base) > 1:
        raise GaussPostError("a regression fits one Gaussian; leave the mixture out of the model")
    first = first_half(rows)
    doubts = checks.slope_doubts(rows, held_out([flow, flow], rows, first))
    fit = regress(flow, rows, rng)
    # To second order, residuals of variance v put the regression v/2 above the truth.
    bias = fit.scatter**2 / 2
    error = float(np.hypot(max(fit.analytic_error, fit.bootstrap_error), bias))
    if not doubts and not max(bias, error / 5) < _LARGEST_BIAS:
        doubts.append(
            Note(
                "poor-overlap",
                f"ln P scatters by {fit.scatter:.2g} about the regression, too much for its error "
                "to hold: the maps do not make this posterior Gaussian, or columns were dropped "
                f"from the chain. Use {option('method', 'auto')}",
            )
        )
    if not doubts:
        # A Gaussian that is cut off fits ln P perfectly, and only the samples show the cut.
        check = reciprocal([fit.flow, fit.flow], rows, first, rng)[0]
        doubts = checks.estimate_doubts(check)
        if abs(gap := fit.log_z - check.log_z) > 3 * np.hypot(error, check.error):
            doubts.append(
                Note(
                    "sharp-edge",
                    f"the samples do not fill the fitted Gaussian, which moves ln Z by {gap:.2g}; "
                    f"declare any missing bounds, or use {option('method', 'auto')}",
                )
            )
    account = (
        f"regression: the analytic error is {fit.analytic_error:.2g}, the block bootstrap gives "
        f"{fit.bootstrap_error:.2g}, and the residuals allow a bias of {bias:.2g}"
    )
    return _Found(fit.log_z, error, doubts, account)
