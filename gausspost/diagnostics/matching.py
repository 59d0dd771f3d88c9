"""Reading the columns of a source that belong to a density."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import GaussPostError, option, rename_option
from ..readers import read
from ..samples.chain import Chain


def read_matching(source: Any, names: Sequence[str] | None, options: Mapping[str, Any]) -> Chain:
    """The named columns, in order. A source with no names of its own takes these."""
    if names is None:
        return read(source, **options)
    if "params" in options:
        raise GaussPostError(
            f"the columns are chosen by the posterior's names, so {option('params')} has no use "
            "here; check posterior.marginal(params), or rename columns with "
            f"{rename_option('names')}"
        )
    names = list(names)
    if options.get("names") is not None:
        return read(source, names, **options)
    renamed = {**options, "names": names}
    is_bare = isinstance(source, np.ndarray) and source.dtype.names is None
    if is_bare and source.shape[-1:] == (len(names),):
        return read(source, names, **renamed)
    try:
        return read(source, names, **options)
    except GaussPostError:
        if not _is_nameless(source, len(names), options):
            raise
    return read(source, names, **renamed)


def _is_nameless(source: Any, d: int, options: Mapping[str, Any]) -> bool:
    columns = {key: options[key] for key in options if key not in ("bounds", "labels", "periodic")}
    try:
        return read(source, **columns).names == [f"x{i}" for i in range(d)]
    except GaussPostError:
        return False
