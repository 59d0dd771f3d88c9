"""Nested samplers: dynesty, nautilus, UltraNest, and the dead points of PolyChord and MultiNest."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError
from ...numerics.arrays import Array
from ...samples.origin import Origin
from ..locate import Files
from ..lost_priors import LIKELIHOOD_ALONE, from_unit_cube
from ..run import Formula, Notes, Options, Order, Run, from_log, numbered
from ..text.lines import Layout, json_of, lines_of, number, read_table
from ..unfinished import MOST_MISSING, doubt_unfinished

_STATED_LOG_Z = re.compile(
    r"(?:log\(Z\)\s*=|Global Log-Evidence\s*:|Global Evidence:|Final_evidence_\(log\):)"
    r"\s*([-+.\dEe]+)"
)
ON_LAST_POINTS = "most of its weight lies on the points that were still live"


def mark(run: Run, code: str, log_z: float | None = None) -> None:
    """Say that the rows are nested samples, which come with ln L."""
    run.order = Order.INDEPENDENT
    run.state(
        format=code,
        log_post_lacks=LIKELIHOOD_ALONE,
        log_post_is_likelihood=True,
        stated_log_z=None if log_z is None else float(log_z),
    )


def stated_log_z(path: Path | None, encoding: str | None) -> float | None:
    found = path and _STATED_LOG_Z.search("\n".join(lines_of(path, encoding)))
    return number(found[1]) if found else None


def _run(source: str, names: Sequence[str], x: Array, weights: Array, log_like: Array) -> Run:
    run = Run.of(
        [*names, "weight column", "log_like column"], [*x.T, weights, log_like], Origin(source)
    )
    run.bookkeeping = set(run.names[-2:])
    run.weights, run.log_post = Formula.linear(len(names)), Formula.linear(len(names) + 1)
    return run


def from_dynesty(source: Any, notes: Notes) -> Run:
    """From a sampler, its Results, or their dict."""
    results = getattr(source, "results", source)
    x = np.asarray(results["samples"])
    if not len(x):
        raise GaussPostError("the sampler holds no samples; run it first")
    run = _run("dynesty", numbered(x.shape[1]), x, from_log(results["logwt"]), results["logl"])
    mark(run, "dynesty", results["logz"][-1])
    from_unit_cube(run, np.asarray(results["samples_u"]), x)
    # dynesty 3 keeps its options with the object that proposes points, and dynesty 2 with itself.
    options = getattr(getattr(source, "sampling", None), "sampler_kwargs", None)
    _wrap(run, (options or getattr(source, "kwargs", {})).get("periodic"))
    # What the volume inside the last point holds at least, over what has been counted.
    left = np.exp(min(results["logvol"][-1] + results["logl"][-1] - results["logz"][-1], 50))
    if (share := left / (1 + left)) > MOST_MISSING:
        sign = f"at least {share:.0%} of the posterior lies above its last point"
        doubt_unfinished(notes, "the dynesty run", sign)
    return run


def from_nautilus(sampler: Any, notes: Notes) -> Run:
    if not len(sampler.points):
        raise GaussPostError("the sampler holds no samples; run it first")
    if not sampler.explored:
        notes.doubt("unfinished-run", "nautilus has not finished exploring; let it run on")
    prior, cube = sampler.prior, np.random.default_rng(0).random((200, sampler.n_dim))
    points, log_weights, log_like = sampler.posterior()[:3]
    names, x = _as_table(points)
    axes = list(range(sampler.n_dim))
    if callable(prior):
        probe = prior(cube.copy()) if sampler.vectorized else [prior(u) for u in cube.copy()]
        probe, fixed = _as_table(probe)[1], {}
        if sampler.pass_dict:
            fixed = {n: float(v[0]) for n, v in zip(names, probe.T, strict=True) if not np.ptp(v)}
            sampled, axes = _sampled_columns(cube, probe)
            order = sampled + [
                i for i, n in enumerate(names) if i not in sampled and n not in fixed
            ]
            names, x, probe = [names[i] for i in order], x[:, order], probe[:, order]
    else:
        stated = dict(zip(prior.keys, prior.dists, strict=True))
        names = [name for name, dist in stated.items() if hasattr(dist, "isf")]
        fixed = {
            name: float(value) for name, value in stated.items() if isinstance(value, int | float)
        }
        probe = prior.unit_to_physical(cube)
    run = _run("nautilus", names, x, from_log(log_weights), log_like)
    mark(run, "nautilus", sampler.log_z)
    run.fix(fixed)
    from_unit_cube(run, cube[:, axes], probe)
    if getattr(sampler, "periodic", None) is not None:
        _wrap(run, [column for column, axis in enumerate(axes) if axis in sampler.periodic])
    return run


def _sampled_columns(cube: Array, x: Array) -> tuple[list[int], list[int]]:
    """The columns of x that follow the cube's axes most closely, and the axis of each.

    A dict may hold fixed and derived parameters too, in any order.
    """
    varying = np.flatnonzero(np.ptp(x, axis=0))
    ranks = [values.argsort(axis=0).argsort(axis=0) for values in (x[:, varying], cube)]
    correlations: Any = np.corrcoef(np.hstack(ranks).T)
    match = np.abs(correlations[: len(varying), len(varying) :]).round(9)
    found = {}
    for _ in range(min(match.shape)):
        column, axis = np.unravel_index(match.argmax(), match.shape)
        found[int(varying[column])] = int(axis)
        match[column] = match[:, axis] = -1
    return sorted(found), [found[column] for column in sorted(found)]


def _as_table(points: Any) -> tuple[list[str], Array]:
    """A prior transform gives an array or a dict, for one point or for all."""
    if not isinstance(points, Mapping) and isinstance(points[0], Mapping):
        points = {name: [point[name] for point in points] for name in points[0]}
    if not isinstance(points, Mapping):
        return numbered(np.shape(points)[1]), np.asarray(points)
    if any(np.ndim(values) > 1 for values in points.values()):
        raise GaussPostError("the prior gives arrays by name; pass the posterior() as a table")
    return list(points), np.column_stack(np.broadcast_arrays(*points.values()))


def _wrap(run: Run, columns: Sequence[int] | None) -> None:
    if columns is not None:
        run.periodic = {run.names[column] for column in columns} & set(run.bounds)


def from_ultranest(source: Any) -> Run:
    """From a sampler, or the dict that its ``run`` returns."""
    results = source if isinstance(source, Mapping) else getattr(source, "results", None)
    if not results:
        raise GaussPostError("the sampler holds no samples; run it first")
    rows = results["weighted_samples"]
    x = np.asarray(rows["points"])
    names = results.get("paramnames") or numbered(x.shape[1])
    run = _run("ultranest", names, x, rows["weights"], rows["logl"])
    mark(run, "ultranest", results["logz"])
    from_unit_cube(run, np.asarray(rows["upoints"]), x)
    _wrap(run, getattr(source, "wrapped_axes", ()))
    return run


def from_ultranest_files(files: Files, options: Options, notes: Notes) -> Run:
    summary, cube_file = files.others
    results, encoding = json_of(summary, options.encoding), options.encoding
    if not isinstance(results, dict) or not {"paramnames", "logz"} <= set(results):
        raise GaussPostError(f"{summary} is not UltraNest's summary of a run; restore it")
    table = _whole(files.chains[0], encoding, notes, skip=1)
    if table.shape[1] != len(results["paramnames"]) + 2:
        raise GaussPostError(f"{files.chains[0]} lacks the columns that {summary} names")
    run = _run(files.root.name, results["paramnames"], table[:, 2:], table[:, 0], table[:, 1])
    mark(run, "ultranest", results["logz"])
    if cube_file.is_file() and len(cube := _whole(cube_file, encoding, notes, 1)) == len(table):
        from_unit_cube(run, cube[:, 2:], table[:, 2:])
    if table[:, 0].sum() < 0.999:
        raise GaussPostError(f"{files.chains[0]} is truncated: its weights do not sum to 1")
    return run


def _whole(path: Path, encoding: str | None, notes: Notes, skip: int = 0) -> Array:
    rows = Files(path, [path]).first_rows(encoding)
    width = len(rows[min(skip, len(rows) - 1)])
    return read_table(path, Layout(width, skip=skip), range(width), encoding, notes).values


def rests_on_last_points(log_like: Array, births: Array, weights: Array) -> bool:
    """Whether most of the weight lies above the last contour from which a point was drawn."""
    last = np.max(births, initial=-np.inf, where=np.isfinite(births))
    return bool(last > -np.inf and weights[log_like > last].sum() > 0.6 * weights.sum())


def check_statistics(path: Path | None, encoding: str | None, notes: Notes) -> None:
    """PolyChord rewrites its files as it goes, and marks the clusters that it has not finished."""
    if path and any("Still Active" in line for line in lines_of(path, encoding)):
        doubt_unfinished(notes, "the PolyChord run", f"{path.name} lists a cluster as still active")


def from_dead_points(files: Files, options: Options, notes: Notes) -> Run:
    """Each row holds the parameters, ln L, and the ln L above which the point was drawn."""
    dead, encoding = files.chains[0], options.encoding
    polychord = dead.name == f"{files.root.name}_dead-birth.txt"
    # MultiNest adds the prior mass of a dead point, and the mode of any point.
    table = _whole(dead, encoding, notes)[:, : None if polychord else -2]
    live = files.side("_phys_live-birth.txt" if polychord else "phys_live-birth.txt")
    if live and lines_of(live, encoding):
        rest = _whole(live, encoding, notes)[:, : None if polychord else -1]
        if rest.shape[1] != table.shape[1]:
            raise GaussPostError(f"{live} and {dead} have different columns; they are not one run")
        table = np.unique(np.concatenate([table, rest]), axis=0)
    if table.shape[1] < 3 or not (table := table[table[:, -2] > table[:, -1]]).size:
        raise GaussPostError(f"{dead} has no row of parameters, ln L and a lower ln L at birth")
    table = table[np.argsort(table[:, -2], kind="stable")]
    log_like, births = table[:, -2], np.sort(table[:, -1])
    alive = births.searchsorted(log_like) - np.arange(len(table))
    log_x = np.r_[0, np.cumsum(np.log(alive / (alive + 1))), -np.inf]
    weights = from_log(log_like + log_x[:-2] + np.log1p(-np.exp(log_x[2:] - log_x[:-2])))
    if rests_on_last_points(log_like, births, weights) or not (polychord or live):
        notes.doubt(
            "unfinished-run",
            f"{dead.name} lacks its last live points, or stops short of the peak; if the run is "
            "cut short or still going, its weights are wrong",
        )
    run = _run(files.root.name, numbered(table.shape[1] - 2), table[:, :-2], weights, log_like)
    log_z = stated_log_z(files.side(".stats") or files.side("stats.dat"), encoding)
    mark(run, "polychord" if polychord else "multinest", log_z)
    return run
