"""GetDist's text format, as CosmoMC and native nested samplers write it, and MCSamples objects.

Each row is a weight, minus ln P, and then the columns of the ``.paramnames`` file.
"""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError, option
from ...parameters.names import Bound
from ...priors.prior import FLAT
from ...samples.origin import UNKNOWN_NORMALISATION, Origin
from ...storage.provenance import STAMP
from ..locate import Files, files_at
from ..roles import given_names
from ..run import Columns, Formula, Loader, Notes, Options, Order, Run, numbered
from ..text.lines import Layout, legible, lines_of, number, read_table
from . import cobaya, cosmomc, nested

LEADING = ["weight", "minuslogpost"]
_BOOKKEEPING = re.compile(r"logL|logL_birth|nlive|loglike|(chi2|minuslogprior)(_.*)?")


def from_files(files: Files, options: Options, notes: Notes, is_nested: bool = False) -> Run:
    width = files.width(options.encoding)
    run = Run(
        LEADING + numbered(width - 2),
        loader(files, width, options, notes),
        Origin(files.root.name, "getdist", log_post_lacks=UNKNOWN_NORMALISATION),
        Order.CHAINS,
        weights=Formula.linear(0),
        log_post=Formula([1], _log_post),
        bookkeeping=set(LEADING),
    )
    if path := files.side(".paramnames"):
        names, run.labels, run.derived = paramnames(path, options.encoding)
        _name_columns(run, names)
    elif given := given_names(options, width - 2):
        _name_columns(run, given)
        run.named = True
    if len(run.names) != width or width < 3:
        raise GaussPostError(
            f"{files.chains[0]} has {width} columns, where a weight, ln P and the "
            f"{len(run.names) - 2} parameters of {files.root.name}.paramnames are expected; "
            "check that the files belong together and are whole"
        )
    if path := files.side(".ranges"):
        _take_ranges(run, path, options.encoding)
    properties = cosmomc.ini(files.side(".properties.ini"), options.encoding)
    _take_properties(run, properties)
    if is_nested or _is_nested_fit(files, options):
        _describe_nested(run, files, options)
        nested.check_statistics(files.side(".stats"), options.encoding, notes)
    elif path := files.side(".inputparams"):
        run.log_post = Formula.linear(1, -run.temperature)  # zero throughout for a flat prior alone
        cosmomc.describe(run, cosmomc.ini(path, options.encoding), "temperature" in properties)
    elif not properties and options.format is None and _climbs(files, options):
        run.order, run.log_post = Order.INDEPENDENT, None
        run.state(
            log_post_missing="these are nested samples, whose second column could be -ln P or "
            f"-2 ln L; say which with {option('format', 'getdist')} or "
            f"{option('format', 'polychord')}",
        )
    cobaya.check_columns(run)
    return run


def from_dead_points(files: Files, options: Options, notes: Notes) -> Run:
    """Read a nested run from its dead points, if its weighted chain was never written."""
    run = nested.from_dead_points(files, options, notes)
    if path := files.side(".paramnames"):
        names, labels, derived = paramnames(path, options.encoding)
        if len(names) != len(run.parameters):
            raise GaussPostError(
                f"{files.chains[0]} has {len(run.parameters)} parameters, and {path} names "
                f"{len(names)}; check that the files belong together"
            )
        run.rename(dict(zip(run.parameters, names, strict=True)))
        run.labels, run.derived = labels, derived
        run.state(sampled=tuple(name for name in names if name not in derived))
    if path := files.side(".ranges"):
        _take_ranges(run, path, options.encoding)
    return run


def from_cobaya(source: Any, options: Options) -> Run:
    """A collection of samples, or the sampler that holds one and knows its model."""
    collection = getattr(source, "collection", source)
    if not hasattr(collection, "to_getdist") or not len(collection):
        raise GaussPostError(
            f"this {type(source).__name__} of Cobaya's holds no posterior samples; pass an MCMC or "
            "nested sampler that has run, its samples(), or its output root"
        )
    run = _of_mcsamples(collection.to_getdist())
    run.order = Order.CHAINS if run.order is Order.UNKNOWN else run.order
    run.state(source="Cobaya", format="cobaya")
    root = collection.root_file_name
    if collection is not source:
        cobaya.describe(run, source.model.info(), Path("the model"), options)
    elif root and files_at(root).yaml:
        cobaya.describe_root(run, files_at(root), options)
    elif "minuslogprior__0" not in run.names:  # constant, and so deleted by GetDist
        run.state(priors=dict.fromkeys(collection.sampled_params, FLAT))
        external = tuple(name.partition("__")[2] for name in collection.minuslogprior_names[1:])
        run.state(other_priors=external, log_post_lacks=cobaya.lacks(external))
    cobaya.check_columns(run)
    return run


