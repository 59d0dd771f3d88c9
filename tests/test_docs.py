"""The code in the README and the docs runs, and their links lead somewhere."""

import re
from pathlib import Path

import emcee
import h5py
import numpy as np
import pytest
from matplotlib import pyplot

import gausspost as gp

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), ROOT / "tutorials/README.md", *ROOT.glob("docs/*.md")])
CENTRES = {"omegam": 0.3, "H0": 68, "tau": 0.055, "ns": 0.96, "mnu": 0.5, "w": -1, "wa": 0}
RUNS = {
    "run": ["omegam", "H0"],
    "base_mnu": ["mnu", "H0"],
    "planck": ["H0", "tau", "ns"],
    "des": ["H0", "tau", "ns"],
    "prior": ["H0", "tau", "ns"],
    "lcdm": ["omegam"],
    "w0wa": ["omegam", "w", "wa"],
}


def samples_of(page):
    """Other tests start MPI ranks, build a map in, and run large libraries and the reference."""
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    elsewhere = "def experiment|mpi4py|# gausspost/|import (jax|numpyro|pymc|bilby)"
    return [block for block in blocks if not re.search(elsewhere, block)]


def log_posterior(x):
    return -0.5 * np.sum(((x - [0.3, -1]) / 0.02) ** 2)


def stage(folder):
    """The files and names that the pages take for granted."""
    rng = np.random.default_rng(0)
    (folder / "chains").mkdir()
    for root, names in RUNS.items():
        centres, z = (
            np.array([CENTRES[name] for name in names]),
            rng.normal(size=(2000, len(names))),
        )
        widths = (0.02 * np.abs(centres) + 0.002) * (2 if root == "prior" else 1)
        rows = np.column_stack([np.ones(len(z)), 0.5 * (z**2).sum(axis=1), centres + widths * z])
        np.savetxt(folder / f"chains/{root}_1.txt", rows)
        (folder / f"chains/{root}.paramnames").write_text("\n".join(names))
        ranges = zip(names, centres - 40 * widths, centres + 40 * widths, strict=True)
        (folder / f"chains/{root}.ranges").write_text(
            "".join(f"{n} {a} {b}\n" for n, a, b in ranges)
        )
    sampler = emcee.EnsembleSampler(16, 2, log_posterior)
    start = emcee.State(
        rng.normal([0.3, -1], 0.02, (16, 2)), random_state=np.random.RandomState(0).get_state()
    )
    sampler.run_mcmc(start, 600)
    with h5py.File("run.h5", "w") as file:  # emcee's own backend takes seconds for as many steps
        run = file.create_group("mcmc")
        run["chain"], run["log_prob"] = sampler.get_chain(), sampler.get_log_prob()
        run.attrs.update(iteration=600, nwalkers=16, ndim=2)
    post = gp.fit("chains/run", model="gaussian")
    post.save("old.json")
    samples = rng.normal(size=(500, 2))
    return {
        "gp": gp,
        **{"post": post, "sampler": sampler, "log_posterior": log_posterior, "pool": None},
        **{
            "samples": samples,
            "weights": np.ones(500),
            "log_post": -0.5 * (samples**2).sum(axis=1),
        },
    }


@pytest.mark.filterwarnings("ignore::gausspost.GaussPostWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if samples_of(p)], ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("getdist.cache_dir", None)
    names = {} if page.name == "start.md" else stage(tmp_path)
    for block in samples_of(page):
        exec(compile(block, str(page), "exec"), names)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
