"""Sharp edges along a sum, a difference or a derived parameter, where no cut is declared."""

from collections.abc import Iterator

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import spelled
from ..notes import Note
from ..numerics.arrays import Array
from ..parameters.formula import Formula, quoted
from ..samples.chain import Chain
from ..samples.edges import sharp_ends
from ..samples.rows import Rows

_ROWS, _DRAWS = 6000, 4000
_MOST_PARAMETERS = 40
_ON_BOUND = 0.1  # σ
_FEWEST_MISSING = 8  # effective samples that the fit expects past the last one


def hidden_cuts(post: FlowDensity, chain: Chain) -> list[Note]:
    """An edge counts only if the fit leaks past it, so bounds and declared cuts never do."""
    names = [name for name in post.names if name not in post.periodic][:_MOST_PARAMETERS]
    if len(post.names) < 2 or not names:
        return []
    rows, draws = Rows.of(chain, _ROWS), post.sample(_DRAWS, 0)
    least = max(_FEWEST_MISSING / rows.effective_size, 6 / _DRAWS)
    own, drawn = (post.derived.values_at(x, post.names, post.derived) for x in (rows.x, draws))
    # What leaks past one parameter's own edge is a missing bound, which the fit reports.
    explained = np.zeros(_DRAWS, dtype=bool)
    for name in names:
        for sign in (1, -1):
            past = sign * drawn[name] > np.max(sign * own[name])
            if past.mean() > least and sharp_ends(rows, sign * own[name])[1]:
                explained |= past
    found = []
    for text, x, y in _combinations(names, list(post.derived), own, drawn):
        for side, past in enumerate((y < x.min(), y > x.max())):
            is_new = past.mean() > least and np.mean(past & ~explained) > past.mean() / 3
            if is_new and sharp_ends(rows, x)[side] and not _is_bound(post, rows, text, x, side):
                found.append((past, text, side, x))
    notes, reported = [], np.zeros(_DRAWS, dtype=bool)
    for past, text, side, x in sorted(found, key=lambda each: -each[0].sum()):
        if np.mean(past & ~reported) > max(least, past.mean() / 2):
            reported |= past
            notes.append(_note(text, side, _edge(rows, x, side), past.mean()))
    return notes


def _combinations(
    names: list[str], derived: list[str], own: dict[str, Array], drawn: dict[str, Array]
) -> Iterator[tuple[str, Array, Array]]:
    for name in derived:
        yield quoted(name), own[name], drawn[name]
    spreads = {name: own[name].std() for name in names}
    for k, a in enumerate(names):
        for b in names[k + 1 :]:
            if "`" not in a + b and 0.03 < spreads[a] / spreads[b] < 30:
                yield f"{quoted(a)} + {quoted(b)}", own[a] + own[b], drawn[a] + drawn[b]
                yield f"{quoted(a)} - {quoted(b)}", own[a] - own[b], drawn[a] - drawn[b]


def _is_bound(post: FlowDensity, rows: Rows, text: str, x: Array, side: int) -> bool:
    """Whether the outermost samples of a combination are just those on a bound of one part."""
    outer = np.argsort(x if side == 0 else -x)[: max(len(x) // 100, 10)]
    for name in {*Formula(text).names} & {*post.names}:
        i = post.names.index(name)
        gaps = np.abs(rows.x[outer, i, None] - post.box[i])
        if ((gaps < _ON_BOUND * rows.x[:, i].std()).mean(axis=0) > 0.8).any():
            return True
    return False


def _edge(rows: Rows, x: Array, side: int) -> float:
    """The roundest number just past the last sample."""
    sign = 2 * side - 1
    last = np.max(sign * x)
    gap = last - rows.quantiles(sign * x, [1 - min(8 / rows.effective_size, 0.1)])[0] + 1e-300
    unit = 10.0 ** np.ceil(np.log10(abs(last) + gap))
    while np.ceil(last / unit) * unit > last + gap:
        unit /= 10
    return float(sign * np.ceil(last / unit) * unit + 0.0)


def _note(text: str, side: int, edge: float, leak: float) -> Note:
    cut = f"{text} {'><'[side]} {edge:.10g}"
    return Note(
        "sharp-edge",
        f"the samples end at a sharp edge along {text}, and {leak:.1%} of the fit lies past it; if "
        "the prior had that cut, declare it with " + spelled(f'cuts=["{cut}"]', f'--cut "{cut}"'),
        Formula(text).names,
    )
