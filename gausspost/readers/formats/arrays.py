"""Arrays, structured arrays, dicts of arrays, data frames, and NumPy's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError, option
from ...numerics.arrays import Array
from ...samples.origin import Origin
from ..draws import as_numbers
from ..grid import is_mesh
from ..likelihood_column import find_log_like
from ..limits import require_sane_packing
from ..roles import assign_roles, given_names
from ..run import Columns, Notes, Options, Order, Run, listed, numbered
from ..variables import Variable, run_of
from .table import describe

TABLE_KEYS = ("samples", "posterior_samples", "posterior", "chain", "chains", "flatchain")
TABLE_KEYS += ("flat_samples", "points", "arr_0")  # type: ignore[assignment]
NAME_KEYS = ("names", "parameter_names", "param_names", "parameters", "params", "columns", "labels")


def from_array(values: Any, options: Options, notes: Notes, source: str = "array") -> Run:
    if getattr(getattr(values, "dtype", None), "names", None):
        return from_mapping(
            {key: values[key] for key in values.dtype.names}, options, notes, source
        )
    array = as_numbers(values, "the source")
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise GaussPostError(
            f"an array of samples must have shape (rows, parameters), not {array.shape}"
        )
    if array.ndim == 2 and array.shape[1] > max(len(array), 200):
        raise GaussPostError(
            f"an array of shape {array.shape} has more parameters than rows; transpose it"
        )
    array = array[:, None] if array.ndim == 1 else array
    step_major = array.ndim == 3 and _steps_come_first(array)
    if array.ndim == 3:
        axes = "(step, walker, parameter)" if step_major else "(chain, draw, parameter)"
        notes.add(f"took the array of shape {array.shape} as {axes}")
    chains = array[None] if array.ndim == 2 else array.swapaxes(0, 1) if step_major else array
    names = given_names(options, array.shape[-1])
    return Run(
        names or numbered(array.shape[-1]),
        lambda columns: [[chain[:, column] for column in columns] for chain in chains],
        Origin(source, "array"),
        Order.WALKERS if step_major else Order.UNKNOWN,
        step_major=step_major,
        named=names is not None,
    )


def from_bare_array(values: Any, options: Options, notes: Notes, source: str = "array") -> Run:
    """An array that came with nothing else, so that its last column may be ln L."""
    run = from_array(values, options, notes, source)
    if run.origin.format == "array" and np.ndim(values) == 2:
        find_log_like(run, options, notes, is_file=False)
    return run


def _steps_come_first(array: Array) -> bool:
    """Whether the first axis is time.

    Time is the axis along which neighbours are alike or, failing that, the longer one.
    """
    if min(array.shape[:2]) > 1:
        corner = array[-min(200, len(array)) :, -200:, :8].astype(float)
        corner = np.nan_to_num(corner, nan=0.0, posinf=0.0, neginf=0.0)
        first, second = (np.abs(np.diff(corner, axis=axis)).mean(axis=(0, 1)) for axis in (0, 1))
        ratio = np.median((first + 1e-300) / (second + 1e-300))
        if not 0.7 < ratio < 1 / 0.7:
            return bool(ratio < 1)
    return array.shape[0] > array.shape[1]


def from_mapping(data: Mapping[Any, Any], options: Options, notes: Notes, source: str) -> Run:
    """One entry for each variable, of shape (draw, ...) or (chain, draw, ...)."""
    arrays, skipped = {}, []
    for key in data:
        try:
            arrays[str(key)] = as_numbers(data[key], repr(key))
        except ValueError:
            skipped.append(str(key))
    key = next((key for key in TABLE_KEYS if key in arrays and arrays[key].ndim > 1), None)
    if key is not None:
        return _from_bundle(arrays, key, data, options, notes, source)
    skipped += [name for name, array in arrays.items() if array.ndim == 0]
    arrays = {name: array for name, array in arrays.items() if array.ndim}
    if not arrays:
        raise GaussPostError(f"{source} holds no arrays of numbers")
    if skipped:
        notes.doubt("dropped-columns", f"left out {listed(skipped)}: not arrays of numbers")
    if not all(map(len, arrays.values())):
        raise GaussPostError(f"{source} holds no samples: it has an empty array")
    if mesh := is_mesh(list(arrays.values())):
        whole = zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True)
        arrays = {name: array.reshape(len(array), -1) for name, array in whole}
    if len({len(array) for array in arrays.values()}) > 1:
        shapes = [f"{name} {array.shape}" for name, array in arrays.items()]
        raise GaussPostError(
            f"the arrays must have one row for each sample, but their shapes are {listed(shapes)}"
        )
    leading = {array.shape[:2] for array in arrays.values()}
    shape = leading.pop()
    by_chain = mesh or (not leading and len(shape) == 2 and shape[0] < shape[1])
    if by_chain and not mesh:
        notes.add(f"took the arrays as {shape[0]} chains of {shape[1]:,} draws")
    variables = [Variable.of(name, a if by_chain else a[None]) for name, a in arrays.items()]
    run = run_of(variables, Origin(source, "table"), Order.UNKNOWN)
    describe(run, options, notes)
    return run


def _from_bundle(
    arrays: dict[str, Array],
    key: str,
    data: Mapping[Any, Any],
    options: Options,
    notes: Notes,
    source: str,
) -> Run:
    """One entry holds the table of samples, and others its weights, ln P or names."""
    run = from_array(arrays[key], options, notes, source)
    lists = (data[key] for key in NAME_KEYS if key in data and key not in arrays)
    names = next((each for each in lists if np.shape(each) == (len(run.names),)), None)
    if not run.named and names is not None:
        run.names = [n.decode() if isinstance(n, bytes) else str(n) for n in names]
    extras = {n: array for n, array in arrays.items() if array.shape == arrays[key].shape[:-1]}
    table, width = run.load, len(run.names)

    def load(columns: list[int]) -> list[Columns]:
        grids = [np.atleast_2d(a.T if run.step_major else a) for a in extras.values()]
        chains = table(list(range(width)))
        return [
            [own[c] if c < width else grids[c - width][index] for c in columns]
            for index, own in enumerate(chains)
        ]

    run.names, run.load = run.names + list(extras), load
    assign_roles(run, options, notes)
    used = [run.names[c] for f in (run.weights, run.log_post) if f for c in f.columns]
    used += [value for value in (options.weights, options.log_post) if isinstance(value, str)]
    if unused := [name for name in arrays if name not in (key, *used)]:
        notes.doubt(
            "ambiguous-column",
            f"did not use {listed(unused)} of {source}; if any holds the weights or ln P, "
            f"name it with {option('weights')} or {option('log_post')}",
        )
    run.bookkeeping |= set(extras)
    return run


def from_frame(frame: Any, options: Options, notes: Notes) -> Run:
    """A pandas frame, or one of anesthetic's, which carry weights and labels."""
    keys = list(frame.columns)
    labelled = hasattr(frame, "get_weights")
    names = [
        (str(key[0]) if labelled else "_".join(map(str, key))) if isinstance(key, tuple) else key
        for key in keys
    ]
    names = numbered(len(keys)) if names == list(range(len(keys))) else list(map(str, names))
    table, kept = [], []
    for column, (name, dtype) in enumerate(zip(names, frame.dtypes, strict=True)):
        values = frame.iloc[:, column].to_numpy()
        try:
            if values.dtype == object and dtype.kind in "fiub":  # pandas' own missing value
                values = frame.iloc[:, column].to_numpy(float, na_value=np.nan)
            table.append(as_numbers(values, name))
            kept.append(name)
        except GaussPostError:
            notes.doubt(
                "dropped-columns",
                f"left out the column {name}, which holds something other than numbers",
            )
    if not kept or not len(frame):
        raise GaussPostError("the frame holds no samples: it has no rows, or no column of numbers")
    run = Run.of(kept, table, Origin(type(frame).__name__, "table"))
    if labelled:
        pairs = zip(names, keys, strict=True)
        run.labels = {n: str(key[-1]).strip("$") for n, key in pairs if isinstance(key, tuple)}
        table.append(np.asarray(frame.get_weights()))
        run.names.append("weight column")
    describe(run, options, notes, labelled)
    if labelled and run.order is Order.INDEPENDENT and hasattr(frame, "logZ"):
        run.state(stated_log_z=float(frame.logZ()))
    return run


def from_numpy_file(path: Path, options: Options, notes: Notes) -> Run:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if not isinstance(stored, np.ndarray):
            with stored:
                size = sum(member.file_size for member in stored.zip.infolist())
                require_sane_packing(size, path.stat().st_size, path)
                stored = {key: stored[key] for key in stored.files}
    except GaussPostError:
        raise
    except Exception as error:  # NumPy passes on whatever its parsers and zipfile raise
        if "object" in str(error).lower():
            raise GaussPostError(
                f"{path} holds pickled Python objects, which gausspost never loads; save plain "
                "arrays of numbers"
            ) from None
        raise GaussPostError(f"{path} is truncated or damaged ({error}); save it again") from None
    if isinstance(stored, np.ndarray):
        return from_bare_array(stored, options, notes, path.name)
    return from_mapping(stored, options, notes, path.name)
