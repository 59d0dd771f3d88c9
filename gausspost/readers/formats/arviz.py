"""ArviZ data in memory (0.23 and 1.x) and in netCDF files, read without importing ArviZ."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError, option
from ...numerics.arrays import Array
from ...samples.origin import UNKNOWN_NORMALISATION, Origin
from ...storage.provenance import STAMP
from ..hdf5 import patiently
from ..run import Formula, Notes, Options, Order, Run, counted, listed
from ..variables import Variable, run_of

_SAMPLE_AXES = ("chain", "draw")
_TERMS = ("log_prior", "log_likelihood")


@dataclass
class Group:
    variables: dict[str, Variable]
    dims: dict[str, tuple[str, ...]]
    attrs: dict[str, str]
    at: dict[str, list[Any]] = field(default_factory=dict)
    """The coordinates of its chains and draws, or one None for each where it has none."""


def from_object(data: Any, options: Options, notes: Notes) -> Run:
    """An InferenceData, a DataTree, or one of their groups."""
    if hasattr(data, "children") and data.children:
        present = list(data.children)
    elif callable(getattr(data, "groups", None)):
        present = list(data.groups())
    else:
        data = data.to_dataset(name=data.name or "x") if not hasattr(data, "data_vars") else data
        return _run({"posterior": _group_in_memory(data)}, "posterior", "Dataset", options, notes)
    name = _choose(present, options.group, type(data).__name__)
    wanted = [group for group in (name, "sample_stats", *_TERMS) if group in present]
    return _run(
        {g: _group_in_memory(data[g]) for g in wanted}, name, type(data).__name__, options, notes
    )


def recognises(file: Any) -> bool:
    """Whether an open HDF5 file is netCDF with a draw dimension, at its top or in a group."""
    groups = (node for node in (file, *map(file.get, file)) if hasattr(node, "keys"))
    return any(getattr(group.get("draw"), "is_scale", False) for group in groups)


def from_file(path: Path, options: Options, notes: Notes) -> Run:
    def describe(file: Any) -> tuple[dict[str, Group], str]:
        if "draw" in file and "posterior" not in file:
            return {"posterior": _group_on_disk(path, file)}, "posterior"
        name = _choose(list(file), options.group, str(path))
        wanted = [group for group in (name, "sample_stats", *_TERMS) if group in file]
        return {group: _group_on_disk(path, file[group]) for group in wanted}, name

    return _run(*patiently(path, describe), path.name, options, notes)


def _choose(present: list[str], group: str | None, source: str) -> str:
    name = (group or "posterior").strip("/")
    if name not in present:
        raise GaussPostError(
            f"{source} has no {name} group; it holds: "
            f"{listed(present, 12) or 'nothing'}. Choose one with {option('group')}"
        )
    return name


def _group_in_memory(dataset: Any) -> Group:
    group = Group({}, {}, {key: str(value) for key, value in dataset.attrs.items()})
    group.at = _coordinates(dataset)
    for key, array in dataset.data_vars.items():
        dims = tuple(map(str, array.dims))
        if "draw" in dims and array.dtype.kind in "fiub":
            own = [array[dim].values for dim in array.dims if dim not in _SAMPLE_AXES]
            get = partial(lambda array, dims: _sample_axes_first(array.values, dims), array, dims)
            group.variables[str(key)] = Variable(str(key), list(map(_labels, own)), get)
            group.dims[str(key)] = dims
    return group


def _coordinates(data: Any) -> dict[str, list[Any]]:
    return {
        axis: np.atleast_1d(data[axis].values).tolist()
        if axis in data.coords
        else [None] * data.sizes.get(axis, 1)
        for axis in _SAMPLE_AXES
    }


def _group_on_disk(path: Path, node: Any) -> Group:
    def get(name: str, dims: tuple[str, ...]) -> Array:
        return _sample_axes_first(patiently(path, lambda file: file[name][()]), dims)

    group = Group({}, {}, {key: _text(value) for key, value in node.attrs.items()})
    arrays = {key: item for key, item in node.items() if hasattr(item, "dims")}
    for axis in _SAMPLE_AXES:
        scale = arrays.get(axis)
        if scale is None or "not a netCDF var" in _text(scale.attrs.get("NAME")):
            group.at[axis] = [None] * (1 if scale is None else len(scale))
        else:
            group.at[axis] = np.atleast_1d(scale[()]).tolist()
    coordinates = {
        name
        for item in arrays.values()
        for name in _text(item.attrs.get("coordinates", "")).split()
    }
    for key, item in arrays.items():
        if key in coordinates or item.dtype.kind not in "fiub" or not all(map(len, item.dims)):
            continue
        scales = [axis[0] for axis in item.dims]
        dims = tuple(scale.name.rpartition("/")[2] for scale in scales)
        if "draw" in dims:
            own = [
                range(length) if "not a netCDF var" in _text(scale.attrs.get("NAME")) else scale[()]
                for dim, scale, length in zip(dims, scales, item.shape, strict=True)
                if dim not in _SAMPLE_AXES
            ]
            group.variables[key] = Variable(
                key, list(map(_labels, own)), partial(get, item.name, dims)
            )
            group.dims[key] = dims
    return group


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _labels(coordinate: Any) -> list[str]:
    labels = [_text(value) for value in coordinate]
    return labels if len(set(labels)) == len(labels) else list(map(str, range(len(labels))))


def _sample_axes_first(values: Array, dims: tuple[str, ...]) -> Array:
    if "chain" not in dims:
        values, dims = values[None], ("chain", *dims)
    return np.moveaxis(values, [dims.index(axis) for axis in _SAMPLE_AXES], [0, 1])


def _joined(group: Group, main: Group) -> Group | None:
    """A group at the chains and draws of another. None if it does not hold each just once."""
    if group.at == main.at:
        return group
    picks = []
    for axis in _SAMPLE_AXES:
        own, wanted = group.at[axis], main.at[axis]
        place = {label: index for index, label in enumerate(own)}
        if own != wanted and (len(place) < len(own) or None in place or set(wanted) - set(place)):
            return None
        picks.append(range(len(own)) if own == wanted else [place[label] for label in wanted])

    def get(variable: Variable) -> Array:
        return variable.get()[np.ix_(*picks)]

    variables = {n: replace(v, get=partial(get, v)) for n, v in group.variables.items()}
    return replace(group, variables=variables, at=main.at)


def _run(groups: dict[str, Group], name: str, source: str, options: Options, notes: Notes) -> Run:
    main = groups[name]
    for role in ("weights", "log_post"):
        given = getattr(options, role)
        if hasattr(given, "coords") and set(given.dims) == set(_SAMPLE_AXES):
            pairs = ((at, main.at[axis]) for axis, at in _coordinates(given).items())
            if any(at != own and None not in (*at, *own) for at, own in pairs):
                raise GaussPostError(
                    f"{role} is not at the chains and draws of {source}; select them from it, "
                    "as with .sel(chain=posterior.chain, draw=posterior.draw)"
                )
    libraries = {group.attrs.get("inference_library") for group in groups.values()}
    joined = {key: _joined(group, main) for key, group in groups.items()}
    priors = groups.get("log_prior")
    groups = {key: group for key, group in joined.items() if group}
    if not main.variables:
        raise GaussPostError(
            f"the {name} group of {source} has no numeric variable with chain and draw "
            "dimensions; if they were stacked into one, unstack them"
        )
    terms = [groups[term] for term in _TERMS if term in groups and groups[term].variables]
    stats = groups["sample_stats"].variables if "sample_stats" in groups else {}
    if name != "posterior":
        terms, stats = [], {}
    extras = {"lp": stats["lp"]} if "lp" in stats and "lp" not in main.variables else {}
    trusted = "lp" in extras and bool(libraries & {"emcee", "gausspost"})
    if len(terms) == 2 and not trusted:
        extras["log_post column"] = Variable("log_post column", [], partial(_total, terms))
    run = run_of(
        [*main.variables.values(), *extras.values()],
        Origin(
            source,
            "arviz",
            log_post_lacks=UNKNOWN_NORMALISATION * (trusted and "emcee" in libraries),
        ),
        Order.WALKERS if "emcee" in libraries else Order.SETTLED,
    )
    run.bookkeeping, run.stamp = set(extras), main.attrs.get(STAMP, "")
    if trusted:
        run.log_post = Formula.linear(run.names.index("lp"))
    elif len(terms) == 2:
        run.log_post = Formula.linear(len(run.names) - 1)
        notes.add("took ln P as log_prior + log_likelihood, which leaves out any Potential term")
    else:
        cause = "it holds no ln P"
        if apart := [key for key in joined if key not in groups]:
            cause = f"the draws of {listed(apart)} do not cover those of the posterior"
        elif extras:
            cause = "its lp may include the Jacobians of the sampler's own transforms"
        missing = (
            f"{cause}; add the log_prior and log_likelihood groups (PyMC has compute_log_prior "
            "and compute_log_likelihood), or pass log_post"
        )
        run.state(log_post_missing=missing)
    _mark_deterministic(run, main, None if trusted else priors, notes)
    if "diverging" in stats and (count := int(np.count_nonzero(stats["diverging"].get()))):
        notes.doubt(
            "divergences",
            f"the sampler reported {counted(count, 'divergence')}; the draws may be biased",
        )
    return run


def _mark_deterministic(run: Run, main: Group, log_prior: Group | None, notes: Notes) -> None:
    """Mark computed variables as derived.

    ArviZ does not flag them. But they have no prior, and Bambi's have one value for each
    observation.
    """
    if log_prior and log_prior.variables and set(log_prior.variables) <= set(main.variables):
        computed = [name for name in main.variables if name not in log_prior.variables]
        stated = True
    else:
        computed, stated = [name for name, dims in main.dims.items() if "__obs__" in dims], False
    run.derived = {column for name in computed for column in main.variables[name].columns}
    if computed:
        notes.add(f"took {listed(computed)} to be derived")
    if stated or run.order is Order.WALKERS:
        sampled = tuple(name for name in run.parameters if name not in run.derived)
        run.state(sampled=sampled)


def _total(groups: list[Group]) -> Array:
    arrays = (variable.get() for group in groups for variable in group.variables.values())
    return np.sum([a.reshape(*a.shape[:2], -1).sum(axis=2, dtype=float) for a in arrays], axis=0)
