"""CosmoSIS text output, with the bounds and priors that its header records.

A column ``section--name`` is called ``name`` unless two sections share that name.
"""

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ...errors import GaussPostError, option
from ...numerics.arrays import Array
from ...priors.prior import Prior
from ...samples.origin import Origin
from ..lost_priors import from_density
from ..run import Columns, Formula, Notes, Options, Order, Run, from_log, not_a_posterior
from ..text.lines import Layout, Table, is_row, legible, number
from ..text.sheet import Sheet

_NESTED = {"multinest", "polychord", "nautilus", "dynesty"}
_RESTATING = {*_NESTED, "pmc"}
# The samplers whose rows describe the posterior, and the header that names none.
_SAMPLERS = {
    **dict.fromkeys(("emcee", "zeus", "kombine", "metropolis", "pymc"), Order.CHAINS),
    **dict.fromkeys((*_RESTATING, "poco", "pocomc", "abc"), Order.INDEPENDENT),
    **dict.fromkeys(("importance", ""), Order.UNKNOWN),
    "grid": Order.GRID,
}
COLUMN = re.compile(r"[\w.]+--\S+")


def recognises(head: list[str]) -> bool:
    first = next(line.strip() for line in head if line.strip())
    words = first.lstrip("#").split()
    return first.startswith("#") and bool(words and COLUMN.fullmatch(words[0])) and "," not in first


def from_file(path: Path, head: list[str], options: Options, notes: Notes) -> Run:
    header = next(line.strip() for line in head if line.strip())
    columns = legible(header, path).lstrip("#").split()
    rows = [line.split() for line in head if is_row(line)]
    first = [list(map(number, row)) for row in rows if len(row) == len(columns)]
    top = np.array(first, dtype=float).reshape(-1, len(columns))
    sheet = Sheet(path, Layout(len(columns)), list(range(len(columns))), columns, False, top, {})
    return from_sheet(sheet, head, options, notes)


def from_sheet(sheet: Sheet, head: list[str], options: Options, notes: Notes) -> Run:
    path, columns = sheet.path, _distinct(sheet.names)
    comments = [line.strip() for line in head if line.strip() and not is_row(line)]
    settings = _settings(comments)
    sampler = settings.get("sampler", "")
    if sampler not in _SAMPLERS and options.weights is None:
        raise not_a_posterior(str(path), f"CosmoSIS's {sampler}")
    names = _short_names(columns)
    parameters = [name for name, column in zip(names, columns, strict=True) if "--" in column]
    own = {column.lower(): place for place, column in enumerate(columns) if "--" not in column}
    if sampler in _RESTATING and options.weights is None and not _weights(own):
        raise GaussPostError(
            f"{path} was written by CosmoSIS's {sampler} sampler, but has no weight or log_weight "
            f"column; restore it, or pass {option('weights')}, or {option('weights', False)} if "
            "the rows have equal weights"
        )
    varied = _count(settings, "n_varied") or sum("--" in c and not c.isupper() for c in columns)
    walkers = _count(settings, "walkers") or _count(settings, "nwalkers") or 1
    full = {column.lower(): name for column, name in zip(columns, names, strict=True)}
    nodes = _count(settings, "nsample_dimension") ** varied if sampler == "grid" else 0

    def load(wanted: list[int]) -> list[Columns]:
        table = sheet.read(wanted, options, notes)
        if sampler in _RESTATING:
            return [list(_final_rows(table, path, run, notes).T)]
        if len(table.values) < nodes:
            raise GaussPostError(
                f"{path} has {len(table.values):,} of its grid's {nodes:,} rows; let the run finish"
            )
        if walkers == 1:
            return [table.columns]
        steps, spare = divmod(len(table.values), walkers)
        if spare:
            notes.add(f"dropped the last step, which holds only {spare} of {walkers} walkers")
        end = steps * walkers
        return [list(table.values[first:end:walkers].T) for first in range(min(walkers, end or 1))]

    run = Run(
        names,
        load,
        Origin(path.name, "cosmosis", tuple(parameters[:varied])),
        Order.WALKERS if walkers > 1 else _SAMPLERS.get(sampler, Order.INDEPENDENT),
        weights=_weights(own),
        bookkeeping=set(names) - set(parameters),
        derived=set(parameters[varied:]),
        aliases={
            spelling: name
            for key, name in full.items()
            for spelling in (key, key.upper(), name.upper())
        },
        step_major=True,
        first_rows=sheet.first_rows,
    )
    _take_log_post(run, own, sampler)
    modules = " ".join(
        word
        for key, words in _ini(comments, "PARAMS").items()
        for word in words
        if key == "pipeline--modules"
    )
    run.state(theory=next(iter(re.findall(r"\b(camb|class)\b", modules)), ""))
    _take_priors(run, full, _ini(comments, "VALUES"), _ini(comments, "PRIORS"), notes)
    if run.origin.unknown_priors and "prior" in own:
        _recover_priors(run, names[own["prior"]])
    return run


def _settings(comments: list[str]) -> dict[str, str]:
    matches = (re.match(r"#(\w+)=([^#]*)", line) for line in comments)
    return {match[1]: match[2].strip() for match in matches if match}


