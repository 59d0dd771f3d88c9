"""What gausspost raises and warns."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType


class GaussPostError(ValueError):
    """Base of every error that gausspost raises. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     post.marginal("h0")
    ... except gp.GaussPostError as error:
    ...     print("H0" in str(error))
    True
    """


class GaussPostWarning(UserWarning):
    """Base of every warning that gausspost gives. Its message ends with its entry in the manual.

    Attributes
    ----------
    code : str
        That of its `Note`.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     far = post.condition({"H0": 80})
    >>> said[0].message.code
    'extrapolation'
    """

    @property
    def code(self) -> str:
        return getattr(self.args[0], "code", "") if self.args else ""

    def __str__(self) -> str:
        # Here and not in the note, which is saved, reworded and sometimes warned of again.
        return super().__str__() + f" [docs/warnings.md#{self.code}]" * bool(self.code)


class ReadWarning(GaussPostWarning):
    """Part of a source was dropped, or its meaning had to be guessed."""


class ConvergenceWarning(GaussPostWarning):
    """A chain, or a sampler of ours, has not converged or has too few samples."""


class FitWarning(GaussPostWarning):
    """A fit does not match its chain."""


class BoundsWarning(GaussPostWarning):
    """A limit of the prior is undeclared, or the density on one is not reliable."""


class ApproximationWarning(GaussPostWarning):
    """A result has no closed form, and was fitted to draws."""


class ExtrapolationWarning(GaussPostWarning):
    """A result rests on a fit's tail, beyond the samples of its chain."""


class ParameterWarning(GaussPostWarning):
    """Parameters seem misnamed, dependent or missing, or a factor is repeated."""


class PriorWarning(GaussPostWarning):
    """A prior is unknown, conflicts with another, or may be counted twice."""


class EvidenceWarning(GaussPostWarning):
    """A chain's ln P does not support an evidence."""


class WorkersWarning(GaussPostWarning):
    """Workers failed, and their share was done without them."""


_in_shell = ContextVar("in_shell", default=False)


@contextmanager
def shell_spelling() -> Iterator[None]:
    """Within this, remedies name the command's flags in place of Python's arguments."""
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def spelled(python: str, shell: str) -> str:
    """A remedy as the user would type it."""
    return shell if _in_shell.get() else python


def option(name: str, value: str | bool | None = None) -> str:
    """An argument that is also a flag, such as ``model="abc"`` or ``--model abc``."""
    flag = "--" + name.replace("_", "-")
    if isinstance(value, str):
        return spelled(f"{name}={value!r}", f"{flag} {value}")
    if value is None:
        return spelled(f"{name}=", flag)
    return spelled(f"{name}={value}", flag if value else f"{flag} none")


def bounds_option(name: str) -> str:
    return spelled(f"bounds={{{name!r}: (lower, upper)}}", f"--bounds {name}=LOWER:UPPER")


def rename_option(argument: str = "rename") -> str:
    return spelled(f"{argument}={{old: new}}", "--rename OLD=NEW")


def without_controls(text: str) -> str:
    """Replace the characters that a terminal would obey. Tabs and line ends stay."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise GaussPostError(
            f"{module} is needed for this and is not installed; in the gausspost folder run "
            f'pip install ".[{extra}]", or anywhere pip install {module.partition(".")[0]}'
        ) from error
