"""Derived parameters, products across codes, new priors and cuts, each from saved files.

python benchmarks/coordinates.py [CASE ...] [--cache FOLDER] [--seed N]

The last two cases need universe.py, beside the folder of public chains.
"""

import argparse
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from cases import chains_folder
from combination import moments
from scipy import stats

import gausspost as gp

PLANCK = ["omegabh2", "omegach2", "theta", "tau", "logA", "ns", "H0", "omegam", "sigma8"]
DRAWS = 40_000
ARGS = argparse.Namespace()


def saved(name, make):
    """The posterior as its file gives it back."""
    if not (path := Path(ARGS.cache) / f"{name}-{ARGS.seed}.json").exists():
        make().save(path)
    return gp.load(path)


def planck():
    root = chains_folder() / "planck-des/Planck18TTTEEE"
    chain = gp.read(root, PLANCK, burn=0)
    columns = dict(zip(PLANCK, chain.samples.T, strict=True))
    columns["S8"] = columns["sigma8"] * np.sqrt(columns["omegam"] / 0.3)
    return saved("planck", lambda: gp.fit(root, burn=0, seed=ARGS.seed)), columns, chain.weights


def against(result, columns, weights):
    """The largest shift of a mean in σ, and the largest relative error of a width."""
    mean, width = moments(result.sample(DRAWS, 1, list(columns)), None)
    true_mean, true_width = moments(np.column_stack(list(columns.values())), weights)
    shift, error = np.abs((mean - true_mean) / true_width), np.abs(width / true_width - 1)
    size = weights.sum() ** 2 / (weights @ weights)
    return f"{shift.max():.3f}σ, {error.max():.1%} (the truth has {size:,.0f} weighted rows)"


def s8():
    post, columns, weights = planck()
    mean, width = moments(columns["S8"], weights)
    measurement = stats.norm(mean - 1.5 * width, width)
    joint = gp.combine(post, {"S8": measurement})
    return against(joint, columns, weights * measurement.pdf(columns["S8"]))


def planck_bao():
    """By hand: a regression of the BAO run's own ln P, which is its ln L, at Planck's samples."""
    post, columns, weights = planck()
    del columns["S8"]
    path = chains_folder() / "des-sn-bao/bao_lcdm_nautilus.txt"
    chain = gp.read(path, ["omega_m", "h0", "omega_b"])
    h = columns["H0"] / 100
    at = np.column_stack([columns["omegam"], h, columns["omegabh2"] / h**2])
    near = chain.log_post > chain.log_post.max() - 25
    centre, scale = np.log(chain.samples[near]).mean(0), np.log(chain.samples[near]).std(0)

    def features(x):
        u = (np.log(x) - centre) / scale
        return np.polynomial.polynomial.polyvander3d(*u.T, [4, 4, 4])

    fitted = np.linalg.lstsq(features(chain.samples[near]), chain.log_post[near], rcond=None)[0]
    log_like = features(at) @ fitted
    joint = gp.combine(post, saved("bao", lambda: gp.fit(path, seed=ARGS.seed)))
    return against(joint, columns, weights * np.exp(log_like - log_like.max()))


def tau():
    post, columns, weights = planck()
    del columns["S8"]
    first, second = stats.norm(0.08, 0.015), stats.norm(0.06, 0.01)
    once = saved("tau-once", lambda: post.with_prior({"tau": first}))
    twice = saved("tau-twice", lambda: once.with_prior({"tau": second}))
    return against(twice, columns, weights * second.pdf(columns["tau"]))


@cache
def universe():
    sys.path.append(str(chains_folder().parent))
    import universe

    return universe


def drawn(*names, n=5000, seed=0):
    """Exact draws with h·rd as a last column, and their ln P."""
    if not (path := Path(ARGS.cache) / f"{'-'.join(names)}-{n}-{seed}.npy").exists():
        x, log_p = universe().draws([getattr(universe(), name) for name in names], n, seed)
        np.save(path, np.c_[x, universe().sound_horizon(x) * x[:, 1] / 100, log_p])
    table = np.load(path)
    return dict(zip([*universe().NAMES, "hrd"], table.T, strict=False)), table[:, -1]


