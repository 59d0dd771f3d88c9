"""What the commands print: results on stdout, and one line on stderr for each warning or error."""

import io
import json
import logging
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..errors import GaussPostError, GaussPostWarning, shell_spelling, without_controls

UNTRUSTED = 3
"""The exit status of a failed check or an unreliable result."""


def show(text: object, data: Any, as_json: bool) -> None:
    click.echo(json.dumps(_strict(data), indent=2) if as_json else without_controls(str(text)))


def _strict(data: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(data, dict):
        return {key: _strict(item) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [_strict(item) for item in data]
    data = data.item() if hasattr(data, "item") else data
    return None if isinstance(data, float) and not math.isfinite(data) else data


def complain(kind: str, message: str) -> None:
    line = " ".join(map(str.strip, message.splitlines()))
    click.echo(f"{kind}: {without_controls(line)}", err=True)


def cause_of(error: Exception) -> str:
    if isinstance(error, GaussPostError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; ask for fewer draws or parameters, or thin the chain"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower() + (f": {error.filename}" if error.filename else "")
    return (
        f"unexpected {type(error).__name__}: {error}; this is a fault in gausspost, and "
        "GAUSSPOST_DEBUG=1 shows the traceback to report"
    )


class _Warnings(logging.Handler):
    """Gives each warning once, whether it was raised or, as by GetDist, logged."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.given: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.give(record.getMessage())

    def give(self, message: object, *_: Any, **__: Any) -> None:
        if str(message) not in self.given:
            self.given.add(str(message))
            complain("warning", str(message))


@contextmanager
def console() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = _Warnings()
    logging.root.addHandler(handler)
    try:
        with shell_spelling(), warnings.catch_warnings(action="always", category=GaussPostWarning):
            for_programmers = DeprecationWarning, PendingDeprecationWarning, FutureWarning
            for category in for_programmers:
                warnings.simplefilter("ignore", category)
            warnings.showwarning = handler.give
            yield
    finally:
        logging.root.removeHandler(handler)
        _drop_unwritable_output()


def _drop_unwritable_output() -> None:
    """Discard what stdout could not take, or Python would fail on it at exit."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
