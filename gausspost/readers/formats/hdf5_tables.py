"""Tables in any HDF5 file: a dataset of records, a group of columns, or a matrix with names.

That covers the gravitational-wave catalogues, PESummary, PyCBC, TDCOSMO, zeus and pandas.
"""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError, option
from ...samples.origin import Origin
from ..hdf5 import patiently
from ..limits import MOST_COLUMNS, MOST_VALUES, require_at_most
from ..roles import assign_roles
from ..run import Notes, Options, Order, Run, finite, listed
from ..variables import Variable, run_of
from . import arrays

_SAMPLES = re.compile("posterior|samples|chain", re.I)
_NOT_SAMPLES = re.compile(
    "(?<![a-z])(priors?|psds?|calibration|injections?|skymap|config|meta|data|sampler)(?![a-z])",
    re.I,
)
_FEWEST_ROWS = 10


def from_file(path: Path, options: Options, notes: Notes) -> list[Run]:
    def read(file: Any) -> tuple[list[str], list[dict[str, Any]], dict[str, Any]]:
        tables = _tables_in(file)
        chosen = _choose(list(tables), options.group, path)
        return chosen, [_contents(tables[name], path) for name in chosen], _pycbc_settings(file)

    chosen, contents, pycbc = patiently(path, read)
    if chosen != ["/"]:
        notes.add(f"read {listed(chosen)} of {path.name}")
    if pycbc and len(contents) == 1 and set(pycbc["sampled"]) <= set(contents[0]):
        return [_from_pycbc(contents[0], pycbc, path.name, options, notes)]
    return [arrays.from_mapping(each, options, notes, path.name) for each in contents]


def _is_dataset(node: Any) -> bool:
    """Whether it is a dataset whose values are in this file, and not in other files."""
    return getattr(node, "shape", None) is not None and not node.external and not node.is_virtual


def _datasets(group: Any) -> dict[str, Any]:
    import h5py

    own = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
    return {key: group[key] for key in own if _is_dataset(group[key])}


def _tables_in(file: Any) -> dict[str, Any]:
    """Each node that could be a table of samples, by its path."""
    nodes = {"/": file}
    file.visititems(nodes.__setitem__)
    tables = {}
    for name, node in nodes.items():
        if _is_dataset(node):
            is_records = node.dtype.names and node.ndim == 1 and len(node) >= _FEWEST_ROWS
            is_matrix = _is_matrix(node) and _matrix_key(_datasets(node.parent)) is None
            if is_records or (is_matrix and (_names_of(node) or _is_alone(node))):
                tables[name] = node
        elif isinstance(node, Mapping):
            own = _datasets(node)
            if _matrix_key(own) or "block0_values" in own or _columns(own):
                tables[name] = node
    return tables


def _is_matrix(node: Any) -> bool:
    return node.dtype.kind == "f" and node.ndim in (2, 3) and max(node.shape) >= _FEWEST_ROWS


def _is_alone(node: Any) -> bool:
    """UltraNest's file holds only "points", which are not samples of the posterior."""
    return len(node.file) == 1 and node.name.count("/") == 1 and node.name != "/points"


def _matrix_key(datasets: dict[str, Any]) -> str | None:
    keys = (key for key in arrays.TABLE_KEYS if key != "points" and key in datasets)
    return next((key for key in keys if _is_matrix(datasets[key])), None)


def _columns(datasets: dict[str, Any]) -> list[str]:
    """The datasets of a group that share their shape, if most of them do."""
    shapes = {k: d.shape for k, d in datasets.items() if d.dtype.kind in "fiub" and d.size > 1}
    for shape, count in Counter(shapes.values()).most_common(1):
        if 2 * count > len(shapes) and max(shape) >= _FEWEST_ROWS and (count > 1 or not shape[1:]):
            return [key for key, own in shapes.items() if own[: len(shape)] == shape]
    return []


def _texts(values: Any) -> list[str]:
    items = np.ravel(values).tolist()
    return [
        item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items
    ]


def _names_of(matrix: Any) -> list[str] | None:
    """From an attribute of the matrix or of its group, or from a dataset beside it."""
    for holder in (matrix.attrs, matrix.parent.attrs, _datasets(matrix.parent)):
        for key in (key for key in arrays.NAME_KEYS if key in holder):
            size = getattr(holder[key], "size", 0)
            fits = size in matrix.shape and size <= MOST_COLUMNS
            if fits and (values := np.asarray(holder[key])).dtype.kind in "OSU":
                return _texts(values)
    return None


