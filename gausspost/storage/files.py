"""Reading and writing files, with errors that name the cause."""

import gzip
import os
import re
import shutil
import signal
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import GaussPostError

_drafts: set[Path] = set()


def as_path(path: Any) -> Path:
    try:
        text = os.fsdecode(path)
    except TypeError:
        raise GaussPostError(f"give the path of a file, not a {type(path).__name__}") from None
    if not text or "\0" in text:
        raise GaussPostError(f"give the path of a file, not {text!r}")
    return Path(os.path.expanduser(text))


def wrong_download(start: str) -> str:
    """What a file that starts so is, if it stands in for the one that the user meant to fetch."""
    if re.match(r"\s*(<\?xml.*?>\s*|<!--.*?-->\s*)?<(!doctype html|html|head)", start, re.I | re.S):
        return "a web page (HTML); download the file itself, as with the page's Raw button"
    if start.startswith("version https://git-lfs"):
        return "a Git LFS pointer; fetch the file itself with git lfs pull"
    return ""


def read_bytes(path: Path, most: int) -> bytes:
    """Up to ``most`` bytes of a file, after unpacking it if it is gzipped."""
    try:
        with open(path, "rb") as file:
            return (gzip.open(file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(most)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise GaussPostError(
            f"cannot read {path}: its gzip data are damaged ({error}); fetch it again"
        ) from None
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
        with _removed_at_last(temporary):
            yield temporary
            with open(temporary, "ab") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # a new file, or a disk that has no permissions
                shutil.copymode(target, temporary)
            os.replace(temporary, target)


@contextmanager
def _removed_at_last(draft: Path) -> Iterator[None]:
    """Remove a draft on leaving, and also if a batch system or a closed terminal ends the job."""
    is_main = threading.current_thread() is threading.main_thread()
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    unhandled = [each for each in endings if is_main and signal.getsignal(each) == signal.SIG_DFL]
    _drafts.add(draft)
    try:
        for each in unhandled:
            signal.signal(each, _remove_drafts_and_end)
        yield
    finally:
        draft.unlink(missing_ok=True)
        _drafts.discard(draft)
        for each in unhandled:
            signal.signal(each, signal.SIG_DFL)


def _remove_drafts_and_end(number: int, _: Any) -> None:
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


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
