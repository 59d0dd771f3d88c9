"""The commands that compare and combine saved posteriors."""

from typing import Any

import click

from . import options
from .console import UNTRUSTED, show
from .distributions import distributions
from .outputs import claim

_rename = options.rename(
    "Rename a parameter wherever it is; the other options use the new name. Or say what it is in "
    "terms of the others, as in h=H0/100."
)


@click.command()
@click.argument("files", metavar="POSTERIOR...", nargs=-1, required=True, type=click.Path())
@options.output("FILE.json", "Where to save the joint posterior.")
@options.params("The parameters to keep, in order. Default: all.")
@_rename
@options.bounds("Limits to keep within, besides those of each posterior.")
@click.option(
    "--measurement",
    "measurements",
    metavar="NAME=DISTRIBUTION",
    multiple=True,
    callback=distributions,
    help='A further factor, as in "S8=norm(0.776,0.017)". The name may be derived.',
)
@click.option(
    "--fixed",
    metavar="NAME=VALUE",
    multiple=True,
    callback=options.values,
    help="Hold a parameter that some runs varied, as in w=-1.",
)
@click.option(
    "--prior",
    metavar="POSTERIOR",
    type=click.Path(),
    help="A fit to samples of the prior that the runs shared. Default: the priors that their "
    "files state, or flat ones.",
)
@click.option(
    "--evidence-ratio",
    is_flag=True,
    help="Also give ln of the joint's evidence over the product of the runs' own.",
)
@options.fitting
@options.as_json
def combine(
    files: tuple[str, ...],
    output: str,
    rename: dict[str, str] | None,
    bounds: dict[str, Any] | None,
    measurements: dict[str, Any] | None,
    fixed: dict[str, float] | None,
    derive: dict[str, str] | None,
    prior: str | None,
    evidence_ratio: bool,
    as_json: bool,
    **how: Any,
) -> None:
    """Multiply independent experiments, counting the prior once.

    Parameters are matched by name, and across codes by meaning. The product is sampled, fitted and
    saved, with a warning if it lies where a chain had few samples.

    \b
    Example:
      gausspost combine planck.json des.json -o joint.json
    """
    from ..api import load
    from ..joint import combine as multiply

    if len(files) < 2 and not measurements:
        raise click.UsageError("Give two or more posteriors, or a --measurement.")
    path = claim(output, [*files, *filter(None, [prior])])
    shared = None if prior is None else load(prior)
    factors = [*map(load, files), *filter(None, [measurements])]
    product = multiply(*factors, prior=shared, rename=rename, bounds=bounds, fixed=fixed)
    posterior = product.fit(**how)
    posterior = posterior.derive(derive) if derive else posterior
    posterior.save(path)
    summary = posterior.summary()
    parts, data = [str(summary)], summary.to_dict()
    if evidence_ratio:
        ratio = product.evidence_ratio()
        parts.append(str(ratio))
        data["evidence_ratio"] = ratio.to_dict()
    show("\n\n".join([*parts, f"Wrote {path}"]), data, as_json)


@click.command()
@click.argument("files", metavar="POSTERIOR POSTERIOR", nargs=2, type=click.Path())
@options.params("The parameters to compare. Default: all that they share.")
@_rename
@options.seed
@options.as_json
def tension(files: tuple[str, str], as_json: bool, **how: Any) -> int:
    """Measure how far two independent posteriors disagree.

    It gives the probability of a shift in their parameters, in sigmas, with no Gaussian
    assumption; and the suspiciousness, which always uses every parameter. The exit status is 3 if
    the shift is not reliable.

    \b
    Example:
      gausspost tension planck.json des.json -p omegam,sigma8
    """
    from ..api import load
    from ..errors import GaussPostError
    from ..joint import suspiciousness
    from ..results.tension import tension as shift

    posts = load(files[0]), load(files[1])
    result = shift(*posts, **how)
    try:
        found = suspiciousness(*posts, rename=how["rename"])
        text, data = str(found), found.to_dict()
    except GaussPostError as error:  # it needs a product of the two, which the shift does not
        text, data = f"Suspiciousness: none, since {error}", None
    show(f"{result}\n\n{text}", {**result.to_dict(), "suspiciousness": data}, as_json)
    return 0 if result.reliable else UNTRUSTED
