import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import gausspost as gp

Z = np.random.default_rng(0).normal(size=(2000, 3))
X = np.c_[Z[:, 0], Z[:, 0] ** 2 + Z[:, 1], np.exp(0.4 * Z[:, 2])]


@pytest.fixture(scope="module")
def alone():
    return gp.fit(X)(X)


def test_a_number_of_workers_gives_the_same_fit(alone):
    np.testing.assert_array_equal(gp.fit(X, workers=2)(X), alone)


@pytest.mark.filterwarnings("error::gausspost.WorkersWarning")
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
