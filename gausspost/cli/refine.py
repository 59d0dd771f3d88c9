"""The command that calls the user's likelihood."""

import os
import sys
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from ..errors import GaussPostError
from . import options
from .console import UNTRUSTED, show
from .distributions import distributions
from .outputs import claim


@dataclass(frozen=True)
class _Named:
    """``module:function``, which each worker imports for itself."""

    text: str
    folder: str

    def __call__(self, points: Any) -> Any:
        return _imported(self)(points)


@cache
def _imported(named: _Named) -> Any:
    module, _, name = named.text.rpartition(":")
    folder = named.folder
    if module.endswith(".py"):
        folder, module = str(Path(folder, module).parent), Path(module).stem
    sys.path.insert(0, folder)
    try:
        function = reduce(getattr, name.split("."), import_module(module))
    except Exception as error:
        raise GaussPostError(
            f"cannot import {named.text} ({type(error).__name__}: {error}); name a function in a "
            "module that is installed or in this folder, as in likelihood:log_post"
        ) from None
    if not callable(function):
        raise GaussPostError(f"{named.text} is a {type(function).__name__}; name a function")
    return function


def _priors(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    return "uniform" if texts == ("uniform",) else distributions(context, option, texts) or None


@click.command(cls=options.Command)
@click.argument("start", type=click.Path())
@click.argument("target")
@options.output(
    "FILE.json", "Where to save the posterior. The weighted calls go beside it, as a GetDist chain."
)
@click.option(
    "--cut",
    "cuts",
    metavar="INEQUALITY",
    multiple=True,
    help='A limit of the prior beyond its bounds, as in "w+wa<0". Repeat it for more.',
)
@click.option(
    "--prior",
    metavar="NAME=PRIOR",
    multiple=True,
    callback=_priors,
    help="The prior that the function includes, or just uniform. It is only recorded.",
)
@click.option(
    "--effective-size",
    metavar="N",
    type=click.IntRange(100),
    default=1000,
    help="How many independent samples the calls should be worth. Default: 1000.",
)
@click.option(
    "--max-calls",
    metavar="N",
    type=click.IntRange(100),
    help="The most calls to make. Default: 30 times the effective size, and at least 10000.",
)
@click.option("--vectorize", is_flag=True, help="The function takes many points at once.")
@click.option(
    "--checkpoint",
    metavar="FILE",
    type=click.Path(),
    help="Keep every finished call in this file, and go on from it if it exists.",
)
@click.option(
    "--workers", metavar="N", type=click.IntRange(1), help="Make the calls in so many processes."
)
@click.option("--dask", metavar="SCHEDULER", help="The address or file of a Dask scheduler.")
@click.option("--mpi", is_flag=True, help="Share the calls among mpiexec's ranks.")
@options.seed
@click.option(
    "--progress/--no-progress",
    default=None,
    help="Whether to show the calls and the effective size. Default: only on a terminal.",
)
@options.as_json
@options.reading
def refine(
    start: str,
    target: str,
    output: str,
    workers: int | None,
    dask: str | None,
    mpi: bool,
    as_json: bool,
    read_options: dict[str, Any],
    **how: Any,
) -> int:
    """Find the exact posterior and evidence with new likelihood calls.

    START is a saved posterior, or a chain as for fit. TARGET is Cobaya's YAML file, or a Python
    function as MODULE:FUNCTION. It is run. A function gives ln(likelihood x prior) of an array:
    the start's parameters, and then any new ones that --bounds names. The exit status is 3 if the
    result is not reliable.

    \b
    Examples:
      gausspost refine chains/lcdm w0wa.yaml -o w0wa.json --workers 8 --checkpoint w0wa.calls
      gausspost refine lcdm.json likelihood:log_post --bounds w=-3:1 -o wcdm.json
    """
    from .. import api
    from ..readers import read
    from ..storage.given import density_of
    from .draws import claim_chain, write_chain
    from .pools import pool_of

    if bool(dask) + mpi + bool(workers) > 1:
        raise click.UsageError("Give only one of --workers, --dask and --mpi.")
    is_pooled = dask or mpi or (workers or 1) > 1
    with pool_of(workers, dask, mpi, lasting=True) if is_pooled else nullcontext() as pool:
        if is_pooled and pool is None:  # an MPI rank that has done its share
            return 0
        inputs = [*_files_of(start), target, *filter(None, [how["checkpoint"]])]
        path = claim(output, inputs)
        root = str(path).removesuffix(".gz").removesuffix(".json")
        chain_paths = claim_chain(root, inputs)
        if how["checkpoint"] and Path(how["checkpoint"]).resolve() in (
            each.resolve() for each in (path, *chain_paths)
        ):
            raise GaussPostError("the checkpoint would be overwritten by an output; rename it")
        with redirect_stdout(sys.stderr):  # where the likelihood's own printing does no harm
            function: Any = target
            if ":" in target and not target.lower().endswith((".yaml", ".yml")):
                _imported(function := _Named(target, os.getcwd()))
            source: Any = start
            if "log_post" in read_options:  # for `refine`, that name is the target's
                kept = {"bounds": read_options.pop("bounds", None)}
                source, read_options = read(start, **read_options), kept
            found = api.refine(source, function, pool=pool, **how, **read_options)
    found.posterior.save(path)
    write_chain(found.chain, density_of(found.posterior), chain_paths)
    evidence = repr(found.evidence).removeprefix("<Evidence ").removesuffix(">")
    text = f"{found.posterior.summary()}\n\n{evidence}\nWrote {path}, and the chain {root}"
    show(text, found.to_dict(), as_json)
    return 0 if found.reliable else UNTRUSTED


def _files_of(start: str) -> list[Any]:
    from ..readers import input_files

    try:
        return [start, *input_files(start)]
    except GaussPostError:  # it is a saved posterior, or reading it will say what is wrong
        return [start]
