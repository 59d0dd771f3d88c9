"""The commands that make one saved posterior from another."""

from typing import Any

import click

from . import options
from .console import UNTRUSTED, show
from .distributions import distributions
from .outputs import claim

_posterior = click.argument("file", metavar="POSTERIOR", type=click.Path())
_output = options.output("FILE.json", "Where to save the new posterior.")


@click.command()
@_posterior
@click.argument(
    "formulas", metavar="NAME=FORMULA...", nargs=-1, required=True, callback=options.formulas
)
@_output
@options.as_json
def derive(file: str, formulas: dict[str, str], output: str, as_json: bool) -> None:
    """Add derived parameters to a posterior.

    A formula has arithmetic, the usual functions, and fitted or derived parameters.

    \b
    Example:
      gausspost derive planck.json "S8=sigma8*sqrt(omegam/0.3)" -o planck_S8.json
    """
    from ..api import load

    path = claim(output, [file])
    posterior = load(file).derive(formulas)
    posterior.save(path)
    summary = posterior.summary()
    show(f"{summary}\n\nWrote {path}", summary.to_dict(), as_json)


@click.command()
@_posterior
@click.argument("priors", metavar="NAME=PRIOR...", nargs=-1, required=True, callback=distributions)
@_output
@options.as_json
def prior(file: str, priors: dict[str, Any], output: str, as_json: bool) -> int:
    """Take a run's prior out, and put another in.

    PRIOR is a distribution of scipy.stats, uniform, or LOWER:UPPER. The exit status is 3 if the
    result reaches beyond the chain, or the old prior is not known.

    \b
    Example:
      gausspost prior planck.json "tau=norm(0.055,0.007)" -o planck_tau.json
    """
    from ..api import load

    path = claim(output, [file])
    posterior = load(file).with_prior(priors)
    posterior.save(path)
    summary = posterior.summary()
    show(f"{summary}\n\nWrote {path}", summary.to_dict(), as_json)
    return 0 if summary.reliable else UNTRUSTED
