"""CmdStan's CSV files."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...errors import GaussPostError, option
from ...numerics.arrays import Array
from ...samples.origin import Origin
from ..run import Columns, Notes, Options, Order, Run, counted
from ..text.lines import opened
from ..text.sheet import Sheet


def recognises(sheet: Sheet) -> bool:
    """A table that joins several of Stan's files, and numbers its chains, is a plain table."""
    names = {name.lower() for name in sheet.names}
    return "lp__" in names and not names & {"chain", "chain__", ".chain"}


def refuse_other_output(names: list[str], source: str, head: Sequence[str] = ()) -> None:
    """Only Hamiltonian sampling gives a posterior chain. Without comments, the columns tell."""
    settings = (
        _settings(head) if any("stan_version" in line for line in head) or "lp__" in names else {}
    )
    own = [name for name in names if not name.endswith("__")]
    points = own[: len(own) // 3]
    if settings.get("method", "sample") != "sample":
        kind = f"{settings['method']} method"
    elif settings.get("algorithm", "hmc") != "hmc":
        kind = f"{settings['algorithm']} algorithm"
    elif {"log_g__", "log_q__", "lp_approx__"} & set(names):
        kind = "approximate methods"
    elif "lp__" in names and own and own == [f"{p}{n}" for p in ("", "p_", "g_") for n in points]:
        kind = "diagnostics, in unconstrained space"
    else:
        return
    raise GaussPostError(
        f"{source} is the output of Stan's {kind}, not a posterior chain; to use its rows all the "
        f"same, pass {option('format', 'table')} and {option('params')}"
    )


def _settings(head: Sequence[str]) -> dict[str, str]:
    matches = (re.match(r"#\s*(\w+)\s*=\s*(\w+)", line) for line in head)
    return {match[1]: match[2] for match in matches if match}


def from_sheet(sheet: Sheet, head: list[str], options: Options, notes: Notes) -> Run:
    path, columns, settings = sheet.path, sheet.names, _settings(head)
    names = [re.sub(r"\.([\d.]+)$", lambda m: f"[{m[1].replace('.', ',')}]", c) for c in columns]

    def load(wanted: list[int]) -> list[Columns]:
        flags = [names.index("divergent__")] if "divergent__" in names else []
        table = sheet.read(wanted + flags, options, notes)
        # Without saved warm-up, this comment stands above the first row.
        warm = next((row for row, text in table.comments if "Adaptation terminated" in text), None)
        if warm is None and settings.get("save_warmup", "0") in ("1", "true"):
            steps, thin = (
                re.sub(r"\D", "", settings.get(key, "")) for key in ("num_warmup", "thin")
            )
            warm = -(-int(steps or 0) // max(int(thin or 1), 1))
        if warm:
            notes.add(f"dropped the {counted(warm, 'warm-up draw')} that Stan saved")
        if warm and warm >= len(table.values):
            raise GaussPostError(f"{path} holds only warm-up draws; wait for the run to go on")
        values = table.values[warm:]
        if flags and (count := int((values[:, -1] > 0).sum())):
            notes.doubt(
                "divergences",
                f"{path.name} has {counted(count, 'divergence')}; the draws may be biased",
            )
        return [list(values.T)[: len(wanted)]]

    missing = (
        "Stan's lp__ includes the Jacobians of its own transforms and may drop constants; pass "
        "log_post, or log_post='lp__' if no parameter is constrained and all terms use target +="
    )
    run = Run(
        names,
        load,
        Origin(path.name, "stan", log_post_missing=missing),
        Order.SETTLED,
        bookkeeping={name for name in names if name.endswith("__")},
        named=sheet.named,
        aliases=dict(zip(columns, names, strict=True)),
    )
    for name in names:
        if "[" in name:
            run.vectors.setdefault(name.partition("[")[0], []).append(name)
    freedoms = _freedoms(path, options.encoding, settings.get("save_warmup") in ("1", "true"))
    # Stan writes lp__ first. If it is elsewhere, the order of the columns tells us nothing.
    if freedoms and len(sheet.first_rows) > 2 and names[0].lower() == "lp__":
        _mark_computed(run, freedoms, sheet.first_rows, notes)
    return run


def _freedoms(path: Path, encoding: str | None, warm_up_saved: bool) -> int:
    """The size of the mass matrix, which is written after the warm-up. 0 if there is none."""
    with opened(path, encoding) as file:
        for line in file if warm_up_saved else islice(file, 200):
            if line.startswith("#") and re.search(r"inverse\smass\smatrix", line):
                return next(file, "").count(",") + 1
    return 0


def _mark_computed(run: Run, freedoms: int, first_rows: Array, notes: Notes) -> None:
    """Mark the columns after Stan's parameters block as derived.

    That block comes first, and has one column for each degree of freedom unless a parameter is
    constrained.
    """
    sampled, rest = run.parameters[:freedoms], run.parameters[freedoms:]
    column = {name: place for place, name in enumerate(run.names)}
    for names in run.vectors.values():
        if names[0] in sampled and len(names) > 1:
            block = first_rows[:, [column[name] for name in names]]
            with np.errstate(all="ignore"):
                spread = block.std(axis=0)
                summed = block.sum(axis=1).std() < 1e-3 * spread.max()
            if summed or not spread.all() or len(set(spread)) < len(names) or names[-1] in rest:
                return  # a simplex or a matrix: more columns than freedoms
    run.derived = set(rest)
    run.state(sampled=tuple(sampled))
    if rest:
        notes.add(
            f"took the columns from {rest[0]} on to be derived, since Stan sampled in "
            f"{counted(freedoms, 'dimension')}"
        )
