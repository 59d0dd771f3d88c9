"""What gausspost raises and warns."""

import sys
import warnings
from importlib import import_module
from types import FrameType, ModuleType


class GaussPostError(ValueError):
    """Base of every error that gausspost raises. The message names the cause and the remedy."""


class GaussPostWarning(UserWarning):
    """Base of every warning that gausspost gives."""


def warn(message: str) -> None:
    """Warn, pointing at the user's line however deep in the package we are."""
    frame: FrameType | None = sys._getframe()
    level, ours = 1, ("gausspost", "contextlib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GaussPostWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise GaussPostError(
            f"{module} is needed for this and is not installed; in the gausspost folder run "
            f'pip install ".[{extra}]", or anywhere pip install {module.partition(".")[0]}'
        ) from error
