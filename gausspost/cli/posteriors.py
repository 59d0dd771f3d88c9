"""The commands that start from a saved posterior."""

from typing import TYPE_CHECKING, Any

import click

from ..errors import GaussPostError
from . import options
from .console import UNTRUSTED, show
from .outputs import claim_picture, save_picture

if TYPE_CHECKING:
    from ..samples.chain import Chain

_posterior = click.argument("file", metavar="POSTERIOR", type=click.Path())


@click.command()
@_posterior
@options.params("The parameters to show, in order. Default: all, fitted and derived.")
@options.level(multiple=True, help="Show intervals of this mass. Repeat it for more.")
@options.as_json
def info(file: str, params: list[str] | None, level: tuple[float, ...], as_json: bool) -> None:
    """Print means and limits, the prior, and what was fitted and how well.

    POSTERIOR is a file that fit or combine wrote.
    """
    from ..api import load

    summary = load(file).summary(params, levels=level or None)
    show(summary, summary.to_dict(), as_json)


@click.command(cls=options.Command)
@_posterior
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=click.Path())
@click.option("--plot", metavar="FILE", type=click.Path(), help="Draw the test: PNG, PDF or SVG.")
@click.option(
    "--marginals/--no-marginals",
    default=True,
    help="Test each 1-D and 2-D marginal too (the default), or only the full density.",
)
@options.seed
@options.as_json
@options.reading
def check(
    file: str,
    sources: tuple[str, ...],
    plot: str | None,
    as_json: bool,
    read_options: dict[str, Any],
    **how: Any,
) -> int:
    """Test whether each contour holds its share of a chain.

    This is the cross-contour test. SOURCE is as for fit; give it the --burn and the names that the
    fit had. The exit status is 3 if the test fails, as a perfect fit does one time in twenty.

    \b
    Example:
      gausspost check des.json chains/des --plot check.png
    """
    from ..api import load
    from ..readers import input_files

    posterior, source = load(file), options.source_of(sources)
    picture = None if plot is None else claim_picture(plot, [file, *input_files(source)])
    result = posterior.check(source, **how, **read_options)
    if picture:
        save_picture(result.plot(), picture)
    show(f"{result}\n\nWrote {picture}" if picture else result, result.to_dict(), as_json)
    return 0 if result.passed else UNTRUSTED


@click.command(cls=options.Command)
@click.argument("files", metavar="POSTERIOR...", nargs=-1, required=True, type=click.Path())
@options.output("FILE", "The picture: PNG, PDF or SVG.")
@click.option(
    "--chain",
    "sources",
    metavar="SOURCE",
    multiple=True,
    type=click.Path(),
    help="A chain to draw underneath. Repeat it for more.",
)
@options.params("The parameters to draw, in order, derived ones too. Default: the fitted ones.")
@click.option(
    "--legend",
    metavar="TEXT",
    multiple=True,
    help="Repeat it for each posterior and then, if you like, for each chain.",
)
@click.option(
    "--filled/--no-filled",
    default=None,
    help="Fill every contour, or none. Default: the chains', or the posteriors' if there are none.",
)
@click.option(
    "--marker",
    "markers",
    metavar="NAME=VALUE",
    multiple=True,
    callback=options.values,
    help="Mark a value with lines, as in w=-1,wa=0.",
)
@options.reading
def plot(
    files: tuple[str, ...],
    output: str,
    sources: tuple[str, ...],
    params: list[str] | None,
    legend: tuple[str, ...],
    filled: bool | None,
    markers: dict[str, float] | None,
    read_options: dict[str, Any],
) -> None:
    """Draw a triangle plot of analytic contours, over any chains.

    \b
    Example:
      gausspost plot des.json planck.json --chain chains/des -p omegam,sigma8 -o both.pdf
    """
    from .. import reporting
    from ..api import load
    from ..parameters.names import columns_of
    from ..readers import input_files
    from ..samples.chain import origin_of

    if read_options and not sources:
        raise click.UsageError("The options for reading a chain need a --chain.")
    posteriors = [load(file) for file in files]
    picture = claim_picture(output, [*files, *(f for each in sources for f in input_files(each))])
    names = list(dict.fromkeys(name for posterior in posteriors for name in posterior.names))
    columns_of(
        params or (), list(dict.fromkeys(n for p in posteriors for n in (*p.names, *p.derived)))
    )
    choices = [params or names, *(posterior.names for posterior in posteriors)]
    chains = [_chain_with(source, choices, read_options) for source in sources]
    if legend and len(legend) == len(posteriors):
        legend += tuple(f"{origin_of(chain).source} (chain)" for chain in chains)
    how: dict[str, Any] = {"labels": legend or None, "filled": filled, "markers": markers}
    save_picture(reporting.plot([*posteriors, *chains], params, **how), picture)
    click.echo(f"Wrote {picture}")


def _chain_with(source: str, choices: list[list[str]], read_options: dict[str, Any]) -> "Chain":
    """All the parameters to be drawn or, if the chain lacks some, those of one posterior."""
    from ..diagnostics.matching import read_matching

    refusals = []
    for names in dict.fromkeys(map(tuple, choices)):
        try:
            return read_matching(source, names, read_options)
        except GaussPostError as error:
            refusals.append(error)
    raise refusals[0]


@click.command()
@_posterior
@click.option(
    "-n",
    "--draws",
    metavar="N",
    type=click.IntRange(1, 10**9),
    default=10_000,
    help="How many. Default: 10000.",
)
@options.output("FILE", "The file, or the root of GetDist's files. Default: stdout.", default="-")
@options.params("The parameters to write, in order, derived ones too. Default: the fitted ones.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["csv", "text", "getdist"]),
    help="Default: text for .txt, .tsv or .dat, and otherwise csv.",
)
@click.option("--seed", metavar="N", type=click.IntRange(0), help="Default: new draws every time.")
def sample(
    file: str, draws: int, output: str, params: list[str] | None, kind: str | None, seed: int | None
) -> None:
    """Write independent draws as CSV, text or a GetDist chain.

    \b
    Examples:
      gausspost sample des.json -n 5000 -o draws.csv
      gausspost sample des.json --format getdist -o chains/des_smooth
    """
    from ..storage import load
    from .draws import write_draws

    if paths := write_draws(load(file), params, draws, seed, output, kind, [file]):
        click.echo(f"Wrote {', '.join(map(str, paths))}", err=True)
