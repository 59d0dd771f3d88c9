"""Combine two experiments from their separate chains, against the run that sampled both.

python benchmarks/combination.py [planck-des] [sn-bao] [--seed N] [--plots FOLDER]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from cases import chains_folder

import gausspost as gp
from gausspost.interop.getdist import chain_to_mcsamples

# The narrower experiment, the broader, their joint run; the burn-in; the targets.
CASES = {
    "planck-des": (
        [f"planck-des/{root}" for root in ("Planck18TTTEEE", "DES", "Planck18TTTEEE_DES")],
        0,
        (0.25, 0.08),
    ),
    "sn-bao": (
        [f"des-sn-bao/{run}_w0wacdm_nautilus.txt" for run in ("bao", "dovekie", "dovekie_bao")],
        None,
        (0.08, 0.05),
    ),
}


def moments(x, weights):
    mean = np.average(x, axis=0, weights=weights)
    return mean, np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weights))


def discrepancy(samples, direct):
    """The largest shift of a mean in σ, and the largest relative error of a width."""
    x = np.column_stack([samples[name] for name in direct.names])
    mean, width = moments(x, samples.weights)
    true_mean, true_width = moments(direct.samples, direct.weights)
    return np.abs((mean - true_mean) / true_width).max(), np.abs(width / true_width - 1).max()


def plot(path, direct, reweighted, product):
    from getdist import plots

    plotter = plots.get_subplot_plotter(width_inch=10)
    roots = [chain_to_mcsamples(direct, "sampled together"), reweighted, product]
    plotter.triangle_plot(roots, direct.names, filled=[True, False, False])
    plotter.export(str(path))


def run(name, model, seed, folder):
    roots, burn, (most_shift, most_width) = CASES[name]
    with warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning):
        narrow, broad, direct = (gp.read(chains_folder() / root, burn=burn) for root in roots)
    began = time.process_time()
    a, b = (gp.fit(chain, model=model, seed=seed) for chain in (narrow, broad))
    fitted = time.process_time()
    joint = gp.combine(a, b)
    product = joint.to_getdist("product of two fits")
    print(f"\n{name}: fits {fitted - began:.0f} s, product {time.process_time() - fitted:.1f} s")
    reweighted = gp.reweight(narrow, b, label="chain reweighted by a fit")
    met = True
    for samples in (reweighted, product):
        shift, width = discrepancy(samples, direct)
        good = shift <= most_shift and width <= most_width
        met &= good
        print(
            f"  {samples.label:26} {shift:.3f}σ {width:5.1%}   "
            f"target {most_shift}σ {most_width:.0%}   {'met' if good else 'MISSED'}"
        )
    print(f"  reweighting leaves {reweighted.effective_size:,.0f} effective samples")
    for depth in joint.trust().depths:
        print(f"  the joint lies {depth}")
    ratio, stated = (
        joint.evidence_ratio(),
        [c._origin.stated_log_z for c in (narrow, broad, direct)],
    )
    if None not in stated:
        print(
            f"  ln evidence ratio {ratio.log_ratio:.3f} ± {ratio.error:.3f}; "
            f"the three runs state {stated[2] - stated[0] - stated[1]:.3f}"
        )
    print(" ", gp.tension(a, b))
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        plot(
            folder / f"combination-{name}.png",
            direct,
            reweighted,
            product,
        )
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=" or ".join(CASES))
    parser.add_argument("--model", default="auto")
    parser.add_argument("--seed", type=int, default=0, help="of the fits")
    parser.add_argument("--plots", type=Path, help="a folder for the overlaid triangle plots")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}")
    results = [run(name, args.model, args.seed, args.plots) for name in args.cases or CASES]
    raise SystemExit(0 if all(results) else 1)
