"""The commands that start from a chain."""

from typing import Any

import click

from . import options
from .console import UNTRUSTED, show
from .outputs import claim

_sources = click.argument(
    "sources", metavar="SOURCE...", nargs=-1, required=True, type=click.Path()
)


@click.command(cls=options.Command)
@_sources
@options.output("FILE.json", "Where to save the posterior.")
@options.params("The parameters to fit, in order. Default: the sampled ones.")
@options.fitting
@options.as_json
@options.reading
def fit(
    sources: tuple[str, ...], output: str, as_json: bool, read_options: dict[str, Any], **how: Any
) -> None:
    """Fit an analytic posterior to a chain, and save it.

    SOURCE is a file, chain root or folder: GetDist, CosmoMC, Cobaya, CosmoSIS, MontePython,
    PolyChord, MultiNest, Stan, emcee HDF5, ArviZ netCDF, NumPy or a table. Several sources are the
    chains of one run.

    \b
    Example:
      gausspost fit chains/des -p omegam,sigma8 --burn 0.3 -o des.json
    """
    from .. import api, readers

    source = options.source_of(sources)
    path = claim(output, readers.input_files(source))
    formulas = how.pop("derive")
    posterior = api.fit(source, **how, **read_options)
    posterior = posterior.derive(formulas) if formulas else posterior
    posterior.save(path)
    summary = posterior.summary()
    show(f"{summary}\n\nWrote {path}", summary.to_dict(), as_json)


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
    from .. import evidences

    result = evidences.evidence(options.source_of(sources), **how, **read_options)
    headline = repr(result).removeprefix("<Evidence ").removesuffix(">")
    lines = [headline, *(f"Note: {note}" for note in result.notes)]
    show("\n".join(lines), result.to_dict(), as_json)
    return 0 if result.reliable else UNTRUSTED