def from_mcsamples(samples: Any, options: Options) -> Run:
    run = _of_mcsamples(samples)
    if root := getattr(samples, "root", None):
        _describe_root(run, files_at(root), options, _properties(samples))
    elif any(name.startswith("chi2__") for name in run.names):
        run.state(format="cobaya")
    cobaya.check_columns(run)
    return run


def _properties(samples: Any) -> dict[str, Any]:
    return dict(getattr(getattr(samples, "properties", None), "params", {}))


def _of_mcsamples(samples: Any) -> Run:
    if samples.samples is None:
        raise GaussPostError("this MCSamples holds no samples yet; read its chain root instead")
    infos = samples.paramNames.names
    count = len(samples.samples)
    offsets = getattr(samples, "chain_offsets", None)
    if offsets is None or offsets[-1] != count:  # thin and removeBurn leave them stale
        offsets = [0, count]
    minus_log_post = np.zeros(count) if samples.loglikes is None else samples.loglikes
    table = [samples.weights, minus_log_post, *samples.samples.T]
    root = getattr(samples, "root", None)
    run = Run(
        [],
        lambda columns: [[table[c][a:b] for c in columns] for a, b in pairwise(offsets)],
        Origin(
            Path(root).name if root else "MCSamples",
            "getdist",
            log_post_lacks=UNKNOWN_NORMALISATION,
        ),
        Order.CHAINS if root else Order.UNKNOWN,
        weights=Formula.linear(0),
        log_post=Formula([1], _log_post),
        derived={info.name for info in infos if info.isDerived},
        labels={info.name: info.label for info in infos},
        aliases={alias: info.name for info in infos for alias in info.renames},
    )
    _name_columns(run, [info.name for info in infos])
    if ranges := getattr(samples, "ranges", None):
        limits = {name: (ranges.getLower(name), ranges.getUpper(name)) for name in ranges.names}
        for name, column in zip(run.names[2:], table[2:], strict=True):
            # anesthetic gives the extremes of the samples as ranges, though they are no bounds.
            if limits.get(name) == (column.min(), column.max()):
                del limits[name]
        _take_limits(run, limits)
        fixed = {**run.fixed, **ranges.fixedValueDict()}
        run.state(fixed={n: float(v) for n, v in fixed.items() if not _BOOKKEEPING.fullmatch(n)})
        run.periodic = set(ranges.periodic)
    _take_properties(run, {**_properties(samples), "sampler": getattr(samples, "sampler", "mcmc")})
    return run


def _describe_root(run: Run, files: Files, options: Options, properties: dict[str, Any]) -> None:
    """What the files that an MCSamples came from say of its priors. It may since have changed."""
    stated, order = dict(run.bounds), run.order
    if files.yaml:
        cobaya.describe_root(run, files, options)
        # GetDist knows nothing of the bounds that a post-processed run keeps from the first.
        run.bounds, run.order = stated | (run.bounds if ".post." in files.root.name else {}), order
    elif path := files.side(".inputparams"):
        cosmomc.describe(run, cosmomc.ini(path, options.encoding), "temperature" in properties)
    elif files.nested_marks or _is_nested_fit(files, options):
        _describe_nested(run, files, options)
    elif files.log_param:
        raise GaussPostError(
            "GetDist loses the scales, bounds and roles of MontePython's parameters; "
            f"pass the folder {files.root.parent} instead of the MCSamples"
        )


def loader(
    files: Files,
    width: int,
    options: Options,
    notes: Notes,
    take_comments: Callable[[list[tuple[int, str]]], None] | None = None,
) -> Loader:
    """For a run with one chain in each file, separated by white space."""

    def load(columns: list[int]) -> list[Columns]:
        chains = []
        for path in files.chains:
            table = read_table(path, Layout(width), columns, options.encoding, notes)
            if not len(table.values) and len(files.chains) > 1:
                notes.doubt("dropped-rows", f"{path.name} holds no samples")
            if take_comments:
                take_comments(table.comments)
            chains.append(table.columns)
        return chains

    return load


