"""A Chain as a source, so that the options of `read` apply to it as to any other."""

from itertools import pairwise

from ...samples.chain import Chain, origin_of
from ..run import Formula, Order, Run


def from_chain(chain: Chain) -> Run:
    width = len(chain.names)
    table = [*chain.samples.T, chain.weights]
    if chain.log_post is not None:
        table.append(chain.log_post)
    extras = ["weight column", "log_post column"][: len(table) - width]
    return Run(
        chain.names + extras,
        lambda columns: [[table[c][a:b] for c in columns] for a, b in pairwise(chain.offsets)],
        origin_of(chain),
        Order.INDEPENDENT if chain.independent else Order.SETTLED,
        weights=Formula.linear(width),
        log_post=None if chain.log_post is None else Formula.linear(width + 1),
        bookkeeping=set(extras),
        derived=set(chain.derived),
        periodic=set(chain.periodic),
        labels=dict(zip(chain.names, chain.labels, strict=True)),
        bounds=chain.bounds,
        aliases=dict(origin_of(chain).aliases),
        screened=True,
    )
