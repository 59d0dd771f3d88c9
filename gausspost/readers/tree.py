"""Every run below a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from .locate import Files, runs_in


def runs_below(top: Path, ignored: Path) -> Iterator[Path]:
    """Find the runs under a folder, each as a path that `read` takes.

    ``ignored`` is a file of our own.
    """
    seen = set()
    for name, folders, _ in os.walk(top, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(name)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folder = Path(name)
        folders[:] = sorted(each for each in folders if not each.startswith("."))
        runs = runs_in(folder)
        if runs and (runs[0].root == folder or runs[0].log_param):  # it has the folder to itself
            folders[:] = [each for each in folders if folder / each not in _folders_of(runs[0])]
            yield folder
            continue
        # Such as run.minimum.txt
        sides = tuple(f"{run.root.name}." for run in runs if run.described)
        for run in runs:
            is_side = not run.described and run.chains[0].name.startswith(sides)
            if not is_side and run.chains[0].resolve() != ignored.resolve():
                yield run.root


def _folders_of(run: Files) -> set[Path]:
    own = {path.parent for path in run.all}
    return own | {run.root.parent / name for name in ("NS", "plots") if run.log_param}


def _raise(error: OSError) -> None:
    raise error
