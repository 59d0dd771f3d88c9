"""What the speed benchmark measures: fits and peers' runs, each made once and when first needed."""

import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import cases
import density
import hard_cases
import numpy as np
from peers.run import MISSING

import gausspost as gp
from gausspost.parameters.names import box_of

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
OUTSIDE = ("schools10", "stripes11")
"""From outside cosmology: a hierarchical funnel, and separate modes."""
LEADING = {
    "lognormal6": ("lognormal10", 6),
    "lognormal7": ("lognormal10", 7),
    "shear7": ("shear", 7),
}
_SCRATCH = TemporaryDirectory()
SCRATCH = Path(_SCRATCH.name)


@cache
def case(name):
    """One of the cases, or the first few parameters of one."""
    if name in OUTSIDE:
        return cases.synthetic(draw := getattr(hard_cases, name), **hard_cases.HARD[draw])
    if name not in LEADING:
        return cases.load(name)
    whole, d = case(LEADING[name][0]), LEADING[name][1]
    parts = (gp.read(chain, chain.names[:d]) for chain in (whole.train, whole.test))
    return cases.Case(*parts, is_synthetic=False)


@cache
def _warm_up():
    """A first fit pays for imports, which the peers' times leave out too."""
    with warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning):
        gp.fit(cases.banana8(np.random.default_rng(0), 500)[0][:, :2], progress=False)


@cache
def fitted(name, model="auto"):
    """The held-out score, the CPU seconds of the fit, and the posterior."""
    _warm_up()
    return density.measure(case(name), model=model)


def saved(name, model="auto"):
    path = SCRATCH / f"{name}-{model}.json"
    fitted(name, model)[2].save(path)
    return path


def python_output(code, *arguments):
    """The numbers that a fresh interpreter prints, when it cannot import numba."""
    code = f"import sys; sys.modules['numba'] = None\n{code}"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    out = subprocess.check_output(command, cwd=Path(__file__).parent, env=os.environ | ONE_THREAD)
    return [float(word) for word in out.split()]


def _peers_env():
    return {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}


class Peers:
    """Runs peers/run.py under the Python of the peers' environment."""

    def __init__(self, python):
        self.python, self.found, self.missing = python, {}, set()

    def __call__(self, peer, name):
        """What the peer found for a case, or None if it is missing or failed."""
        if (peer, name) not in self.found:
            self.found[peer, name] = None if peer in self.missing else self._run(peer, name)
        return self.found[peer, name]

    def _run(self, peer, name):
        print(f"running {peer} on {name}", file=sys.stderr, flush=True)
        train, given, found = case(name).train, SCRATCH / "given.npz", SCRATCH / "found.npz"
        columns = {"train": train.samples, "weights": train.weights, "log_post": train.log_post}
        arrays = {key: value for key, value in columns.items() if value is not None}
        arrays |= {"box": box_of(train.bounds), "offsets": train.offsets}
        np.savez(
            given, test=case(name).test.samples, test_weights=case(name).test.weights, **arrays
        )
        command = [self.python, Path(__file__).parent / "peers" / "run.py", peer, given, found]
        done = subprocess.run(
            command, env=_peers_env() | ONE_THREAD, capture_output=True, text=True
        )
        if done.returncode == MISSING:
            print(f"{peer} is not installed for {self.python}: going on without", file=sys.stderr)
            self.missing.add(peer)
        elif done.returncode:
            print(f"{peer} failed on {name}:\n{done.stderr[-2000:]}", file=sys.stderr)
        else:
            with np.load(found) as results:
                return {key: value[()] for key, value in results.items()}
        return None
