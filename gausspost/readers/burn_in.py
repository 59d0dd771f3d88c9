"""Where a Markov chain has forgotten its start.

A chain has a burn-in only if it starts where its second half never goes. It has settled once
every parameter, and ln P, has crossed the median of that second half; twice that stretch is cut.
"""

import numpy as np

from ..numerics.arrays import Array, Mask
from .draws import BLOCK, Draws

_FAR = 4.0  # standard deviations
_SHORTEST = 20
_REFERENCE_ROWS = 20_000
_MOST_WALKERS = 1024


def of_chains(draws: Draws, chains: list[slice], usable: Mask) -> list[int]:
    """The rows to cut from each of some separate chains."""
    rows = [chain.start + np.flatnonzero(usable[chain]) for chain in chains]
    stride = 1 + sum(map(len, rows)) // (2 * _REFERENCE_ROWS)
    late = [traces_of(draws, own[len(own) // 2 :: stride]) for own in rows]
    pooled = np.concatenate(late)
    centre, spread = np.median(pooled, axis=0), pooled.std(axis=0)
    low = np.minimum(pooled.min(axis=0), centre - _FAR * spread)
    high = np.maximum(pooled.max(axis=0), centre + _FAR * spread)
    if draws.log_post is not None:
        # In many dimensions the peak itself is a start that the chain never returns to.
        high[-1] = max(pooled[:, -1].max() + 0.25 * spread[-1], centre[-1] + 2 * spread[-1])
    cuts = []
    for chain, own, reference in zip(chains, rows, late, strict=True):
        preprocessed = traces_of(draws, own[:3])
        start = preprocessed[0]
        lingers = ((preprocessed < low) | (preprocessed > high)).any(axis=1).all()
        remote = np.any((start < 2 * low - centre) | (start > 2 * high - centre))
        if len(own) < _SHORTEST or not (lingers or remote):
            cuts.append(0)
            continue
        middle = np.median(reference, axis=0)
        side = np.sign(start - middle)
        settled = len(own)
        for first in range(0, len(own) // 2, BLOCK):
            crossed = (traces_of(draws, own[first : first + BLOCK]) - middle) * side <= 0
            if crossed.any(axis=0).all():
                settled = first + int(crossed.argmax(axis=0).max())
                break
            side[crossed.any(axis=0)] = 0
        cuts.append(int(own[min(2 * settled, len(own) // 2)]) - chain.start)
    # A chain that happened to start well was still tuning its proposal along with the others.
    usual = int(np.median([cut for cut in cuts if cut] or [0]))
    return [max(cut, min(usual, len(own) // 2)) for cut, own in zip(cuts, rows, strict=True)]


def of_ensemble(draws: Draws, starts: list[int], steps: int, stride: int = 1) -> int:
    """The steps to cut from walkers that move together, whose rows are ``stride`` apart."""
    if steps < _SHORTEST:
        return 0
    looked = np.unique(
        np.r_[np.arange(min(steps, 100)), np.linspace(0, steps - 1, 500)].astype(int)
    )
    walkers = np.array(starts[:: 1 + len(starts) // 256])
    traces = traces_of(draws, walkers + stride * looked[:, None])
    traces = np.sort(np.nan_to_num(traces, nan=-1e100, posinf=1e100, neginf=-1e100), axis=1)
    count = len(walkers)
    width = traces[:, count - 1 - count // 6] - traces[:, count // 6]
    late = looked >= steps // 2
    scale = np.median(width[late], axis=0) / 2 + 1e-150
    series = [traces[:, count // 2] / scale, np.log(width / scale + 1e-12)]
    noise = np.full(2 * len(scale), 1.25 / np.sqrt(count))
    if draws.log_post is not None:  # the last straggler
        series.append(traces[:, 0, -1:] / scale[-1])
        noise = np.r_[noise, 2.0]
    summary = np.concatenate(series, axis=1)
    offset = summary - np.median(summary[late], axis=0)
    noise = np.maximum(noise, 1.5 * np.median(np.abs(offset[late]), axis=0))
    if not np.any(np.abs(offset[0]) > (_FAR + 1) * noise):
        return 0
    settled = looked[(np.sign(offset) * np.sign(offset[0]) <= 0).argmax(axis=0).max()]
    return int(min(2 * settled, steps // 2))


def walkers_in(samples: Array) -> int:
    """How many Markov chains take turns in the rows: 1 for a plain chain, 0 for none at all."""
    recent = samples[len(samples) // 2 :][-8 * _MOST_WALKERS :, :16]
    n = len(recent)
    if n < 100:
        return 0
    ranks = np.stack([np.searchsorted(np.sort(column), column) for column in recent.T], axis=1)
    ranks = ranks - ranks.mean(axis=0)
    power = (np.abs(np.fft.rfft(ranks, 2 * n, axis=0)) ** 2).sum(axis=1)
    covariance = np.fft.irfft(power)[: n // 8] / (n - np.arange(n // 8))
    jump = covariance[0] - covariance[1:]
    return int(jump.argmin()) + 1 if jump.min() < 0.6 * np.median(jump) else 0


def traces_of(draws: Draws, rows: np.ndarray) -> Array:
    """The parameters of some rows, and then ln P."""
    if draws.log_post is None:
        return draws.samples[rows]
    return np.concatenate([draws.samples[rows], draws.log_post[rows][..., None]], axis=-1)
