"""A curved, bounded posterior, and by quadrature its product with the manual's likelihood."""

import re
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

import gausspost as gp

BOUNDS = {"omegam": (0.27, None), "H0": (None, None)}
OMEGAM = stats.truncnorm(-0.75, np.inf, 0.3, 0.04)


def ridge(omegam):
    z = (omegam - 0.3) / 0.04
    return stats.norm(68 - 4 * z + 1.5 * z * z, 1.0)


def log_like(omegam, H0):
    return -0.5 * ((omegam * (H0 / 100) ** 2 - 0.143) / 0.01) ** 2


@cache
def curved():
    rng = np.random.default_rng(0)
    omegam = OMEGAM.rvs(30_000, rng)
    x = np.c_[omegam, ridge(omegam).rvs(random_state=rng)]
    return gp.fit(x, names=list(BOUNDS), bounds=BOUNDS, model=["bend"])


def quadrature():
    """Nodes, weights that sum to the evidence."""
    omegam, H0 = np.meshgrid(0.27 + 0.0005 * (np.arange(500) + 0.5), np.arange(55, 95, 0.1))
    density = OMEGAM.pdf(omegam) * ridge(omegam).pdf(H0) * np.exp(log_like(omegam, H0))
    return np.c_[omegam.ravel(), H0.ravel()], density.ravel() * 0.0005 * 0.1


def moments(x, weights):
    return np.average(x, 0, weights), np.sqrt(np.diag(np.cov(x.T, aweights=weights)))


def assert_is_the_product(x, weights):
    (mean, width), (true_mean, true_width) = moments(x, weights), moments(*quadrature())
    shift, ratio = (mean - true_mean) / true_width, width / true_width
    print(f"shift {shift.round(3)} sigma, width {ratio.round(3)}")
    assert np.abs(shift).max() < 0.05 and np.abs(ratio - 1).max() < 0.05


def run_manual(section):
    """The names that a section's code leaves, with the curved posterior for its simple one."""
    page = (Path(__file__).parents[2] / "docs/samplers.md").read_text("utf-8")
    code = re.search(rf"^## {section}\n.*?^```python\n(.*?)^```", page, re.M | re.S)[1]
    code, count = re.subn(r"^post = gp.fit\(.*", "", code, flags=re.M)
    assert count == 1
    exec(code, names := {"post": curved()})
    return names


@cache
def awkward():
    """A tiny amplitude, a narrow angle, a phase that straddles its seam, and a learned cut."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(4, 6000))
    table = {
        "As": 2.1e-9 * np.exp(0.015 * z[0]),
        "theta": 1.0409 + 0.0003 * (z[1] + 0.3 * z[0] ** 2),
        "phase": (0.5 * z[2]) % (2 * np.pi),
    }
    table["size"] = table["As"] * 1e9 * table["theta"] ** 40
    table = {name: each[table["size"] < 10.75] for name, each in table.items()}
    options = {"bounds": {"As": (0, None), "phase": (0, 2 * np.pi)}, "periodic": "phase"}
    names = ["As", "theta", "phase"]
    return gp.fit(table, names, derived="size", cuts="size < 10.75", **options)
