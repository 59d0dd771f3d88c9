"""A fit shared with real processes: the same bits, whatever becomes of the workers."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial

import numpy as np
import psutil
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import gausspost as gp
from gausspost.fitting import workers
from gausspost.fitting.workers import even_pieces, helped_by, side_by_side, summed
from gausspost.maps import BoxCox
from gausspost.rows import Rows

pytestmark = pytest.mark.filterwarnings(
    "error:the workers failed", "ignore:the fit fails its cross-contour test"
)
SPAWN = multiprocessing.get_context("spawn")
MODELS = {"auto": "auto", "abc": "abc", "mixture": ["bend", ("mixture", 3), "refine"]}


@cache
def chain():
    """A banana that starts at a wall, and a skewed third parameter; long enough to be split."""
    x, e, z = np.random.default_rng(0).normal(size=(3, 7000))
    samples = np.column_stack([abs(x), x**2 + 0.5 * e, np.exp(0.5 * z)])
    log_post = stats.norm.logpdf([x, e, z]).sum(axis=0) - 0.5 * z
    return gp.Chain(samples, log_post=log_post, bounds={"x0": (0, None)})


def fitted(model, crew):
    post = gp.fit(chain(), model=MODELS[model], seed=3, workers=crew)
    return post._stack.to_data(), post._record


@cache
def alone(model):
    return fitted(model, 1)


class Recording:
    """A real pool, which notes the function of each task that it is given."""

    def __init__(self, pool, size):
        self.pool, self.num_workers, self.seen = pool, size, set()

    def submit(self, function, version, task):
        inner = task.args[0][0] if getattr(task, "func", None) is workers._in_turn else task
        self.seen.add(getattr(inner, "func", inner).__name__)
        return self.pool.submit(function, version, task)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, SPAWN) as started:
        started.submit(even_pieces, 1, 1).result()
        yield started


@pytest.mark.parametrize(
    ("model", "size", "shared"),
    [
        ("auto", 1, {"turn_first", "_loss_of_piece"}),
        ("auto", 3, {"turn_first", "bend_first", "_loss_of_piece"}),
        ("abc", 1, {"_sums"}),
        ("mixture", 2, {"_expect", "_loss_of_piece"}),
    ],
)
def test_an_executor_does_work_and_changes_no_bit(pool, monkeypatch, model, size, shared):
    monkeypatch.setattr(workers, "_PAUSE", 0)
    crew = Recording(pool, size)
    assert fitted(model, crew) == alone(model)
    assert crew.seen >= shared


@pytest.mark.parametrize("count", [2, 3])
def test_a_number_of_workers_changes_no_bit_and_leaves_no_process(count):
    before = set(multiprocessing.active_children())
    assert fitted("auto", count) == alone("auto")
    assert set(multiprocessing.active_children()) <= before


def test_threads_change_no_bit():
    with ThreadPoolExecutor(2) as threads:
        assert fitted("auto", threads) == alone("auto")


def test_a_helper_is_another_process_with_one_blas_thread(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")

    def look(mine, other):
        (tmp_path / mine).touch()
        for _ in range(6000):  # each task waits for the other, so one process cannot run both
            if (tmp_path / other).exists():
                break
            threading.Event().wait(0.01)
        return os.getpid(), {each["num_threads"] for each in threadpool_info()}

    with threadpool_limits(2), helped_by(2):
        here, there = side_by_side([partial(look, "a", "b"), partial(look, "b", "a")])
    assert here[0] == os.getpid() != there[0]
    assert here[1] == there[1] == {1}


def test_a_busy_executor_does_not_hold_the_fit_up():
    released = threading.Event()
    with ThreadPoolExecutor(1) as busy:
        blocker = busy.submit(released.wait, 120)
        found = fitted("abc", busy)
        released.set()
    assert blocker.result() and found == alone("abc")


def test_a_short_task_that_is_stuck_in_a_worker_is_done_here():
    begun, released, here = threading.Event(), threading.Event(), threading.current_thread()

    def stuck():
        if threading.current_thread() is here:
            return (2,)
        begun.set()
        released.wait(120)
        return (100,)

    with ThreadPoolExecutor(1) as threads, helped_by(threads):
        found = summed([lambda: (int(begun.wait(120)),), stuck])
        released.set()
    assert found == [3]


@pytest.mark.parametrize("fault", ["shut down", "died"])
def test_failed_workers_are_reported_and_lose_nothing(fault):
    with ProcessPoolExecutor(1, SPAWN) as broken:
        if fault == "died":
            assert broken.submit(os._exit, 1).exception()
        else:
            broken.shutdown()
        with pytest.warns(gp.GaussPostWarning, match="the workers failed") as caught:
            found = fitted("abc", broken)
    assert caught[0].filename == __file__
    assert found == alone("abc")


def test_a_worker_of_another_version_does_no_work(pool, monkeypatch):
    expected = alone("auto")
    monkeypatch.setattr(workers, "__version__", "0.0")
    with pytest.warns(gp.GaussPostWarning, match=f"has gausspost {gp.__version__}, not 0.0"):
        assert fitted("auto", pool) == expected


def test_a_singular_matrix_in_a_worker_is_raised_as_it_is_and_blames_no_one(pool):
    crew = Recording(pool, 1)
    tasks = [partial(threading.Event().wait, 0.05), partial(np.linalg.inv, np.zeros((2, 2)))]
    with helped_by(crew):
        while "inv" not in crew.seen:
            with pytest.raises(np.linalg.LinAlgError):
                side_by_side(tasks)


def test_a_users_family_stays_in_its_own_process(pool):
    class Local(BoxCox):
        name = "local box-cox"

    crew = Recording(pool, 1)
    posts = (gp.fit(chain(), model=Local, workers=each) for each in (crew, 1))
    np.testing.assert_array_equal(*(post(chain().samples) for post in posts))
    assert not crew.seen


SCRIPT = """
import multiprocessing
import numpy as np
import gausspost as gp

