"""Plain tables, among them those that anesthetic and UltraNest write."""

import numpy as np

from ...numerics.arrays import Array
from ...samples.origin import Origin
from ..likelihood_column import find_log_like
from ..roles import assign_roles
from ..run import Columns, Formula, Notes, Options, Order, Run, counted
from ..text.sheet import Sheet
from ..unfinished import doubt_unfinished
from . import cobaya, nested, stan

_ANESTHETIC = ("logL", "logP", "logL_birth", "nlive", "chi2", "minuslogprior", "weight column")


def from_sheet(sheet: Sheet, options: Options, notes: Notes) -> Run:
    def load(columns: list[int]) -> list[Columns]:
        table = sheet.read(columns, options, notes)
        for end, stray in (("end", _stray_last_rows), ("top", _stray_first_row)):
            if count := stray(values := table.values):
                if end == "top":
                    values[:-count] = values[count:]
                values.resize((len(values) - count, len(columns)), refcheck=False)
                notes.doubt(
                    "dropped-rows",
                    f"took {counted(count, 'row')} at the {end} of {sheet.path.name} for totals or "
                    "counts, and not for samples",
                )
        return [table.columns]

    run = Run(
        list(sheet.names),
        load,
        Origin(sheet.path.name, "table"),
        labels=dict(sheet.labels),
        first_rows=sheet.first_rows,
        named=sheet.named,
    )
    describe(run, options, notes, bool(sheet.labels))
    if not sheet.has_header:
        find_log_like(run, options, notes, is_file=True)
    return run


def _stray_first_row(table: Array) -> int:
    return int(len(table) >= 30 and _stands_alone(table[0], table[1:]))


def _stands_alone(row: Array, others: Array) -> bool:
    """Whether a row lies far beyond all others in every column, as a sample all but never does."""
    with np.errstate(all="ignore"):
        some = others[:: 1 + len(others) // 5000]
        if not row.size or not (np.abs(row - some[-1]) > np.ptp(some, axis=0)).all():
            return False
        return bool((np.abs(row - some[-1]) > 3 * np.ptp(others, axis=0)).all())


def _stray_last_rows(table: Array) -> int:
    """How many last rows there are from one that holds each column's sum or standard deviation."""
    if len(table) < 30 or not table.size:
        return 0
    if _stands_alone(table[-1], table[:-1]):
        return 1
    some = table[: -4 : 1 + len(table) // 5000]
    low, high = np.fmin.reduce(some), np.fmax.reduce(some)
    for count in (4, 3, 2, 1):
        above, row = table[:-count], table[-count]
        if not ((row < low) | (row > high)).any():
            continue
        with np.errstate(all="ignore"):
            # A row of means may stand between the samples and this row.
            for body in (above[:-1], above):
                for found in (body.sum(axis=0), np.array([column.std() for column in body.T])):
                    if (np.abs(row - found) <= 0.01 * np.abs(found) + 1e-3 * (high - low)).all():
                        is_mean = np.abs(above[-1] - body.mean(axis=0)) <= 1e-3 * (high - low)
                        return count + int(is_mean.all())
    return 0


def describe(run: Run, options: Options, notes: Notes, is_anesthetic: bool = False) -> None:
    """Give each column its role, knowing the names that some samplers use for their own."""
    if options.format is None:
        stan.refuse_other_output(run.names, run.origin.source)
    if is_anesthetic or {"logL", "logL_birth"} <= set(run.names):
        _describe_anesthetic(run, notes)
    elif run.names[:2] == ["weight", "logl"] and options.weights is not False:
        run.bookkeeping.add("logl")
        run.log_post = Formula.linear(1)
        nested.mark(run, "ultranest")
    assign_roles(run, options, notes)
    cobaya.check_columns(run)


def _describe_anesthetic(run: Run, notes: Notes) -> None:
    run.bookkeeping = {name for name in run.names if name.split("__")[0] in _ANESTHETIC}
    if "weight column" in run.names:
        run.weights = Formula.linear(run.names.index("weight column"))
    if "logL_birth" in run.names or "nlive" in run.names:
        run.order = Order.INDEPENDENT
    own = ["logL", "logL_birth", "weight column"]
    if set(own) <= set(run.names) and nested.rests_on_last_points(*run.whole(own).T):
        doubt_unfinished(notes, run.origin.source, nested.ON_LAST_POINTS)
    run.state(format="anesthetic")
    if "logP" in run.names:
        run.log_post = Formula.linear(run.names.index("logP"))
    elif "logL" in run.names:
        run.log_post = Formula.linear(run.names.index("logL"))
        lacks = "the prior, or its normalisation: anesthetic's logL does not say what it holds"
        run.state(log_post_lacks=lacks, log_post_is_likelihood=True)
