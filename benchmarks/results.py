"""Best fits, profiles, significances and intervals, against truth that gausspost did not make.

python benchmarks/results.py [CASE ...] [--cache FOLDER] [--seed N]

The truth of the first four cases is universe.py, beside the folder of public chains, optimised
directly. That of the intervals is GetDist on the public chains.
"""

import time
import warnings

import coordinates
import numpy as np
from cases import chains_folder
from coordinates import drawn, fit_of, saved, universe
from scipy import optimize, stats

import gausspost as gp
from gausspost.interop.getdist import chain_to_mcsamples

LCDM = {"w": -1.0, "wa": 0.0}


def true_peak(names, draws, held):
    """χ² and the point, from the exact likelihoods, by SLSQP in whitened coordinates."""
    u = universe()
    likes, columns = [getattr(u, name) for name in names], [u.NAMES.index(name) for name in held]
    free, values = [i for i in range(5) if i not in columns], list(held.values())
    root = np.linalg.cholesky(np.linalg.inv(np.linalg.inv(np.cov(draws.T))[np.ix_(free, free)]))
    gaps = (((draws[:, columns] - values) / draws[:, columns].std(axis=0)) ** 2).sum(axis=1)

    def climb(start):
        def point(z):
            x = start.copy()
            x[free], x[columns] = x[free] + root @ z, values
            return x

        def limits(z):
            x = point(z)
            return np.r_[x - u.BOX[:, 0], u.BOX[:, 1] - x, -x[3] - x[4]]

        found = optimize.minimize(
            lambda z: -2 * sum(like(point(z)[None])[0] for like in likes),
            np.zeros(len(free)),
            method="SLSQP",
            constraints={"type": "ineq", "fun": limits},
            options={"ftol": 1e-9, "maxiter": 300},
        )
        return (found.fun if np.isfinite(found.fun) else np.inf), point(found.x)

    with np.errstate(all="ignore"):
        return min(map(climb, draws[np.argsort(gaps)[:2]]), key=lambda pair: pair[0])


def against_truth(post, names):
    every = universe().NAMES
    draws = np.column_stack([drawn(*names)[0][name] for name in every])
    least, best = true_peak(names, draws, {})
    found = post.best_fit()
    shift = np.abs([found.point[name] for name in every] - best) / draws.std(axis=0)
    lcdm, truth = post.significance(LCDM), true_peak(names, draws, LCDM)[0] - least
    worst = {}
    for name in every:
        profile = post.profile(name)
        near = profile.delta_chi2 < 11
        true = np.array([true_peak(names, draws, {name: x})[0] for x in profile.values[near]])
        worst[name] = np.abs(profile.delta_chi2[near] - (true - least))[true - least <= 9].max()
    return (
        f"best fit {shift.max():.3f}σ; Δχ² {lcdm.delta_chi2:.2f} ± {lcdm.error:.2f} for {truth:.2f}"
        f" ({lcdm.sigma:.2f}σ, credible {lcdm.credible_sigma:.2f}σ); profiles "
        + ", ".join(f"{name} {error:.2f}" for name, error in worst.items())
    )


def fitted(*names):
    return saved("-".join(["fit", *names]), lambda: fit_of(*names, derived=[]))


def one_fit(*names):
    return lambda: against_truth(fitted(*names), names)


def product(*names):
    return lambda: against_truth(gp.combine(*map(fitted, names)), names)


def intervals():
    """Each end against GetDist's, in units of the chain's own error of that quantile."""
    pulls, kinds, levels = [], [], [0.68, 0.95, 0.99]
    for root in "des-shear/DES_shear", "planck-des/Planck18TTTEEE", "planck-des/DES":
        chain = gp.read(chains_folder() / root)
        post = saved(root.partition("/")[2], lambda chain=chain: gp.fit(chain))
        samples = chain_to_mcsamples(chain)
        samples.updateSettings({"contours": levels})
        for k, level in enumerate(levels):
            with warnings.catch_warnings(action="ignore"):
                (noise,) = gp.table([chain], level=level).intervals.values()
            for name, theirs in zip(chain.names, samples.getMargeStats().names, strict=True):
                ours, limit = post.interval(name, level), theirs.limits[k]
                has = limit.twotail or limit.onetail_lower, limit.twotail or limit.onetail_upper
                kinds.append(has == (ours.lower is not None, ours.upper is not None))
                pairs = zip((ours.lower, ours.upper), (limit.lower, limit.upper), strict=True)
                pulls += [abs(a - b) / noise[name].error for a, b in pairs if kinds[-1] and a]
    return (
        f"{sum(kinds)} of {len(kinds)} limits are of GetDist's kind; their ends differ by "
        f"{np.median(pulls):.1f} errors in the median, and {np.quantile(pulls, 0.95):.1f} for 95%"
    )


def times():
    rng = np.random.default_rng(0)
    z = stats.multivariate_normal(cov=0.5 * np.eye(30) + 0.5).rvs(20_000, rng)
    z[:, 1::3] += 0.3 * z[:, ::3] ** 2
    z[:, 2::3] = np.exp(0.3 * z[:, 2::3])
    post = saved("thirty", lambda: gp.fit(z))
    calls = {
        "interval": lambda: post.interval("x1", 0.95),
        "best_fit": post.best_fit,
        "profile": lambda: post.profile("x1"),
        "2-D profile": lambda: post.profile(["x0", "x1"]),
        "significance": lambda: post.significance({"x0": 2, "x1": 0}),
        "table": lambda: gp.table([post]),
        "plot of 5": lambda: post.plot(post.names[:5]),
    }
    spent = {}
    for name, call in calls.items():
        start = time.process_time()
        call()
        spent[name] = time.process_time() - start
    return ", ".join(f"{name} {seconds:.1f} s" for name, seconds in spent.items())


CASES = {
    "bao-cmb": (one_fit("bao", "cmb"), "0.1σ; 0.3 and two errors; 0.2"),
    "all": (one_fit("bao", "cmb", "sn"), "0.1σ; 0.3 and two errors; 0.2"),
    "bao-cmb-product": (product("bao", "cmb"), "0.6"),
    "all-product": (product("bao", "cmb", "sn"), "0.6"),
    "intervals": (intervals, "within the chain's noise"),
    "times": (times, "seconds at 30 parameters"),
}

if __name__ == "__main__":
    coordinates.main(CASES, __doc__)
