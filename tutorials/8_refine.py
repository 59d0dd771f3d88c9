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
# # When a product of fits is wrong, and how `refine` makes it right
#
# A published BAO chain gives $w = -0.92 \pm 0.08$. Suppose that a new experiment measures
# $w = -1.5 \pm 0.03$. The two together lie where the chain has no samples, so a product of fits
# can only guess. We see gausspost say so, and then get the exact answer from the likelihood.

# %%
import emcee
import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats

import gausspost as gp
from gausspost.demo.bao import Likelihood

bounds = {"omegam": (0.2, 0.6), "hrd": (80.0, 130.0), "w": (-3.0, 1.0)}
names, bao, new_data = list(bounds), Likelihood(), stats.norm(-1.5, 0.03)

sampler = emcee.EnsembleSampler(32, 3, bao.log_post, args=[bounds], vectorize=True)
random = np.random.RandomState(0)
walkers = random.normal([0.3, 100, -0.9], [0.005, 0.5, 0.03], (32, 3))
sampler.run_mcmc(emcee.State(walkers, random_state=random.get_state()), 1500)
samples = sampler.get_chain(flat=True, discard=300, thin=20)  # published without its ln P
old = gp.fit(samples, names=names, bounds=bounds)

# %% [markdown]
# ## The product is flagged

# %%
joint = gp.combine(old, {"w": new_data})
product = joint.sample(5000, seed=0)
print("The product is reliable:", joint.reliable)

# %% [markdown]
# ## Refine it
#
# `refine` needs the true ln(likelihood × prior), as emcee would. It starts from the wrong product,
# and moves to where that function leads. With a slow likelihood, add `pool=` and `checkpoint=`.


# %%
def log_post(points):
    return bao.log_post(points, bounds) + new_data.logpdf(points[..., 2])


found = gp.refine(joint, log_post, vectorize=True)
print(found)
print("The refined posterior is reliable:", found.reliable)

# %% [markdown]
# ## The truth
#
# With three parameters and a quick likelihood, a grid gives the exact answer.

# %%
axes = np.linspace(0.24, 0.34, 50), np.linspace(103, 116, 50), np.linspace(-1.6, -1.25, 40)
grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
heights = np.array([log_post(plane) for plane in grid])
mass, refined = special.softmax(heights), found.posterior.sample(50_000, seed=0)

print(f"{'':14}{'product':>10}{'refined':>10}{'truth':>10}")
for i, name in enumerate(names):
    mean = np.sum(mass * grid[..., i])
    std = np.sqrt(np.sum(mass * (grid[..., i] - mean) ** 2))
    print(
        f"{name + ' mean':14}{product[:, i].mean():10.4f}{refined[:, i].mean():10.4f}{mean:10.4f}"
    )
    print(f"{name + ' std':14}{product[:, i].std():10.4f}{refined[:, i].std():10.4f}{std:10.4f}")
log_z = special.logsumexp(heights) + sum(np.log(axis[1] - axis[0]) for axis in axes)
print(f"{'ln Z':24}{found.evidence.log_z:10.3f}{log_z:10.3f}")

# %%
figure, panels = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
labels = r"$\Omega_m$", r"$h r_d$ [Mpc]", "$w$"
for i, (panel, axis) in enumerate(zip(panels, axes, strict=True)):
    truth = mass.sum(axis=tuple({0, 1, 2} - {i})) / (axis[1] - axis[0])
    panel.hist(samples[:, i], 30, density=True, color="#cccccc", label="the old chain")
    panel.hist(product[:, i], 40, density=True, color="#e08a3c", alpha=0.7, label="the product")
    panel.hist(refined[:, i], 50, density=True, color="#56a0d3", alpha=0.7, label="refined")
    panel.plot(axis, truth, "k", lw=1.2, label="the truth")
    panel.set(xlabel=labels[i], yticks=[])
panels[2].legend(frameon=False)
figure.savefig("8_refine.png", dpi=150)
plt.show()