def bao_in_hrd():
    """BAO alone depends on four parameters. Flat in those, it is an importance sample away."""
    u, rng = universe(), np.random.default_rng(ARGS.seed)
    names = ["omegam", "hrd", "w", "wa"]
    box = {"omegam": (0.1, 0.6), "hrd": (10, 1000), "w": (-3, 1), "wa": (-3, 2)}

    def log_post(y):
        x = np.c_[y[:, 0], np.full(len(y), 68.0), np.full(len(y), 0.0224), y[:, 2:]]
        # At fixed H0, the baryons set the sound horizon.
        x[:, 2] *= (y[:, 1] / (0.68 * u.sound_horizon(x))) ** (-1 / 0.13)
        return u.bao(x)

    columns = drawn("bao")[0]
    pilot = np.column_stack([columns[name] for name in names])
    proposal = stats.multivariate_t(pilot.mean(0), 1.5 * np.cov(pilot.T), 4)
    y, (lower, upper) = proposal.rvs(600_000, rng), np.array(list(box.values())).T
    y = y[((lower < y) & (y < upper)).all(1) & (y[:, 2] + y[:, 3] < 0)]
    log_p = np.concatenate([log_post(piece) for piece in np.array_split(y, 100)])
    weights = np.exp(log_p - proposal.logpdf(y) - np.max(log_p - proposal.logpdf(y)))
    kept = rng.choice(len(y), 5000, p=weights / weights.sum())
    chain = gp.Chain(y[kept], None, log_p[kept], names, box, independent=True)
    return gp.fit(chain, cuts=["w + wa < 0"], seed=ARGS.seed)


def fit_of(*names, derived):
    columns, log_p = drawn(*names, seed=2 * ARGS.seed)  # the truths are drawn with seed 1
    options = {"bounds": universe().BOUNDS, "log_post": log_p, "seed": ARGS.seed}
    params = universe().NAMES
    return gp.fit(columns, params, derived=derived, cuts=["w + wa < 0"], **options)


def learned_hrd():
    early = saved("cmb-sn", lambda: fit_of("cmb", "sn", derived=["hrd"]))
    joint = gp.combine(early, saved("bao-hrd", bao_in_hrd))
    return against(joint, drawn("bao", "cmb", "sn", n=10_000, seed=1)[0], np.ones(10_000))


def cut():
    post = saved("bao-cut", lambda: fit_of("bao", derived=[]))
    x = post.sample(400_000, 0, ["w", "wa"])
    columns, log_p = drawn("bao", seed=1)
    scatter = np.std(post.log_prob(columns) - log_p)
    return f"{np.sum(x.sum(axis=1) > 0)} draws past the cut; ln q - ln P scatters by {scatter:.3f}"


CASES = {
    "s8": (s8, "0.1σ, 8%"),
    "planck-bao": (planck_bao, "0.15σ, 10%"),
    "tau": (tau, "0.1σ, 8%"),
    "learned-hrd": (learned_hrd, "0.1σ, 8%"),
    "cut": (cut, "none; 0.1"),
}


def main(cases, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--cache", help="keep the fits and draws here")
    parser.add_argument("--seed", type=int, default=0)
    parser.parse_args(namespace=ARGS)
    with tempfile.TemporaryDirectory() as folder:
        ARGS.cache = ARGS.cache or folder
        for name in ARGS.cases or cases:
            start = time.perf_counter()
            with warnings.catch_warnings(record=True, action="always") as said:
                found = cases[name][0]()
            print(f"{name}: {found}; target {cases[name][1]}; {time.perf_counter() - start:.0f} s")
            for text in dict.fromkeys(str(warning.message) for warning in said):
                print(f"    warning: {text}")


if __name__ == "__main__":
    main(CASES, __doc__)
