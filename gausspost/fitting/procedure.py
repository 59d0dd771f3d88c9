"""From a chain to a density, with its checks."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from ..density.flow import Flow
from ..density.flow_density import FlowDensity
from ..density.record import Record
from ..diagnostics import CrossContour, check_rows
from ..diagnostics.marginal_check import marginal_misfits
from ..errors import GaussPostError, option, spelled
from ..notes import Note
from ..parameters import box_of
from ..samples.chain import Chain, origin_of
from ..samples.origin import Origin
from ..samples.rows import Rows
from .auto import choose
from .describe import describe
from .progress import progress_bar
from .recipes import follow, recipe_of
from .refine import refine
from .screening import refuse_unfit, undeclared_edges
from .shortening import shortened
from .steps.prefix import preprocessed
from .trimming import trimmed
from .workers import helped_by

_CHECK_ROWS = 50_000
_AMPLE = 0.05  # fitted numbers for each effective sample, below which ln P adds little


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
) -> tuple[FlowDensity, list[Note]]:
    """The posterior, and the warnings that it deserves, not yet given."""
    is_auto = isinstance(model, str) and model == "auto"
    if is_auto and (passes != 1 or unbox is not None):
        raise GaussPostError(
            f"{option('passes')} and {option('unbox')} need a named model, such as "
            f"{option('model', 'abc')}"
        )
    recipe = None if is_auto else recipe_of(model, passes, unbox, chain.names)
    with helped_by(workers), progress_bar(progress) as report:
        rows = Rows.to_fit(chain)
        concerns = refuse_unfit(rows)
        prefix = preprocessed(rows, False if recipe is None else recipe.unbox)
        concerns += undeclared_edges(rows)
        record = Record(
            _origin_of_columns(chain), tuple(chain.derived), len(chain), rows.effective_size
        )
        sharpened = False
        if recipe is None:
            flow, gain, error, sharpened = choose(prefix, seed, report)
            record = replace(record, gain=gain, gain_error=error)
        else:
            flow, converged = follow(recipe, prefix, seed, report)
            concerns += [] if converged else [_unconverged()]
        posterior = _finished(flow, rows)
        if check:
            report("check")
            verdict = _verdict(posterior, rows, seed)
            if sharpened and not verdict and len(flow.params) < _AMPLE * rows.effective_size:
                # ln P says nothing of where there are no samples, so q can leak past a hidden cut.
                plain = _finished(refine(flow, rows.thinned(_CHECK_ROWS)).flow, rows)
                if second := _verdict(plain, rows, seed):
                    posterior, verdict, sharpened = plain, second, False
            record = replace(
                record, check_passed=verdict.passed, check_excess=round(verdict.max_excess, 5)
            )
            concerns += [] if verdict else [_failure(verdict, is_auto)]
            concerns += marginal_misfits(posterior, rows) if is_auto else []
    record = replace(
        record,
        recipe=describe(posterior.flow) + ", fitted to the samples and their ln P" * sharpened,
        notes=(*chain.notes, *_unboxing_notes(posterior), *concerns),
    )
    return replace(posterior, record=record), concerns


def _origin_of_columns(chain: Chain) -> Origin:
    """Without the priors of other parameters, which could outweigh the fit in its file."""
    origin, names = origin_of(chain), set(chain.names)
    return replace(
        origin,
        priors={name: prior for name, prior in origin.priors.items() if name in names},
        aliases={alias: name for alias, name in origin.aliases.items() if name in names - {alias}},
    )


def _finished(flow: Flow, rows: Rows) -> FlowDensity:
    chain = rows.chain
    flow = shortened(trimmed(flow, rows), box_of(chain.bounds))
    return FlowDensity(flow, chain.bounds, tuple(chain.labels), tuple(chain.periodic))


def _verdict(posterior: FlowDensity, rows: Rows, seed: int) -> CrossContour:
    return check_rows(posterior, rows.thinned(_CHECK_ROWS), marginals=False, seed=seed)


def _unconverged() -> Note:
    return Note(
        "optimiser",
        "the optimiser stopped before it converged; try another seed, fewer passes, or "
        f"{option('model', 'auto')}",
    )


def _failure(verdict: CrossContour, is_auto: bool) -> Note:
    remedy = "declare any missing bounds, check the burn-in, or fit only the parameters you need"
    is_narrow = verdict.panels[0].severity < 1.3
    plot = spelled("check(source, marginals=False).plot()", "gausspost check --no-marginals --plot")
    how = " narrowly, as a correct fit does one time in twenty" if is_narrow else ""
    return Note(
        "failed-check",
        f"the fit fails its cross-contour test{how}: a contour's mass is off by "
        f"{verdict.max_excess:.1%}; see {plot}, and if that "
        "matters, " + (remedy if is_auto else f"try {option('model', 'auto')}"),
    )


def _unboxing_notes(posterior: FlowDensity) -> list[Note]:
    names = [name for i, name in enumerate(posterior.names) if posterior.flow.unboxes(i)]
    if not names:
        return []
    return [
        Note(
            "unboxed",
            f"{', '.join(names)} unboxed by the probit map: the density on and beside the bound is "
            "not reliable",
            names,
        )
    ]