def paramnames(path: Path, encoding: str | None) -> tuple[list[str], dict[str, str], set[str]]:
    """The names, their labels, and which of them are derived."""
    names, labels, derived = [], {}, set()
    for line in lines_of(path, encoding):
        word, label = [*line.split(maxsplit=1), ""][:2]
        name = legible(word.removesuffix("*"), path)
        names.append(name)
        labels[name] = legible(label.partition("#")[0].strip().replace("!", "\\"), path)
        if word.endswith("*"):
            derived.add(name)
    return names, labels, derived


def _log_post(minus_log_post: np.ndarray) -> np.ndarray:
    """The ln P column, unless it is the zeros that GetDist writes when it has none."""
    return -minus_log_post if minus_log_post.any() else np.full(len(minus_log_post), np.nan)


def _name_columns(run: Run, names: list[str]) -> None:
    leading = [f"{name} column" if name in names else name for name in LEADING]
    run.names, run.bookkeeping = leading + names, set(leading)
    run.derived |= {name for name in names if _BOOKKEEPING.fullmatch(name)}
    run.state(sampled=tuple(n for n in names if n not in run.derived))


def _take_ranges(run: Run, path: Path, encoding: str | None) -> None:
    limits: dict[str, Bound] = {}
    for line in lines_of(path, encoding):
        name, *cells = line.split()
        ends = [number("nan" if cell == "N" else cell) for cell in cells[:2]]
        if len(ends) < 2 or None in ends:
            raise GaussPostError(
                f"{path} has the line {line[:60]!r}; it should be a name, a lower and an upper "
                "limit, with N where open"
            )
        lower, upper = (end if end is not None and np.isfinite(end) else None for end in ends)
        limits[legible(name, path)] = (lower, upper)
        if cells[2:3] and cells[2].lower() in ("periodic", "t", "true"):
            run.periodic.add(name)
    _take_limits(run, limits)


def _take_limits(run: Run, limits: dict[str, Bound]) -> None:
    run.fix({name: low for name, (low, high) in limits.items() if low == high and low is not None})
    run.bounds = {name: limit for name, limit in limits.items() if name not in run.fixed}
    if run.origin.sampled is not None:
        # A parameter with a prior box but no column was sampled, and then dropped from the file.
        dropped = [n for n, limit in run.bounds.items() if None not in limit and n not in run.names]
        sampled = [name for name in run.origin.sampled if name not in run.fixed]
        run.state(sampled=(*sampled, *dropped))


def _take_properties(run: Run, properties: dict[str, Any]) -> None:
    if str(properties.get("burn_removed", "F"))[:1].upper() == "T":
        run.order = Order.SETTLED
    if properties.get("sampler") in ("nested", "uncorrelated"):
        run.order = Order.INDEPENDENT
    run.set_temperature(properties.get("temperature"))
    run.stamp = str(properties.get(STAMP, ""))


def _is_nested_fit(files: Files, options: Options) -> bool:
    """Whether NestedFit wrote the file. Only some of its versions write a header."""
    header = (
        files.head(options.encoding)[0].lower().replace("#", " ").split() if files.chains else []
    )
    return files.root.name == "nf_output_points" or header[:2] == ["weight", "lnlikelihood"]


def _describe_nested(run: Run, files: Files, options: Options) -> None:
    """In the place of -ln P, NestedFit writes ln L, and PolyChord and MultiNest -2 ln L."""
    if _is_nested_fit(files, options):
        code, factor = "nestedfit", 1.0
        summary = Files(files.root.with_name("nf_output"), []).side("_res.dat")
    else:
        code, factor = "multinest" if files.side("stats.dat") else "polychord", -0.5
        summary = files.side(".stats") or files.side("stats.dat")
    run.log_post = Formula.linear(1, factor)
    nested.mark(run, code, nested.stated_log_z(summary, options.encoding))


def _climbs(files: Files, options: Options) -> bool:
    """Whether the first rows are in order of likelihood, with weights that are not counts."""
    rows = files.first_rows(options.encoding)
    values = np.array([[number(cell) for cell in row[:2]] for row in rows if row[1:]], dtype=float)
    if len(values) < 50:
        return False
    return bool((np.diff(values[:, 1]) < 0).all() and (values[:, 0] % 1 != 0).any())
