"""`gausspost refine --mpi` over real ranks, with a Cobaya model, which itself looks for MPI."""

import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from interop.test_mpi import MPIEXEC
from refine.known_target import rows

import gausspost as gp

YAML = """
likelihood: {data: "lambda a, b: -((a - 2) ** 2 + b ** 2) / 2"}
params: {a: {prior: {min: -10, max: 10}}, b: {prior: {min: -10, max: 10}}}
"""


@pytest.mark.skipif(
    not (MPIEXEC and find_spec("mpi4py")), reason="needs MPI: pip install mpi4py mpich"
)
def test_mpi_gives_the_serial_result(tmp_path):
    gp.fit(rows((2, 0)), model="gaussian").save(tmp_path / "start.json")
    (tmp_path / "new.yaml").write_text(YAML)
    line = "-m gausspost refine start.json new.yaml -o new.json --effective-size 100 --mpi"
    done = subprocess.run(
        [MPIEXEC, "-n", "2", sys.executable, *line.split()],
        cwd=tmp_path,
        env={**os.environ, "MPIEXEC_TIMEOUT": "150"},
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0 and done.stdout.count("Wrote") == 1, done.stderr
    alone = gp.refine(tmp_path / "start.json", tmp_path / "new.yaml", effective_size=100).posterior
    np.testing.assert_array_equal(gp.load(tmp_path / "new.json").sample(5, 0), alone.sample(5, 0))
