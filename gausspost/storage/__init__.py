"""Saving and loading posteriors. docs/format.md describes the file."""

from os import PathLike

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from .document import from_document, to_document
from .files import as_path, read_bytes, replacing
from .json_text import MOST_BYTES, decode, encode

__all__ = ["load", "save"]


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
