"""Plain tables, among them those that anesthetic and UltraNest write."""

from ...samples.origin import Origin
from ..roles import assign_roles
from ..run import Formula, Notes, Options, Order, Run
from ..text.sheet import Sheet
from . import cobaya, nested, stan

_ANESTHETIC = ("logL", "logP", "logL_birth", "nlive", "chi2", "minuslogprior", "weight column")


def from_sheet(sheet: Sheet, options: Options, notes: Notes) -> Run:
    run = Run(
        list(sheet.names),
        lambda columns: [sheet.read(columns, options, notes).columns],
        Origin(sheet.path.name, "table"),
        labels=dict(sheet.labels),
        first_rows=sheet.first_rows,
        named=sheet.named,
    )
    describe(run, options, notes, bool(sheet.labels))
    return run


def describe(run: Run, options: Options, notes: Notes, is_anesthetic: bool = False) -> None:
    """Give each column its role, knowing the names that some samplers use for their own."""
    if options.format is None:
        stan.refuse_other_output(run.names, run.origin.source)
    if is_anesthetic or {"logL", "logL_birth"} <= set(run.names):
        _describe_anesthetic(run)
    elif run.names[:2] == ["weight", "logl"] and options.weights is not False:
        run.bookkeeping.add("logl")
        run.log_post = Formula.linear(1)
        nested.mark(run, "ultranest")
    assign_roles(run, options, notes)
    cobaya.check_columns(run)


def _describe_anesthetic(run: Run) -> None:
    run.bookkeeping = {name for name in run.names if name.split("__")[0] in _ANESTHETIC}
    if "weight column" in run.names:
        run.weights = Formula.linear(run.names.index("weight column"))
    if "logL_birth" in run.names or "nlive" in run.names:
        run.order = Order.INDEPENDENT
    run.state(format="anesthetic")
    if "logP" in run.names:
        run.log_post = Formula.linear(run.names.index("logP"))
    elif "logL" in run.names:
        run.log_post = Formula.linear(run.names.index("logL"))
        lacks = "the prior, or its normalisation: anesthetic's logL does not say what it holds"
        run.state(log_post_lacks=lacks, log_post_is_likelihood=True)
