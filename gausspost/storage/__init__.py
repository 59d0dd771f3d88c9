"""Saving and loading posteriors. docs/format.md describes the file."""

import gzip
import os
from contextlib import suppress
from os import PathLike

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from .document import from_document, to_document
from .files import as_path, read_bytes, replacing
from .json_text import MOST_BYTES, decode, encode

__all__ = ["is_saved", "load", "save"]


def save(posterior: FlowDensity, path: str | PathLike[str]) -> None:
    """Write the whole file or leave the old one as it was."""
    path = as_path(path)
    try:
        content = encode(to_document(posterior))
        from_document(decode(content))
    except GaussPostError as error:
        raise GaussPostError(
            f"{path} was not written, as it could not be loaded again: {error}"
        ) from None
    if path.suffix.lower() == ".gz":
        content = gzip.compress(content, mtime=0)
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def load(path: str | PathLike[str]) -> FlowDensity:
    """Nothing in the file is run, and every shape and value in it is checked."""
    path = as_path(path)
    content = read_bytes(path, MOST_BYTES + 1)
    try:
        return from_document(decode(content))
    except GaussPostError as error:
        raise type(error)(f"cannot load {path}: {error}") from None


def is_saved(path: str | PathLike[str]) -> bool:
    """Whether a path is meant as a saved posterior, and not as a chain such as bilby's JSON."""
    file = as_path(path)
    with suppress(GaussPostError):
        start = read_bytes(file, 4096).replace(b"\0", b"") if os.path.isfile(file) else b""
        if b'"gausspost_format"' in start:
            return True
    if not file.name.lower().endswith((".json", ".json.gz")):
        return False
    try:
        return b'"search_parameter_keys"' not in read_bytes(file, MOST_BYTES)
    except GaussPostError:
        return True  # for `load` to explain
