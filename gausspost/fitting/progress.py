"""Showing how far a slow job has got."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str], None]

_USUAL_STEPS = 8


def is_shown(show: bool | None) -> bool:
    """By default, progress is shown only where someone is watching: at a terminal."""
    return bool(sys.stderr is not None and sys.stderr.isatty() if show is None else show)


@contextmanager
def progress_bar(show: bool | None) -> Iterator[Report]:
    """Gives a function to call with the name of each step as it begins."""
    if not is_shown(show):
        yield lambda step: None
        return
    from tqdm.auto import tqdm

    layout = "{desc:<28}{percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=_USUAL_STEPS, desc="fitting", bar_format=layout, leave=False) as bar:

        def report(step: str) -> None:
            bar.total = max(bar.total, bar.n + 2)
            bar.update()
            bar.set_description_str(f"fitting: {step}")

        yield report
