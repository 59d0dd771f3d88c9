"""Many runs with one command."""

import csv
import os
import shutil
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pytest

import gausspost as gp
from gausspost.readers.tree import runs_below

FIT = "fit chains --each -o fits --model gaussian"
COMMAND = [sys.executable, "-m", "gausspost", *FIT.split()]
CENTRES = {"=wide": 3, "lcdm/des": 1, "lcdm/planck": 2}


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("chains/lcdm").mkdir(parents=True)
    rng = np.random.default_rng(0)
    for root in "lcdm/des", "lcdm/planck":
        Path(f"chains/{root}.paramnames").write_text("a\n")
        for i in 1, 2:
            z = rng.normal(size=1000)
            np.savetxt(f"chains/{root}_{i}.txt", np.c_[1 + 0 * z, z * z / 2, z + CENTRES[root]])
    np.save("chains/=wide.npy", rng.normal(3, 1, (2000, 1)))


def index():
    if not Path("fits/index.csv").exists():
        return {}
    with open("fits/index.csv", encoding="utf-8") as file:
        return {row["run"]: row for row in csv.DictReader(file)}


def assert_all_fitted():
    for name, centre in CENTRES.items():
        assert gp.load(f"fits/{name}.json").sample(9999, 0).mean() == pytest.approx(centre, abs=0.1)
    assert [index()[name]["verdict"] for name in (" =wide", "lcdm/des")] == ["reliable"] * 2


def wait_for(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.04)
    pytest.fail("it never happened")


def test_a_tree_with_bad_chains_and_what_is_fitted_again(run):
    Path("chains/broken.csv").write_text("a,b\n1,2\nthree,4\n5,6\n")
    np.save("chains/edge.npy", np.abs(np.random.default_rng(0).normal(size=(2000, 1))))
    first = run(FIT)
    assert first.status == 1 and "3 reliable, 1 failed, 1 doubtful" in first.out
    assert_all_fitted()
    assert "line 3" in index()["broken"]["message"] and "sharp-edge" in index()["edge"]["codes"]
    assert "--bounds" in index()["edge"]["message"]
    Path("chains/broken.csv").unlink()
    again = run(f"{FIT} --json")
    assert (again.status, again.data["up_to_date"]) == (0, 4)
    with open("chains/lcdm/des_2.txt", "a") as file:
        file.write("1 0 1\n")
    shutil.copy("fits/edge.json", "fits/=wide.json")
    assert run(f"{FIT} --json").data["up_to_date"] == 2
    assert_all_fitted()


def test_roots_are_named_once_and_follow_the_options(run):
    line = "fit chains/lcdm/des_1.txt chains/lcdm/des_2.txt nowhere --each -o fits --model gaussian"
    for more, names in ("", ["a"]), ("--rename a=b", ["b"]):
        rows = run(f"{line} --json {more}").data["runs"]
        assert [row["verdict"] for row in rows] == ["reliable", "failed"]
        assert gp.load("fits/chains/lcdm/des.json").names == names


def test_refusals(run):
    Path("fits").mkdir()
    Path("fits/index.csv").write_text("mine\n")
    assert "not an index" in run(FIT).err[0] and Path("fits/index.csv").read_text() == "mine\n"
    assert "--each" in run("fit chains -o fits").err[0]
    assert "give a folder" in run("fit chains --each -o one.csv").err[0]
    assert run("fit chains -o x.json --mpi").status == run(f"{FIT} --mpi --workers 2").status == 2


def test_the_public_chains_are_found(chains):
    found = {run.relative_to(chains).as_posix() for run in runs_below(chains, Path("index.csv"))}
    assert {"planck18-montepython", "planck-des/DES", "cmdstan/bern"} < found
    assert [run for run in found if "polychord" in run] == ["planck-polychord/Planck"]


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def test_a_killed_worker_fails_alone_and_a_killed_command_resumes(run):
    with subprocess.Popen([*COMMAND, "--workers", "1"], stdout=subprocess.DEVNULL) as process:
        wait_for(lambda: workers_of(process))[0].kill()
        wait_for(lambda: index().get("lcdm/des", {}).get("stamp"))
        (orphan,) = wait_for(lambda: workers_of(process))
        process.kill()
    wait_for(lambda: not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE)
    assert [row["verdict"] for row in index().values()] == ["failed", "reliable", "waiting"]
    assert "was killed" in index()[" =wide"]["message"]
    assert run(f"{FIT} --json").data["up_to_date"] == 1
    assert_all_fitted()


@pytest.mark.skipif(not find_spec("mpi4py"), reason="needs MPI: pip install mpi4py mpich")
def test_mpi():
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    line, limit = [mpiexec, "-n", "2", *COMMAND, "--mpi"], {"MPIEXEC_TIMEOUT": "150"}
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | limit)
    assert done.returncode == 0 and done.stdout.count("Wrote") == 1, done.stderr
    assert_all_fitted()


def test_dask(run):
    distributed = pytest.importorskip("distributed", reason="needs pip install .[dask]")
    Path("chains/broken.csv").write_text("a,b\n")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        assert run(f"{FIT} --dask {cluster.scheduler_address}").status == 1
        assert cluster.scheduler.n_tasks == 4
    assert_all_fitted()
    assert "no table of numbers" in index()["broken"]["message"]


def test_dask_losing_its_scheduler(run):
    distributed = pytest.importorskip("distributed", reason="needs pip install .[dask]")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    impatient = {**os.environ, "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        words = [*COMMAND, "--dask", cluster.scheduler_address]
        command = subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=impatient)
        while not cluster.scheduler.tasks and command.poll() is None:
            time.sleep(0.1)
    said = command.communicate(timeout=120)[1]
    assert command.returncode == 1 and "scheduler was lost" in said and "3 of 3 runs" in said
    assert {row["verdict"] for row in index().values()} <= {"waiting"}
