"""Reading and writing files, with errors that name the cause."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import GaussPostError


def as_path(path: Any) -> Path:
    try:
        text = os.fsdecode(path)
    except TypeError:
        raise GaussPostError(f"give the path of a file, not a {type(path).__name__}") from None
    if not text or "\0" in text:
        raise GaussPostError(f"give the path of a file, not {text!r}")
    return Path(os.path.expanduser(text))


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(most)
    except OSError as error:
        raise GaussPostError(f"cannot read {path}: {_cause(error)}; check the path") from None


def require_writable(path: Path) -> None:
    """Refuse a path that `replacing` would fail on, and leave nothing behind."""
    with _explained(path):
        if not _is_stream(path):
            _new_draft(path).unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a file to write, which takes the place of ``path`` only once it is complete."""
    with _explained(path):
        if _is_stream(path):
            yield path
            return
        temporary, target = _new_draft(path), os.path.realpath(path)
        try:
            yield temporary
            with open(temporary, "ab") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # a new file, or a disk that has no permissions
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """Pipes and devices, such as /dev/stdout, are written to and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _new_draft(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise GaussPostError(f"cannot write {path}: it is a folder; give the name of a file")
    if not target.parent.is_dir():
        raise GaussPostError(
            f"cannot write {path}: there is no folder {target.parent}; create it first"
        )
    if target.exists() and not os.access(target, os.W_OK):
        raise GaussPostError(f"cannot write {path}: it is read-only; choose another path")
    # Not tempfile, whose files only their owner may read.
    temporary = target.with_name(f".gausspost-{os.urandom(8).hex()}.tmp")
    temporary.touch(exist_ok=False)
    return temporary


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise GaussPostError(f"cannot write {path}: {_cause(error)}; choose another path") from None


def _cause(error: OSError) -> str:
    return (error.strerror or str(error)).lower()
