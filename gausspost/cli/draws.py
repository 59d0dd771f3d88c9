"""Draws from a posterior as CSV, text or GetDist files."""

import re
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..notes import Note, warn
from ..numerics.arrays import Array
from ..parameters.formula import Formula
from ..parameters.names import columns_of
from ..readers import read
from ..readers.locate import locate
from ..results.figure_text import label_for_getdist
from ..results.text import as_csv
from ..samples.chain import Chain, origin_of
from ..storage.files import as_path, replacing
from ..storage.provenance import STAMP, stamp_of, stamp_of_draws
from ..trust.verdict import warn_if_in_doubt
from .outputs import claim

_GETDIST = (".txt", ".paramnames", ".ranges", ".properties.ini")
_BLOCK = 10_000


def write_draws(
    posterior: FlowDensity,
    params: Sequence[str] | None,
    n: int,
    seed: int | None,
    output: str,
    kind: str | None,
    inputs: Sequence[str],
) -> list[Path]:
    """Returns the files written, of which there are none for stdout."""
    names = posterior.known(params or posterior.names)
    warn_if_in_doubt(posterior.record.notes)
    blocks = _blocks(posterior, n, np.random.default_rng(seed))
    if kind == "getdist":
        paths = [claim(f"{_root(output)}{ending}", inputs, [ending]) for ending in _GETDIST]
        contents = [_getdist_rows(posterior, names, blocks), *_getdist_sides(posterior, names)]
    else:
        paths = [] if output == "-" else [claim(output, inputs, (".csv", ".tsv", ".txt"))]
        is_text = kind == "text" if kind else output.lower().endswith((".txt", ".tsv", ".dat"))
        header, delimiter = _header(names, is_text), "\t" if is_text else ","
        _warn_if_misread(header, delimiter, names)
        contents = [
            _table(header, delimiter, (posterior.columns(block, names) for block in blocks))
        ]
    if not paths:
        sys.stdout.buffer.writelines(map(_encoded, contents[0]))
        sys.stdout.buffer.flush()
        return []
    _write(paths, contents)
    return paths


def claim_chain(root: str, inputs: Sequence[str | Path]) -> list[Path]:
    """The files of a GetDist chain that goes beside an output. Only our own may be replaced."""
    paths = [claim(f"{_root(root)}{ending}", inputs, [ending]) for ending in _GETDIST]
    is_ours = paths[-1].is_file() and f"\n{STAMP} = ".encode() in paths[-1].read_bytes()
    if (taken := next((path for path in paths if path.exists()), None)) and not is_ours:
        raise GaussPostError(f"the weighted calls would overwrite {taken}; choose another output")
    return paths


def write_chain(chain: Chain, posterior: FlowDensity, paths: Sequence[Path]) -> None:
    """The rows that have weight, with the names and the record of the posterior fitted to them."""
    assert chain.log_post is not None
    more = [name for name in posterior.derived if name not in chain.names]
    x = chain.samples[kept := chain.weights > 0]
    columns = np.c_[x, posterior.columns(x[:, : len(posterior.names)], more)]
    table = np.c_[chain.weights[kept] / chain.weights.max(), -chain.log_post[kept], columns]
    # A column that the posterior could not learn is still worth having in the chain.
    derived = posterior.derived
    for name, label in zip(chain.names, chain.labels, strict=True):
        if name not in posterior.all_names:
            derived = derived.adding(name, Formula.constant(np.nan), label)
    sides = _getdist_sides(replace(posterior, derived=derived), [*chain.names, *more])
    sides[-1][-1] = f"{STAMP} = {stamp_of(origin_of(chain), chain.notes)}\n"
    _write(paths, [_table("", " ", [table]), *sides])


def _write(paths: Sequence[Path], contents: Sequence[Iterable[str]]) -> None:
    with ExitStack() as files:
        for path, pieces in zip(paths, contents, strict=True):
            with open(files.enter_context(replacing(path)), "wb") as file:
                file.writelines(map(_encoded, pieces))


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")


