"""What a chain's ln P adds to a fit, and how far the fit believes it.

    python benchmarks/log_post.py [PART ...] [--seeds N] [--first SEED]

The part "universe" needs universe.py, beside the folder of public chains.
"""

import argparse
import sys
import warnings

import numpy as np
from cases import chains_folder
from density import row
from scipy import signal, special, stats
from tables import table

import gausspost as gp

MARGINALS = stats.norm(), stats.gumbel_r(), stats.t(6), stats.truncnorm(-1, np.inf)


def correct_chain(rng):
    """Random marginals, bends, length, autocorrelation and weights, with the exact ln P."""
    d, rho = rng.choice([2, 3, 5, 8, 12]), rng.choice([0, 0.7, 0.9])
    n = int(rng.choice([150, 500, 2000]) * (1 + rho) / (1 - rho) ** 0.9)
    z = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(n + 50, d)), axis=0)[50:]
    x, log_post, bounds = z.copy(), 0.0, {}
    for i, kind in enumerate(rng.choice(4, d, p=[0.55, 0.15, 0.15, 0.15])):
        x[:, i] = MARGINALS[kind].isf(special.ndtr(-z[:, i]))
        log_post += MARGINALS[kind].logpdf(x[:, i])
        if kind == 3:
            bounds[f"x{i}"] = -1, None
        elif i:
            x[:, i] += rng.normal() * x[:, i - 1] + rng.choice([0, 0.3]) * z[:, 0] ** 2
    tilt = rng.choice([0, 0, 0.3]) * z[:, 0]
    return gp.Chain(x, np.exp(tilt), log_post + tilt, bounds=bounds)


def is_mismatched(post):
    return "log-post-mismatch" in [note.code for note in post.notes]


def audit(seeds):
    table("Chains that get `log-post-mismatch`.", "chain", "fits", "noted")
    found = [
        is_mismatched(gp.fit(correct_chain(np.random.default_rng([seed, k]))))
        for seed in seeds
        for k in range(10)
    ]
    row("correct, of random shape, length and weights", str(len(found)), str(sum(found)))
    for name, scale, shift in (
        ("4% narrow", 0.96, 0),
        ("10% wide", 1.1, 0),
        ("0.15σ off", 1, 0.15),
    ):
        chains = (scale * np.random.default_rng(seed).normal(size=(2000, 8)) for seed in seeds)
        posts = (
            gp.fit(
                x + shift * np.eye(8)[0], log_post=-(x**2 + 2 * shift * x * np.eye(8)[0]).sum(1) / 2
            )
            for x in chains
        )
        row(f"2,000 rows in 8-D, {name}", str(len(seeds)), str(sum(map(is_mismatched, posts))))


def noise(seeds):
    caption = "The 84% point of a parameter in σ, from 2,000 rows in 3-D with noisy ln P."
    table(caption, "noise in ln P", "rms miss", "median stated error", "reliable")
    for size in (0, 0.03, 0.1, 0.3, 1, 3, None):
        misses, errors, reliable = [], [], 0
        for seed in seeds:
            *z, e = np.random.default_rng(seed).normal(size=(4, 2000))
            log_post = None if size is None else -np.square(z).sum(0) / 2 - 0.3 * z[0] + size * e
            post = gp.fit(np.c_[np.exp(0.3 * z[0]), z[1], z[1] + z[2]], log_post=log_post)
            found = post.interval("x2")
            misses.append(found.upper / np.sqrt(2) - stats.norm.ppf(0.84))
            errors.append(found.error / np.sqrt(2))
            reliable += found.reliable
        rms = np.sqrt(np.mean(np.square(misses)))
        row(
            "no ln P" if size is None else str(size),
            rms,
            np.median(errors),
            f"{reliable} of {len(seeds)}",
        )


def metropolis(log_post, truth, calls, rng, step):
    """A well-tuned run with no burn-in: its rows, their weights and their ln P."""
    root, rows = step * np.linalg.cholesky(np.cov(truth.T)), [truth[rng.integers(len(truth))]]
    values, weights = [log_post(rows[0][None])[0]], [1]
    for move, draw in zip(
        rng.normal(size=(calls, len(root))) @ root.T, rng.random(calls), strict=True
    ):
        if np.log(draw) < (value := log_post((rows[-1] + move)[None])[0]) - values[-1]:
            rows.append(rows[-1] + move), values.append(value), weights.append(0)
        weights[-1] += 1
    return np.array(rows), np.array(weights, float), np.array(values)