print("started", flush=True)

def fit(workers):
    return gp.fit(np.random.default_rng(0).gumbel(size=(5000, 2)), workers=workers)._stack.to_data()

assert fit(2) == fit(1)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply(fit, [2]) == fit(1)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_script_needs_no_main_guard_and_may_fit_in_a_pool_of_its_own(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout) == (0, "started\n"), done.stderr
    assert done.stderr.count("the workers failed") == 1  # a pool's process can have no children
    assert "Traceback" not in done.stderr


HOLD = """
import multiprocessing, sys
from gausspost.fitting.workers import helped_by

with helped_by(2):
    print(multiprocessing.active_children()[0].pid, flush=True)
    sys.stdin.read()
"""


def test_a_helper_ends_when_its_caller_is_killed():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", HOLD], **pipes) as caller:
        helper = psutil.Process(int(caller.stdout.readline()))
        caller.kill()
    with suppress(psutil.NoSuchProcess):
        for _ in range(1200):
            if helper.status() == psutil.STATUS_ZOMBIE:
                return
            threading.Event().wait(0.05)
        helper.kill()
        pytest.fail("the helper outlived its caller")


def test_rows_travel_without_the_whole_chain():
    rows = Rows.of(chain()).thinned(100)
    packed = pickle.dumps(rows)
    assert len(packed) < chain().samples.nbytes / 10
    sent = pickle.loads(packed)
    np.testing.assert_array_equal(sent.x, rows.x)
    assert (sent.chain.bounds, sent.effective_size) == (chain().bounds, rows.effective_size)


@pytest.mark.parametrize("most", [1024, 6000])
@pytest.mark.parametrize("n", [1, 1024, 1025, 4000, 4001, 12_000, 12_001, 99_991])
def test_pieces_hold_every_row_once(n, most):
    pieces = [range(n)[piece] for piece in even_pieces(n, most)]
    assert 0 < min(map(len, pieces)) <= max(map(len, pieces)) <= most
    tasks = [partial(lambda piece: (list(piece), sum(piece)), piece) for piece in pieces]
    assert summed(tasks) == [list(range(n)), n * (n - 1) // 2]
