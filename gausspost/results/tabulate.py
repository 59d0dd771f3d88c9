"""The entries of a table. For a chain with one mode they are GetDist's own."""

import contextlib
import io
from typing import Any

import numpy as np

from ..errors import GaussPostError, option
from ..notes import Note, doubts_in
from ..parameters.names import ends_of
from ..parameters.ranges import wrapped
from ..samples.chain import Chain, replaced, selected
from ..samples.rows import Rows
from ..trust.extrapolation import is_extrapolated
from ..trust.verdict import judge, weighed
from .intervals import Interval, Line, Piece, as_level, as_pieces, modes_note
from .limits import Curve
from .lineup import Lineup, labels_of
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
    pieces, errors = _pieces(chain, level), [0.0]
    for end in (end for piece in pieces for end in piece if end is not None):
        share, blur = rows.weights @ (x < end), rows.error_of_mean((x < end).astype(float))
        errors.append(float(np.ptp(rows.quantiles(x, share + blur * np.array([-1, 1])))) / 2)
    doubts = []
    if is_extrapolated(rows.effective_size_of(x), 1 - level):
        text = (
            f"the chain has too few samples beyond the {percent(level)} limit on {name}; choose a "
            "lower level, or run it for longer"
        )
        doubts.append(Note("imprecise", text, [name]))
    inherited = weighed(doubts_in(chain.notes), [name], 1 - level)
    verdict = judge(doubts, inherited, modes_note(name, level, pieces))
    width = float(np.ptp(rows.quantiles(x, [0.16, 0.84]))) / 2 or float(x.std())
    facts = pieces[0][0], pieces[-1][1], mean, width, max(errors)
    return Interval(name, level, *facts, *verdict, pieces)


def _pieces(chain: Chain, level: float) -> list[Piece]:
    """The interval of a chain with one column, from GetDist's smoothed density."""
    from getdist import MCSamples

    kept, bound = chain.weights > 0, chain.bounds[chain.names[0]]
    x, weights = chain.samples[kept, 0], chain.weights[kept]
    with contextlib.redirect_stdout(io.StringIO()):
        samples = MCSamples(
            samples=x[:, None],
            weights=weights,
            names=["x"],
            ranges={"x": bound},
            sampler="uncorrelated" if chain.independent else "mcmc",
            settings={"ignore_rows": 0, "contours": [level]},
        )
    smooth, order = samples.get1DDensity("x"), np.argsort(x)
    is_bound = np.isclose(smooth.x[[0, -1]], ends_of(bound), 0, 1e-9 * np.ptp(smooth.x))
    density = smooth.P / smooth.P.max()
    curve = Curve(x[order], weights[order] / weights.sum(), smooth.x, density, is_bound)
    if len(pieces := as_pieces(curve.pieces(level, curve.rule(level)))) > 1:
        return pieces
    (limit,) = samples.getMargeStats().names[0].limits
    lower = float(limit.lower) if limit.twotail or limit.onetail_lower else None
    return [(lower, float(limit.upper) if limit.twotail or limit.onetail_upper else None)]