def _blocks(posterior: FlowDensity, n: int, rng: np.random.Generator) -> Iterator[Array]:
    return (posterior.sample(min(_BLOCK, n - start), rng) for start in range(0, n, _BLOCK))


def _table(header: str, delimiter: str, blocks: Iterable[Array]) -> Iterator[str]:
    yield header
    for block in blocks:
        yield "".join(delimiter.join(map(repr, row)) + "\n" for row in block.tolist())


def _header(names: Sequence[str], is_text: bool) -> str:
    cells = map(as_csv, names)
    return ("# " + "\t".join(cells) if is_text else ",".join(cells)) + "\n"


def _warn_if_misread(header: str, delimiter: str, names: list[str]) -> None:
    """A table cannot say that its column "weight", for one, is a parameter like the others."""
    rows = np.random.default_rng(0).uniform(1, 2, (2 * len(names) + 50, len(names)))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        trial = Path(folder, "trial.csv")
        trial.write_bytes(_encoded("".join(_table(header, delimiter, [rows]))))
        try:
            found = read(trial, burn=0).names
        except GaussPostError:
            found = []
    if lost := [name for name in names if name not in found]:
        warn(
            Note(
                "ambiguous-column",
                f"gausspost will not read {', '.join(map(repr, lost))} from this table as a "
                "parameter unless told to; write --format getdist instead, or fit with --rename",
            )
        )


def _root(output: str) -> Path:
    if output == "-":
        raise GaussPostError("a GetDist chain is several files; give their root with -o")
    root = as_path(output.removesuffix(".txt"))
    if output.endswith("/") or root.name in ("", ".."):
        raise GaussPostError(f"{output} is a folder; give a root in it, such as {root / 'draws'}")
    try:
        files = locate(root)
    except GaussPostError:
        return root
    if files.root == root and files.chains not in ([root], [Path(f"{root}.txt")]):
        raise GaussPostError(
            f"{root} is the root of a chain, whose files would be mixed with the draws or "
            "overwritten; choose another root"
        )
    return root


def _getdist_rows(
    posterior: FlowDensity, names: list[str], blocks: Iterable[Array]
) -> Iterator[str]:
    """The second column is -ln q, or zero, for unknown, if parameters are left out."""
    is_whole = set(posterior.names) <= set(names)
    for x in blocks:
        minus_log_prob = -posterior.log_prob(x) if is_whole else np.zeros(len(x))
        yield from _table(
            "",
            " ",
            [np.column_stack([np.ones(len(x)), minus_log_prob, posterior.columns(x, names)])],
        )


def _getdist_sides(posterior: FlowDensity, names: list[str]) -> list[list[str]]:
    if odd := next((name for name in names if re.search(r"[\s*?]|^#", name)), None):
        raise GaussPostError(
            f"GetDist's files cannot hold the name {odd!r}; write --format csv instead, or fit "
            "with --rename"
        )
    bounds = posterior.limits(columns_of(names, posterior.all_names))[0]
    is_whole = set(posterior.names) <= set(names)
    paramnames, ranges = [], []
    for name in names:
        # GetDist reads ! as a backslash and # as a comment.
        label = label_for_getdist(" ".join(posterior.label_of(name).replace(r"\!", "").split()))
        star = "*" * (is_whole and name in posterior.derived)
        paramnames.append(f"{name}{star}\t{'' if re.search('[!#]', label) else label}\n")
        ends = ["N" if end is None else repr(end) for end in bounds[name]]
        ranges.append("\t".join([name, *ends, *["periodic"] * (name in posterior.periodic)]) + "\n")
    stamp = f"{STAMP} = {stamp_of_draws(posterior)}\n"
    return [paramnames, ranges, ["burn_removed = T\nsampler = uncorrelated\n", stamp]]
