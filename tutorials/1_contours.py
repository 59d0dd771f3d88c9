# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # From a GetDist chain to analytic contours
#
# We fit an analytic posterior to a chain on disk, test it against that chain, and draw it with
# GetDist. The posterior is a mock of cosmic shear: a curved degeneracy between $\Omega_m$ and
# $\sigma_8$, and a neutrino mass that piles up against zero.

# %%
import matplotlib.pyplot as plt
import numpy as np
from getdist import MCSamples, loadMCSamples, plots

import gausspost as gp

bounds = {"omegam": (0.05, 1.0), "sigma8": (0.3, 1.6), "mnu": (0.0, 2.0)}
lower, upper = np.transpose(list(bounds.values()))


def log_like(omegam, sigma8, mnu):
    s8 = sigma8 * np.sqrt(omegam / 0.3) * (1 + 0.15 * mnu)
    return -0.5 * (((s8 - 0.8) / 0.03) ** 2 + (np.log(omegam / 0.28) / 0.2) ** 2 + (mnu / 0.3) ** 2)


# %% [markdown]
# ## Make a chain
#
# Four Metropolis chains, written as GetDist text files. With a chain of your own, just set `root`.

# %%
root = "mock_chains/shear"
rng = np.random.default_rng(1)
jump = np.array([[0.055, -0.07, 0.0], [0.0, 0.04, 0.0], [0.0, -0.025, 0.22]])
here = np.tile([0.3, 0.78, 0.2], (4, 1))
steps = []
for _ in range(40_000):
    there = here + rng.normal(size=(4, 3)) @ jump
    there = np.where(((lower < there) & (there < upper)).all(axis=1, keepdims=True), there, here)
    accept = np.log(rng.random(4)) < log_like(*there.T) - log_like(*here.T)
    here = np.where(accept[:, None], there, here)
    steps.append(here)

for index, rows in enumerate(np.swapaxes(steps, 0, 1)[:, ::10]):
    MCSamples(
        samples=rows,
        loglikes=-log_like(*rows.T),
        names=list(bounds),
        labels=[r"\Omega_m", r"\sigma_8", r"\Sigma m_\nu"],
        ranges=bounds,
    ).saveAsText(root, chain_index=index, make_dirs=True)

# %% [markdown]
# ## Fit it
#
# Names, labels and bounds come from the files. The result is a normalised density: it has
# `log_prob`, `sample`, `marginal` and `save`, among others.

# %%
post = gp.fit(root, burn=0.1)
summary = post.summary()
print(summary)

# %% [markdown]
# In three dimensions the right answers can be had by summing the likelihood over a grid.

# %%
edges = np.linspace(lower, upper, 161).T
centres = (edges[:, 1:] + edges[:, :-1]) / 2
grid = np.meshgrid(*centres, indexing="ij", sparse=True)
mass = np.exp(log_like(*grid))
mass /= mass.sum()

print(f"{'':16}{'gausspost':>10}{'grid':>10}")
for name, values in zip(post.names, grid, strict=True):
    mean = np.sum(mass * values)
    std = np.sqrt(np.sum(mass * (values - mean) ** 2))
    print(f"{name + ' mean':16}{summary[name].mean:10.4f}{mean:10.4f}")
    print(f"{name + ' std':16}{summary[name].std:10.4f}{std:10.4f}")
limit = np.interp(0.95, mass.sum(axis=(0, 1)).cumsum(), edges[2, 1:])
print(f"{'mnu 95% limit':16}{summary['mnu'].limit_95[1]:10.4f}{limit:10.4f}")

# %% [markdown]
# ## Read the cross-contour plot
#
# The contour that holds 68% of a good fit also holds 68% of the chain, and so on for every
# contour. The plot shows the *excess*, the chain's share less the fit's, for the full density and
# for each marginal.
#
# - The fit passes if every curve stays in the **light band**. The dark band is for one contour
#   alone, so a good fit strays from it now and then.
# - An **arch above zero** means contours that are too wide; one below, too narrow or misplaced.
# - A **wave** means the wrong shape, and a **dip at the far right** a tail that the fit lacks.

# %%
check = post.check(root, burn=0.1)
print(check)
check.plot().savefig("1_check_auto.png")

# %% [markdown]
# A Gaussian cannot follow the curve, and this is what failure looks like. `fit` runs the same test
# on the full density, so it warns here.

# %%
gaussian = gp.fit(root, burn=0.1, model="gaussian")
gaussian_check = gaussian.check(root, burn=0.1)
print(gaussian_check)
gaussian_check.plot().savefig("1_check_gaussian.png")

# %% [markdown]
# ## Draw the contours
#
# `to_getdist` goes wherever `MCSamples` does. Its contours come from the density itself, so they
# are smooth however short the chain. The Gaussian keeps its doubt, and so warns again.

# %%
chain = loadMCSamples(root, no_cache=True, settings={"ignore_rows": 0.1})
plotter = plots.get_subplot_plotter(width_inch=7)
plotter.triangle_plot(
    [chain, gaussian.to_getdist(), post.to_getdist()],
    post.names,
    legend_labels=["chain", "Gaussian", "gausspost"],
    filled=[True, False, False],
    contour_colors=["#56a0d3", "#d55e00", "black"],
    contour_ls=["-", "--", "-"],
    contour_lws=[2.5, 1.2, 1.2],
)
plotter.export("1_contours.png", dpi=150)
plt.show()
