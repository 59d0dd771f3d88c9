"""The commands that start from a chain."""

import os
from typing import Any

import click

from ..errors import GaussPostError
from . import options
from .console import UNTRUSTED, show
from .outputs import claim

_sources = click.argument(
    "sources", metavar="SOURCE...", nargs=-1, required=True, type=click.Path()
)


@click.command(cls=options.Command)
@_sources
@options.output("FILE.json", "Where to save the posterior, or with --each the folder for all.")
@options.params("The parameters to fit, in order. Default: the sampled ones.")
@options.fitting
@click.option(
    "--each",
    is_flag=True,
    help="Fit each SOURCE, and each run below a folder, on its own and on all cores. Runs that "
    "are up to date are skipped.",
)
@click.option(
    "--dask", metavar="SCHEDULER", help="With --each, the address or file of a Dask scheduler."
)
@click.option("--mpi", is_flag=True, help="With --each, share the runs among mpiexec's ranks.")
@options.as_json
@options.reading
def fit(
    sources: tuple[str, ...],
    output: str,
    each: bool,
    dask: str | None,
    mpi: bool,
    as_json: bool,
    read_options: dict[str, Any],
    **how: Any,
) -> int:
    """Fit an analytic posterior to a chain, and save it.

    SOURCE is a file, chain root or folder: GetDist, CosmoMC, Cobaya, CosmoSIS, MontePython,
    PolyChord, MultiNest, Stan, emcee, ArviZ netCDF, NumPy, or a table as text, HDF5, Parquet or
    FITS. Several sources are the chains of one run, unless you give --each.

    \b
    Examples:
      gausspost fit chains/des -p omegam,sigma8 --burn 0.3 -o des.json
      gausspost fit chains --each -o fits
    """
    from .. import readers
    from .batch import fit_each, fitted
    from .pools import pool_of

    given = click.get_current_context().get_parameter_source("workers")
    has_workers = given is not click.core.ParameterSource.DEFAULT
    if (dask or mpi) and not (each and bool(dask) + mpi + has_workers == 1):
        raise click.UsageError(
            "--dask and --mpi need --each, and exclude --workers and each other."
        )
    if each:
        workers, progress = how.pop("workers"), how.pop("progress")
        with pool_of(workers if has_workers else None, dask, mpi) as pool:
            if pool is None:  # an MPI rank that has done its share
                return 0
            return fit_each(sources, output, how | read_options, pool, progress, as_json)
    if os.path.isdir(output):
        raise GaussPostError(
            f"cannot write {output}: it is a folder; give the name of a file, or --each to fit "
            "many runs into it"
        )
    source = options.source_of(sources)
    path = claim(output, readers.input_files(source))
    posterior = fitted(source, how | read_options)
    posterior.save(path)
    summary = posterior.summary()
    show(f"{summary}\n\nWrote {path}", summary.to_dict(), as_json)
    return 0


@click.command(cls=options.Command)
@_sources
@options.params("Every sampled parameter and no other, which is the default.")
@click.option(
    "--method",
    type=click.Choice(["auto", "reciprocal", "regression"]),
    default="auto",
    help="auto is reciprocal importance sampling. regression suits only posteriors that simple "
    "maps make Gaussian.",
)
@click.option(
    "--normalised",
    is_flag=True,
    help="The stored ln P includes the normalised prior, though the file cannot say so.",
)
@options.model(None, "The density to fit, as for fit. Default: auto, or abc for a regression.")
@options.seed
@options.as_json
@options.reading
def evidence(
    sources: tuple[str, ...], as_json: bool, read_options: dict[str, Any], **how: Any
) -> int:
    """Estimate the Bayesian evidence from a finished chain.

    SOURCE is as for fit. It must hold ln(likelihood x prior), and every sampled parameter. The
    exit status is 3 if the result is not reliable.

    \b
    Example:
      gausspost evidence chains/lcdm --burn 0.3
    """
    from ..results import evidence as evidences

    result = evidences.evidence(options.source_of(sources), **how, **read_options)
    headline = repr(result).removeprefix("<Evidence ").removesuffix(">")
    lines = [headline, *(f"Note: {note}" for note in result.notes)]
    show("\n".join(lines), result.to_dict(), as_json)
    return 0 if result.reliable else UNTRUSTED
