"""CosmoSIS text output, with the bounds and priors that its header records.

A column ``section--name`` is called ``name`` unless two sections share that name.
"""

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ...errors import GaussPostError
from ...numerics.arrays import Array
from ...priors.prior import Prior
from ...samples.origin import Origin
from ..run import Columns, Formula, Notes, Options, Order, Run, from_log
from ..text.lines import Layout, Table, is_row, legible, number, read_table

_NESTED = {"multinest", "polychord", "nautilus", "dynesty"}
_UNORDERED = {*_NESTED, "apriori", "pmc", "poco", "pocomc", "abc"}
_NOT_SAMPLES = {"test", "fisher", "maxlike", "minuit", "gridmax", "star", "list", "grid", "snake"}


def recognises(head: list[str]) -> bool:
    lines = [line.strip() for line in head if line.strip()]
    return bool(re.match(r"#\s*[\w.]+--\S", lines[0]))


def from_file(path: Path, head: list[str], options: Options, notes: Notes) -> Run:
    comments = [line.strip() for line in head if line.strip() and not is_row(line)]
    columns = legible(comments[0], path).lstrip("#").split()
    settings = _settings(comments)
    sampler = settings.get("sampler", "")
    if sampler in _NOT_SAMPLES and options.weights is None:
        raise GaussPostError(
            f"{path} was written by CosmoSIS's {sampler} sampler, whose rows are not samples of "
            "the posterior; if you have weights that make them so, pass those"
        )
    names = _short_names(columns)
    parameters = [name for name, column in zip(names, columns, strict=True) if "--" in column]
    varied = _count(settings, "n_varied") or sum("--" in c and not c.isupper() for c in columns)
    walkers = _count(settings, "walkers") or _count(settings, "nwalkers") or 1
    full = {column.lower(): name for column, name in zip(columns, names, strict=True)}

    def load(wanted: list[int]) -> list[Columns]:
        table = read_table(path, Layout(len(columns)), wanted, options.encoding, notes)
        if sampler in _NESTED:
            return [list(_final_rows(table, path, run, notes).T)]
        steps, spare = divmod(len(table.values), walkers)
        if spare:
            notes.add(f"dropped the last step, which holds only {spare} of {walkers} walkers")
        end = steps * walkers
        return [list(table.values[first:end:walkers].T) for first in range(min(walkers, end or 1))]

    run = Run(
        names,
        load,
        Origin(path.name, "cosmosis", tuple(parameters[:varied])),
        Order.WALKERS if walkers > 1 else Order.CHAINS,
        weights=_weights(names),
        bookkeeping=set(names) - set(parameters),
        derived=set(parameters[varied:]),
        aliases={
            spelling: name
            for key, name in full.items()
            for spelling in (key, key.upper(), name.upper())
        },
        step_major=True,
    )
    if sampler in _UNORDERED:
        run.order = Order.INDEPENDENT
    elif sampler == "importance":
        run.order = Order.UNKNOWN
    _take_log_post(run, sampler)
    modules = " ".join(
        word
        for key, words in _ini(comments, "PARAMS").items()
        for word in words
        if key == "pipeline--modules"
    )
    run.state(theory=next(iter(re.findall(r"\b(camb|class)\b", modules)), ""))
    _take_priors(run, full, _ini(comments, "VALUES"), _ini(comments, "PRIORS"), notes)
    return run


def _settings(comments: list[str]) -> dict[str, str]:
    matches = (re.match(r"#(\w+)=([^#]*)", line) for line in comments)
    return {match[1]: match[2].strip() for match in matches if match}


def _count(settings: dict[str, str], key: str) -> int:
    return int(settings[key]) if re.fullmatch("[0-9]{1,15}", settings.get(key, "")) else 0


def _short_names(columns: list[str]) -> list[str]:
    short = [column.lower().split("--")[-1] for column in columns]
    uses, full_uses = Counter(short), Counter(column.lower() for column in columns)
    return [
        name if uses[name] == 1 else column.lower() if full_uses[column.lower()] == 1 else column
        for name, column in zip(short, columns, strict=True)
    ]


def _weights(names: list[str]) -> Formula | None:
    """Importance runs multiply their own weights by those of the run they started from."""
    kinds = [n for n in ("weight", "old_weight", "log_weight", "old_log_weight") if n in names]
    if "weight" in kinds and "log_weight" in kinds:
        kinds.remove("log_weight")

    def product(*columns: Array) -> Array:
        plain = [c for c, kind in zip(columns, kinds, strict=True) if "log" not in kind]
        logs = [c for c, kind in zip(columns, kinds, strict=True) if "log" in kind]
        return np.prod(plain + ([from_log(np.sum(logs, axis=0))] if logs else []), axis=0)

    return Formula([names.index(kind) for kind in kinds], product) if kinds else None


