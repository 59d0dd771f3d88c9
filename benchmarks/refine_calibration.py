"""Do the errors and the verdict of `refine` hold? Seeded problems whose answers are exact.

python benchmarks/refine_calibration.py FIRST_SEED COUNT
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

import gausspost as gp
from gausspost.density.replicas import changes_in_means, root_mean_square

SHAPES = ("curved", "bounded", "cut", "hidden cut", "heavy-tailed", "two modes", "skewed")
STARTS = ("rough", "narrow", "10σ away", "narrow and away", "few calls")


class Problem:
    """x = offset + mixing @ u, where u is standard normal but for the problem's shape."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 27])
        self.shape, self.kind = SHAPES[seed % len(SHAPES)], STARTS[seed % len(STARTS)]
        self.d = d = int(rng.integers(2, 8))
        self.names, self.log_z = [f"x{i}" for i in range(d)], rng.normal(0, 20)
        self.mixing = np.eye(d) + 0.5 * np.tril(rng.normal(size=(d, d)), -1)
        self.mixing[0, 1] = 0.7 * ("cut" in self.shape)  # so that the edge is oblique
        self.mixing[1, 0] = np.clip(self.mixing[1, 0], -0.7, 0.7)
        self.mixing *= 10 ** rng.uniform(-2, 2, (d, 1))
        self.offset, self.unmixing = (
            5 * self.mixing @ rng.normal(size=d),
            np.linalg.inv(self.mixing),
        )
        self.bend = rng.uniform(0.3, 0.8) * (self.shape == "curved")
        self.edge, self.gap, self.share = (
            rng.uniform(-1, 1),
            rng.uniform(5, 9),
            rng.uniform(0.2, 0.5),
        )
        self.parts = [stats.Normal() for _ in range(d)]
        if self.shape in ("bounded", "cut", "hidden cut"):
            self.parts[0] = stats.truncate(stats.Normal(), lb=self.edge)
        elif self.shape == "heavy-tailed":
            self.parts[:2] = [stats.make_distribution(stats.t)(df=rng.uniform(3, 7))] * 2
        elif self.shape == "skewed":
            self.parts = [stats.make_distribution(stats.gumbel_r)()] * d
        elif self.shape == "two modes":
            self.parts[0] = self._two_modes(self.share, 1.0)
        means = np.array([float(part.mean()) for part in self.parts])
        variances = np.array([float(part.variance()) for part in self.parts])
        variances[1] += 2 * self.bend**2
        self.centre, self.widths = means, np.sqrt(variances)
        self.mean, self.std = self.offset + self.mixing @ means, np.sqrt(self.mixing**2 @ variances)

    def _two_modes(self, share, scale):
        modes = [stats.Normal(mu=0.0, sigma=scale), stats.Normal(mu=self.gap, sigma=0.6 * scale)]
        return stats.Mixture(modes, weights=[1 - share, share])

    def log_post(self, x):
        u = (x - self.offset) @ self.unmixing.T
        u[:, 1] -= self.bend * (u[:, 0] ** 2 - 1)
        log_p = sum(part.logpdf(column) for part, column in zip(self.parts, u.T, strict=True))
        return log_p + self.log_z + np.linalg.slogdet(self.unmixing)[1]

    def arguments(self):
        """A start of 500 rows with no ln P, and the options of `refine`."""
        rng, options = self.rng, {}
        u = np.column_stack([part.sample(500, rng=rng) for part in self.parts])
        u[:, 1] += self.bend * (u[:, 0] ** 2 - 1)
        scale = rng.uniform(0.15, 0.4) if "narrow" in self.kind else rng.uniform(0.8, 1.3)
        u = self.centre + scale * (u - self.centre)
        distance = {"rough": 0.7, "narrow": 0.0, "10σ away": 10.0}.get(self.kind, 3.0)
        step = rng.normal(size=self.d)
        if self.shape == "two modes":  # the start has seen both, but with other shares and places
            u[:, 0] = self._two_modes(rng.uniform(0.1, 0.9), scale).sample(500, rng=rng)
            u[:, 1] += rng.uniform(0, 5) * (u[:, 0] > self.gap / 2)
            step[0] = 0.0
        elif self.shape in ("bounded", "cut", "hidden cut"):
            u[:, 0], step[0] = self.edge + abs(u[:, 0] - self.edge), abs(step[0])
        x = self.offset + (u + distance * self.widths * step / np.linalg.norm(step)) @ self.mixing.T
        limit = float(self.edge + self.unmixing[0] @ self.offset)
        a, b = self.unmixing[0, :2].tolist()
        bounds = {"x0": (limit / a, None)} if self.shape == "bounded" else None
        if self.shape == "cut":
            options["cuts"] = f"{a!r} * x0 + {b!r} * x1 > {limit!r}"
        if self.kind == "few calls":
            options["max_calls"] = int(rng.integers(150, 1500))
        return gp.Chain(x, None, None, self.names, bounds, independent=True), options


def main(seeds):
    warnings.simplefilter("ignore", gp.GaussPostWarning)
    means, evidences, flagged, fine = [], [], 0, 0
    for seed in seeds:
        problem, began = Problem(seed), time.process_time()
        start, options = problem.arguments()
        found = gp.refine(start, problem.log_post, vectorize=True, seed=seed, **options)
        seconds, summary = time.process_time() - began, found.posterior.summary()
        misses = np.array([summary[name].mean for name in problem.names]) - problem.mean
        x = found.posterior.sample(8000, 0)
        errors = root_mean_square(changes_in_means(x, found.posterior._density.deviations(x)))
        miss, worst = found.evidence.log_z - problem.log_z, abs(misses / problem.std).max()
        means += list(abs(misses / errors)) * found.reliable
        evidences += [abs(miss / found.evidence.error)] * found.evidence.reliable
        flagged += not found.reliable
        fine += not found.reliable and max(worst, abs(miss)) < 0.05
        print(
            f"{seed} {problem.shape:<12} {problem.kind:<15} d={problem.d} {found.calls:>6} calls "
            f"size {found.effective_size:4.0f} k {found.pareto_k:5.2f}  means {worst:.3f}σ "
            f"({abs(misses / errors).max():.1f} errors)  ln Z {miss:+.3f} "
            f"({miss / found.evidence.error:+.1f}) {1e3 * seconds / found.calls:.1f} ms a call",
            *dict.fromkeys(note.code for note in found.notes if note.code != "info"),
            "" if found.reliable else "UNRELIABLE",
            flush=True,
        )
    print(f"{flagged} of {len(seeds)} unreliable, of which {fine} were within 0.05 all the same")
    for what, values in (("means", means), ("evidences", evidences)):
        within = np.mean(np.array(values) < 2)
        print(
            f"{len(values)} reliable {what}: {within:.1%} within 2 errors, worst {max(values):.1f}"
        )


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    main(range(first, first + count))
