import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import gausspost as gp
from gausspost.fitting import workers

Z = np.random.default_rng(0).normal(size=(1000, 3))
X = np.c_[Z[:, 0], Z[:, 0] ** 2 + Z[:, 1], np.exp(0.4 * Z[:, 2])]

pytestmark = pytest.mark.filterwarnings("error::gausspost.WorkersWarning")


@pytest.fixture(scope="module")
def alone():
    return gp.fit(X)(X)


def two_modes_in_a_box():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2000, 3)) + 4.0 * (rng.random((2000, 1)) < 0.3)
    x[:, 2] = abs(x[:, 2])
    return {"source": x[x[:, 0] + x[:, 2] < 9], "bounds": {"x2": (0, None)}, "cuts": "x0 + x2 < 9"}


def with_light_rows():
    z = 2 * np.random.default_rng(2).normal(size=(5000, 3))
    log_post = -0.5 * (z**2).sum(axis=1)
    x = np.c_[z[:, 0], z[:, 0] ** 2 / 3 + z[:, 1], np.exp(0.3 * z[:, 2])]
    chain = gp.Chain(x, np.exp(0.75 * log_post), log_post - 0.3 * z[:, 2], independent=True)
    return {"source": chain}


@pytest.mark.filterwarnings("ignore::gausspost.FitWarning")
@pytest.mark.parametrize("case", [two_modes_in_a_box, with_light_rows])
def test_workers_give_the_same_file(case, tmp_path, monkeypatch):
    gp.fit(**case()).save(tmp_path / "alone.json")
    monkeypatch.setattr(Future, "cancel", lambda future: False)  # so that no task is taken back
    gp.fit(**case(), workers=2).save(tmp_path / "helped.json")
    assert (tmp_path / "helped.json").read_bytes() == (tmp_path / "alone.json").read_bytes()


def test_a_worker_that_dies_costs_only_time(monkeypatch):
    monkeypatch.setattr(Future, "cancel", lambda future: False)
    exit_unless_here = f"(o := __import__('os')).getpid() == {os.getpid()} or o._exit(1)"
    with pytest.warns(gp.WorkersWarning, match="went on without"), workers.helped_by(2):
        assert workers.ahead(eval, exit_unless_here)() is True


def test_a_fault_in_a_task_is_raised_here():
    with pytest.raises(ValueError, match="invalid literal"), workers.helped_by(2):
        workers.ahead(int, "x")()


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "run.py").write_text(
        "import numpy as np, gausspost as gp\n"
        "print('started')\n"
        "gp.fit(np.random.default_rng(0).gumbel(size=(2000, 2)), workers=2)\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "run.py"], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"started\n", b"")


def test_a_process_pool_is_given_candidates_and_gives_the_same_fit(alone):
    class Counting(ProcessPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    with Counting(1, multiprocessing.get_context("spawn")) as pool:
        np.testing.assert_array_equal(gp.fit(X, workers=pool)(X), alone)
    assert pool.tasks >= 3


def test_a_dead_executor_costs_only_time(alone):
    (pool := ThreadPoolExecutor(1)).shutdown()
    with pytest.warns(gp.WorkersWarning, match="went on without"):
        np.testing.assert_array_equal(gp.fit(X, workers=pool)(X), alone)


def test_workers_of_another_version_are_not_used(monkeypatch):
    monkeypatch.setattr(workers, "__version__", "0.1")
    monkeypatch.setattr(Future, "cancel", lambda future: False)
    with pytest.warns(gp.WorkersWarning, match="not 0.1"), workers.helped_by(2):
        assert workers.ahead(os.getpid)() == os.getpid()
