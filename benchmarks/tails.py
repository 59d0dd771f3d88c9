"""The default fit where reuse tests it: in the tails, across seeds, and in its own errors.

    python benchmarks/tails.py [PART ...] [--seeds N] [--cache FOLDER]

The part "universe" needs universe.py, beside the folder of public chains.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import hard_cases
import numpy as np
from cases import chains_folder
from combination import discrepancy
from density import row
from scipy import signal, special, stats
from tables import table

import gausspost as gp
from gausspost.samples.chain import origin_of, replaced

DEPTHS = ((0, 4.5), (4.5, 8), (8, 12.5))


def span(values, digits=3):
    low, high = (f"{each:z.{digits}f}" for each in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def nested(seeds, cache):
    caption = "68th percentile of |ln q - ln P + ln Z| on unfitted rows, by nats below the peak."
    table(caption, "run", "0 to 4.5", "4.5 to 8", "8 to 12.5", "worst row")
    for run in ("bao", "dovekie", "dovekie_bao"):
        chain, found = gp.read(chains_folder() / f"des-sn-bao/{run}_w0wacdm_nautilus.txt"), []
        for seed in seeds:
            half = np.random.default_rng(seed).random(len(chain)) < 0.5
            rows = {key: getattr(chain, key)[half] for key in ("samples", "weights", "log_post")}
            post = gp.fit(replaced(chain, **rows, offsets=None), seed=seed)
            truth = chain.log_post[~half] - origin_of(chain).stated_log_z
            errors, depth = abs(post(chain.samples[~half]) - truth), truth.max() - truth
            bands = [np.quantile(errors[(a <= depth) & (depth < b)], 0.68) for a, b in DEPTHS]
            found.append([*bands, errors[depth < 12.5].max()])
        row(run, *map(span, np.transpose(found), (3, 2, 2, 1)))


def ripple(post, name):
    """The summed prominence of all peaks of a marginal but the highest, over its height."""
    heights = np.r_[0, post.to_getdist().density1D(name).P, 0]
    return (
        np.sort(signal.find_peaks(heights, prominence=0)[1]["prominences"])[:-1].sum()
        / heights.max()
    )


def planck_des(seeds, cache):
    columns = "shift, σ", "stated error, σ", "width", "ripples", "reliable"
    table("Planck × DES against the run that sampled both: the worst parameter.", "seed", *columns)
    roots = "Planck18TTTEEE", "DES", "Planck18TTTEEE_DES"
    *chains, direct = (chains_folder() / "planck-des" / root for root in roots)
    direct = gp.read(direct, burn=0)
    for seed in seeds:
        planck, des = (gp.fit(chain, burn=0, seed=seed) for chain in chains)
        joint = gp.combine(planck, des)
        shift, width = discrepancy(samples := joint.to_getdist(), direct)
        stated = max(error / samples.std(name) for name, error in joint.mean_errors().items())
        ripples = max(ripple(des, name) for name in des.names)
        row(str(seed), shift, stated, f"{width:.1%}", f"{ripples:.1%}", str(joint.reliable))


def subset(seeds, cache):
    table("4 log-normal parameters of 24, from 2,000 rows: nats lost.", "with ln P", "without")
    found = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        a = rng.standard_normal((24, 24))
        covariance = 0.006 * a @ a.T + 0.1 * np.eye(24)
        y = (normal := stats.multivariate_normal(cov=covariance)).rvs(52_000, rng)
        chain = gp.Chain(np.exp(y[:2000]), log_post=normal.logpdf(y[:2000]) - y[:2000].sum(axis=1))
        new = y[2000:, :4]
        truth = stats.multivariate_normal(cov=covariance[:4, :4]).logpdf(new) - new.sum(axis=1)
        posts = (gp.fit(c, c.names[:4], seed=seed) for c in (chain, replaced(chain, log_post=None)))
        found.append([np.mean(truth - post(np.exp(new))) for post in posts])
    row(*(span(each, 4) for each in np.transpose(found)))


def universe(seeds, cache):
    sys.path.append(str(chains_folder().parent))
    import universe

    def drawn(name, seed):
        if not (path := cache / f"universe-{name}-{seed}.npy").exists():
            np.save(path, np.column_stack(universe.draws([getattr(universe, name)], seed=seed)))
        return np.hsplit(np.load(path), [-1])

    table("KL from exact likelihoods, from 5,000 draws.", "likelihood", "cut hidden", "declared")
    for name in ("bao", "sn", "cmb"):
        (x, log_p), (new, truth) = drawn(name, 0), drawn(name, 1)
        chain, found = gp.Chain(x, None, log_p[:, 0], universe.NAMES, universe.BOUNDS), []
        for seed in seeds:
            posts = [gp.fit(chain, cuts=cuts, seed=seed) for cuts in ([], ["w + wa < 0"])]
            # ln Z by importance sampling from the fit that keeps to the cut.
            y = posts[1].sample(200_000, seed=0)
            ratios = universe.log_post(y, [getattr(universe, name)]) - posts[1](y)
            log_z = special.logsumexp(ratios) - np.log(len(y))
            found.append([np.mean(truth[:, 0] - log_z - post(new)) for post in posts])
        row(name, *(span(each, 4) for each in np.transpose(found)))


def shapes(seeds, cache):
    table("Short chains with no ln P: nats lost.", "case", "rows", "mean", "worst point")
    for draw, rows in ((hard_cases.stripes11, 1000), (hard_cases.schools10, 5000)):
        lost = []
        for seed in seeds:
            x, truth = draw(np.random.default_rng(seed), rows + 5000)
            post = gp.fit(gp.Chain(x[:rows], **hard_cases.HARD[draw]), seed=seed)
            lost.append(truth[rows:] - post(x[rows:]))
        row(draw.__name__, f"{rows:,}", span(np.mean(lost, 1)), span(np.max(lost, 1), 0))
    rng = np.random.default_rng(0)
    chains = (np.c_[rng.standard_t(6, 2000), rng.normal(size=2000)] for _ in range(40))
    plain = sum(gp.fit(gp.Chain(x))._density.flow.is_gaussian for x in chains)
    print(f"\nA Student t with 6 degrees, from 2,000 rows, is left Gaussian in {plain} fits of 40.")


def _truth(kind, z):
    """Points in 3-D from standard normal ones, and their ln density."""
    x, log_p = z.copy(), stats.norm.logpdf(z[:, 1:]).sum(axis=1)
    first = {
        "skewed": stats.gumbel_r(),
        "heavy": stats.t(8),
        "bounded": stats.truncnorm(-1, np.inf),
    }.get(kind, stats.norm())
    x[:, 0] = first.isf(special.ndtr(-z[:, 0]))
    x[:, 1] += x[:, 0] ** 2 / 2 if kind == "curved" else x[:, 0] / 2
    return x, log_p + first.logpdf(x[:, 0])


def errors(seeds, cache):
    caption = "The share of points whose real error of ln q is within 2 `log_prob_error`."
    table(caption, "ln P", "chain", "0 to 4.5", "4.5 to 8", "8 to 12.5")
    for has_log_post in (False, True):
        for correlation in (0.0, 0.7):
            shares = []
            for k, kind in enumerate(
                ["plain", "skewed", "heavy", "curved", "bounded"] * 2 * len(seeds)
            ):
                rng = np.random.default_rng(k)
                noise = rng.standard_normal((int(2000 * (1 + correlation) / (1 - correlation)), 3))
                z = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)
                x, log_p = _truth(kind, z)
                bounds = {"x0": (-1, None)} if kind == "bounded" else None
                post = gp.fit(gp.Chain(x, None, log_p if has_log_post else None, None, bounds))
                y, truth = _truth(kind, 1.8 * rng.standard_normal((3000, 3)).clip(-3, 3))
                within, depth = (
                    abs(post(y) - truth) < 2 * post.log_prob_error(y),
                    truth.max() - truth,
                )
                shares.append([within[(a <= depth) & (depth < b)].mean() for a, b in DEPTHS])
            kinds = "yes" if has_log_post else "no", "correlated" if correlation else "independent"
            row(*kinds, *(f"{share:.0%}" for share in np.mean(shares, axis=0)))


PARTS = {part.__name__: part for part in (nested, planck_des, subset, universe, shapes, errors)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=4, help="how many")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()), help="for draws")
    args = parser.parse_args()
    warnings.simplefilter("ignore", gp.GaussPostWarning)
    for part in args.parts or PARTS:
        PARTS[part](range(args.seeds), args.cache)
