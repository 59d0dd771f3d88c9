"""Which reader a source belongs to, going by its type or by the contents of its files."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import GaussPostError, spelled
from ..samples.chain import Chain
from .formats import (
    arrays,
    arviz,
    bilby,
    binary_tables,
    cobaya,
    cosmosis,
    emcee,
    getdist,
    hdf5_tables,
    montepython,
    nested,
    ptmcmc,
    stan,
    table,
)
from .formats.chain import from_chain
from .grid import is_mesh
from .hdf5 import patiently
from .locate import Files, locate, siblings_of
from .run import Notes, Options, Run, numbered
from .text.lines import head_of, is_row, json_of, legible
from .text.sheet import sheet_of

FORMATS = ("getdist", "polychord", "multinest", "table")
_LAID_OUT = {
    "dead": getdist.from_dead_points,
    "ptmcmc": ptmcmc.from_files,
    "ultranest": nested.from_ultranest_files,
}


def members_of(source: Any) -> list[Any] | None:
    """The chains of a list of sources. None for anything else, such as a list of rows."""
    if not isinstance(source, list | tuple) or not source:
        return None
    first = source[0]
    if isinstance(first, list | tuple):
        return list(source) if first and np.ndim(first[0]) else None
    if isinstance(first, np.ndarray) and not first.dtype.names:
        return list(source) if first.ndim > 1 else None
    return None if np.isscalar(first) and not isinstance(first, str) else list(source)


def files_of(source: Any) -> list[Files]:
    """The files behind each path in a source. A file in a list stands for itself alone."""
    members = members_of(source)
    paths = [member for member in members or [source] if isinstance(member, str | os.PathLike)]
    return [locate(path, alone=members is not None) for path in paths]


def runs_of(source: Any, options: Options, notes: Notes) -> list[Run]:
    members = members_of(source) or []
    if members and all(isinstance(m, np.ndarray) for m in members) and is_mesh(members):
        source = dict(zip(numbered(len(members)), members, strict=True))
    located = files_of(source)
    paths = [path.resolve() for files in located for path in files.chains]
    if repeated := next((path for path in paths if paths.count(path) > 1), None):
        raise GaussPostError(f"{repeated} is among the sources twice; give each chain once")
    runs = []
    for member in members_of(source) or [source]:
        if isinstance(member, str | os.PathLike):
            files = located.pop(0)
            runs += _of_files(files, options, notes)
            if member is source and len(paths) == 1 and (others := siblings_of(files.chains[0])):
                notes.add(
                    f"read {files.chains[0].name} alone; the root {others.root.name} stands for "
                    f"all {len(others.chains)} files numbered like it"
                )
        else:
            runs.append(_of_object(member, options, notes))
    return runs


def _of_object(source: Any, options: Options, notes: Notes) -> Run:
    """Read an object in memory.

    Its kind is told from its class names and attributes, since importing every library would take
    seconds.
    """
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if isinstance(source, Chain):
        return from_chain(source)
    if "getdist" in packages and hasattr(source, "loglikes"):
        return getdist.from_mcsamples(source, options)
    keys = set(source) if isinstance(source, Mapping) else set()
    if "sample" in keys and hasattr(source["sample"], "to_getdist"):  # Cobaya's products()
        return getdist.from_cobaya(source["sample"], options)
    if "cobaya" in packages:
        return getdist.from_cobaya(source, options)
    if "bilby" in packages and hasattr(source, "search_parameter_keys"):
        return bilby.from_object(source)
    if "dynesty" in packages or {"samples_u", "samples", "logwt", "logl", "logz"} <= keys:
        return nested.from_dynesty(source, notes)
    if "nautilus" in packages and hasattr(source, "posterior"):
        return nested.from_nautilus(source, notes)
    if "ultranest" in packages or {"weighted_samples", "logz"} <= keys:
        return nested.from_ultranest(source)
    if "emcee" in packages and hasattr(source, "get_chain"):
        return emcee.from_sampler(source, notes)
    if "zeus" in packages and hasattr(source, "get_chain"):
        return emcee.from_zeus(source)
    if "pyarrow" in packages and hasattr(source, "column_names"):
        return binary_tables.from_arrow(source, options, notes, type(source).__name__)
    if "numpyro" in packages and hasattr(source, "get_extra_fields"):
        from arviz import from_numpyro

        return arviz.from_object(from_numpyro(source, log_likelihood=False), options, notes)
    if packages & {"arviz", "xarray"}:
        return arviz.from_object(source, options, notes)
    if "pandas" in packages and hasattr(source, "iloc"):
        frame = source if hasattr(source, "columns") else source.to_frame()
        return arrays.from_frame(frame, options, notes)
    if isinstance(source, Mapping):
        return arrays.from_mapping(source, options, notes, "dict")
    if hasattr(source, "columns") and hasattr(source, "__getitem__"):  # Astropy, Polars
        columns = {name: source[name] for name in source.columns}
        return arrays.from_mapping(columns, options, notes, type(source).__name__)
    if isinstance(source, list | tuple) or hasattr(source, "__array__"):
        return arrays.from_bare_array(source, options, notes)
    raise GaussPostError(
        f"cannot read samples from a {type(source).__name__}; give a path, an array, a table, "
        "GetDist's MCSamples, a sampler or its results, ArviZ data, or a list of these"
    )


def _of_files(files: Files, options: Options, notes: Notes) -> list[Run]:
    if files.kind in _LAID_OUT and options.format != "table":
        return [_LAID_OUT[files.kind](files, options, notes)]
    if len(files.chains) == 1 and _start_of(files.chains[0]).startswith(b"\x89HDF"):
        return _of_hdf5(files.chains[0], options, notes)
    if len(files.chains) == 1 and (run := _of_container(files.chains[0], options, notes)):
        return [run]
    head = files.head(options.encoding)
    tabular = options.format == "table" or (options.format is None and cosmosis.recognises(head))
    if not tabular and (run := _of_root(files, head, options, notes)):
        return [run]
    runs = []
    for path in files.chains:
        head = head_of(path, options.encoding)
        if not any(map(is_row, head)):
            notes.doubt("dropped-rows", f"{path.name} holds no samples")
        elif options.format is None and cosmosis.recognises(head):
            runs.append(cosmosis.from_file(path, head, options, notes))
        else:
            sheet = sheet_of(path, head, options, notes)
            if options.format is None:
                stan.refuse_other_output(sheet.names, str(path), head)
            if options.format is None and cosmosis.COLUMN.fullmatch(sheet.names[0]):
                runs.append(cosmosis.from_sheet(sheet, head, options, notes))
            elif options.format is None and stan.recognises(sheet):
                runs.append(stan.from_sheet(sheet, head, options, notes))
            else:
                runs.append(table.from_sheet(sheet, options, notes))
    if len(runs) > 1:
        notes.add(f"took {len(runs)} files named {files.root.name} as the chains of one run")
    return runs


def _start_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(9)
    except OSError as error:
        raise GaussPostError(f"cannot read {path}: {error.strerror}") from None


def _of_hdf5(path: Path, options: Options, notes: Notes) -> list[Run]:
    if patiently(path, bilby.recognises):
        return [bilby.from_hdf5(path)]
    if patiently(path, arviz.recognises):
        return [arviz.from_file(path, options, notes)]
    if patiently(path, emcee.runs_in):
        return [emcee.from_file(path, options.group, notes)]
    return hdf5_tables.from_file(path, options, notes)


def _of_container(path: Path, options: Options, notes: Notes) -> Run | None:
    """From a file that is neither HDF5 nor a text table."""
    magic = _start_of(path)
    if magic.startswith(b"PAR1"):
        return binary_tables.from_parquet(path, options, notes)
    if magic == b"SIMPLE  =" or path.name.lower().endswith(".fits.gz"):
        return binary_tables.from_fits(path, options, notes)
    if magic.startswith(b"PK\x03\x04") and path.suffix in (".xlsx", ".ods", ".zip"):
        raise GaussPostError(f"{path} is a spreadsheet or an archive; save the table as CSV")
    if magic.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return arrays.from_numpy_file(path, options, notes)
    if magic[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise GaussPostError(
            f"{path} is a pickle, which could run code and is never loaded; load it yourself if "
            "you trust it, and pass the samples"
        )
    if bilby.recognises(data := json_of(path, options.encoding)):
        return bilby.from_data(data, path.name)
    if data is not None:
        if isinstance(data, dict) and "gausspost_format" in data:
            remedy = spelled("open it with gausspost.load", "see it with gausspost info")
            raise GaussPostError(f"{path} is a saved posterior (JSON), and not a chain; {remedy}")
        raise GaussPostError(
            f"{path} is JSON, but not a result of bilby's; save its samples as a table"
        )
    return None


def _of_root(files: Files, head: list[str], options: Options, notes: Notes) -> Run | None:
    """Read a run whose rows are a weight, minus ln P, and the parameters."""
    if options.format in ("polychord", "multinest"):
        return getdist.from_files(files, options, notes, is_nested=True)
    first = next(line for line in head if line.strip()).strip()
    names = first.lstrip("#").split()
    if first.startswith("#") and names[:2] == getdist.LEADING and not files.side(".paramnames"):
        names = [legible(name, files.chains[0]) for name in names]
        load = getdist.loader(files, len(names), options, notes)
        return cobaya.from_files(files, names, load, options, notes)
    if files.log_param:
        return montepython.from_files(files, files.log_param, options, notes)
    described = files.side(".paramnames") or files.side(".ranges") or files.nested_marks
    if described or options.format:
        is_nested = bool(files.nested_marks) and options.format is None
        if re.match(r"\d{4}-\d\d-\d\d_\d+__\d+\.txt", files.chains[0].name):
            notes.doubt(
                "missing-metadata",
                "this looks like MontePython output without its log.param, so values may be "
                "scaled, and the bounds and the derived parameters are unknown",
            )
        return getdist.from_files(files, options, notes, is_nested)
    return None
