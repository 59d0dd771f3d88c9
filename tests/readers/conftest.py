import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def write_root(tmp_path, rng):
    """Write a small GetDist run of a (sampled), b (sampled) and c (derived); return its rows."""

    def write(name="run", chains=2, rows=300, ending=".txt", **sides):
        tables = []
        for number in range(1, chains + 1):
            a, b = rng.uniform(0, 2, rows), rng.normal(5, 1, rows)
            tables.append(np.c_[rng.integers(1, 5, rows), (b - 5) ** 2 / 2, a, b, a + b])
            np.savetxt(tmp_path / f"{name}_{number}{ending}", tables[-1])
        sides = {"paramnames": "a \\alpha\nb b_0 # note\nc* c\n", "ranges": "a 0 2\n", **sides}
        for side, text in sides.items():
            (tmp_path / f"{name}.{side}").write_text(text, encoding="utf-8")
        return np.concatenate(tables)

    return write


@pytest.fixture(scope="session")
def ensemble():
    """A real emcee run on a unit Gaussian, started in a small ball far from the peak."""
    import emcee

    sampler = emcee.EnsembleSampler(12, 2, lambda x: -0.5 * (x**2).sum(axis=1), vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(20 + 1e-3 * np.random.default_rng(0).normal(size=(12, 2)), 2000)
    return sampler


@pytest.fixture
def real(tmp_path):
    """Unpack one folder of what generate.py had the samplers write; return where it is."""

    def unpack(name):
        shutil.copytree(Path(__file__).parent / "real" / name, tmp_path / name)
        for path in list((tmp_path / name).rglob("*.gz")):
            path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
            path.unlink()
        return tmp_path / name

    return unpack
