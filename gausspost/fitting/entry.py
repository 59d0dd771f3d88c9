"""The fit as users call it."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from ..chain import Chain
from ..diagnostics import CrossContour, check_rows
from ..errors import GaussPostError, warn
from ..origin import Origin
from ..parameters import as_count, box_of
from ..posterior import Posterior
from ..record import Record
from ..rows import Rows
from ..stack import Stack
from .auto import choose
from .describe import describe
from .draft import opening
from .marginal_check import marginal_misfits
from .progress import progress_bar
from .recipes import follow, recipe_of
from .refine import refine
from .screening import refuse_unfit, undeclared_edges
from .shortening import shortened
from .trimming import trimmed
from .workers import helped_by

_CHECK_ROWS = 50_000
_AMPLE = 0.05  # fitted numbers for each effective sample, below which ln P adds little
_NOT_CONVERGED = (
    'the optimiser stopped before it converged; try another seed, fewer passes, or model="auto"'
)


def fit(
    source: Any,
    params: str | Iterable[str] | None = None,
    *,
    model: Any = "auto",
    passes: int = 1,
    unbox: bool | None = None,
    seed: int = 0,
    progress: bool | None = None,
    workers: int | Executor = 1,
    **options: Any,
) -> Posterior:
    """Fit an analytic posterior to a chain.

    Parameters
    ----------
    source
        Anything that `read` takes, or a `Joint`.
    params : sequence of str, optional
        The parameters to fit, in order. By default, the sampled ones.
    model
        ``"auto"`` chooses on held-out blocks of the chain. Otherwise ``"gaussian"``; a family of
        one-parameter maps (``"box-cox"``, ``"abc"``, ``"spline"`` or a `Family` subclass);
        ``{parameter: family}``; or a list of steps, such as ``["abc", "bend", "mixture"]``.
    passes : int
        For a family: how many times to apply it, turning to the principal axes in between.
    unbox : bool, optional
        Whether to apply the probit map to every bound, or to none. By default a family unboxes
        the bounds that the samples reach, and other models cut the density there.
    seed : int
        The same seed gives the same posterior.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.
    workers : int or concurrent.futures.Executor
        How many cores to use, or an executor to share the work with. The result is the same.
    **options
        Those of `read`, such as ``burn`` and ``bounds``.

    Warns
    -----
    GaussPostWarning
        If the fit has not converged or fails the cross-contour test, or if the samples end at a
        sharp edge with no declared bound.
    """
    from ..readers import read

    seed, passes = as_count(seed, "seed"), as_count(passes, "passes", 1)
    if hasattr(source, "_as_chain"):  # a Joint, which knows how many samples stand behind it
        how = {"model": model, "passes": passes, "unbox": unbox, "seed": seed, "workers": workers}
        return source.fit(params, progress=progress, **how, **options)
    chain = read(source, params, **options)
    posterior, concerns = fit_chain(
        chain, model, passes=passes, unbox=unbox, seed=seed, progress=progress, workers=workers
    )
    for concern in concerns:
        warn(concern)
    return posterior


def fit_chain(
    chain: Chain,
    model: Any = "auto",
    *,
    passes: int = 1,
    unbox: bool | None = None,
    seed: int = 0,
    progress: bool | None = False,
    workers: int | Executor = 1,
    check: bool = True,
) -> tuple[Posterior, list[str]]:
    """The posterior, and the warnings that it deserves, not yet given."""
    is_auto = isinstance(model, str) and model == "auto"
    if is_auto and (passes != 1 or unbox is not None):
        raise GaussPostError('passes= and unbox= need a named model, such as model="abc"')
    recipe = None if is_auto else recipe_of(model, passes, unbox, chain.names)
    # In another process, a user's family might be missing or, worse, differ.
    may_share = recipe is None or recipe.is_built_in
    with helped_by(workers, may_share), progress_bar(progress) as report:
        rows = Rows.to_fit(chain)
        concerns = refuse_unfit(rows)
        draft = opening(rows, False if recipe is None else recipe.unbox)
        concerns += undeclared_edges(rows)
        record = Record(
            _origin_of_columns(chain), tuple(chain.derived), len(chain), rows.effective_size
        )
        sharpened = False
        if recipe is None:
            stack, gain, error, sharpened = choose(draft, seed, report)
            record = replace(record, gain=gain, gain_error=error)
        else:
            stack, converged = follow(recipe, draft, seed, report)
            concerns += [] if converged else [_NOT_CONVERGED]
        posterior = _finished(stack, rows)
        if check:
            report("check")
            verdict = _verdict(posterior, rows, seed)
            if sharpened and not verdict and len(stack.params) < _AMPLE * rows.effective_size:
                # ln P says nothing of where there are no samples, so q can leak past a hidden cut.
                plain = _finished(refine(stack, rows.thinned(_CHECK_ROWS)).stack, rows)
                if second := _verdict(plain, rows, seed):
                    posterior, verdict, sharpened = plain, second, False
            record = replace(
                record, check_passed=verdict.passed, check_excess=round(verdict.max_excess, 5)
            )
            concerns += [] if verdict else [_failure(verdict, is_auto)]
            concerns += marginal_misfits(posterior, rows) if is_auto else []
    record = replace(
        record,
        recipe=describe(posterior._stack) + ", fitted to the samples and their ln P" * sharpened,
        notes=(*chain.notes, *_unboxing_notes(posterior), *concerns),
    )
    return replace(posterior, _record=record), concerns


def _origin_of_columns(chain: Chain) -> Origin:
    """Without the priors of other parameters, which could outweigh the fit in its file."""
    origin, names = chain._origin, set(chain.names)
    return replace(
        origin,
        priors={name: prior for name, prior in origin.priors.items() if name in names},
        aliases={alias: name for alias, name in origin.aliases.items() if name in names - {alias}},
    )


def _finished(stack: Stack, rows: Rows) -> Posterior:
    chain = rows.chain
    stack = shortened(trimmed(stack, rows), box_of(chain.bounds))
    return Posterior(stack, chain.bounds, tuple(chain.labels), tuple(chain.periodic))


def _verdict(posterior: Posterior, rows: Rows, seed: int) -> CrossContour:
    return check_rows(posterior, rows.thinned(_CHECK_ROWS), marginals=False, seed=seed)


def _failure(verdict: CrossContour, is_auto: bool) -> str:
    remedy = "declare any missing bounds, check the burn-in, or fit only the parameters you need"
    is_narrow = verdict.panels[0].severity < 1.3
    how = " narrowly, as a correct fit does one time in twenty" if is_narrow else ""
    return (
        f"the fit fails its cross-contour test{how}: a contour's mass is off by "
        f"{verdict.max_excess:.1%}; see check(source, marginals=False).plot(), and if that "
        "matters, " + (remedy if is_auto else 'try model="auto"')
    )


def _unboxing_notes(posterior: Posterior) -> list[str]:
    names = [name for i, name in enumerate(posterior.names) if posterior._stack.unboxes(i)]
    if not names:
        return []
    return [
        f"{', '.join(names)} unboxed by the probit map: the density on and beside the bound is "
        "not reliable"
    ]
