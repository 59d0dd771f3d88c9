"""Run one peer on saved arrays: ``python run.py PEER GIVEN.npz FOUND.npz``.

This runs in the peers' environment, which need not have gausspost. All times are CPU seconds.
GIVEN holds ``train``, ``weights``, ``log_post``, ``test`` and ``test_weights``.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from timing import best_time, cpu_time

MISSING = 3
"""The exit status when the peer is not installed."""


def standardise(given):
    """The training rows with mean 0 and spread 1, that mean, and that spread."""
    mean = np.average(given["train"], axis=0, weights=given["weights"])
    spread = np.average((given["train"] - mean) ** 2, axis=0, weights=given["weights"]) ** 0.5
    return (given["train"] - mean) / spread, mean, spread


def evaluation_times(log_prob, sample, points, draws):
    """Seconds a point. Blocks of a few thousand suit both peers better than 100,000 at once."""
    block = np.resize(points, (4000, points.shape[1]))
    return {
        "one_point": best_time(lambda: log_prob(block[:1])),
        "batch": best_time(lambda: log_prob(block), repeats=2, least=0) / len(block),
        "draw": best_time(lambda: sample(draws), repeats=2, least=0) / draws,
    }


ZUKO = (("MAF", 3, 32), ("MAF", 6, 64), ("NSF", 3, 32))
"""The kind of flow, its transforms, and the width of its two hidden layers."""


def run_zuko(given):
    """The setting that is most accurate on the test rows, with the time of that one alone."""
    runs = (train_zuko(given, *setting) for setting in ZUKO)
    return max(
        runs, key=lambda run: np.nan_to_num(given["test_weights"] @ run["log_prob"], nan=-1e300)
    )


def train_zuko(given, kind, transforms, width):
    """Adam, slowed on plateaus and stopped on the third, with a fifth of the blocks held out."""
    import torch
    import zuko

    torch.set_num_threads(1)
    torch.manual_seed(0)
    torch.optim.Adam([torch.zeros(1)])  # its first use imports for seconds
    start = time.process_time()
    rows, mean, spread = standardise(given)
    x = torch.tensor(rows, dtype=torch.float32)
    w = torch.tensor(given["weights"] / given["weights"].mean(), dtype=torch.float32)
    is_held = torch.arange(len(x)) * 50 // len(x) % 5 == 2
    held, kept = is_held.nonzero()[:, 0], (~is_held).nonzero()[:, 0]
    shape = {"hidden_features": (width, width), "activation": torch.nn.ELU}
    flow = getattr(zuko.flows, kind)(x.shape[1], transforms=transforms, **shape)
    optimiser = torch.optim.Adam(flow.parameters(), lr=4e-3)
    slowing = torch.optim.lr_scheduler.ReduceLROnPlateau(
        optimiser, factor=0.3, patience=3, threshold=1e-3, threshold_mode="abs"
    )

    def loss(chosen):
        return -(w[chosen] * flow().log_prob(x[chosen])).mean()

    best, best_state = np.inf, flow.state_dict()
    for _ in range(300):
        for batch in kept[torch.randperm(len(kept))].split(512):
            optimiser.zero_grad()
            loss(batch).backward()
            torch.nn.utils.clip_grad_norm_(flow.parameters(), 1.0)
            optimiser.step()
        with torch.no_grad():
            score = loss(held).item()
        if score < best:
            best = score
            best_state = {key: value.clone() for key, value in flow.state_dict().items()}
        slowing.step(score)
        if optimiser.param_groups[0]["lr"] < 2e-4:
            break
    flow.load_state_dict(best_state)
    fit = time.process_time() - start
    density, log_volume = flow(), np.log(spread).sum()

    @torch.no_grad()
    def log_prob(points):
        scaled = torch.tensor((points - mean) / spread, dtype=torch.float32)
        return density.log_prob(scaled).numpy() - log_volume

    def sample(n):
        return density.sample((n,)).numpy() * spread + mean

    return {
        "fit": fit,
        "log_prob": log_prob(given["test"]),
        **evaluation_times(log_prob, sample, given["test"], 1000),
    }


def run_sklearn(given):
    """A Gaussian mixture, doubled in size while the BIC falls.

    It takes no weights, so weighted rows are resampled, to no more than their effective number.
    """
    from sklearn.mixture import GaussianMixture

    start = time.process_time()
    rows, mean, spread = standardise(given)
    share = given["weights"] / given["weights"].sum()
    n = min(round(1 / (share @ share)), 20_000)
    rows = rows[np.searchsorted(np.cumsum(share), (np.arange(n) + 0.5) / n)]
    best = GaussianMixture(1, random_state=0).fit(rows)
    for size in (2, 4, 8, 16, 32):
        larger = GaussianMixture(size, random_state=0).fit(rows)
        if larger.bic(rows) >= best.bic(rows):
            break
        best = larger
    fit, log_volume = time.process_time() - start, np.log(spread).sum()

    def log_prob(points):
        return best.score_samples((points - mean) / spread) - log_volume

    def sample(n):
        return best.sample(n)[0] * spread + mean

    return {
        "fit": fit,
        "log_prob": log_prob(given["test"]),
        **evaluation_times(log_prob, sample, given["test"], 100_000),
    }


def run_harmonic(given):
    """The learned harmonic mean with a spline flow, trained on half of the chains."""
    import harmonic

    def estimate():
        # It takes no weights, and finds its error from the scatter between 20 or more chains.
        share = given["weights"] / given["weights"].sum()
        n, d = len(share) // 20 * 20, given["train"].shape[1]
        rows = np.searchsorted(np.cumsum(share), (np.arange(n) + 0.5) / n)
        # JAX works in single precision, so both the rows and ln P are centred first.
        x, _, spread = standardise(given)
        peak = given["log_post"].max()
        chains = harmonic.Chains(d)
        chains.add_chains_3d(
            x[rows].reshape(20, -1, d), given["log_post"][rows].reshape(20, -1) - peak
        )
        train, infer = harmonic.utils.split_data(chains, training_proportion=0.5)
        model = harmonic.model.RQSplineModel(d, standardize=True, temperature=0.8)
        model.fit(train.samples, epochs=20, verbose=False)
        evidence = harmonic.Evidence(infer.nchains, model)
        evidence.add_chains(infer)
        log_z = peak + np.log(spread).sum() - float(evidence.ln_evidence_inv)
        return log_z, np.abs(evidence.compute_ln_inv_evidence_errors()).mean()

    (log_z, error), seconds = cpu_time(estimate)
    return {"fit": seconds, "log_z": log_z, "error": error}


PEERS = {
    "zuko": run_zuko,
    "sklearn": run_sklearn,
    "harmonic": run_harmonic,
}

if __name__ == "__main__":
    peer, given_path, found_path = sys.argv[1:]
    if hasattr(os, "sched_setaffinity"):  # JAX has no other sure way to keep to one core
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    try:
        __import__(peer)
    except ModuleNotFoundError:
        sys.exit(MISSING)
    np.savez(found_path, **PEERS[peer](dict(np.load(given_path))))
