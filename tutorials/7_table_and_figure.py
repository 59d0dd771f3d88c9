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
# # The numbers, the table and the figure for a paper
#
# Two surveys constrain dark energy with $w(a) = w + w_a (1 - a)$. How far is a cosmological
# constant from the two together, and what goes into the paper?

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize

import gausspost as gp

rng = np.random.default_rng(7)
BOUNDS = {"omegam": (0.1, 0.5), "w": (-2, 0), "wa": (-3, 2)}
LABELS = {"omegam": r"\Omega_{\rm m}", "w": "w_0", "wa": "w_a"}

# %% [markdown]
# ## Two toy surveys
#
# Each measures the expansion rate at a few redshifts, and one has a measurement of Ωm besides.
# Rejection sampling stands in for their chains.


# %%
def log_rate(x, z):
    omegam, w, wa = (x[..., [i]] for i in range(3))
    dark = (1 + z) ** (3 * (1 + w + wa)) * np.exp(-3 * wa * z / (1 + z))
    return 0.5 * np.log(omegam * (1 + z) ** 3 + (1 - omegam) * dark)


def chi2(x, z, error):
    return (((log_rate(x, z) - log_rate(np.array([0.31, -0.74, -0.9]), z)) / error) ** 2).sum(-1)


def near(x):
    return chi2(x, np.array([0.1, 0.25, 0.5]), 0.012) + ((x[..., 0] - 0.31) / 0.02) ** 2


def far(x):
    return chi2(x, np.array([0.7, 1.3, 2.3]), 0.018)


def chain_of(survey):
    x = rng.uniform(*np.transpose(list(BOUNDS.values())), (1_500_000, 3))
    x = x[x[:, 1] + x[:, 2] < 0]
    x = x[rng.random(len(x)) < np.exp(-survey(x) / 2)][:5000]
    return gp.Chain(x, None, -survey(x) / 2, list(BOUNDS), BOUNDS, labels=LABELS)


low, high = (gp.fit(chain_of(survey), cuts=["w + wa < 0"]) for survey in (near, far))
joint = gp.combine(low, high)

# %% [markdown]
# ## The best fit, a profile, and ΛCDM
#
# Each result has the error that the finite chains leave in it, and says if it is not reliable.

# %%
best, profile = joint.best_fit(), joint.profile("w")
lcdm = joint.significance({"w": -1, "wa": 0})
print(best, profile, lcdm, sep="\n\n")

# %% [markdown]
# The truth comes from minimising the two χ² directly.


# %%
def least(point, start):
    def both(y):
        return near(np.array(point(*y))) + far(np.array(point(*y)))

    return optimize.minimize(both, start, method="Nelder-Mead")


free = least(lambda omegam, w, wa: [omegam, w, wa], [0.3, -1, 0])
constant = least(lambda omegam: [omegam, -1, 0], [0.3])
upper = optimize.brentq(
    lambda w: least(lambda omegam, wa: [omegam, w, wa], [0.3, -1]).fun - free.fun - 3.841,
    -0.74,
    -0.4,
)
print(f"\n{'':14}{'joint':>8}{'truth':>8}")
print(f"{'best w':14}{best.point['w']:8.3f}{free.x[1]:8.3f}")
print(f"{'w upper, 95%':14}{profile.interval(0.95).upper:8.3f}{upper:8.3f}")
print(f"{'delta chi2':14}{lcdm.delta_chi2:8.2f}{constant.fun - free.fun:8.2f}")
print(f"{'its error':14}{lcdm.error:8.2f}\n")

# %% [markdown]
# Where the profile and the marginal part, the volume of the prior is at work.

# %%
profile.plot().savefig("7_profile.png", dpi=120)

# %% [markdown]
# ## The table and the figure

# %%
results = {"low $z$": low, "high $z$": high, "both": joint}
print(gp.table(results))
Path("7_table_and_figure.tex").write_text(gp.table(results, format="latex"))

figure = gp.plot(results, markers={"w": -1, "wa": 0})
figure.savefig("7_table_and_figure.png", dpi=120, bbox_inches="tight")
plt.show()
