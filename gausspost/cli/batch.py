"""Fitting many runs, each to a file of its own. Workers only read; this process writes."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from .. import api, readers
from ..errors import GaussPostError, GaussPostWarning, shell_spelling
from ..notes import INFO
from ..posterior import Posterior
from ..readers.locate import locate
from ..readers.tree import runs_below
from ..storage.files import as_path
from ..version import __version__
from .batch_index import Row, read_index, stamp_of, write_index
from .console import cause_of, show
from .outputs import claim


def fitted(source: Any, options: Mapping[str, Any]) -> Posterior:
    posterior = api.fit(source, **{key: x for key, x in options.items() if key != "derive"})
    return posterior.derive(options["derive"]) if options["derive"] else posterior


def _fitted_quietly(source: Path, options: Mapping[str, Any]) -> Posterior:
    """Fit without printing warnings, which the posterior's notes still hold."""
    with shell_spelling(), warnings.catch_warnings(action="ignore", category=GaussPostWarning):
        return fitted(source, {**options, "progress": False})


def fit_each(
    sources: Sequence[str],
    output: str,
    options: Mapping[str, Any],
    pool: Executor,
    progress: bool | None,
    as_json: bool,
) -> int:
    folder = as_path(output)
    if folder.exists() and not folder.is_dir():
        raise GaussPostError(f"--each writes a file for each run; give a folder, not {folder}")
    index = folder / "index.csv"
    runs, rows = _named_runs(sources, index), read_index(index)
    folder.mkdir(parents=True, exist_ok=True)
    claim(index, endings=[".csv"])
    tasks: dict[Future[Posterior], tuple[str, str]] = {}
    up_to_date = 0

    def record(row: Row) -> None:
        rows[row.run] = row
        if not as_json:
            reason = row.message if row.verdict == "failed" else row.codes
            with tqdm.external_write_mode():
                click.echo(f"{row.verdict:9}{row.run}" + (f": {reason}" if reason else ""))

    try:
        for name, source in runs.items():
            try:
                inputs = _inputs_of(source, options)
            except (GaussPostError, OSError) as error:
                record(_failure(name, error))
                continue
            stamp = stamp_of(inputs, folder / f"{name}.json")
            if stamp and name in rows and rows[name].stamp == stamp:
                up_to_date += 1
            else:
                rows[name] = Row(name, "waiting")
                tasks[pool.submit(_fitted_quietly, source, options)] = name, inputs
        write_index(index, rows)
        hidden = None if progress is None else not progress
        for task in tqdm(as_completed(tasks), "fitting", len(tasks), False, disable=hidden):
            name, inputs = tasks.pop(task)
            try:
                record(_saved(task.result(), name, runs[name], folder, inputs))
            except Exception as error:
                if _is_lost(error):  # the run is not at fault, so it stays waiting
                    continue
                record(_failure(name, error))
            write_index(index, rows)
    except Exception as error:
        if not _is_lost(error):
            raise
    finally:
        for task in tasks:
            task.cancel()
    counts = Counter(rows[name].verdict if name in rows else "waiting" for name in runs)
    if counts["waiting"]:
        raise GaussPostError(
            f"the Dask scheduler was lost, or cancelled the work, with {counts['waiting']} of "
            f"{len(runs)} runs still to fit; start it again and repeat this command, which keeps "
            "the finished fits"
        )
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in sorted(counts, reverse=True))
    data = {"index": str(index), "up_to_date": up_to_date, "runs": [asdict(rows[n]) for n in runs]}
    show(f"{tally}; {up_to_date} up to date already. Wrote {index}", data, as_json)
    return int("failed" in counts)


def _saved(posterior: Posterior, name: str, source: Path, folder: Path, inputs: str) -> Row:
    path = folder / f"{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    posterior.save(claim(path, readers.input_files(source)))
    notes = [note for note in posterior.notes if note.code != INFO]
    codes = " ".join(dict.fromkeys(note.code for note in notes))
    verdict = "reliable" if posterior.reliable else "doubtful"
    return Row(name, verdict, f"{name}.json", codes, " | ".join(notes), stamp_of(inputs, path))


def _is_lost(error: Exception) -> bool:
    """When its scheduler goes, Dask cancels the tasks that it has and refuses new ones."""
    names = "ClosedClientError", "CommClosedError"
    return isinstance(error, CancelledError) or type(error).__name__ in names


def _failure(name: str, error: Exception) -> Row:
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        error = GaussPostError("its process was killed; if for memory, use --thin or fewer workers")
    return Row(name, "failed", message=" ".join(cause_of(error).split())[:2000])


def _inputs_of(source: Path, options: Mapping[str, Any]) -> str:
    """All that a fit depends on, as text."""
    files = [(f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in readers.input_files(source)]
    return repr((__version__, sorted(options.items()), files))


def _named_runs(sources: Sequence[str], index: Path) -> dict[str, Path]:
    """The runs, each named by its path below the folder that holds them all."""
    found: list[Path] = []
    tops = []
    for path in (Path(os.path.abspath(as_path(source))) for source in sources):
        if not path.is_dir():
            found.append(_root_of(path))
        elif below := list(runs_below(path, index)):
            found += below
        else:
            raise GaussPostError(f"there are no chain files in or below {path}; check the path")
        tops.append(path if path.is_dir() and path not in found else path.parent)
    top = os.path.commonpath([*tops, *(run.parent for run in found)])
    full = {run: run.relative_to(top).as_posix() for run in found}
    short = {
        run: re.sub(r"(?<=[^/])\.(txt|csv|tsv|dat|h5|hdf5|nc|np[yz])(\.(gz|bz2|xz))?$", "", name)
        for run, name in full.items()
    }
    uses = Counter(short.values())
    return {short[run] if uses[short[run]] == 1 else full[run]: run for run in full}


def _root_of(path: Path) -> Path:
    """One path for a run, whichever of its files was named."""
    try:
        files = locate(path)
    except GaussPostError:
        return path  # to fail in its turn
    if files.log_param:
        return files.log_param.parent
    return files.root if files.described or files.root.is_dir() else path
