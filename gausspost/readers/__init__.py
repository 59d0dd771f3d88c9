"""From any source of samples to a Chain. Each format has its own module."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from ..errors import GaussPostError
from ..parameters.names import Bound, as_count, as_names
from ..samples.chain import Chain, Drawable, drawn_from, selected
from .assemble import apply_names, assemble, take_columns_given, take_stamp
from .detect import FORMATS, files_of, members_of, runs_of
from .run import Notes, Options
from .screening import check_burn

__all__ = ["columns_in", "input_files", "read"]


def read(
    source: Any,
    params: str | Iterable[str] | None = None,
    *,
    burn: float | None = None,
    thin: int = 1,
    bounds: Mapping[str, Bound] | Sequence[Bound] | None = None,
    names: Sequence[str] | Mapping[str, str] | None = None,
    labels: Sequence[str] | Mapping[str, str] | None = None,
    periodic: str | Iterable[str] | None = None,
    weights: ArrayLike | str | Literal[False] | None = None,
    log_post: ArrayLike | str | Literal[False] | None = None,
    format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    group: str | None = None,
) -> Chain:
    """Read the samples of a run, with its weights, ln P, names and bounds.

    Parameters
    ----------
    source
        A file, chain root or folder (GetDist, CosmoMC, Cobaya, CosmoSIS, MontePython, PolyChord,
        MultiNest, NestedFit, UltraNest, PTMCMC, bilby, Stan, emcee, ArviZ netCDF, ``.npy``,
        ``.npz``, or a table as text, HDF5, Parquet or FITS); GetDist's ``MCSamples``; a sampler
        or result of Cobaya, emcee, zeus,
        dynesty, nautilus, UltraNest, NumPyro or bilby; ArviZ data; anesthetic samples; an array, a
        data frame or a dict of arrays, of samples or of a grid; a `Chain`; or a list of these, as
        the chains of one run.
    params : sequence of str, optional
        The parameters to keep, in this order. By default the sampled ones, without derived or
        fixed ones. The name of an array-valued variable selects all its elements.
    burn : float, optional
        What to cut from the start of each chain: a fraction of its rows if below 1, and otherwise
        a count of rows, or of steps for walkers. By default, a burn-in is cut if one is found.
    thin : int
        Keep one row in this many of each chain.
    bounds : mapping, optional
        ``{name: (lower, upper)}``, with None where open, in place of the source's own.
    names : sequence or mapping of str, optional
        A name for each parameter of the source, or ``{old: new}`` for some. The other options
        use the new names.
    labels : sequence or mapping of str, optional
        LaTeX, without ``$``.
    periodic : sequence of str, optional
        The parameters whose two bounds are the same point, in place of the source's own.
    weights, log_post : array_like, str or False, optional
        The weights, and ln(likelihood × prior), in place of the source's own: one value for each
        row of the source, the name of a column, or False for none. ``log_post="-name"`` negates
        a column.
    format : {"getdist", "polychord", "multinest", "table"}, optional
        For a text file whose contents do not settle it.
    encoding : str, optional
        For text that is not Unicode, such as ``"cp1252"``.
    decimal : {".", ","}, optional
        The decimal mark of a table, where its commas could mean something else.
    group : str, optional
        The run or table in an HDF5 or FITS file that holds several, or an ArviZ group other than
        the posterior.

    Returns
    -------
    Chain
        Its ``notes`` say what was dropped or assumed. A Chain given with no options is returned
        as it is.

    Raises
    ------
    GaussPostError
        If the source is damaged or ambiguous, or an option does not fit it.

    Warns
    -----
    GaussPostWarning
        When rows or chains had to be dropped, and when the run has not converged.

    Examples
    --------
    >>> gp.read({"a": chain.samples[:, 0], "b": chain.samples[:, 1]}, ["b"]).samples.shape
    (4000, 1)
    """
    check_burn(burn)
    thin = as_count(thin, "thin", 1)
    if format is not None and format not in FORMATS:
        raise GaussPostError(
            f"format must be one of {', '.join(FORMATS)}, not {format!r}; the other formats are "
            "known by their contents"
        )
    if decimal not in (None, ".", ","):
        raise GaussPostError(f"decimal must be '.' or ',', not {decimal!r}")
    if params is not None:
        params = as_names(params)
    if names is not None and not isinstance(names, Mapping):
        names = as_names(names)
    if isinstance(source, Drawable):
        source = drawn_from(source)
    notes = Notes()
    for member in members_of(source) or [source]:
        for line in member.notes if isinstance(member, Chain) else ():
            notes.add(line)
    changes = (bounds, names, labels, periodic, weights, log_post)
    if isinstance(source, Chain) and not burn and thin == 1 and all(c is None for c in changes):
        if params is None:
            return source
        if params and set(params) <= set(source.names):
            return selected(source, params)
    options = Options(names, weights, log_post, format, encoding, decimal, group)
    return assemble(
        runs_of(source, options, notes),
        params,
        options,
        notes,
        burn=burn,
        thin=thin,
        bounds=bounds,
        labels=labels,
        periodic=periodic,
    )


def columns_in(source: Any, options: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The parameters that vary in a source, and the derived ones among them.

    ``options`` are those of `read`.
    """
    parsing = Options(**{f.name: options[f.name] for f in fields(Options) if f.name in options})
    run = runs_of(source, parsing, Notes())[0]
    take_stamp(run)
    take_columns_given(run, parsing)
    apply_names(run, parsing.names)
    varying = [name for name in run.parameters if name not in run.fixed]
    return varying, [name for name in varying if name in run.derived]


def input_files(source: Any) -> list[Path]:
    """Every file that reading a source would use, side files too. Empty if it is in memory."""
    return list(dict.fromkeys(path for files in files_of(source) for path in files.all))