def _count(settings: dict[str, str], key: str) -> int:
    return int(settings[key]) if re.fullmatch("[0-9]{1,15}", settings.get(key, "")) else 0


def _distinct(columns: list[str]) -> list[str]:
    """Tell apart the repeated names of an importance run, which copies the old columns.

    The old derived parameters come after the new, and the sampler's old columns before.
    """
    distinct, seen = list(columns), set()
    named = [place for place, column in enumerate(columns) if "--" in column]
    for place in named + sorted(set(range(len(columns))) - set(named), reverse=True):
        while distinct[place].lower() in seen:
            section, dashes, name = distinct[place].rpartition("--")
            distinct[place] = f"{section}{dashes}old_{name}"
        seen.add(distinct[place].lower())
    return distinct


def _short_names(columns: list[str]) -> list[str]:
    short = [column.lower().split("--")[-1] for column in columns]
    uses = Counter(short)
    return [
        name if uses[name] == 1 else column.lower()
        for name, column in zip(short, columns, strict=True)
    ]


def _weights(own: dict[str, int]) -> Formula | None:
    """Importance runs multiply their own weights by those of the run they started from."""
    kinds = [name for name in own if re.fullmatch("(old_)*(log_)?weight", name)]
    if "weight" in kinds and "log_weight" in kinds:
        kinds.remove("log_weight")

    def product(*columns: Array) -> Array:
        plain = [c for c, kind in zip(columns, kinds, strict=True) if "log" not in kind]
        logs = [c for c, kind in zip(columns, kinds, strict=True) if "log" in kind]
        return np.prod(plain + ([from_log(np.sum(logs, axis=0))] if logs else []), axis=0)

    return Formula([own[kind] for kind in kinds], product) if kinds else None


def _take_log_post(run: Run, own: dict[str, int], sampler: str) -> None:
    if sampler == "apriori":
        missing = "these are samples of the prior, so the post column is not their density"
        run.state(log_post_missing=missing)
    elif "post" in own:
        run.log_post = Formula.linear(own["post"])
    elif {"like", "prior"} <= set(own):
        run.log_post = Formula([own["like"], own["prior"]], np.add)
    elif "like" in own:
        run.log_post = Formula.linear(own["like"])
        run.state(log_post_lacks="the prior: the file has only ln L", log_post_is_likelihood=True)


def _final_rows(table: Table, path: Path, run: Run, notes: Notes) -> Array:
    """Keep the last copy of a nested sampler's state, which it writes again and again."""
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
            f"{path.name} lacks the closing lines of a finished run; if it is cut short or "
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
    entries: dict[str, str] = {}
    section, inside = "", False
    for line in comments:
        line = re.split("[;#]", line.lstrip("# "))[0].strip().lower()
        if line in (f"start_of_{block}_ini".lower(), f"end_of_{block}_ini".lower()):
            inside = line.startswith("start")
        elif inside and line.startswith("["):
            section = line.strip("[] ")
        elif inside and "=" in line:
            key, _, value = line.partition("=")
            entries[f"{section}--{key.strip()}"] = value

    def filled(section: str, text: str) -> str:
        """A value may refer to another of its section, or to a default, as ``%(name)s``."""
        for _ in range(10):
            if not (match := re.search(r"%\((.+?)\)s", text)) or len(text) > 1000:
                break
            value = entries.get(f"{section}--{match[1]}", entries.get(f"default--{match[1]}", "?"))
            text = text.replace(match[0], value.strip())
        return text

    return {
        key: filled(key.partition("--")[0], text).split()
        for key, text in entries.items()
        if not key.startswith("default--")
    }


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
        if not 0 < len(ends) == len(words) <= 3:
            continue
        if not ends[0] < ends[-1]:
            if key not in full:
                run.aliases[key] = short[key]
                run.fix({short[key]: ends[0]})
            continue
        if key not in full:
            sampled.append(key)
        lower, upper = ends[0], ends[-1]
        kind, *rest = stated.get(key) or ["uniform", words[0], words[-1]]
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
    unknown = tuple(name for name in sampled if name not in priors)
    run.state(
        unknown_priors=unknown, sampled=tuple(sampled), priors=priors, other_priors=tuple(others)
    )


def _recover_priors(run: Run, column: str) -> None:
    """Work out priors that the header omits, as for a parameter that a module added."""
    sampled = [name for name in run.origin.sampled or () if name in run.names]
    rows = dict(zip([*sampled, column], run.some([*sampled, column]).T, strict=True))
    priors = {name: prior for name, prior in run.origin.priors.items() if name in rows}
    with np.errstate(invalid="ignore"):
        rest = rows[column] - sum(prior.log_pdf(rows[name]) for name, prior in priors.items())
    if unknown := [name for name in sampled if name not in priors]:
        from_density(run, unknown, np.column_stack([rows[name] for name in unknown]), rest)


def _finite(words: list[str]) -> list[float]:
    values = map(number, words)
    return [value for value in values if value is not None and math.isfinite(value)]
