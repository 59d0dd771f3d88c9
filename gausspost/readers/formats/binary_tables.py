"""Parquet and FITS tables, through pyarrow and astropy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import GaussPostError, import_extra, option
from ..limits import MOST_VALUES, require_at_most
from ..run import Notes, Options, Run, listed
from .arrays import from_mapping


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except GaussPostError:
        raise
    except Exception as error:  # each library passes on whatever its parsers raise
        raise GaussPostError(f"{path} is truncated or damaged ({error}); copy it again") from None


def from_parquet(path: Path, options: Options, notes: Notes) -> Run:
    parquet = import_extra("pyarrow.parquet", "parquet")
    with _explained(path), parquet.ParquetFile(path) as file:
        size = file.metadata.num_rows * file.metadata.num_columns
        require_at_most(size, MOST_VALUES, "values", path)
        table = file.read()
    return from_arrow(table, options, notes, path.name)


def from_arrow(table: Any, options: Options, notes: Notes, source: str) -> Run:
    """Without the index of a pandas frame, unless that has a name such as "chain"."""
    columns = {}
    for name in (n for n in table.column_names if not n.startswith("__index_level_")):
        values = table[name].to_numpy(zero_copy_only=False)
        is_vector = values.dtype == object and len({np.shape(each) for each in values}) == 1
        columns[name] = np.array(values.tolist()) if is_vector else values
    return from_mapping(columns, options, notes, source)


def from_fits(path: Path, options: Options, notes: Notes) -> Run:
    fits = import_extra("astropy.io.fits", "fits")
    with _explained(path), fits.open(path, memmap=False) as file:
        tables = {
            str(at): hdu
            for at, hdu in enumerate(file)
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        }
        chosen = [
            hdu
            for at, hdu in tables.items()
            if options.group is None or str(options.group).upper() in (at, hdu.name.upper())
        ]
        if len(chosen) != 1:
            names = listed([hdu.name or at for at, hdu in tables.items()], 30)
            raise GaussPostError(
                f"{path} holds the tables {names}; choose one with {option('group')}"
                if tables
                else f"{path} holds no FITS table; load its image yourself, and pass the array"
            )
        require_at_most(chosen[0].size // 8, MOST_VALUES, "values", path)
        columns = {name: np.array(chosen[0].data[name]) for name in chosen[0].columns.names}
    return from_mapping(columns, options, notes, path.name)
