"""The entries of a table. Those of a chain are GetDist's own."""

from typing import Any

import numpy as np

from ..errors import GaussPostError, option
from ..interop.getdist import chain_to_mcsamples
from ..interop.lineup import Lineup, labels_of
from ..notes import Note, doubts_in, warn
from ..parameters.names import ends_of
from ..parameters.ranges import wrapped
from ..samples.chain import Chain, replaced, selected
from ..samples.rows import Rows
from ..trust.coverage import FEWEST_BEYOND
from .intervals import Interval, Line, as_level
from .subject import window_of
from .tables import Contents, Table, writer_of
from .text import percent


def tabulate(lineup: Lineup, level: float, format: Any) -> Table:
    write, level = writer_of(format), as_level(level)
    columns = [
        {
            name: _of_chain(entry, name, level)
            if isinstance(entry, Chain)
            else Line(entry, name).interval(level)
            for name in lineup.labels
            if name in labels_of(entry)
        }
        for entry in lineup.entries
    ]
    contents = Contents(lineup.titles, columns, lineup.labels, level, lineup.doubts)
    return Table(write(contents), contents)


def _of_chain(whole: Chain, name: str, level: float) -> Interval:
    chain, rows = selected(whole, [name]), Rows.of(whole)
    x = rows.x[:, whole.names.index(name)]
    if chain.periodic:
        window = window_of(x, ends_of(chain.bounds[name]), rows.weights)
        x = wrapped(x, window)
        chain = replaced(chain, samples=wrapped(chain.samples, window), bounds=None, periodic=())
    mean = float(rows.weights @ x)
    if np.ptp(x) == 0:
        raise GaussPostError(
            f"{name!r} is constant in a chain; leave it out with {option('params')}"
        )
    samples = chain_to_mcsamples(chain)
    samples.updateSettings({"contours": [level]})
    (limit,) = samples.getMargeStats().names[0].limits
    lower = float(limit.lower) if limit.twotail or limit.onetail_lower else None
    upper = float(limit.upper) if limit.twotail or limit.onetail_upper else None
    errors = [0.0]
    for end in (end for end in (lower, upper) if end is not None):
        share, blur = rows.weights @ (x < end), rows.error_of_mean((x < end).astype(float))
        errors.append(float(np.ptp(rows.quantiles(x, share + blur * np.array([-1, 1])))) / 2)
    doubts = doubts_in(chain.notes)
    if (1 - level) * rows.effective_size_of(x) < FEWEST_BEYOND:
        text = (
            f"the chain has too few samples beyond the {percent(level)} limit on {name}; choose a "
            "lower level, or run it for longer"
        )
        doubts.append(Note("imprecise", text, [name]))
    warn(*doubts)
    width = float(np.ptp(rows.quantiles(x, [0.16, 0.84]))) / 2 or float(x.std())
    return Interval(name, level, lower, upper, mean, width, max(errors), not doubts, doubts)
