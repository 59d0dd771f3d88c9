"""Draws from a posterior in ArviZ's container."""

from typing import Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..parameters.names import Seed, as_count
from ..storage.provenance import STAMP, stamp_of_draws
from ..trust.verdict import warn_if_in_doubt
from ..version import __version__

_DIMS = ("chain", "draw")


def to_arviz(post: FlowDensity, n: int = 4000, seed: Seed = None) -> Any:
    """n independent draws, one variable for each name, with their ln density as ``lp``.

    They are dealt into four chains if n allows, since ArviZ's diagnostics need more than one.
    """
    n = as_count(n, "the number of draws", 1)
    for name in _DIMS:
        if name in post.names:
            raise GaussPostError(
                f"ArviZ keeps the name {name!r} for a dimension; "
                f"fit with names={{{name!r}: ...}} to call the parameter something else"
            )
    warn_if_in_doubt(post.record.notes)
    import arviz
    import xarray

    chains = 4 if n % 4 == 0 else 1
    draws = post.sample(n, seed).reshape(chains, n // chains, -1)

    def group(columns: dict[str, Any]) -> Any:
        return xarray.Dataset(
            {name: (_DIMS, values.copy()) for name, values in columns.items()},
            coords={"chain": np.arange(chains), "draw": np.arange(n // chains)},
            attrs={
                "inference_library": "gausspost",
                "inference_library_version": __version__,
                STAMP: stamp_of_draws(post),
            },
        )

    groups = {
        "posterior": group({name: draws[..., i] for i, name in enumerate(post.names)}),
        "sample_stats": group({"lp": post.log_prob(draws)}),
    }
    # Both lines have the attribute InferenceData, so only the version tells them apart.
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
