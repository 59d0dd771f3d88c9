"""Which rows and columns are sound, which are burn-in, and what to tell the user of them."""

from functools import partial
from numbers import Real

import numpy as np

from ..errors import GaussPostError, option
from ..numerics.arrays import Array, Mask
from ..samples.chain import looks_nested
from . import burn_in
from .draws import BLOCK, Draws
from .run import Notes, Order, counted, listed
from .sorted_rows import are_sorted_by_density

_LOG_ZERO = -1e29  # samplers write -1e30 for ln 0


def check_burn(burn: float | None) -> None:
    if burn is None:
        return
    valid = isinstance(burn, Real) and not isinstance(burn, bool) and 0 <= burn < np.inf
    if not valid or (burn >= 1 and burn != int(burn)):
        raise GaussPostError(
            f"burn must be a fraction below 1, a whole number of rows, or None, not {burn!r}"
        )


def extremes(samples: Array) -> tuple[Array, Array]:
    """The least and greatest value in each column, NaN only where the whole column is."""
    return np.fmin.reduce(samples, axis=0), np.fmax.reduce(samples, axis=0)


def order_of(draws: Draws, stated: Order, notes: Notes) -> Order:
    """The stated order, unless the rows are plainly sorted, as no Markov chain is."""
    if stated is Order.GRID:
        return Order.INDEPENDENT
    if stated not in (Order.UNKNOWN, Order.CHAINS):
        return stated
    chain = max(draws.chains, key=lambda chain: chain.stop - chain.start)
    rows = np.arange(chain.start, chain.stop, 1 + (chain.stop - chain.start) // 4000)
    rows = rows[np.isfinite(draws.samples[rows]).all(axis=1) & np.isfinite(draws.weights[rows])]
    log_post = None
    if draws.log_post is not None:
        rows = rows[np.isfinite(draws.log_post[rows])]
        log_post = draws.log_post[rows]
    samples, weights = draws.samples[rows], draws.weights[rows]
    if len(rows) < 50 or weights.min() < 0 or weights.max() == 0:
        return stated
    with np.errstate(all="ignore"):
        has_counts = stated is Order.CHAINS and (weights == np.round(weights)).all()
        if not has_counts and looks_nested(samples, weights, log_post):
            return Order.INDEPENDENT
    if are_sorted_by_density(draws.samples[chain]):
        notes.add(
            "took the rows for independent samples in the order of their likelihood, with no "
            "burn-in: they close in on the peak to the end, and none is like the one before"
        )
        return Order.INDEPENDENT
    with np.errstate(all="ignore"):
        steps = np.diff(samples, axis=0)
    one_way = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    if stated is Order.UNKNOWN and (one_way & ((steps != 0).mean(axis=0) > 0.5)).any():
        return Order.INDEPENDENT
    return stated


def screen(
    draws: Draws,
    names: list[str],
    order: Order,
    burn: float | None,
    thin: int,
    notes: Notes,
    screened: bool,
) -> None:
    """Drop stuck chains, the burn-in and unsound rows, and thin what is left."""
    _refuse_negative_weights(draws.weights)
    broken = ~np.isfinite(draws.weights)
    for start in range(0, len(broken), BLOCK):
        broken[start : start + BLOCK] |= ~np.isfinite(draws.samples[start : start + BLOCK]).all(1)
    weightless = draws.weights == 0
    impossible = np.zeros_like(broken)
    if draws.log_post is not None:
        impossible = ~((draws.log_post > _LOG_ZERO) & (draws.log_post < np.inf))
    usable = ~(broken | weightless | impossible)
    if not usable.any():
        cause = "a weight of zero" if weightless.all() else "a NaN, an infinity or no weight"
        raise GaussPostError(
            f"every row has {cause}; check which columns hold the weights and the parameters"
        )

    chains = draws.chains if screened else _sound_chains(draws, usable, order, notes)
    keep = np.zeros_like(usable)
    cuts = _cuts(draws, chains, usable, order, burn, notes)
    for chain, cut in zip(chains, cuts, strict=True):
        keep[min(chain.start + cut, chain.stop) : chain.stop : thin] = True
    if thin > 1:
        notes.add(f"thinned to one row in {thin}")

    if count := int((keep & weightless).sum()):
        notes.add(f"dropped {counted(count, 'row')} of zero weight")
    if (rows := keep & broken & ~weightless).any():
        sound = np.isfinite(draws.samples[np.flatnonzero(rows)[:10_000]]).all(axis=0)
        where = [names[column] for column in np.flatnonzero(~sound)]
        notes.doubt(
            "dropped-rows",
            f"dropped {counted(int(rows.sum()), 'row')} of {keep.sum():,} with missing, NaN or "
            f"infinite values of {listed(where) or 'the weight'}",
        )
    if count := int((keep & impossible & ~broken & ~weightless).sum()):
        notes.doubt(
            "dropped-rows",
            f"dropped {counted(count, 'row')} of {keep.sum():,} where ln P is not finite",
        )
    if not (keep & usable).any():
        raise GaussPostError("no usable row is left after the burn-in and thinning; cut less")
    draws.keep(keep & usable)


def _refuse_negative_weights(weights: Array) -> None:
    if (negative := np.flatnonzero(weights < 0)).size:
        raise GaussPostError(
            f"the weight of row {negative[0]} is negative ({weights[negative[0]]:g}); if these "
            "are log weights, pass exp(log_weight - max(log_weight)) as weights"
        )


def _sound_chains(draws: Draws, usable: Mask, order: Order, notes: Notes) -> list[slice]:
    """The chains that move, and that have reached the others' ln P."""
    chains = draws.chains
    noun = "walker" if order is Order.WALKERS else "chain"
    faults: dict[str, list[int]] = {}
    heights = {}
    for index, chain in enumerate(chains):
        rows = chain.start + np.flatnonzero(usable[chain])
        if not len(rows):
            faults.setdefault("with no usable row", []).append(index)
        elif order is not Order.INDEPENDENT and len(chains) > 1:
            late = rows[len(rows) // 2 :]
            late = late[:: 1 + len(late) // 1000]
            if _motionless(draws, late if len(late) >= 50 else rows):
                faults.setdefault("stuck at one point", []).append(index)
            elif draws.log_post is not None and order is not Order.SETTLED:
                heights[index] = np.quantile(draws.log_post[late], [0.5, 1])
    if heights:
        # Far enough down that no volume could make up for it, so that true modes are kept.
        floor = np.quantile([middle for middle, _ in heights.values()], 0.5, method="higher")
        floor -= 20 + 3 * draws.samples.shape[1]
        if lagging := [index for index, (_, top) in heights.items() if top < floor]:
            faults["stranded far below the others in ln P"] = lagging
    dropped = {index for indices in faults.values() for index in indices}
    if len(dropped) == len(chains) and order is not Order.WALKERS:
        return [chain for chain in chains if usable[chain].any()]
    if len(dropped) == len(chains):
        raise GaussPostError(
            f"no {noun} moves; check that the run started where its log-probability is finite"
        )
    for fault, indices in faults.items():
        notes.doubt(
            "dropped-rows",
            f"dropped {len(indices)} of {len(chains)} {noun}s, {fault} "
            f"(counting from 0: {listed(indices)})",
        )
    return [chain for index, chain in enumerate(chains) if index not in dropped]


def _motionless(draws: Draws, rows: np.ndarray) -> bool:
    traces = burn_in.traces_of(draws, rows)
    return len(rows) >= 20 and bool((traces == traces[0]).all())


def _cuts(
    draws: Draws, chains: list[slice], usable: Mask, order: Order, burn: float | None, notes: Notes
) -> list[int]:
    """The leading rows to cut from each chain."""
    lengths = [chain.stop - chain.start for chain in chains]
    unit, noun = ("step", "walker") if order is Order.WALKERS else ("row", "chain")
    if order is Order.INDEPENDENT:
        if burn:
            notes.doubt(
                "burn-in",
                "burn was ignored: these are nested, sorted or gridded rows, with no burn-in",
            )
        return [0] * len(chains)
    if burn is None:
        with np.errstate(all="ignore"):
            cuts = _found(draws, chains, usable, order)
    else:
        cuts = [round(burn * length) if burn < 1 else int(burn) for length in lengths]
    emptied = sum(cut >= length for cut, length in zip(cuts, lengths, strict=True))
    if emptied == len(chains):
        raise GaussPostError(
            f"the burn-in leaves nothing: the longest {noun} has {counted(max(lengths), unit)}; "
            "give a smaller burn, as a count or as a fraction below 1"
        )
    if emptied:
        notes.doubt(
            "burn-in", f"the burn-in leaves nothing of {emptied} of the {len(chains)} {noun}s"
        )
    if any(cuts):
        amount = counted(max(cuts), unit)
        amount = amount if min(cuts) == max(cuts) else f"{min(cuts):,} to {amount}"
        amount += f" from each of {len(chains)} {noun}s" if len(chains) > 1 else ""
        share = sum(map(min, cuts, lengths)) / sum(lengths)
        line = f"cut a burn-in of {amount} ({100 * share:.2g}% of the {unit}s)"
        if burn is not None:
            notes.add(line)
        else:
            say = partial(notes.doubt, "burn-in") if order is Order.UNKNOWN else notes.add
            say(f"{line}, found automatically; set {option('burn')} to choose another")
    elif burn is None and order in (Order.CHAINS, Order.WALKERS):
        notes.add("found no burn-in")
    return cuts


def _found(draws: Draws, chains: list[slice], usable: Mask, order: Order) -> list[int]:
    lengths = [chain.stop - chain.start for chain in chains]
    if order is Order.SETTLED:
        cuts = [0] * len(chains)
    elif order is Order.WALKERS and len(chains) >= 4:
        cuts = [burn_in.of_ensemble(draws, [c.start for c in chains], min(lengths))] * len(chains)
    elif order is Order.UNKNOWN:
        cuts = _found_in_bare_rows(draws, chains, usable)
    else:
        cuts = burn_in.of_chains(draws, chains, usable)
    marked = dict(zip(draws.offsets, draws.adapting, strict=False))
    return [max(cut, marked[chain.start]) for cut, chain in zip(cuts, chains, strict=True)]


def _found_in_bare_rows(draws: Draws, chains: list[slice], usable: Mask) -> list[int]:
    """Find a burn-in in rows of unknown origin, but only if they are plainly a chain.

    Such rows may be several chains stacked, or sorted.
    """
    longest = max(chains, key=lambda chain: chain.stop - chain.start)
    walkers = burn_in.walkers_in(draws.samples[longest])
    if walkers == 0:
        return [0] * len(chains)
    if walkers < 4:
        cuts = burn_in.of_chains(draws, chains, usable)
    else:
        cuts = []
        for chain in chains:
            starts = list(range(chain.start, chain.start + walkers))
            steps = (chain.stop - chain.start) // walkers
            cuts.append(walkers * burn_in.of_ensemble(draws, starts, steps, walkers))
    return cuts
