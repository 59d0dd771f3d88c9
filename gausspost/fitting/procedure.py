"""From a chain to a density."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..density.flow_density import FlowDensity
from ..density.record import Record
from ..density.replicas import Replicas
from ..errors import GaussPostError, option
from ..notes import Note
from ..numerics.arrays import Array, Mask
from ..parameters.names import box_of
from ..samples.chain import Chain, origin_of
from ..samples.origin import Origin
from ..samples.rows import Rows
from . import settings
from .auto import choose
from .describe import describe
from .loss import Cuts, Loss
from .progress import progress_bar
from .recipes import follow, recipe_of
from .refine import refine
from .replicas import replicas_of
from .screening import refuse_unfit, undeclared_edges
from .shortening import shortened
from .steps.prefix import preprocessed
from .trimming import trimmed
from .workers import ahead, on_one_thread


class Fitted(NamedTuple):
    density: FlowDensity
    """Without its replicas."""
    concerns: list[Note]
    """The warnings that it deserves, not yet given."""
    replicas: Callable[[], Replicas]
    """Makes them, unless a worker has by then."""

    def whole(self) -> FlowDensity:
        return replace(self.density, replicas=self.replicas())


def fit_chain(
    chain: Chain,
    model: Any = "auto",
    *,
    passes: int = 1,
    unbox: bool | None = None,
    seed: int = 0,
    progress: bool | None = False,
    inside: Callable[[Array], Mask] | None = None,
) -> Fitted:
    is_auto = isinstance(model, str) and model == "auto"
    if is_auto and (passes != 1 or unbox is not None):
        raise GaussPostError(
            f"{option('passes')} and {option('unbox')} need a named model, such as "
            f"{option('model', 'abc')}"
        )
    recipe = None if is_auto else recipe_of(model, passes, unbox, chain.names)
    with on_one_thread(), progress_bar(progress) as report:
        rows = Rows.to_fit(chain)
        concerns = refuse_unfit(rows)
        concerns += undeclared_edges(rows)
        if is_auto and is_complete(chain):
            rows = rows.with_light_rows(settings.LIGHT_DEPTH, settings.LIGHT_ROWS)
        else:
            rows = replace(rows, log_post=None)
        prefix = preprocessed(rows, False if recipe is None else recipe.unbox)
        origin = _origin_of_columns(chain)
        size = min(rows.effective_size, origin.samples_behind or np.inf)
        record = Record(origin, tuple(chain.derived), len(chain), size)
        declared = inside and Cuts(inside, are_declared=True)
        residuals = None
        if recipe is None:
            flow, fitted, loss, residuals, gain, error = choose(prefix, seed, report, declared)
            record = replace(record, gain=gain, gain_error=error)
        else:
            flow, converged = follow(recipe, prefix, seed, report)
            concerns += [] if converged else [_unconverged()]
            fitted = rows.thinned(rows.budget(*settings.FINAL_ROWS))
            loss = Loss.of(fitted, 0.0, declared)
            flow = trimmed(refine(flow, loss).flow if declared else flow, rows)
        box, sharpened = box_of(chain.bounds), loss.log_post_weight > 0
        vouched = sharpened and not origin.samples_behind  # the ln q of a fit is not the true ln P
        flow = shortened(flow, box)
        posterior = FlowDensity(flow, chain.bounds, tuple(chain.labels), tuple(chain.periodic))
    how = seed, not is_auto, residuals if vouched else None
    replicas = ahead(replicas_of, flow, fitted, loss, *how)
    record = replace(
        record,
        recipe=describe(posterior.flow) + ", fitted to the samples and their ln P" * sharpened,
        notes=(*chain.notes, *unboxing_notes(posterior), *concerns),
        follows_log_post=vouched,
    )
    return Fitted(replace(posterior, record=record), concerns, replicas)


def is_complete(chain: Chain) -> bool:
    """Whether the chain has ln P, and the columns of which that is the density."""
    origin = origin_of(chain)
    is_flat = all(name in origin.priors and origin.priors[name].is_flat for name in chain.names)
    if chain.log_post is None or (origin.log_post_is_likelihood and not is_flat):
        return False
    return origin.sampled is None or set(origin.sampled) == set(chain.names)


def _origin_of_columns(chain: Chain) -> Origin:
    """Without the priors of other parameters, which could outweigh the fit in its file."""
    origin, names = origin_of(chain), set(chain.names)
    return replace(
        origin,
        priors={name: prior for name, prior in origin.priors.items() if name in names},
        aliases={alias: name for alias, name in origin.aliases.items() if name in names - {alias}},
    )


def _unconverged() -> Note:
    return Note(
        "optimiser",
        "the optimiser stopped before it converged; try another seed, fewer passes, or "
        f"{option('model', 'auto')}",
    )


def unboxing_notes(posterior: FlowDensity) -> list[Note]:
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
