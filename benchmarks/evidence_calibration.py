"""How often the true ln Z lies within two stated errors.

    python benchmarks/evidence_calibration.py [--seeds 100] [--first 0] [--method auto] [--no-emcee]

Every seed makes a new target, in the next of DIMENSIONS, and new samples of it. The
methods in RATIOS test `savage_dickey` in the same way.
"""

import argparse
import time
import warnings

import emcee
import numpy as np
from scipy import stats

import gausspost as gp

LOG_Z = 5.0
DIMENSIONS = (2, 3, 5, 8, 12, 20)
DRAWS = 3000
RATIOS = ("ratio-of-chain", "ratio-of-fit")
CONVERGED = 25  # autocorrelation times, as emcee measures them


def log_normal(u):
    return -0.5 * u * u - 0.5 * np.log(2 * np.pi)


class Target:
    """Two shaped coordinates, and the rest skewed and sheared along them."""

    bounds = None

    def __init__(self, d, rng):
        self.d, self.skew = d, rng.uniform(-0.2, 0.2, d - 2)
        self.shear = np.eye(d) + np.tril(rng.normal(size=(d, d)), -1) * 0.7 / np.sqrt(d)
        self.shear[1, 0] = 0
        self.unshear = np.linalg.inv(self.shear)

    def draw(self, n, rng):
        rest = np.sinh(np.arcsinh(rng.normal(size=(n, self.d - 2))) + self.skew)
        return np.column_stack([*self.draw_pair(n, rng), rest]) @ self.shear.T

    def __call__(self, x):
        u = np.atleast_2d(x) @ self.unshear.T
        angle = np.arcsinh(u[:, 2:]) - self.skew
        rest = log_normal(np.sinh(angle)) + np.log(np.cosh(angle) / np.hypot(1, u[:, 2:]))
        return LOG_Z + self.log_pair(u[:, 0], u[:, 1]) + rest.sum(axis=1)


class Bounded(Target):
    """A declared bound and a declared box; half the targets add a diagonal cut, undeclared."""

    def __init__(self, d, rng):
        super().__init__(d, rng)
        self.bound, self.cut = rng.uniform(-1, 0.5), rng.choice([np.inf, rng.uniform(1, 2.5)])
        self.bounds = {"x0": (self.bound, None), "x1": (-1.0, 1.5)}
        ends = -1.0, min(1.5, self.cut - self.bound)
        b, weights = np.polynomial.legendre.leggauss(60)
        b = ends[0] + (b + 1) * np.ptp(ends) / 2
        strips = stats.norm.pdf(b) * (stats.norm.cdf(self.cut - b) - stats.norm.cdf(self.bound))
        self.log_mass = np.log(weights @ strips * np.ptp(ends) / 2)

    def allows(self, a, b):
        return (a > self.bound) & (b > -1) & (b < 1.5) & (a + b < self.cut)

    def draw_pair(self, n, rng):
        pairs = rng.normal(size=(2, 40 * n))
        return pairs[:, self.allows(*pairs)][:, :n]

    def log_pair(self, a, b):
        return np.where(self.allows(a, b), log_normal(a) + log_normal(b) - self.log_mass, -np.inf)


class Curved(Target):
    """A banana, turned to a random angle."""

    def __init__(self, d, rng):
        super().__init__(d, rng)
        self.bend, self.turn = rng.uniform(0.3, 0.7), np.exp(2j * np.pi * rng.random())

    def draw_pair(self, n, rng):
        a, e = rng.normal(size=(2, n))
        point = self.turn * (a + 1j * (self.bend * a * a + 0.6 * e))
        return point.real, point.imag

    def log_pair(self, a, b):
        point = (a + 1j * b) / self.turn
        across = (point.imag - self.bend * point.real**2) / 0.6
        return log_normal(point.real) + log_normal(across) - np.log(0.6)


class Bimodal(Target):
    """Two modes of unequal weight and width."""

    def __init__(self, d, rng):
        super().__init__(d, rng)
        self.share, self.centre = rng.uniform(0.25, 0.5), rng.uniform(2.2, 3)

    def draw_pair(self, n, rng):
        e = rng.normal(size=(2, n))
        return np.where(rng.random(n) < self.share, self.centre + 0.7 * e, e)

    def log_pair(self, a, b):
        narrow = sum(log_normal((v - self.centre) / 0.7) - np.log(0.7) for v in (a, b))
        wide = log_normal(a) + log_normal(b)
        return np.logaddexp(np.log(self.share) + narrow, np.log1p(-self.share) + wide)


