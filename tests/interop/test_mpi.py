"""An emcee run over two real MPI ranks."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import emcee
import numpy as np
import pytest
from joint.exact import gaussian

import gausspost as gp

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")

SCRIPT = """
import emcee
import numpy as np
from mpi4py import MPI
from mpi4py.futures import MPICommExecutor

import gausspost as gp


def rank():
    return MPI.COMM_WORLD.rank


with MPICommExecutor() as pool:
    if pool is not None:
        sampler = emcee.EnsembleSampler(8, 2, gp.combine("a.json", "b.json"), pool=pool)
        sampler.random_state = np.random.RandomState(0).get_state()
        sampler.run_mcmc(np.load("start.npy"), 20)
        np.savez("run.npz", chain=sampler.get_chain(), worker=pool.submit(rank).result())
        gp.fit(np.load("skewed.npy"), workers=pool).save("fit.json")
"""


@pytest.mark.skipif(
    not (MPIEXEC and find_spec("mpi4py")), reason="needs MPI: pip install mpi4py mpich"
)
def test_an_mpi_pool_gives_the_serial_chain_and_fit(tmp_path):
    a, b = gaussian("xy", [0, 0], np.eye(2)), gaussian("y", 1, 1)
    a.save(tmp_path / "a.json")
    b.save(tmp_path / "b.json")
    np.save(tmp_path / "start.npy", start := a.sample(8, 0))
    np.save(tmp_path / "skewed.npy", skewed := np.random.default_rng(0).gumbel(size=(6000, 2)))
    (tmp_path / "run.py").write_text(SCRIPT)
    done = subprocess.run(
        [MPIEXEC, "-n", "2", sys.executable, "run.py"],
        cwd=tmp_path,
        env={**os.environ, "MPIEXEC_TIMEOUT": "150"},
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0, done.stderr
    serial = emcee.EnsembleSampler(8, 2, gp.combine(a, b))
    serial.random_state = np.random.RandomState(0).get_state()
    serial.run_mcmc(start, 20)
    with np.load(tmp_path / "run.npz") as run:
        assert run["worker"] == 1
        np.testing.assert_allclose(run["chain"], serial.get_chain())
    assert "workers failed" not in done.stderr
    np.testing.assert_array_equal(gp.load(tmp_path / "fit.json")(skewed), gp.fit(skewed)(skewed))
