"""What a user would run in place of `refine`: the calls that each takes, and its accuracy.

python benchmarks/refine.py --export FOLDER
PYTHONPATH=.:benchmarks python benchmarks/peers/samplers.py FOLDER PEER...

The peers are nautilus, pocomc, aspire, gpry and cobaya.
Each aims at 1,000 effective samples. Points outside the prior do not count as calls.
"""

import sys
import time
from pathlib import Path

import numpy as np
from refine_cases import BOUNDS, LOG_PRIOR, LOWER, NAMES, UPPER, Truth, log_post
from scipy import stats

SEED = 100


class Counted:
    """ln L, of one point or of many."""

    def __init__(self, data):
        self.data, self.calls = data, 0

    def __call__(self, x):
        values = log_post(np.atleast_2d(np.asarray(x, dtype=float)), self.data) - LOG_PRIOR
        self.calls += int(np.isfinite(values).sum())
        return values if np.ndim(x) == 2 else float(values[0])


def nautilus(log_like, case):
    from nautilus import Sampler

    sampler = Sampler(
        lambda u: LOWER + u * (UPPER - LOWER), log_like, 5, n_live=500, vectorized=True, seed=SEED
    )
    sampler.run(n_eff=1000)
    x, log_weights, _ = sampler.posterior()
    return x, np.exp(log_weights), sampler.log_z


def pocomc(log_like, case):
    import pocomc as pc

    prior = pc.Prior([stats.uniform(a, b - a) for a, b in BOUNDS.values()])
    sampler = pc.Sampler(prior, log_like, vectorize=True, random_state=SEED)
    sampler.run(n_total=1000, n_evidence=1000, progress=False)
    return *sampler.posterior()[:2], sampler.evidence()[0]


def aspire(log_like, case):
    """From the same start as ours."""
    import torch
    from aspire import Aspire
    from aspire.samples import Samples

    def log_prior(samples):
        x = np.asarray(samples.x)
        inside = ((x > LOWER) & (x < UPPER)).all(axis=1) & (x[:, 3] + x[:, 4] < 0)
        return np.where(inside, LOG_PRIOR, -np.inf)

    torch.manual_seed(SEED)
    sampler = Aspire(
        log_likelihood=lambda samples: log_like(np.asarray(samples.x)),
        log_prior=log_prior,
        dims=5,
        parameters=NAMES,
        prior_bounds=BOUNDS,
        dtype="float64",
    )
    sampler.fit(Samples(case["start"], parameters=NAMES), n_epochs=50)
    found = sampler.sample_posterior(
        1000, sampler="smc", rng=np.random.default_rng(SEED), sampler_kwargs={"verbose": False}
    )
    return np.asarray(found.x), None, float(found.log_evidence)


def gpry(log_like, case):
    """It finds too few usable points in the whole prior, so it starts within 3σ of the truth."""
    from gpry import Runner

    def named(omegam, H0, ombh2, w, wa):
        return log_like([omegam, H0, ombh2, w, wa])

    near = case["mean"][:, None] + 3 * case["std"][:, None] * [-1, 1]
    runner = Runner(named, list(BOUNDS.values()), near, params=NAMES, seed=SEED, verbose=1)
    runner.run()
    if runner.last_mc_samples() is None:
        runner.generate_mc_sample()
    found = runner.last_mc_samples()
    return found["X"], found["w"], np.nan


def cobaya(log_like, case):
    """It is given the true covariance and a start in the posterior, and so needs no burn-in."""
    from cobaya import run

    def named(omegam, H0, ombh2, w, wa):
        return log_like([omegam, H0, ombh2, w, wa])

    rows = zip(NAMES, BOUNDS.values(), case["draws"][0].tolist(), strict=True)
    params = {name: {"prior": list(ends), "ref": ref} for name, ends, ref in rows}
    mcmc = {"covmat": np.cov(case["draws"].T), "covmat_params": NAMES, "seed": SEED}
    mcmc |= {"max_samples": 20_000, "Rminus1_stop": 0}
    info = {"likelihood": {"all": named}, "params": params, "sampler": {"mcmc": mcmc}, "debug": 40}
    chain = run(info)[1].samples(to_getdist=True)
    size = min(chain.getEffectiveSamples(i) for i in range(5))
    print(f"  {log_like.calls:,} calls gave {size:.0f} effective samples; scaled to 1,000:")
    log_like.calls = round(log_like.calls * 1000 / size)
    rows = round(chain.numrows * 1000 / size)
    return chain.samples[:rows, :5], chain.weights[:rows], np.nan


if __name__ == "__main__":
    for peer in sys.argv[2:]:
        for name in ("tension", "opened"):
            case = np.load(Path(sys.argv[1], f"{name}.npz"))
            known = Truth(*(case[field] for field in Truth._fields))
            log_like, began = Counted(str(case["data"])), time.process_time()
            x, weights, log_z = globals()[peer](log_like, case)
            seconds = time.process_time() - began
            mean, width = known.misses(x, weights)
            print(
                f"{peer:<9} {name:<8} {log_like.calls:>7,} calls, means {mean:.3f}σ, widths "
                f"{width:.1%}, ln Z {log_z - known.log_z:+.3f}, {seconds:.0f} s",
                flush=True,
            )
