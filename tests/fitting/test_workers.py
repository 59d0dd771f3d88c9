import multiprocessing
import os
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import gausspost as gp
from gausspost.fitting import helpers, settings, workers

Z = np.random.default_rng(0).normal(size=(2000, 3))
X = np.c_[Z[:, 0], Z[:, 0] ** 2 + Z[:, 1], np.exp(0.4 * Z[:, 2])]

pytestmark = pytest.mark.filterwarnings("error::gausspost.WorkersWarning")


@pytest.fixture(scope="module")
def alone():
    return gp.fit(X)(X)


@pytest.fixture
def given_away(monkeypatch):
    """No task is taken back, however quick the fit. Counts those done, and those sent back."""
    counts, share = Counter(), workers._Crew.share

    def once_started(crew, *arguments):
        wait_for(lambda: crew._near or crew.failure)
        return share(crew, *arguments)

    def received(reply):
        result = [] if reply is None else reply.result(60)
        counts["done" if result else "sent back" if reply else "kept"] += 1
        return result

    monkeypatch.setattr(workers._Crew, "share", once_started)
    monkeypatch.setattr(workers, "_received", received)
    return counts


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def two_modes_in_a_box():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(6000, 3)) + 4.0 * (rng.random((6000, 1)) < 0.3)
    x[:, 2] = abs(x[:, 2])
    return {"source": x[x[:, 0] + x[:, 2] < 9], "bounds": {"x2": (0, None)}, "cuts": "x0 + x2 < 9"}


def with_light_rows():
    z = 2 * np.random.default_rng(2).normal(size=(14_000, 3))
    log_post = -0.5 * (z**2).sum(axis=1)
    x = np.c_[z[:, 0], z[:, 0] ** 2 / 3 + z[:, 1], np.exp(0.3 * z[:, 2])]
    chain = gp.Chain(x, np.exp(0.75 * log_post), log_post - 0.3 * z[:, 2], independent=True)
    return {"source": chain}


@pytest.mark.filterwarnings("ignore::gausspost.FitWarning")
@pytest.mark.parametrize(("case", "count"), [(two_modes_in_a_box, 2), (with_light_rows, 3)])
def test_helpers_give_the_same_file(case, count, given_away, tmp_path, monkeypatch):
    monkeypatch.setattr(settings, "EM_SHARED", 0)
    gp.fit(**case()).save(tmp_path / "alone.json")
    gp.fit(**case(), workers=count).save(tmp_path / "helped.json")
    assert (tmp_path / "helped.json").read_bytes() == (tmp_path / "alone.json").read_bytes()
    assert given_away["done"] > 10 and not given_away["sent back"]


def test_a_helper_serves_the_next_fit_and_is_replaced_if_it_has_gone(alone):
    def after_a_fit():
        np.testing.assert_array_equal(gp.fit(X, workers=2)(X), alone)
        (helper,) = helpers._spare
        return helper

    helpers._retire_all()
    first = after_a_fit()
    assert after_a_fit() is first
    first.kill()
    assert after_a_fit() is not first


def test_a_helper_that_dies_costs_only_time():
    exit_unless_here = f"(o := __import__('os')).getpid() == {os.getpid()} or o._exit(1)"
    with pytest.warns(gp.WorkersWarning, match="went on without"), workers.helped_by(2):
        result = workers.ahead(eval, exit_unless_here)
        wait_for(lambda: not workers.has_workers())
        assert result() is True


def test_a_fault_in_a_task_is_raised_here(given_away):
    with workers.helped_by(2), pytest.raises(ValueError, match="invalid literal"):
        workers.ahead(int, "x")()
    assert given_away["sent back"] == 1


def test_what_cannot_be_sent_is_done_here():
    with workers.helped_by(2):
        assert workers.ahead(lambda: os.getpid())() == os.getpid()


def test_helpers_that_cannot_start_cost_only_time(alone, monkeypatch, tmp_path):
    helpers._retire_all()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pytest.warns(gp.WorkersWarning, match="could not start"):
        np.testing.assert_array_equal(gp.fit(X, workers=2)(X), alone)


SCRIPT = """
import sys
import numpy as np
import gausspost as gp

gp.fit(np.random.default_rng(0).gumbel(size=(2000, 2)), workers=2)
print("fitted", flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_script_needs_no_guard_and_leaves_no_helper(tmp_path, is_killed):
    (tmp_path / "run.py").write_text(SCRIPT)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-W", "error", tmp_path / "run.py"], **pipes) as script:
        assert script.stdout.readline().strip() == b"fitted"
        (helper,) = psutil.Process(script.pid).children()
        if is_killed:
            script.kill()
        assert script.communicate() == (b"", b"")
    wait_for(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE)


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
    with pytest.warns(gp.WorkersWarning, match="this version"), workers.helped_by(2):
        wait_for(lambda: not workers.has_workers())
