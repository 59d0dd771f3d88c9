"""A fit's own tests against its chain, and the size of each flaw that they find."""

import math

from threadpoolctl import threadpool_limits

from ..density.flow_density import FlowDensity
from ..diagnostics import CrossContour
from ..diagnostics.contours import checked_with_draws
from ..diagnostics.marginal_check import Misfit, marginal_misfits, sparse_bounds
from ..diagnostics.misplaced import misplaced_mass
from ..errors import option, spelled
from ..notes import Note, info, reworded, sized
from ..numerics.arrays import Array
from ..samples.rows import Rows
from ..trust.verdict import AT_ONE_SIGMA, faults_in
from . import settings

# A width that is off in all d directions changes a contour's mass by √d times more than it
# changes a cumulative distribution, over this factor.
_PER_CONTOUR = 0.43


def checked(
    post: FlowDensity, rows: Rows, seed: int, is_auto: bool
) -> tuple[FlowDensity, list[Note]]:
    """Test a fit against its rows. Returns it with the results recorded, and any doubts."""
    with threadpool_limits(1):
        rows = rows.thinned(settings.CHECK_ROWS)
        test, draws = checked_with_draws(post, rows, False, seed)
        misfits = marginal_misfits(post, rows, draws) if is_auto else {}
        sparse = sparse_bounds(post, rows)
    edges = [note.about or post.names for note in post.record.notes if note.code == "sharp-edge"]
    misfits = {
        names: each for names, each in misfits.items() if not any({*names} & {*e} for e in edges)
    }
    notes = [] if test else [_failure(test, post, rows, draws, is_auto)]
    if misfits:
        notes.append(_misfit(misfits, misplaced_mass(post, rows, draws, misfits)))
    if edges or faults_in(notes[1:]):  # the failed test is then an effect, and not the cause
        notes = [info(note) if note.code == "failed-check" else note for note in notes]
    post = post.with_record(
        check_passed=test.passed,
        check_excess=round(test.max_excess, 5),
        notes=(*post.record.notes, *sparse, *notes),
    )
    return post, [note for note in notes if note.code != "info"]


def _failure(
    test: CrossContour, post: FlowDensity, rows: Rows, draws: Array, is_auto: bool
) -> Note:
    text = f"the fit fails its cross-contour test: a contour's mass is off by {test.max_excess:.1%}"
    if test.panels[0].severity < settings.CLEAR_FAILURE:
        return info(f"{text}. That is a narrow failure, as a correct fit has one time in twenty")
    # A fit to ln P does not share the chain's chance excesses, which then count against it.
    if post.record.follows_log_post and test.max_excess < settings.LEAST_EXCESS:
        return info(f"{text}, which only a chain this long could show")
    remedy = "declare any missing bounds or cuts, check the burn-in, or fit fewer parameters"
    plot = spelled("check(source, marginals=False).plot()", "gausspost check --no-marginals --plot")
    remedy = remedy if is_auto else f"try {option('model', 'auto')}"
    size = max(
        misplaced_mass(post, rows, draws, ([name] for name in post.all_names)),
        _PER_CONTOUR * test.max_excess / math.sqrt(len(post.names)),
    )
    return _measured(Note("failed-check", text), size, f"see {plot}, and {remedy}")


def _misfit(misfits: dict[tuple[str, ...], Misfit], size: float) -> Note:
    shown = [f"{' and '.join(map(repr, names))} ({each.text})" for names, each in misfits.items()]
    rest = f", and {len(shown) - 3} more" * (len(shown) > 3)
    note = Note(
        "marginal-misfit",
        f"the fit misses the marginal of {', of '.join(shown[:3])}{rest}",
        dict.fromkeys(name for names in misfits for name in names),
    )
    remedy = (
        "declare any bounds, periods or cuts that they have, or fit them with fewer others, by "
        + option("params")
    )
    return _measured(note, max(size, *(each.mass for each in misfits.values())), remedy)


def _measured(note: Note, size: float, remedy: str) -> Note:
    """Add the flaw's size to a note, and the remedy if the flaw is large enough to need one."""
    note = sized(note, round(min(size, 0.99), 5))
    effect = f"{note}. That could move a 68% limit by {size / AT_ONE_SIGMA:.1g}σ"
    ending = f"; {remedy}" if faults_in([note]) else ", which the errors include"
    return reworded(note, effect + ending)
