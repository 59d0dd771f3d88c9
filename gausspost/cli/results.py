"""The commands that give the numbers for a paper."""

from typing import Any

import click

from . import options
from .console import UNTRUSTED, show
from .outputs import claim, claim_picture, save_picture

_posterior = click.argument("file", metavar="POSTERIOR", type=click.Path())
_keep_priors = click.option(
    "--keep-priors",
    metavar="NAME,NAME",
    multiple=True,
    callback=options.kept_priors,
    help="Parameters whose priors stay in, as a calibration's should; or all.",
)
_ENDINGS = {".tex": "latex", ".md": "markdown", ".csv": "csv"}


@click.command()
@click.argument("files", metavar="SOURCE...", nargs=-1, required=True, type=click.Path())
@options.params("The parameters to show, in order. Default: all, fitted and derived.")
@options.level(default=0.68, help="The mass of each interval. Default: 0.68.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["text", "markdown", "csv", "latex"]),
    help="Default: text, or as the output ends: .md, .csv or .tex.",
)
@click.option("--title", "titles", metavar="TEXT", multiple=True, help="Repeat it for each column.")
@options.output("FILE", "Where to write the table. Default: stdout.", default="-")
@options.as_json
def table(
    files: tuple[str, ...],
    params: list[str] | None,
    level: float,
    kind: str | None,
    titles: tuple[str, ...],
    output: str,
    as_json: bool,
) -> int:
    """Tabulate constraints side by side.

    Each SOURCE is a saved posterior or a chain. The exit status is 3 if an entry is not reliable.

    \b
    Example:
      gausspost table planck.json joint.json -p H0,omegam -o table.tex
    """
    from .. import reporting
    from ..readers import input_files
    from ..storage import is_saved
    from ..storage.files import replacing

    path = None
    if output != "-":
        chains = (each for each in files if not is_saved(each))
        inputs = [*files, *(str(file) for each in chains for file in input_files(each))]
        path = claim(output, inputs, [*_ENDINGS, ".txt"])
    kind = kind or _ENDINGS.get(path.suffix.lower() if path else "", "text")
    result = reporting.table(list(files), params, level=level, format=kind, labels=titles or None)
    if path:
        with replacing(path) as temporary:
            temporary.write_text(f"{result}\n", "utf-8", "backslashreplace")
    show(f"Wrote {path}" if path else result, result.to_dict(), as_json)
    return 0 if result.reliable else UNTRUSTED


@click.command()
@_posterior
@click.argument("names", metavar="NAME [NAME]", nargs=-1, required=True, callback=options.names)
@options.level(multiple=True, help="Of an interval. Repeat it for more. Default: 0.68 and 0.95.")
@click.option("--plot", metavar="FILE", type=click.Path(), help="Draw it beside the marginal.")
@_keep_priors
@options.as_json
def profile(
    file: str,
    names: list[str],
    level: tuple[float, ...],
    plot: str | None,
    keep_priors: Any,
    as_json: bool,
) -> int:
    """Profile the likelihood along one or two parameters.

    The prior is divided out. --json gives the whole curve. The exit status is 3 if it is not
    reliable.

    \b
    Example:
      gausspost profile joint.json w --plot w.pdf
    """
    from ..api import load

    picture = None if plot is None else claim_picture(plot, [file])
    result = load(file).profile(names, keep_priors=keep_priors)
    intervals = [result.interval(each) for each in level or (0.68, 0.95) * (len(names) == 1)]
    parts = [result, *(intervals if level else ())]
    if picture:
        save_picture(result.plot(), picture)
    data = {**result.to_dict(), "intervals": [each.to_dict() for each in intervals]}
    show("\n\n".join([*map(str, parts), *[f"Wrote {picture}"] * bool(picture)]), data, as_json)
    return 0 if result.reliable and all(each.reliable for each in intervals) else UNTRUSTED


@click.command()
@_posterior
@click.argument("point", metavar="NAME=VALUE...", nargs=-1, required=True, callback=options.values)
@_keep_priors
@options.as_json
def significance(file: str, point: dict[str, float], keep_priors: Any, as_json: bool) -> int:
    """Say how many sigmas a point is from a posterior.

    It gives the chi-squared difference with its sigma by Wilks's theorem, and the sigma of the
    credible contour through the point. The exit status is 3 if the result is not reliable.

    \b
    Example:
      gausspost significance joint.json w=-1 wa=0
    """
    from ..api import load

    result = load(file).significance(point, keep_priors=keep_priors)
    show(result, result.to_dict(), as_json)
    return 0 if result.reliable else UNTRUSTED