def independent(target, rng):
    x = target.draw(DRAWS, rng)
    return gp.Chain(x, log_post=target(x), bounds=target.bounds), True


def by_emcee(target, rng):
    """Walkers start at draws from the target, to spare the time of a burn-in."""
    walkers, thin = max(24, 2 * target.d + 8), 1 + target.d // 3
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    sampler = emcee.EnsembleSampler(walkers, target.d, target, moves=moves, vectorize=True)
    state = np.random.RandomState(rng.integers(2**32)).get_state()
    sampler.run_mcmc(emcee.State(target.draw(walkers, rng), random_state=state), 700, thin_by=thin)
    converged = CONVERGED * sampler.get_autocorr_time(tol=0).max() < sampler.iteration
    return gp.read(sampler, bounds=target.bounds), converged


def density_ratio(target, source, rng):
    """A Savage-Dickey ratio in one or two parameters, with a prior that makes the truth LOG_Z."""
    a, b = target.draw(1, rng)[0, :2]
    if target.bounds:
        a, b = target.bound, -0.3
    if rng.random() < 0.5:
        point, density = {"x0": a, "x1": b}, np.exp(target.log_pair(a + 1e-9, b))
    else:
        grid = np.linspace(-30, 30, 60_001)
        point, density = {"x0": a}, np.trapezoid(np.exp(target.log_pair(a + 1e-9, grid)), grid)
    ratio = gp.savage_dickey(source, point, prior=float(density * np.exp(-LOG_Z)))
    return gp.Evidence(ratio.log_b, ratio.error, ratio.reliable, True, ratio.method, ratio.notes)


def run(shape, sample, seed, method, dimensions=DIMENSIONS):
    """The dimension, whether the run converged, and its evidence (None if refused)."""
    rng = np.random.default_rng([seed, *(shape.__name__ + sample.__name__).encode()])
    target = shape(dimensions[seed % len(dimensions)], rng)
    chain, converged = sample(target, rng)
    log_prob = (lambda x: target(x)[0]) if method == "bridge" else None
    try:
        if method in RATIOS:
            source = gp.fit(chain) if method == "ratio-of-fit" else chain
            return target.d, converged, density_ratio(target, source, rng)
        return target.d, converged, gp.evidence(chain, method=method, log_prob=log_prob)
    except gp.GaussPostError:
        return target.d, converged, None


def summary(label, results):
    marked = [z for _, _, z in results if z and z.reliable]
    converged = [bool(z and z.reliable) for _, good, z in results if good]
    if not marked:
        return print(f"| {label} | {len(results)} | 0 |")
    pulls = np.array([(z.log_z - LOG_Z) / z.error for z in marked])
    print(
        f"| {label} | {len(results)} | {len(marked)} | {sum(converged)} of {len(converged)} "
        f"| {np.mean(np.abs(pulls) < 2):.1%} | {pulls.mean():+.2f} ± {pulls.std():.2f} "
        f"| {np.abs(pulls).max():.1f} | {np.median([z.error for z in marked]):.4f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--method", default="auto", choices=["auto", "bridge", *RATIOS])
    parser.add_argument("--dimensions", type=int, nargs="+", default=DIMENSIONS)
    parser.add_argument("--no-emcee", action="store_true")
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gp.GaussPostWarning)
    print(
        "| targets | runs | reliable | reliable, of converged | within 2σ | miss, in σ "
        "| worst, in σ | median error |\n" + "|---" * 8 + "|"
    )
    everything = []
    for sample, kind in [(independent, "independent"), (by_emcee, "emcee")][: 2 - options.no_emcee]:
        for shape in (Bounded, Curved, Bimodal):
            results = []
            for seed in range(options.first, options.first + options.seeds):
                results.append(run(shape, sample, seed, options.method, options.dimensions))
                if options.verbose:
                    z = results[-1][2]
                    pull = z and f"{(z.log_z - LOG_Z) / z.error:+.1f}"
                    why = z.notes[0] if z and not z.reliable else ""
                    print(seed, *results[-1], pull, f"{time.process_time():.0f} s", why)
            summary(f"{shape.__name__.lower()}, {kind}", results)
            everything += results
    for d in options.dimensions:
        summary(f"{d} dimensions", [each for each in everything if each[0] == d])
    summary("all", everything)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
