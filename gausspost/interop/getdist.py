"""Posteriors and chains as GetDist takes them. GetDist is imported when first needed."""

import contextlib
import io
from typing import Any

from ..density.flow_density import FlowDensity
from ..notes import as_notes
from ..parameters.names import Seed, as_count
from ..samples.chain import Chain, origin_of
from ..storage.provenance import STAMP, origin_of_draws, stamp_of
from ..trust.verdict import warn_if_in_doubt


def to_mcsamples(
    post: FlowDensity, n: int = 10_000, seed: Seed = None, label: str | None = None
) -> Any:
    """n independent draws as ``MCSamples``, with minus their ln density as ``loglikes``."""
    draws, names = post.sample(as_count(n, "the number of draws", 2), seed), post.all_names
    chain = Chain(
        post.columns(draws, names),
        log_post=post.log_prob(draws),
        names=names,
        bounds=post.limits(range(len(names)))[0],
        labels=[post.label_of(name) for name in names],
        periodic=post.periodic,
        derived=[*post.record.derived, *post.derived],
        independent=True,
        notes=post.record.notes,
        _origin=origin_of_draws(post),
    )
    warn_if_in_doubt(post.record.notes)
    return chain_to_mcsamples(chain, label_of(post) if label is None else label)


def chain_to_mcsamples(chain: Chain, label: str | None = None) -> Any:
    """A copy of a chain as ``MCSamples``, with its names as they are."""
    from getdist import IniFile, MCSamples

    from .getdist_names import parameters_of

    # The constructor would mangle some names, so the real ones go in afterwards.
    stand_ins = [f"p{i}" for i in range(len(chain.names))]
    kept = chain.weights > 0
    with contextlib.redirect_stdout(io.StringIO()):
        samples = MCSamples(
            samples=chain.samples[kept],
            weights=chain.weights[kept],
            loglikes=None if chain.log_post is None else -chain.log_post[kept],
            names=stand_ins,
            label=origin_of(chain).source if label is None else str(label),
            sampler="uncorrelated" if chain.independent else "mcmc",
            settings={"ignore_rows": 0},
        )
    parameters = parameters_of(chain.names, chain.labels, chain.derived, chain.periodic)
    # GetDist has dropped any constant column.
    parameters.names = [parameters.names[stand_ins.index(p)] for p in samples.paramNames.list()]
    samples.setParamNames(parameters)
    samples.setRanges(
        {name: (*ends, name in chain.periodic) for name, ends in chain.bounds.items()}
    )
    samples.properties = IniFile({STAMP: stamp_of(origin_of(chain), as_notes(chain.notes))})
    samples.updateBaseStatistics()
    return samples


def label_of(post: FlowDensity) -> str:
    source = post.record.origin.source
    return "analytic" if source == "array" else f"{source} (analytic)"
