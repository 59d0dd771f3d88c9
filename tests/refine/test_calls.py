"""Checkpoints, pools and progress."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from refine.known_target import log_post, logged, rows

import gausspost as gp


def refine(target=log_post, **options):
    return gp.refine(rows(), target, **{"effective_size": 200} | options)


@pytest.fixture(scope="module")
def alone():
    return refine()


def assert_same(found, other):
    np.testing.assert_array_equal(found.chain.samples, other.chain.samples)
    np.testing.assert_array_equal(found.posterior.sample(5, 0), other.posterior.sample(5, 0))
    assert found.evidence.log_z == other.evidence.log_z


def test_a_killed_run_loses_no_call(alone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = (
        "import gausspost as gp; from refine.known_target import *; "
        "gp.refine(rows(), logged, effective_size=200, checkpoint='run.calls')"
    )
    path = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    environment = os.environ | {"KILL_AT": "150", "PYTHONPATH": path}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 9
    with open("run.calls", "a") as file:
        file.write('{"at": [0.1')  # as if it died while writing
    assert_same(refine(logged, checkpoint="run.calls"), alone)
    called = Path("called.txt").read_text().splitlines()
    assert len(set(called)) == alone.calls == len(called) - 2  # two check the function

    more = refine(logged, checkpoint="run.calls", effective_size=400, seed=5)
    assert len(Path("called.txt").read_text().splitlines()) == more.calls + 4
    assert more.effective_size >= 400 and more.calls < alone.calls + 300

    before = Path("run.calls").read_bytes()
    for options in {"target": lambda x: log_post(x) + x[0] / 10}, {"bounds": {"a": (-9, 9)}}:
        with pytest.raises(gp.GaussPostError, match="another target"):
            refine(checkpoint="run.calls", **options)
    assert Path("run.calls").read_bytes() == before


def test_a_function_that_breaks_loses_nothing_and_can_be_mended(tmp_path):
    count = iter(range(10**6))
    with pytest.warns(gp.ConvergenceWarning):
        broken = refine(
            lambda x: log_post(x) if next(count) < 100 else np.nan, checkpoint=tmp_path / "calls"
        )
    mended = refine(checkpoint=tmp_path / "calls")
    assert not broken.reliable and mended.reliable
    np.testing.assert_array_equal(mended.chain.samples[:100], broken.chain.samples[:100])


def test_another_file_is_never_taken_for_a_checkpoint(tmp_path):
    (path := tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(gp.GaussPostError, match="not a checkpoint"):
        refine(checkpoint=path)
    assert path.read_text() == "years of work"


@pytest.mark.parametrize("kind", [multiprocessing.Pool, ProcessPoolExecutor])
def test_process_pools_give_the_same_result(alone, kind):
    with kind(2) as pool:
        assert_same(refine(pool=pool), alone)
        with pytest.raises(gp.GaussPostError, match="top level of a module"):
            refine(lambda x: 0.0, pool=pool)


def test_progress_shows_calls_and_effective_size(alone, capsys):
    assert_same(refine(progress=True, vectorize=True), alone)
    assert (
        f"{alone.calls} calls, effective size {alone.effective_size:.0f}" in capsys.readouterr().err
    )