def miss(x, truth, weights=None):
    """The largest shift of a mean in σ, or relative error of a width."""
    mean = np.average(x, axis=0, weights=weights)
    spread = np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weights))
    return (np.maximum(abs(mean - truth.mean(0)), abs(spread - truth.std(0))) / truth.std(0)).max()


def fitted(run, truth, *columns):
    """The miss of the fit to a run, and whether it is reliable."""
    try:
        post = gp.fit(gp.Chain(*run, *columns))
    except gp.GaussPostError:
        return np.inf, False
    return miss(post.sample(20_000, seed=0), truth), post.reliable


def universe(seeds):
    sys.path.append(str(chains_folder().parent))
    import universe as u

    columns = "runs", "within 0.1σ", "and reliable", "worst reliable, σ"
    table("Fits to 1,500 Metropolis calls.", "likelihoods", *columns)
    for name, likes in ("all three", [u.bao, u.cmb, u.sn]), ("BAO × CMB", [u.bao, u.cmb]):
        truth, found = u.draws(likes, 6000, 1)[0], []
        for rng in (np.random.default_rng([seed, k]) for seed in seeds for k in range(4)):
            run = metropolis(lambda x, likes=likes: u.log_post(x, likes), truth, 1500, rng, 0.85)
            found.append(fitted(run, truth, u.NAMES, u.BOUNDS))
        off, reliable = map(np.array, zip(*found, strict=True))
        counts = len(off), sum(off < 0.1), sum((off < 0.1) & reliable)
        row(name, *map(str, counts), off[reliable].max(initial=0))


def calls(seeds):
    caption = "Median Metropolis calls from which every mean and width stays within 0.1σ."
    table(caption, "parameters", "samples", "fit", "fit, and reliable", "fit over samples")
    for d in (5, 25):
        # Correlated, with two skewed parameters and one curved degeneracy.
        root = np.linalg.cholesky(0.5 * np.eye(d) + 0.5)
        inverse = np.linalg.inv(root)
        truth = np.random.default_rng(0).normal(size=(200_000, d)) @ root.T
        truth[:, 2] += 0.15 * truth[:, 3] ** 2
        truth[:, :2] = np.exp(0.15 * truth[:, :2])

        def log_post(x, inverse=inverse):
            y = x.copy()
            y[:, :2], y[:, 2] = np.log(x[:, :2].clip(1e-9)) / 0.15, x[:, 2] - 0.15 * x[:, 3] ** 2
            return -((y @ inverse.T) ** 2).sum(1) / 2 - 0.15 * y[:, :2].sum(1)

        lengths, found = (100 * d * 2 ** (np.arange(17) / 2)).astype(int), []
        for seed in seeds:
            whole = metropolis(
                log_post, truth, lengths[-1], np.random.default_rng(seed), 2.2 / d**0.5
            )
            runs = [
                [each[: np.searchsorted(np.cumsum(whole[1]), n)] for each in whole] for n in lengths
            ]
            raw = [miss(x, truth, weights) < 0.1 for x, weights, _ in runs]
            fits = [fitted(run, truth) for run in runs[:7]]
            tests = raw, [off < 0.1 for off, _ in fits], [off < 0.1 and ok for off, ok in fits]
            found.append(
                [
                    np.append(lengths, np.inf)[np.flatnonzero(~np.r_[False, each])[-1]]
                    for each in tests
                ]
            )
        medians = np.median(found, axis=0)
        row(str(d), *(f"{each:,.0f}" for each in medians), f"{medians[1] / medians[0]:.2f}")


PARTS = {part.__name__: part for part in (audit, noise, universe, calls)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=10, help="how many")
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    args = parser.parse_args()
    warnings.simplefilter("ignore", gp.GaussPostWarning)
    for part in args.parts or PARTS:
        PARTS[part](range(args.first, args.first + args.seeds))