def _take_log_post(run: Run, sampler: str) -> None:
    if sampler == "apriori":
        missing = "these are samples of the prior, so the post column is not their density"
        run.state(log_post_missing=missing)
    elif "post" in run.names:
        run.log_post = Formula.linear(run.names.index("post"))
    elif {"like", "prior"} <= set(run.names):
        run.log_post = Formula([run.names.index("like"), run.names.index("prior")], np.add)
    elif "like" in run.names:
        run.log_post = Formula.linear(run.names.index("like"))
        run.state(log_post_lacks="the prior: the file has only ln L", log_post_is_likelihood=True)


def _final_rows(table: Table, path: Path, run: Run, notes: Notes) -> Array:
    """Nested samplers write out their whole state again and again; the last copy counts."""
    settings = _settings([line for _, line in table.comments])
    count = _count(settings, "nsample")
    if count > len(table.values):
        raise GaussPostError(
            f"{path} is truncated: it has {len(table.values):,} rows of the {count:,} that it "
            "states; copy it again"
        )
    if not count and "log_z" not in settings:
        notes.doubt(
            "unfinished-run",
            f"{path.name} lacks the closing lines of a finished nested run; if it is cut short or "
            "still running, its weights are wrong",
        )
    elif 0 < count < len(table.values):
        notes.add(f"kept the last {count:,} rows of {path.name}; the rest are earlier states")
    log_z = number(settings.get("log_z", ""))
    if log_z is not None and math.isfinite(log_z):
        run.state(stated_log_z=log_z)
    return table.values[-count:]


def _ini(comments: list[str], block: str) -> dict[str, list[str]]:
    """The words of each ``section--name`` in one of the ini files that the header repeats."""
    entries, section, inside = {}, "", False
    for line in comments:
        line = re.split("[;#]", line.lstrip("# "))[0].strip().lower()
        if line in (f"start_of_{block}_ini".lower(), f"end_of_{block}_ini".lower()):
            inside = line.startswith("start")
        elif inside and line.startswith("["):
            section = line.strip("[] ")
        elif inside and "=" in line:
            key, _, value = line.partition("=")
            entries[f"{section}--{key.strip()}"] = value.split()
    return entries


def _take_priors(
    run: Run,
    full: dict[str, str],
    values: dict[str, list[str]],
    stated: dict[str, list[str]],
    notes: Notes,
) -> None:
    priors, others, sampled = {}, [], list(run.origin.sampled or ())
    keys = list(dict.fromkeys([*full, *values]))
    short = dict(zip(keys, _short_names(keys), strict=True))
    for key, words in values.items():
        ends = _finite(words)
        name = full.get(key, key)
        if len(ends) != 3 or not ends[0] < ends[2]:
            if key not in full and ends and len(ends) == len(words):
                run.aliases[key] = short[key]
                run.fix({short[key]: ends[0]})
            continue
        if key not in full:
            sampled.append(key)
        lower, upper = ends[0], ends[2]
        kind, *rest = stated.get(key) or ["uniform", words[0], words[2]]
        args = _finite(rest)
        if kind[:3] in ("uni", "one") and len(args) == 2:
            lower, upper = max(lower, args[0]), min(upper, args[1])
            flat = kind[:3] == "uni"
            priors[name] = (
                Prior("uniform") if flat else Prior("loguniform", {"a": lower, "b": upper})
            )
        elif kind[:3] in ("gau", "nor") and len(args) == 2:
            priors[name] = Prior("norm", {"loc": args[0], "scale": args[1]})
        elif kind[:3] == "exp" and len(args) == 1:
            lower = max(lower, 0.0)
            priors[name] = Prior("expon", {"scale": args[0]})
        else:
            others.append(f"{name}: {' '.join(stated[key])}")
        run.bounds[name] = (lower, upper)
    if not values:
        notes.add("the header does not give the bounds of the parameters")
    unknown = tuple(name for name in sampled if name not in run.bounds)
    run.state(
        unknown_priors=unknown, sampled=tuple(sampled), priors=priors, other_priors=tuple(others)
    )


def _finite(words: list[str]) -> list[float]:
    values = map(number, words)
    return [value for value in values if value is not None and math.isfinite(value)]
