"""A fit's own tests against its chain."""

from threadpoolctl import threadpool_limits

from ..density.flow_density import FlowDensity
from ..diagnostics import CrossContour
from ..diagnostics.contours import checked_with_draws
from ..diagnostics.marginal_check import marginal_misfits, sparse_bounds
from ..errors import option, spelled
from ..notes import Note, info
from ..samples.rows import Rows
from . import settings


def checked(
    post: FlowDensity, rows: Rows, seed: int, is_auto: bool
) -> tuple[FlowDensity, list[Note]]:
    """With the verdicts in its record; and the warnings, one for each cause."""
    with threadpool_limits(1):
        rows = rows.thinned(settings.CHECK_ROWS)
        verdict, draws = checked_with_draws(post, rows, False, seed)
        faults = marginal_misfits(post, rows, draws) if is_auto else {}
        sparse = sparse_bounds(post, rows)
    edges = [note.about or post.names for note in post.record.notes if note.code == "sharp-edge"]
    faults = {
        names: text for names, text in faults.items() if not any({*names} & {*e} for e in edges)
    }
    notes = [] if verdict else [_failure(verdict, is_auto, post.record.follows_log_post)]
    if faults:
        notes.append(_misfit(faults))
    if edges or len(notes) > 1:  # the failed test is then an effect, and not the cause
        notes = [info(note) if note.code == "failed-check" else note for note in notes]
    post = post.with_record(
        check_passed=verdict.passed,
        check_excess=round(verdict.max_excess, 5),
        notes=(*post.record.notes, *sparse, *notes),
    )
    return post, [note for note in notes if note.code != "info"]


def _failure(verdict: CrossContour, is_auto: bool, follows_log_post: bool) -> Note:
    text = (
        f"the fit fails its cross-contour test: a contour's mass is off by {verdict.max_excess:.1%}"
    )
    if verdict.panels[0].severity < settings.CLEAR_FAILURE:
        return info(f"{text}. That is a narrow failure, as a correct fit has one time in twenty")
    # A fit to ln P does not share the chain's chance excesses, which then count against it.
    if verdict.max_excess < settings.LEAST_EXCESS * (1 + follows_log_post):
        return info(f"{text}, which only a chain this long could show")
    remedy = "declare any missing bounds or cuts, check the burn-in, or fit fewer parameters"
    plot = spelled("check(source, marginals=False).plot()", "gausspost check --no-marginals --plot")
    remedy = remedy if is_auto else f"try {option('model', 'auto')}"
    return Note("failed-check", f"{text}; see {plot}, and if that matters, {remedy}")


def _misfit(faults: dict[tuple[str, ...], str]) -> Note:
    shown = [f"{' and '.join(map(repr, names))} ({fault})" for names, fault in faults.items()]
    rest = f", and {len(shown) - 3} more" * (len(shown) > 3)
    return Note(
        "marginal-misfit",
        f"the fit misses the marginal of {', of '.join(shown[:3])}{rest}; declare any bounds, "
        f"periods or cuts that they have, or fit them with fewer others, by {option('params')}",
        dict.fromkeys(name for names in faults for name in names),
    )
