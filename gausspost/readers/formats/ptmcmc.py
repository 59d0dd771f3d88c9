"""PTMCMCSampler's cold chain, with the names and priors that enterprise writes beside it."""

import re

from ...errors import GaussPostError
from ...samples.origin import UNKNOWN_NORMALISATION, Origin
from ..locate import Files
from ..lost_priors import from_density
from ..run import Formula, Notes, Options, Order, Run, finite, numbered
from ..text.lines import legible, lines_of
from .getdist import loader

_OWN = ["log_post column", "log_like column", "acceptance column", "swap column"]


def from_files(files: Files, options: Options, notes: Notes) -> Run:
    path, encoding = files.chains[0], options.encoding
    if not re.match(r"chain_1(\.0)?\.txt", path.name):
        raise GaussPostError(
            f"{path} is one of PTMCMC's hot chains, which do not sample the posterior; read the "
            f"folder {path.parent}, for the chain at temperature 1"
        )
    pars, priors = (side if side.is_file() else None for side in files.others)
    width = files.width(encoding)
    names = [legible(n, pars) for n in lines_of(pars, encoding)] if pars else numbered(width - 4)
    if not names or len(names) + 4 != width:
        raise GaussPostError(
            f"{path} has {width} columns, where the {len(names)} parameters of pars.txt and four "
            "more are expected; check that the files belong together"
        )
    run = Run(
        names + _OWN,
        loader(files, width, options, notes),
        Origin(files.root.name, "ptmcmc", tuple(names), log_post_lacks=UNKNOWN_NORMALISATION),
        Order.CHAINS,
        log_post=Formula.linear(len(names)),
        bookkeeping=set(_OWN),
    )
    for line in lines_of(priors, encoding) if priors else ():
        if box := re.fullmatch(r"(.+):\w+\(pmin=([^,]+), pmax=([^,]+)\)", line):
            run.bounds[box[1]] = (finite(box[2]), finite(box[3]))
    rows = run.some(run.names[:-2])
    from_density(run, names, rows[:, :-2], rows[:, -2] - rows[:, -1], error=3e-6)
    return run
