"""Tests of whether ln P is the density of the columns, and whether an estimate holds."""

import numpy as np

from ...diagnostics.slope import slope_of_log_post
from ...errors import GaussPostError, spelled
from ...notes import Note
from ...numerics.arrays import Array, Mask
from ...samples.chain import Chain, origin_of
from ...samples.rows import Rows
from .quotient import Quotient

# These formats list every parameter of the run, so a column cannot have gone missing unnoticed.
_SELF_DESCRIBING = ("cobaya", "cosmosis", "emcee", "montepython")
# One Gaussian parameter left out adds a variance of 1/2 to ln P.
_DROPPED_VARIANCE = 0.33
_LEAST_NOISE = 0.01
_HEAVIEST_TAIL = 0.7
_LARGEST_ERROR = 0.3
_SIGMAS = 5


def _otherwise() -> str:
    return spelled(
        "pass the function that was sampled as log_prob=",
        "name the column that holds it with --log-post",
    )


def refuse_wrong_columns(chain: Chain) -> None:
    """Raise if the source itself shows that its ln P is not the density of these columns."""
    origin = origin_of(chain)
    if chain.log_post is None:
        raise GaussPostError(
            f"an evidence needs ln P for each sample, and {origin.source} has none that can be "
            f"used ({origin.log_post_missing or 'no log_post was given'}); or {_otherwise()}"
        )
    if chain.derived:
        raise GaussPostError(
            f"ln P is a density of the sampled parameters, not of derived ones such as "
            f"{chain.derived[0]!r}; leave params at its default"
        )
    if missing := [name for name in origin.sampled or () if name not in chain.names]:
        raise GaussPostError(
            f"an evidence is an integral over every sampled parameter, and this chain lacks "
            f"{', '.join(missing[:8])}{', ...' * (len(missing) > 8)}; leave params at its default, "
            "and if those columns were dropped from the file, use the full chain"
        )


def slope_doubts(rows: Rows, log_q: Array) -> list[Note]:
    """Compare ln P with ln q fitted to the samples: the two must rise together, one for one."""
    if (slope := slope_of_log_post(rows, log_q)) < 0:
        raise GaussPostError(
            "ln P falls where the samples are densest, so it has the wrong sign; log_post and "
            "log_prob must be ln(likelihood × prior), not its negative or a chi-squared"
        )
    if slope == 1:
        return []
    return [
        Note(
            "log-post-mismatch",
            f"ln P changes {slope:.2f} times as fast as the ln density of the "
            "samples: the chain was tempered, its weights are missing or wrong, or ln P is off by "
            "a factor",
        )
    ]


def scatter_doubts(rows: Rows, log_q: Array, first: Mask, is_complete: bool) -> list[Note]:
    """Look for scatter in ln P that no function of the columns explains."""
    assert rows.log_post is not None
    excess = rows.log_post - log_q
    excess = excess.clip(*rows.quantiles(excess, [0.005, 0.995]))
    variance = float(rows.weights @ (excess - rows.weights @ excess) ** 2)
    if variance < _LEAST_NOISE:
        return []
    rough, resolution = _roughness(rows, excess, first)
    if rough > _LEAST_NOISE and rough > 0.6 * variance and resolution < 0.25:
        return [
            Note(
                "log-post-mismatch",
                f"ln P differs by {np.sqrt(2 * rough):.2g} between neighbouring samples, so it is "
                "not the density of these columns: sampled parameters were dropped from the chain, "
                "or the likelihood is noisy. An evidence needs the full chain",
            )
        ]
    if not is_complete and min(variance, rough) > _DROPPED_VARIANCE:
        return [
            Note(
                "log-post-mismatch",
                f"ln P scatters by {np.sqrt(variance):.2g} about the fitted density. Either "
                "sampled parameters were dropped from the chain, or the fit is too poor to show "
                f"that none were; use the full chain as the sampler wrote it, or {_otherwise()}",
            )
        ]
    return []


def lists_its_parameters(chain: Chain) -> bool:
    origin = origin_of(chain)
    return origin.sampled is not None and origin.format.lower().startswith(_SELF_DESCRIBING)


def _roughness(rows: Rows, excess: Array, first: Mask) -> tuple[float, float]:
    """Half the mean squared step in ``excess`` between nearest neighbours, and their closeness.

    Misfit is smooth, so its steps vanish as neighbours close in; noise keeps its variance. The
    closeness is the share of its variance that a wavy but smooth function keeps.
    """
    from scipy.spatial import KDTree

    centred = rows.x - rows.weights @ rows.x
    root = np.linalg.cholesky(np.atleast_2d(np.cov(centred.T, aweights=rows.weights, ddof=0)))
    z = np.linalg.solve(root, centred.T).T
    # Within one half, to be under one fit, but far apart in the chain: rows that are close in
    # time share their dropped parameters too.
    half = np.flatnonzero(first)
    cumulative = np.cumsum(rows.weights[half]) / rows.weights[half].sum()
    asked = half[np.searchsorted(cumulative, np.linspace(0, 0.25, 600))]
    others = half[min(np.searchsorted(cumulative, 0.27), len(half) - 1) :]
    others = others[:: 1 + len(others) // 8000]
    distances, nearest = KDTree(z[others]).query(z[asked])
    steps = excess[asked] - excess[others[nearest]]
    return float(np.mean(steps**2) / 2), float(2 * np.median(distances**2) / z.shape[1])


def estimate_doubts(quotient: Quotient) -> list[Note]:
    """Test the tail of the terms, and whether all parts of the posterior agree."""
    if (index := quotient.tail_index) > _HEAVIEST_TAIL:
        return [
            Note(
                "poor-overlap",
                "a few samples dominate the average (the ratios q/P have a tail index of "
                f"{index:.2g}, and should be below {_HEAVIEST_TAIL}); run the chain for longer, or "
                f"{_otherwise()}",
            )
        ]
    if not quotient.error < _LARGEST_ERROR:
        return [
            Note(
                "poor-overlap",
                f"the fit overlaps the posterior too little for an error of {quotient.error:.2g} "
                "to hold; run the chain for longer",
            )
        ]
    sigmas, along = quotient.imbalance()
    if sigmas > _SIGMAS:
        parts = [f"different ranges of {name}" for name in quotient.rows.chain.names]
        parts.append("the centre of the posterior and its outskirts")
        return [
            Note(
                "log-post-mismatch",
                f"{parts[along]} give evidences that differ by {sigmas:.0f} standard errors, so "
                "the samples do not follow ln P; check the burn-in, the weights and the bounds, "
                "and that ln P includes the prior",
            )
        ]
    return []
