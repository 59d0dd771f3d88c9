"""MontePython folders. ``log.param`` is Python code: its literals are parsed, never run."""

import ast
import math
import re
from pathlib import Path
from typing import NamedTuple

from ...errors import GaussPostError
from ...priors.prior import Prior
from ...samples.origin import Origin
from ..locate import Files
from ..lost_priors import add_to_likelihood
from ..run import Columns, Formula, Notes, Options, Order, Run, listed
from ..text.lines import legible, lines_of, number
from .getdist import LEADING, loader, paramnames
from .nested import stated_log_z


class Entry(NamedTuple):
    """One parameter. Its limits are in stored units: physical = stored × scale."""

    start: float
    lower: float | None
    upper: float | None
    sigma: float
    scale: float
    role: str
    gaussian: tuple[float, ...]
    """The mean and width of a Gaussian prior, which only the nested samplers apply."""


def from_files(files: Files, log_param: Path, options: Options, notes: Notes) -> Run:
    lines = lines_of(log_param, options.encoding)
    entries = _entries(lines, log_param)
    derived = [name for name, e in entries.items() if e.role == "derived"]
    derived += [name for name, e in entries.items() if e.role == "derived_lkl"]
    sampled = [name for name, e in entries.items() if name not in derived and e.sigma != 0]
    names = LEADING + sampled + derived
    # MultiNest's own file, in the folder NS, has -2 ln L and an order of its own.
    raw = log_param.parent != files.root.parent
    is_nested = raw or "__accepted" in files.chains[0].name
    if raw and (path := files.side(".paramnames")):
        names = LEADING + paramnames(path, options.encoding)[0]
        if sorted(names[2:]) != sorted(sampled + derived):
            raise GaussPostError(f"{path} and {log_param} name different parameters")
    if (width := files.width(options.encoding)) != len(names):
        raise GaussPostError(
            f"{files.chains[0]} has {width} columns, but {log_param} describes {len(names)}; "
            "check that they belong to the same run"
        )

    def take_comments(comments: list[tuple[int, str]]) -> None:
        # Until the proposal was last changed, the rows are not a Markov chain.
        run.adapting.append(max((row for row, text in comments if "update" in text), default=0))

    stored = loader(files, width, options, notes, take_comments)

    def load(columns: list[int]) -> list[Columns]:
        chains = stored(columns)
        for chain in chains:
            for column, values in zip(columns, chain, strict=True):
                values *= entries[names[column]].scale if column >= 2 else 1.0
        return chains

    run = Run(
        list(names),
        load,
        Origin(log_param.absolute().parent.name, "montepython", tuple(sampled)),
        Order.CHAINS,
        weights=Formula.linear(0),
        log_post=Formula.linear(1, -0.5 if raw else -1.0),
        bookkeeping=set(LEADING),
        derived=set(derived),
    )
    run.fix(_arguments(lines))
    run.fix({name: e.start * e.scale for name, e in entries.items() if name not in names})
    run.state(fixed={n: v for n, v in run.fixed.items() if n not in names}, theory="class")
    for name in sampled:
        entry = entries[name]
        lower, upper = (None if end is None else end * entry.scale for end in entry[1:3])
        run.bounds[name] = (lower, upper) if entry.scale > 0 else (upper, lower)
    if path := files.side(".paramnames"):
        for name, label in paramnames(path, options.encoding)[1].items():
            run.labels[name] = re.sub(r"^10\^\{[+-]?\d+\}", "", label)
    if scaled := [name for name in sampled + derived if entries[name].scale != 1]:
        notes.add(f"multiplied {listed(scaled)} by their scales, to physical units")
    normal = [name for name in sampled if is_nested and entries[name].gaussian]
    run.bounds.update(dict.fromkeys(normal, (None, None)))  # their limits are never applied
    _take_priors(run, sampled, lines, {name: entries[name] for name in normal})
    if is_nested:
        run.order = Order.INDEPENDENT
        summary = next(iter(sorted(log_param.parent.glob("NS/*stats.dat"))), None)
        run.state(stated_log_z=stated_log_z(summary, options.encoding))
    return run


def _entries(lines: list[str], path: Path) -> dict[str, Entry]:
    entries = {}
    for line in lines:
        if match := re.match(r"""data\.parameters\[\s*['"](.+?)['"]\s*\]\s*=\s*(.*)""", line):
            try:
                start, lower, upper, sigma, scale, role, *prior = ast.literal_eval(match[2])
                normal = bool(prior) and str(prior[0]).lower() == "gaussian"
                gaussian = (float(prior[1]), float(prior[2])) if normal else ()
                # The integer -1 means open; -1.0 is a limit.
                low, high = (
                    None if end is None or (end == -1 and isinstance(end, int)) else float(end)
                    for end in (lower, upper)
                )
                entry = Entry(
                    float(start or 0), low, high, float(sigma), float(scale), str(role), gaussian
                )
            except (ValueError, TypeError, SyntaxError, LookupError, MemoryError, RecursionError):
                raise GaussPostError(
                    f"{path} has the line {line[:80]!r}; it should give [start, min, max, sigma, "
                    "scale, role] as plain numbers, since gausspost does not run the file"
                ) from None
            entries[legible(match[1], path)] = entry
    return entries


def _arguments(lines: list[str]) -> dict[str, float]:
    """The numbers handed straight to CLASS, one at a time or as a dict."""
    found = {}
    for line in lines:
        if line.startswith("data.cosmo_arguments"):
            for name, text in re.findall(r"""['"]([^'"]+)['"]\s*(?:\]\s*=|:)\s*([^,}#]+)""", line):
                value = number(text.strip().strip("'\"")) if text.count("'") != 1 else None
                if value is not None and math.isfinite(value):
                    found[name] = value
    return found


def _take_priors(run: Run, sampled: list[str], lines: list[str], normal: dict[str, Entry]) -> None:
    """The box is normalised here. Likelihoods add Gaussian terms for their nuisance parameters."""
    matches = (re.match(r"(\w+)\.(\w+)_prior_center\s*=", line) for line in lines)
    inside = {match[2]: match[1] for match in matches if match and match[2] in sampled}
    boxes = {
        name: upper - lower
        for name, (lower, upper) in run.bounds.items()
        if lower is not None and upper is not None and lower < upper and name not in inside
    }
    run.adjust_log_post(offset=-sum(map(math.log, boxes.values())))
    rest = [name for name in sampled if name not in boxes and name not in normal]
    gaussians = {
        name: Prior("norm", {"loc": e.gaussian[0] * e.scale, "scale": abs(e.gaussian[1] * e.scale)})
        for name, e in normal.items()
    }
    run.state(priors=gaussians)
    add_to_likelihood(run)
    run.state(
        priors={name: Prior("uniform") for name in sampled if name not in inside} | gaussians,
        other_priors=tuple(f"{name}: Gaussian, inside {owner}" for name, owner in inside.items()),
        log_post_lacks=f"the normalisation of the prior of {listed(rest)}" if rest else "",
    )