def _choose(names: list[str], group: str | None, path: Path) -> list[str]:
    """The one table that is meant, or the several that PESummary holds as the chains of one run."""
    asked = (group or "").strip("/")
    if group and (asked or "/") in names:
        return [asked or "/"]
    within = [name for name in names if not asked or name.startswith(f"{asked}/")]
    likely = [name for name in within if not _NOT_SAMPLES.search(name.removeprefix(asked))]
    likely = [name for name in likely if _SAMPLES.search(name.removeprefix(asked))] or likely
    likely = likely or (within if asked or within == ["data"] else [])
    folders = {name.rpartition("/")[0] for name in likely}
    if len(likely) == 1 or (len(folders) == 1 and folders.pop().endswith("mcmc_chains")):
        return likely
    if not names:
        raise GaussPostError(
            f"{path} holds no table of samples: no dataset of records, group of columns or matrix "
            "named samples or chain. Load it yourself, and pass the array"
        )
    cause = f"has no table in {group!r}" if group and not within else "holds several tables"
    raise GaussPostError(
        f"{path} {cause if likely or group else 'holds nothing named as samples are'}; choose with "
        f"{option('group')} from: {listed(likely or names, 30)}"
    )


def _contents(node: Any, path: Path) -> dict[str, Any]:
    """The arrays of a table by name, as `arrays.from_mapping` takes them."""
    own = {"samples": node} if _is_dataset(node) else _datasets(node)
    key = "samples" if _is_dataset(node) else _matrix_key(own)
    if key:
        own = {k: d for k, d in own.items() if k == key or d.shape == own[key].shape[:-1]}
    elif "block0_values" not in own:
        own = {name: own[name] for name in _columns(own)}
    size = sum(int(d.size) * max(d.dtype.itemsize // 8, 1) for d in own.values())
    require_at_most(size, MOST_VALUES, "values", path)
    data = {name: dataset[()] for name, dataset in own.items() if dataset.dtype.kind != "O"}
    if key is None and "block0_values" in own:  # pandas keeps the columns of each type together
        blocks = [k.removesuffix("values") for k in data if k.endswith("_values")]
        pairs = (zip(_texts(data[f"{b}items"]), data[f"{b}values"].T, strict=True) for b in blocks)
        return dict(pair for block in pairs for pair in block)
    if key is None:
        return data
    if own[key].dtype.names:
        records = own[key][()]
        return {name: records[name] for name in records.dtype.names}
    if (names := _names_of(own[key])) is None:
        return data
    if data[key].ndim == 2 and len(names) != data[key].shape[1]:  # as Fortran and Julia write it
        data[key] = data[key].T
    return data | {"names": names}


def _pycbc_settings(file: Any) -> dict[str, Any]:
    """Empty unless PyCBC wrote the file."""
    sampled = file.attrs.get("variable_params", file.attrs.get("variable_args"))
    if sampled is None:
        return {}
    burn = file.get("sampler_info/burn_in_iteration")
    burn = np.max(burn[()]) if _is_dataset(burn) and 0 < burn.size <= MOST_COLUMNS else 0
    return {
        "sampled": _texts(sampled),
        "burn": max(int(burn), 0) // int(file.attrs.get("thinned_by", 1) or 1),
        "log_z": finite(file.attrs.get("log_evidence")),
    }


def _from_pycbc(
    data: dict[str, Any], settings: dict[str, Any], source: str, options: Options, notes: Notes
) -> Run:
    """A column is (draw,), (walker, step), or (temperature, walker, step) from the coldest."""
    sampled = settings["sampled"]
    axes = data[sampled[0]].ndim
    grids = {
        name: np.atleast_2d(data[name][0] if axes == 3 else data[name])
        for name in dict.fromkeys([*sampled, *data])
    }
    run = run_of(
        [Variable.of(name, grid) for name, grid in grids.items()],
        Origin(source, "pycbc", tuple(sampled), stated_log_z=settings["log_z"]),
        Order.WALKERS if axes > 1 else Order.INDEPENDENT if "logwt" in data else Order.UNKNOWN,
    )
    run.adapting = [settings["burn"]] * len(grids[sampled[0]]) * (axes > 1)
    assign_roles(run, options, notes)
    run.derived = set(run.parameters) - set(sampled)
    return run
