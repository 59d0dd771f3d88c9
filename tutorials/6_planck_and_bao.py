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
# # From two codes' chains to joint H0, Ωm and S8
#
# A CMB team ran CosmoMC in $(\Omega_b h^2, \Omega_c h^2, \theta, \tau, \ln A_s)$. A BAO team ran
# CosmoSIS in $(\Omega_m, h, \Omega_b)$. The runs share no name, and nobody will run them together.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from getdist import plots
from scipy import stats

import gausspost as gp

rng = np.random.default_rng(6)

# %% [markdown]
# ## The published chains
#
# These stand in for the downloads. Power laws take the place of a Boltzmann code.

# %%
SAMPLED = ["omegabh2", "omegach2", "theta", "tau", "logA"]
widths = np.array([0.00015, 0.0014, 0.0003, 0.008, 0.016])
correlations = np.eye(5)
correlations[[0, 1, 3, 4], [1, 0, 4, 3]] = -0.55, -0.55, 0.9, 0.9
cmb = stats.multivariate_normal(np.zeros(5), correlations)


def cmb_draws(n):
    z = cmb.rvs(n, random_state=rng)
    ombh2, omch2, theta, tau, log_a = ([0.02236, 0.1202, 1.0409, 0.054, 3.045] + widths * z).T
    h0 = 67.3 * (ombh2 / 0.02236) ** 0.28 * (omch2 / 0.1202) ** -0.62 * (theta / 1.0409) ** 5.2
    omegam = (ombh2 + omch2 + 0.00064) / (h0 / 100) ** 2
    sigma8 = 0.812 * np.exp((log_a - 3.045) / 2) * (omch2 / 0.1202) ** 0.44
    return np.c_[ombh2, omch2, theta, tau, log_a, h0, omegam, sigma8], cmb.logpdf(z)


def bao_log_like(omega_m, h, omega_b):
    """BAO measure Ωm and h·rd, and a nucleosynthesis constraint gives Ωb h²."""
    rd = 147.05 * (omega_b * h**2 / 0.02236) ** -0.13 * (omega_m * h**2 / 0.1432) ** -0.23
    pulls = (omega_m - 0.303) / 0.009, (h * rd - 100.5) / 1.0, (omega_b * h**2 - 0.0222) / 0.0006
    return -0.5 * sum(pull**2 for pull in pulls)


Path("chains").mkdir(exist_ok=True)
x, log_p = cmb_draws(6000)
np.savetxt("chains/cmb_1.txt", np.c_[np.ones(len(x)), -log_p, x])
labels = [r"\Omega_b h^2", r"\Omega_c h^2", r"100\theta", r"\tau", r"\ln(10^{10} A_s)"]
lines = [f"{name} {label}" for name, label in zip(SAMPLED, labels, strict=True)]
lines += ["H0* H_0", r"omegam* \Omega_m", r"sigma8* \sigma_8"]
Path("chains/cmb.paramnames").write_text("\n".join(lines))
Path("chains/cmb.ranges").write_text("tau 0.01 0.8\nw -1 -1\nmnu 0.06 0.06\n")

y = rng.uniform([0.26, 0.63, 0.041], [0.35, 0.73, 0.055], (400_000, 3))
log_like = bao_log_like(*y.T)
kept = np.log(rng.random(len(y))) < log_like
header = """\
cosmological_parameters--omega_m\tcosmological_parameters--h0\tcosmological_parameters--omega_b\tpost
sampler=metropolis
# START_OF_VALUES_INI
# [cosmological_parameters]
# omega_m = 0.1 0.3 0.5
# h0 = 0.55 0.67 0.91
# omega_b = 0.03 0.05 0.07
# w = -1.0
# tau = 0.07
# END_OF_VALUES_INI"""
np.savetxt("chains/bao.txt", np.c_[y, log_like][kept], delimiter="\t", header=header, comments="#")

# %% [markdown]
# ## Fit each, once
#
# The CMB fit is over the five sampled parameters. It learns the columns H0, Ωm and σ8 as functions
# of those, and we add S8 as a formula. The summary says how well each was learned, and what the
# prior was.

# %%
gp.fit("chains/cmb").derive({"S8": "sigma8 * sqrt(omegam / 0.3)"}).save("cmb.json")
gp.fit("chains/bao.txt").save("bao.json")
planck, bao = gp.load("cmb.json"), gp.load("bao.json")
print(planck.summary())

# %% [markdown]
# ## Multiply
#
# The files say which code wrote them, so `combine` knows that `h0` is H0/100 and that this
# `omega_b` is Ωb. It works in the CMB's parameters, which give all of the BAO run's, and says so.
# From a shell: `gausspost combine cmb.json bao.json -o joint.json`.

# %%
joint = gp.combine(planck, bao)
print(joint.trust())

# %% [markdown]
# The truth comes from the likelihoods themselves: fresh CMB draws, weighted by the BAO likelihood.

# %%
x = cmb_draws(200_000)[0]
h0, omegam, sigma8 = x[:, 5:].T
weights = np.exp(bao_log_like(omegam, h0 / 100, x[:, 0] / (h0 / 100) ** 2))
truth = {"H0": h0, "omegam": omegam, "S8": sigma8 * np.sqrt(omegam / 0.3)}

print(f"{'':12}{'joint':>10}{'truth':>10}")
for name, drawn in zip(truth, joint.sample(20_000, seed=0, params=truth).T, strict=True):
    mean = np.average(truth[name], weights=weights)
    std = np.sqrt(np.average((truth[name] - mean) ** 2, weights=weights))
    print(f"{name + ' mean':12}{drawn.mean():10.5f}{mean:10.5f}")
    print(f"{name + ' std':12}{drawn.std():10.5f}{std:10.5f}")

# %% [markdown]
# ## Go on from there
#
# A measurement of a derived parameter is one more factor. A new prior would go in with
# `planck.with_prior({"tau": stats.norm(0.058, 0.006)})`.

# %%
lensed = gp.combine(planck, bao, {"S8": stats.norm(0.79, 0.015)})

plotter = plots.get_subplot_plotter(width_inch=7)
roots = [planck.to_getdist("CMB"), joint.to_getdist("+ BAO"), lensed.to_getdist("+ BAO + lensing")]
plotter.triangle_plot(roots, ["H0", "omegam", "S8"], filled=True)
plt.savefig("6_planck_and_bao.png", dpi=120, bbox_inches="tight")
plt.show()
